"""Shrinking, which skips the samples whose duals rest on an end of their interval."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.solvers.common.resting import likely_moves, may_move

# A sample that was dropped too soon must rest for this many times as long before it goes again.
PROBATION = 4


class Shrinking:
    """The `active` samples under a piecewise loss with one output, and how long each has rested."""

    def __init__(self, data: DataTerm, coef: Floats) -> None:
        self.data = data
        self.scores = data.design.multiply(coef)
        self.active = data.weights > 0
        self.required_rest = np.ones(len(self.active))  # in looks at all samples
        self.rested = np.zeros(len(self.active))

    def look(self, coef: Floats, theta: Floats) -> float:
        """Choose the samples anew, and return the estimated gap of those that were left out."""
        data, before = self.data, self.scores
        z = self.scores = data.design.multiply(coef)
        reach = likely_moves(z, before, data.weights)
        moving = may_move(data.loss, data.y, theta, z, reach) & (data.weights > 0)
        returning = np.flatnonzero(moving & ~self.active)
        self.required_rest[returning] *= PROBATION
        self.rested = np.where(moving, 0, self.rested + 1)
        self.active = moving | (self.active & (self.rested < self.required_rest))
        return self._gap(returning, theta[returning])

    def _gap(self, samples: Indices, theta: Floats) -> float:
        if not len(samples):
            return 0.0
        loss, y, z = self.data.loss.kernel, self.data.y[samples], self.scores[samples]
        gaps = (loss.gradient(y, z) - theta) * (z - loss.link(y, theta))
        return float(self.data.weights[samples] @ gaps[:, 0])
