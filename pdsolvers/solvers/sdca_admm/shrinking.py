"""Find the samples whose duals rest on a bound, and are likely to stay there."""

import numpy as np

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.data import DataTerm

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
        # A score may next move as far as it just did, plus as far as the typical one did.
        moves = np.abs(z - before)
        reach = moves + (data.weights @ moves**2) ** 0.5
        low, high = (data.loss.kernel.gradient(data.y, end) for end in (z - reach, z + reach))
        restless = ((low != theta) | (high != theta))[:, 0] & (data.weights > 0)
        woken = np.flatnonzero(restless & ~self.awake)
        self.notice[woken] *= PROBATION
        self.rested = np.where(restless, 0, self.rested + 1)
        self.awake = restless | (self.awake & (self.rested < self.notice))
        return self._gap(woken, theta[woken])

    def _gap(self, samples: Indices, theta: Floats) -> float:
        if not len(samples):
            return 0.0
        loss, y, z = self.data.loss.kernel, self.data.y[samples], self.scores[samples]
        gaps = (loss.gradient(y, z) - theta) * (z - loss.link(y, theta))
        return float(self.data.weights[samples] @ gaps[:, 0])
