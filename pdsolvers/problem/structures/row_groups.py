"""The sum of the Euclidean norms of groups of an operator's rows: isotropic total variation."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.penalties import Blocks, RowGroupBlocks
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope, PenaltyHessian
from pdsolvers.problem.structures.groups import GroupEnvelope, GroupStructure
from pdsolvers.problem.structures.norm import NormStructure
from pdsolvers.problem.structures.rows import RowStructure, composed, is_active
from pdsolvers.problem.structures.split import ON_THE_BALL


class RowGroups(NormStructure):
    """The sum of the norms of the row groups indptr[g]:indptr[g + 1], for each output on its own.

    No group is empty.
    """

    kinds = ("grouped operator",)
    has_kernel = couples = groups_rows = drops_zeros = merges_features = True
    visits_per_sweep = 1.5  # its duals spread across a grid only slowly, and set the pace

    def __init__(self, matrix: MatrixLike, radius: float, indptr: Indices) -> None:
        super().__init__(matrix, radius)
        self.indptr, self.sizes, self.selects = indptr, np.diff(indptr), False
        self.sweep_work = 3 * matrix.nnz

    def _group_norms(self, values: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(values**2, self.indptr[:-1]))

    def _norms(self, values: Floats) -> Floats:
        """Return each row's group's norm."""
        return self._group_norms(values).repeat(self.sizes, axis=0)

    def norm(self, values: Floats) -> float:
        return float(self._group_norms(values).sum())

    def dual_norm(self, values: Floats) -> float:
        return float(self._group_norms(values).max())

    def prox(self, values: Floats, step: float) -> Floats:
        return values * (1 - step / self._norms(values).clip(step))

    def row_dual_norms(self, dual: Floats, n_outputs: int) -> Floats:
        return self._norms(dual.reshape(-1, n_outputs)).ravel() / self.radius

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        return dual / self.row_dual_norms(dual, n_outputs).clip(1)

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        """Make every row of a group zero if the group's dual is inside its ball."""
        resting = self.row_dual_norms(dual, w.shape[1]) >= ON_THE_BALL
        self._rows.snap(w, np.where(resting, self.radius, 0.0), zero, masses, threshold)

    def active(self, w: Floats, dual: Floats | None, objective: float) -> Mask:
        """Return for each row and output whether its group is nonzero, as plain rows do."""
        K = w.shape[1]
        slacks = np.zeros(1) if dual is None else 1 - self.row_dual_norms(dual, K).reshape(-1, K)
        return is_active(self.radius * self._norms(self.matrix @ w), slacks, objective)

    def vanishing(self, w: Floats, dual: Floats | None, objective: float) -> MatrixLike:
        return self._rows.chosen_rows(~self.active(w, dual, objective))

    def in_basis(self, basis: MatrixLike, copies: int) -> list[Structure]:
        matrix, rows = composed(self.matrix, basis, copies)
        indptr = np.unique(rows.searchsorted(np.append(0, np.tile(self.sizes, copies).cumsum())))
        return [RowGroups(matrix, self.radius, indptr)] if len(rows) else []

    def scaled(self, factor: float) -> "RowGroups":
        return RowGroups(self.matrix, factor * self.radius, self.indptr)

    @cached_property
    def _sums(self) -> MatrixLike:
        """Return the matrix that adds up the rows of each group."""
        count = self.matrix.shape[0]
        return sp.csr_matrix((np.ones(count), np.arange(count), self.indptr))

    def blocks(self, metric: Floats, dual: Floats, n_outputs: int) -> Blocks:
        # The steps come from Gershgorin's bound on the curvature of each group's dual.
        sizes = abs(self.matrix)
        loads = (self._sums @ sizes @ sp.diags(1 / metric[:-1])).tocsr()
        groups = np.arange(len(self.sizes)).repeat(self.sizes)
        curvatures = sizes.multiply(loads[groups]).sum(axis=1)
        steps = 1 / np.maximum.reduceat(np.ravel(curvatures), self.indptr[:-1])
        rows = self._rows.indptr, self._rows.indices, self.matrix.data
        return RowGroupBlocks(metric, dual, *rows, self.indptr, self.radius, steps)

    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        return [RowGroupEnvelope(self, dual, n_outputs, output) for output in range(n_outputs)]

    @cached_property
    def pattern(self) -> RowStructure:
        """Return an operator with a row per group, which joins all the features of that group."""
        count = len(self.sizes)
        return RowStructure("operator", self._sums @ abs(self.matrix), *np.ones((2, count)))


class RowGroupEnvelope(GroupEnvelope):
    """The envelope for one output. To the kernels, the rows are features in disjoint groups."""

    def __init__(self, owner: RowGroups, dual: Floats, n_outputs: int, output: int) -> None:
        count, self.owner, self.output = owner.matrix.shape[0], owner, output
        self.shared = dual.reshape(count, n_outputs)
        radii = np.full(len(owner.sizes), owner.radius)
        groups = GroupStructure(count, owner.indptr, np.arange(count), radii)
        super().__init__(groups, self.shared[:, output].copy(), 1)

    def apply(self, coef: Floats) -> Floats:
        return (self.owner.matrix @ coef[:-1, self.output])[:, None]

    def row_sharpness(self, metric: Floats) -> Floats:
        return self.owner._rows.row_steps(metric)

    def evaluate(self, step: float) -> tuple[float, float]:
        derivatives = super().evaluate(step)
        self.shared[:, self.output] = self.dual[:, 0]
        return derivatives

    def gradient(self) -> Floats:
        gradient = np.zeros((self.owner.p, self.shared.shape[1]))
        gradient[:, [self.output]] = self.owner.adjoint(self.dual, 1)
        return gradient

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        """Add each group's D' (diag - normal normal') D, by a square root of the same form."""
        owner, normals = self.owner, self.normals[:, 0]
        normals = normals * self.structure.per_member(np.sign(self.multipliers))
        directions = normals / self.diagonal.clip(1e-300)
        rest = np.sqrt(1 - (owner._sums @ (normals * directions)).clip(max=1))
        along = sp.diags(1 / (1 + rest)) @ owner._sums @ sp.diags(normals) @ owner.matrix
        roots = sp.csr_matrix(owner.matrix - sp.diags(directions) @ owner._sums.T @ along)
        weights = np.zeros(self.shared.shape)
        weights[:, self.output] = self.diagonal
        unused = np.ones(len(weights))
        hessian.add_rows(RowStructure("operator", roots, unused, unused, owner.pattern), weights)
