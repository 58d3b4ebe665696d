"""Find the samples whose duals rest on a bound, and are likely to stay there."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm
from pdsolvers.solvers.common.resting import likely_moves, restless

# A sample that was dropped too soon must rest for this many times as long before it goes again.
PROBATION = 4


class Shrinking:
    """Keeps the samples that are `awake`. It takes a piecewise loss with one output."""

    def __init__(self, data: DataTerm, coef: Floats) -> None:
        self.data = data
        self.scores = data.design.multiply(coef)
        self.awake = data.weights > 0
        self.notice = np.ones(len(self.awake))  # the looks for which each sample has to rest
        self.rested = np.zeros(len(self.awake))

    def look(self, coef: Floats, theta: Floats) -> float:
        """Choose the samples anew. Returns an estimate of the gap of those that were left out."""
        data, before = self.data, self.scores
        z = self.scores = data.design.multiply(coef)
        reach = likely_moves(z, before, data.weights)
        moving = restless(data.loss, data.y, theta, z, reach) & (data.weights > 0)
        woken = np.flatnonzero(moving & ~self.awake)
        self.notice[woken] *= PROBATION
        self.rested = np.where(moving, 0, self.rested + 1)
        self.awake = moving | (self.awake & (self.rested < self.notice))
        return self._gap(woken, theta[woken])

    def _gap(self, samples: Indices, theta: Floats) -> float:
        if not len(samples):
            return 0.0
        loss, y, z = self.data.loss.kernel, self.data.y[samples], self.scores[samples]
        gaps = (loss.gradient(y, z) - theta) * (z - loss.link(y, theta))
        return float(self.data.weights[samples] @ gaps[:, 0])
