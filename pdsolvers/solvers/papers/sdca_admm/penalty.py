"""The two ways in which `sdca_admm` updates the dual variables of the penalties."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels import methods as kernel
from pdsolvers._kernels.penalties import Blocks, Conjugate, Elementwise, GroupNorms, Prox, Stack
from pdsolvers._typing import Floats
from pdsolvers.problem.designs.matrix import MatrixDesign
from pdsolvers.problem.problem import Point, Problem
from pdsolvers.solvers.common.norms import squared_spectral_norm
from pdsolvers.solvers.common.proximal import elementwise_table

Kernels = tuple[Blocks | None, kernel.ElasticNet | None]


class PenaltyStep(ABC):
    """A step on the penalties' dual variables, which it owns and its kernels change in place."""

    state: list[Floats]
    needs_damping = False

    @abstractmethod
    def add_slopes(self, residual: Floats) -> None:
        """Add the penalties' part of the constraint to the (p, K) `residual`."""

    @abstractmethod
    def kernels(self, rho: Floats) -> Kernels:
        """Set up the step for a penalty parameter on each of the p + 1 coefficients."""

    @abstractmethod
    def duals(self) -> tuple[Floats, Floats]:
        """Return the structure's dual and that of l1 and the bounds, as a `Point` has them."""


class Sweep(PenaltyStep):
    """An exact minimisation over each of the structure's terms, and then over l1, l2 and bounds."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem = problem
        self.structure_dual, self.l1_dual = problem.penalty_duals(point)
        self.net_dual = self.l1_dual + problem.ridge[:-1, None] * point.coef[:-1]
        self.state = [self.structure_dual, self.l1_dual, self.net_dual]
        # The multiplier's step repeats each move, and an overshot sweep over a cycle diverges.
        self.needs_damping = problem.structure is not None

    def add_slopes(self, residual: Floats) -> None:
        residual += self.net_dual
        if self.problem.structure:
            residual += self.problem.structure.adjoint(self.structure_dual, residual.shape[1])

    def kernels(self, rho: Floats) -> Kernels:
        problem, blocks = self.problem, None
        if problem.structure:
            blocks = problem.structure.blocks(1 / rho, self.structure_dual, problem.n_outputs)
        net = rho[:-1], self.net_dual, self.l1_dual, problem.l1_radii, problem.ridge[:-1]
        if problem.bounds:
            limits = problem.bounds.lower, problem.bounds.upper
            return blocks, kernel.BoundedElasticNet(*net, *limits)
        return blocks, kernel.ElasticNet(*net) if problem.l1 or problem.l2 else None

    def duals(self) -> tuple[Floats, Floats]:
        return self.structure_dual, self.l1_dual


class Linearised(PenaltyStep):
    """The paper's step (8a) on psi(B' w), with eta_B = |B|^2 + 1.

    B' is the structure's matrix on top of the identity, which carries l1, l2 and the bounds, as in
    the paper's Section 6.2. `dual` is its y / n.
    """

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem = problem
        self.matrix, self.conjugate, self.dual = self._split(point)
        self.state = [self.dual]
        self.eta = 1 + squared_spectral_norm(MatrixDesign(self.matrix, False))

    def _split(self, point: Point) -> tuple[sp.csr_matrix, Prox, Floats]:
        """Return B', the conjugate of psi, and the first dual."""
        problem = self.problem
        dual, l1_dual = problem.penalty_duals(point)
        matrix, conjugate = sp.csr_matrix((0, problem.p)), Prox(0)
        if problem.structure:
            split = problem.structure.split(1)
            matrix, conjugate = split.matrix, split.conjugate
        self.n_rows = len(dual)  # the structure's rows in B'
        self.net = Conjugate(Elementwise(elementwise_table(problem)[:, :-1].copy()))
        if problem.has_l1_dual or problem.l2:
            matrix = sp.vstack([matrix, sp.identity(problem.p)], "csr")
            conjugate = Stack(conjugate, self.net)
            dual = np.append(dual, l1_dual + problem.ridge[:-1, None] * point.coef[:-1])
        return matrix, conjugate, dual

    def add_slopes(self, residual: Floats) -> None:
        residual[:, 0] += self.matrix.T @ self.dual

    def kernels(self, rho: Floats) -> Kernels:
        if not len(self.dual):
            return None, None
        return kernel.LinearisedStep(self.matrix, self.conjugate, self.dual, rho[0], self.eta), None

    def duals(self) -> tuple[Floats, Floats]:
        problem, (own, net) = self.problem, np.split(self.dual, [self.n_rows])
        if not problem.has_l1_dual:
            return own, np.zeros((problem.p, 1))
        w = self.net.argument
        return own, problem.subgradient((net - problem.ridge[:-1] * w)[:, None], w[:, None])


class LinearisedGroups(Linearised):
    """The step of Section 6.1, where B' copies the members of groups and the copies share l2."""

    @staticmethod
    def suits(problem: Problem) -> bool:
        groups = problem.groups
        return bool(groups and groups.penalises_everything and not problem.has_l1_dual)

    def _split(self, point: Point) -> tuple[sp.csr_matrix, Prox, Floats]:
        problem, groups = self.problem, self.problem.groups
        assert groups is not None
        table = elementwise_table(problem).take(groups.indices, axis=1)
        table[1] /= np.bincount(groups.indices)[groups.indices]
        self.groups, copies = groups, np.arange(groups.size, dtype=np.int64)
        self.net = Conjugate(GroupNorms(Elementwise(table), groups.indptr, copies, groups.radii))
        dual = problem.structure_dual(point) + table[1] * point.coef[groups.indices, 0]
        return groups.split(1).matrix, self.net, dual

    def duals(self) -> tuple[Floats, Floats]:
        groups, copies = self.groups, self.net.argument
        # Snapping knows a nonzero group by a dual on its ball, which subtracting l2 would miss.
        norms = groups.per_member(groups.norms(copies[:, None]) / groups.radii)
        dual = np.divide(copies, norms, out=self.dual.copy(), where=norms > 0)
        return dual, np.zeros((self.problem.p, 1))


def penalty_step(problem: Problem, point: Point, published: bool) -> PenaltyStep:
    if not published:
        return Sweep(problem, point)
    return (LinearisedGroups if LinearisedGroups.suits(problem) else Linearised)(problem, point)
