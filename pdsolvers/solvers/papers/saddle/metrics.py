"""The metric of the primal steps on a kinked loss, which majorises the samples' Gram matrix."""

from abc import ABC, abstractmethod

import numpy as np

from pdsolvers._kernels.rows import Rows
from pdsolvers._typing import Floats
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.problem import Problem
from pdsolvers.problem.semidefinite import semidefinite_solver
from pdsolvers.solvers.common.convexity import batch_guess, convexity_metric, convexity_shape
from pdsolvers.solvers.common.norms import batch_norm

# The samples that are left out add this share to it, which limits the steps that only they feel.
LEFT_OUT = 0.1
# So does this share of its diagonal, along directions that no sample feels.
FLAT_SHARE = 1e-6
# BLAS makes so many multiply-adds in the time of one of a pass.
BLAS_SPEED = 4


class Metric(ABC):
    order = 0  # the order of its matrix, if it has one

    @abstractmethod
    def cover(self, design: Design, weights: Floats) -> None:
        """Adapt the metric so that it majorises the Gram matrix of these samples."""

    @abstractmethod
    def steps(self, stiffness: float, sigma: float, l1_dual: Floats) -> tuple[Floats, Rows | None]:
        """Return the steps for `AnchoredSteps`, given `stiffness` times the metric and sigma."""

    @abstractmethod
    def squared_length(self, move: Floats) -> float: ...

    def l1_squared_length(self, move: Floats) -> float:
        """Return the squared length of a move of l1's dual, in the units of the samples' duals."""
        return 0.0


class DiagonalMetric(Metric):
    """A multiple of l2 plus the data's guessed convexity, scaled by power iteration."""

    def __init__(self, problem: Problem, by_column: bool, rng: np.random.Generator) -> None:
        self.ridge, shape = problem.ridge, convexity_shape(problem, by_column)
        self.shape = convexity_metric(problem, batch_guess(problem), shape)
        self.vector, self.warm = rng.normal(size=(problem.p + 1, 1)), False

    def cover(self, design: Design, weights: Floats) -> None:
        self.diagonal = self.shape * batch_norm(design, weights, self.shape, self.vector, self.warm)
        self.warm = True

    def steps(self, stiffness: float, sigma: float, l1_dual: Floats) -> tuple[Floats, None]:
        return 1 / (stiffness * self.diagonal + self.ridge), None

    def squared_length(self, move: Floats) -> float:
        return float(self.diagonal @ move**2)


class FullMetric(Metric):
    """The Gram matrix itself. l1 has no simple proximal map in it, and so gets a dual."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.order, self.whole = problem, problem.p + 1, np.zeros(0)

    @staticmethod
    def suits(problem: Problem) -> bool:
        design, order = problem.data.design, problem.p + 1
        entries = design.n * design.row_length
        if problem.structure or problem.bounds:  # their proximal maps need a diagonal metric
            return False
        # A product with the matrix must cost about as little as a pass over X.
        return order <= min(1000, design.n) and order**2 <= 2.0 * entries

    @staticmethod
    def work(problem: Problem) -> float:
        """Return the cost of one Gram matrix and its inverse."""
        design = problem.data.design
        products = design.n * design.row_length**2 / (1 if design.sparse else 2 * BLAS_SPEED)
        return products + problem.p**3 / BLAS_SPEED

    def cover(self, design: Design, weights: Floats) -> None:
        """Form the Gram matrix of these samples. The first call must have all of them."""
        self.share = float(weights.sum())
        self.gram = design.gram(np.arange(design.n), weights)
        if not len(self.whole):
            self.whole = self.gram + np.diag(FLAT_SHARE / LEFT_OUT * self.problem.column_scales)
        self.gram += LEFT_OUT * self.share * (1 - self.share) * self.whole
        self.gram += np.diag(FLAT_SHARE * self.share * self.problem.column_scales)

    def steps(self, stiffness: float, sigma: float, l1_dual: Floats) -> tuple[Floats, Rows]:
        problem, order = self.problem, self.order
        # A term of l1 counts as a sample whose row is as long as its column. If its dual is at the
        # radius, it counts as a sample that is left out.
        radii = np.append(problem.l1_radii, 0)
        weights = radii * problem.column_scales**0.5
        weights[np.abs(l1_dual) >= radii] *= self.share
        # A step far below l2 would leave that dual behind the coefficient.
        weights += (radii > 0) * problem.ridge / (stiffness * sigma) ** 0.5
        self.l1_masses = np.divide(1, weights, out=np.zeros(order), where=weights > 0)
        matrix = stiffness * self.gram + np.diag(stiffness * weights + problem.ridge)
        solve = semidefinite_solver(matrix, np.zeros(order))
        assert solve is not None  # the damping is far above rounding
        inverse = np.ascontiguousarray(solve(np.eye(order)).T)
        return sigma * weights, MatrixDesign(inverse, False).rows

    def squared_length(self, move: Floats) -> float:
        return float(move @ self.gram @ move)

    def l1_squared_length(self, move: Floats) -> float:
        return float(self.l1_masses @ move**2)
