"""A softmax problem in which each class has columns of its own."""

from itertools import pairwise

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.matrix import MatrixDesign


class ClasswiseDesign(Design):
    """A design for each class. The coefficients are one column, with each design's rows in turn.

    So the intercepts of all classes but the last count as features.
    """

    layout = "classwise"

    def __init__(self, parts: list[MatrixDesign]) -> None:
        first, ends = parts[0], np.cumsum([0, *(part.p + 1 for part in parts)]).tolist()
        length = sum(part.row_length for part in parts)
        super().__init__(
            first.n, np.zeros(ends[-1] - 1), first.fit_intercept, length, first.workers
        )
        self.parts, self.places = parts, [slice(*pair) for pair in pairwise(ends)]
        self.sparse = all(part.sparse for part in parts)

    @property
    def workspace(self) -> float:
        return max(part.workspace for part in self.parts)

    def multiply(self, coef: Floats) -> Floats:
        pairs = zip(self.parts, self.places, strict=True)
        return np.hstack([part.multiply(coef[place]) for part, place in pairs])

    def accumulate(self, weights: Floats) -> Floats:
        pairs = zip(self.parts, weights.T.copy(), strict=True)
        return np.vstack([part.accumulate(column[:, None]) for part, column in pairs])

    def moments(self, weights: Floats) -> Floats:
        return np.hstack([part.moments(weights) for part in self.parts])
