"""A softmax problem in which each class has columns of its own."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.data import DataTerm
from pdsolvers.problem.design import Design


class ClasswiseDesign(Design):
    """A design per class. Coefficients are one column, with each design's rows in turn.

    So the intercepts of all classes but the last count as features. It has no `rows`.
    """

    def __init__(self, parts: list[Design]) -> None:
        first = parts[0]
        self.parts = parts
        ends = np.cumsum([part.p + 1 for part in parts]).tolist()
        self.blocks = [slice(end - part.p - 1, end) for part, end in zip(parts, ends, strict=True)]
        self.fit_intercept, self.workers = first.fit_intercept, first.workers
        self.n, self.p = first.n, ends[-1] - 1
        self.sparse, self.layout = all(part.sparse for part in parts), "classwise"
        self.row_length = sum(part.row_length for part in parts)

    @property
    def workspace(self) -> float:
        return max(part.workspace for part in self.parts)

    def multiply(self, coef: Floats) -> Floats:
        pairs = zip(self.parts, self.blocks, strict=True)
        return np.hstack([part.multiply(coef[block]) for part, block in pairs])

    def accumulate(self, weights: Floats) -> Floats:
        pairs = zip(self.parts, weights.T.copy(), strict=True)
        return np.vstack([part.accumulate(column[:, None]) for part, column in pairs])

    def moments(self, weights: Floats) -> Floats:
        return np.hstack([part.moments(weights) for part in self.parts])


class ClasswiseTerm(DataTerm):
    design: ClasswiseDesign

    @property
    def coef_width(self) -> int:
        return 1
