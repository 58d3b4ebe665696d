"""Solve with X' diag(curvatures) X plus the penalty's Hessian, by factorising one block of it.

Near the optimum, l1 gives a coefficient that vanishes a curvature that grows without bound. The
block holds the other coefficients. Its Schur complement is then close to diagonal, and conjugate
gradients solve with that in a few passes over X. The block is no working set, since every
coefficient moves in each step. On wide data it is over 8x as fast as a factor of all columns.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from pdsolvers._typing import Floats, Indices
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.structures.envelope import PenaltyHessian
from pdsolvers.solvers.costs import PYTHON_CALL, Costs, cholesky_cost, largest_lone_order
from pdsolvers.solvers.newton.inverses import conjugate_gradients

# A feature is in the block if the data give it this many times the curvature that l1 and l2 do.
DOMINANCE = 10
# The block needs at most this many features for each sample that has curvature.
FEATURES_PER_SAMPLE = 1.1
SCHUR_ACCURACY = 1e-3  # conjugate gradients can stop early here, since the duals absorb the rest
TYPICAL_PRODUCTS = 15  # the products of conjugate gradients in a step, for the cost model
LONGEST_SOLVE = 200  # a solve that needs more products has failed


def step_cost(design: Design, block: float) -> float:
    """Return the cost of a factor of this order, and of the products that go with it."""
    costs, share = Costs(design, 1), block / design.p
    # The block has the longest of sparse columns.
    gram = costs.gram(design.n) * (share if design.sparse else share**2)
    products = TYPICAL_PRODUCTS * (share < 1) * (costs.product(design.n) + block**2)
    passes = 6 * costs.rows(design.n) + 50 * PYTHON_CALL
    return gram + cholesky_cost(block) + products + passes


class NormalEquations:
    """The factorised system. `failed` is set if the factor, or a solve, has fallen short."""

    def __init__(self, design: Design, curvatures: Floats, penalty: PenaltyHessian) -> None:
        self.design, self.curvatures, self.penalty = design, curvatures, penalty
        self.columns, self.failed = self._block_columns(), False
        self.block, self.is_whole = np.append(self.columns, design.p), len(self.columns) == design.p
        self.small, self.small_penalty = design, penalty
        self.outside = design  # it has the columns `rest`, which include all outside the block
        self.rest: Indices | slice = slice(None)
        if not self.is_whole:
            self.small = design.take_columns(self.columns)
            self.small_penalty = PenaltyHessian(penalty.diagonal[self.block])
            self._copy_other_columns()
        self.factor = self._factorise()

    def _copy_other_columns(self) -> None:
        """Spare the products the block's columns, if those are most of X, as frequent words are."""
        design = self.design
        others = np.delete(np.arange(design.p), self.columns)
        if design.column_bytes(others) < design.column_bytes(self.columns):
            self.outside, self.rest = design.take_columns(others), np.append(others, design.p)

    def _block_columns(self) -> Indices:
        design, diagonal = self.design, self.penalty.diagonal[:-1, 0]
        most = largest_lone_order(design)
        if self.penalty.rows is not None:
            return np.arange(design.p)
        dominance = design.moments(self.curvatures)[1, :-1] / diagonal
        stiffness = self._stiffness(design, diagonal)
        rank = (stiffness / (1 + stiffness)).sum()
        count = min(np.count_nonzero(dominance > DOMINANCE), FEATURES_PER_SAMPLE * rank)
        count = int(np.clip(count, 1, most))
        if design.p <= most and step_cost(design, design.p) < step_cost(design, count):
            return np.arange(design.p)
        return np.sort(np.argpartition(-dominance, count - 1)[:count])

    def _stiffness(self, design: Design, diagonal: Floats) -> Floats:
        """Return each sample's curvature over that which the penalty gives its score."""
        return self.curvatures * design.squared_norms(np.append(1 / diagonal, 0))

    def _factorise(self) -> Floats:
        rows = np.flatnonzero(self.curvatures)
        # Raise the diagonal by these shares in turn, until the factorisation succeeds.
        for jitter in 1e-14, 1e-11, 1e-8, 1e-5, 1e-2:
            matrix = self.small.gram(rows, self.curvatures[rows])
            self.small_penalty.add_to(matrix)
            matrix.flat[:: len(matrix) + 1] *= 1 + jitter
            matrix, failed = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                return matrix
            del matrix
        self.failed = True
        return np.eye(len(self.block), order="F")

    def _on_block(self, rhs: Floats) -> Floats:
        half = dtrsv(self.factor, rhs[:, 0], lower=True)
        return dtrsv(self.factor, half, lower=True, trans=True)[:, None]

    def _block_product(self, vector: Floats) -> Floats:
        return self.small.gram_product(self.curvatures, vector) + self.small_penalty.product(vector)

    def _response(self, scores: Floats) -> Floats:
        """Return the block's coefficients that come closest to these scores."""
        return self._on_block(self.small.accumulate(self.curvatures[:, None] * scores))

    def _pull_outside(self, scores: Floats) -> Floats:
        pull = np.zeros((self.design.p + 1, 1))
        pull[self.rest] = self.outside.accumulate(self.curvatures[:, None] * scores)
        pull[self.block] = 0
        return pull

    def _schur_product(self, vector: Floats) -> Floats:
        scores = self.outside.multiply(vector[self.rest])
        scores -= self.small.multiply(self._response(scores))
        return self._pull_outside(scores) + self.penalty.diagonal * vector

    @cached_property
    def _schur_diagonal(self) -> Floats:
        """Return an estimate of the Schur complement's diagonal, as a preconditioner.

        A sample counts for less, the more easily the block's features move its score.
        """
        stiffness = self._stiffness(self.small, self.penalty.diagonal[self.columns, 0])
        own = self.design.moments(self.curvatures / (1 + stiffness))[1]
        return self.penalty.diagonal + own[:, None]

    def solve_block(self, rhs: Floats) -> Floats:
        """Solve the block's equations, with the other coefficients held at zero."""
        solution = np.zeros_like(rhs)
        system = self._block_product, self._on_block, rhs[self.block]
        solution[self.block] = conjugate_gradients(*system, 1e-10, TYPICAL_PRODUCTS)[0]
        return solution

    def solve(self, rhs: Floats) -> Floats:
        """Solve all equations. The error that remains is in those outside the block."""
        inside = self._on_block(rhs[self.block])
        if self.is_whole:
            return inside
        rest = rhs - self._pull_outside(self.small.multiply(inside))
        rest[self.block] = 0
        system = self._schur_product, lambda residual: residual / self._schur_diagonal, rest
        solution, count, _ = conjugate_gradients(*system, SCHUR_ACCURACY, LONGEST_SOLVE)
        self.failed |= count == LONGEST_SOLVE
        solution[self.block] = inside - self._response(self.outside.multiply(solution[self.rest]))
        return solution
