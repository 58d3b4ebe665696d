"""The cost model behind `auto` and Newton's choice of system.

The unit is the time to stream one entry of X through a dot product, about a nanosecond. The
constants are ratios between kernels, and need be right only to within a factor of two. BCD's kernel
counts its work in the same unit.
"""

from dataclasses import dataclass
from math import inf

from pdsolvers._kernels.bcd import BLAS_SPEEDUP
from pdsolvers.problem.designs.base import Design
from pdsolvers.problem.problem import Problem

SPARSE_ENTRY = 1.5  # the cost of an entry that is reached through an index
ROW = 12  # the overhead of visiting a row
PYTHON_CALL = 20_000  # the interpreter's share of one product or solve
# Conjugate gradients take so many products on a well-conditioned problem, and with a kinked loss.
SMOOTH_PRODUCTS, KINKED_PRODUCTS = 30, 200
# Up to this stiffness, l2 alone lets a first-order method finish in a few dozen passes.
TOLERABLE_STIFFNESS = 10.0
# Newton's square matrices may always have this many rows, and more if X is large.
FREE_ORDER = 2500
# A copy of a part of X may always take this many bytes.
FREE_BYTES = 2**27


def copy_budget(design: Design) -> float:
    """Return the bytes that a copy of a part of X may take: as many as X, if that is large."""
    return max(FREE_BYTES, 8 * design.workspace)


def stiffness(problem: Problem) -> float:
    """Return a sample's mean curvature over the l2 term's, which slows first-order methods."""
    data = problem.data
    curvature = data.typical_curvature * data.mean_squares[:-1].sum() / data.design.n
    return float(curvature / problem.l2) if problem.l2 else inf


def largest_order(design: Design) -> float:
    """Return the most rows that a square matrix may have."""
    return max(FREE_ORDER, (design.workspace / 8) ** 0.5)


def largest_lone_order(design: Design) -> int:
    """Return the most rows of a square matrix that is the only one of its solver."""
    return int((copy_budget(design) / 8) ** 0.5)


def cholesky_cost(order: float) -> float:
    """Return the cost of the Cholesky factorisation of a dense matrix."""
    return float(order**3 / 4 / BLAS_SPEEDUP)


@dataclass(frozen=True)
class Costs:
    """The costs of the operations on one design, each returned by the method of that name."""

    design: Design
    n_outputs: int

    @property
    def order(self) -> int:
        """Return the number of coefficients."""
        return (self.design.p + 1) * self.n_outputs

    def _fits(self, order: int) -> bool:
        return order <= largest_order(self.design)

    def rows(self, count: float) -> float:
        """Return the cost of one pass over `count` rows, for all outputs."""
        entry = SPARSE_ENTRY if self.design.sparse else 1
        return count * (ROW + entry * self.design.row_length) * (1 + (self.n_outputs - 1) / 4)

    def visit(self, loss_work: float) -> float:
        """Return the cost of a coordinate step on a sample, whose row is not in the cache."""
        return 2.5 * self.rows(1) + 2 * loss_work

    def sweep(self, problem: Problem) -> float:
        """Return the cost of one sweep over the duals of the penalties."""
        own = problem.structure.sweep_work if problem.structure else 0
        return 2.0 * (problem.p * problem.has_l1_dual + own) * self.n_outputs

    def product(self, active: int) -> float:
        """Return the cost of a Hessian-vector product over `active` rows."""
        softmax = 15 * active * self.n_outputs * (self.n_outputs > 1)
        return 1.5 * self.rows(active) + softmax + 10 * self.order + 2 * PYTHON_CALL

    def gram(self, count: float) -> float:
        """Return the cost of adding `count` outer products of rows."""
        length = self.design.row_length
        # Sparse rows vary in length, and the long ones dominate.
        pairs = length**2 if self.design.sparse else length**2 / 2 / BLAS_SPEEDUP
        return count * (ROW + 2 * length + pairs)

    def cholesky(self) -> float:
        """Return the cost of assembling and factorising the system in the features."""
        if not self._fits(self.order):
            return inf
        return cholesky_cost(self.order) + 6 * self.order**2 + PYTHON_CALL

    def sparse_factor(self, needed: bool) -> float:
        """Return the cost of factorising a graph's or an operator's part of the Hessian."""
        return 2000 * self.order + 50 * PYTHON_CALL * self.n_outputs if needed else 0

    def woodbury(self, active: int, normals: int, coupled: bool) -> float:
        """Return the cost of a solve through the system in the active samples and groups."""
        order = active * self.n_outputs + normals
        if not self._fits(order):
            return inf
        speedup = 3 if self.design.sparse else BLAS_SPEEDUP
        columns = self.order * (50.0 if coupled else 6.0)
        columns += active * self.design.row_length * self.n_outputs / speedup
        solves = 5 * self.product(active) + self.sparse_factor(coupled)
        return order * columns + order**3 / 2 / BLAS_SPEEDUP + solves
