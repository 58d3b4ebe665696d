"""The squared loss on a diagonal X, which the solvers for denoising share."""

import numpy as np

from pdsolvers._typing import Floats
from pdsolvers.problem.problem import Point, Problem


def denoising_objection(problem: Problem) -> str:
    if not problem.data.loss.quadratic:
        return f"the {problem.data.loss.name} loss"
    if problem.data.diagonal is None:
        return "data that are not in memory, or have more than one nonzero in a row"
    return ""


class Denoising:
    """The squared loss and l2 on a diagonal X, as a separable quadratic.

    They equal  masses' w^2 / 2 - excess(b)' w  plus terms in b alone, where b is the intercept of
    the uncentred data.
    """

    def __init__(self, problem: Problem) -> None:
        data = problem.data
        assert data.diagonal is not None
        self.data, self.entries = data, data.diagonal
        self.masses = self.entries.squares + problem.ridge[:-1]
        self.means = self.entries.accumulate(data.weights)
        self._excess = self.entries.accumulate(data.weights * data.y)
        self._mean_target = float(data.weights @ data.y)

    def excess(self, intercept: float) -> Floats:
        return self._excess - intercept * self.means

    def slope(self, w: Floats, intercept: float) -> float:
        """Return the loss's derivative in the intercept."""
        return intercept + float(self.means @ w) - self._mean_target

    def intercept_of(self, point: Point) -> float:
        return float(point.coef[-1, 0] - self.data.design.offset @ point.coef[:-1, 0])

    def point(
        self, w: Floats, intercept: float, structure_dual: Floats, l1_dual: Floats | None
    ) -> Point:
        coef = np.append(w, intercept + self.data.design.offset @ w)
        theta = self.entries.multiply(w) + intercept - self.data.y
        return Point(coef[:, None], theta[:, None], structure_dual, l1_dual)
