"""The sum of the norms of groups that may overlap."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.penalties import (
    Balls,
    Blocks,
    GroupBlocks,
    group_guess,
    group_line,
    soften_normals,
)
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope, PenaltyHessian
from pdsolvers.problem.structures.split import ON_THE_BALL, SplitPenalty

# Up to this many entries, a dense matrix is faster than SciPy's sparse one.
DENSE_NORMALS = 200_000


class Groups(Structure):
    """A penalty on groups, of which g has the features indices[indptr[g]:indptr[g + 1]].

    No group is empty, and every radius is positive.
    """

    drops_zeros = True
    zeros_by_group: bool  # whether a zero group makes its features zero, whatever the others do

    def __init__(self, p: int, indptr: Indices, indices: Indices, radii: Floats) -> None:
        self.p = p
        self.indptr = indptr
        self.indices = indices
        self.radii = radii
        self.size, self.sweep_work = len(indices), 4 * len(indices)
        self.sizes = np.diff(indptr)

    @property
    def groups(self) -> "Groups":
        return self

    @cached_property
    def covered(self) -> Mask:
        """Return the mask of the features that are in some group."""
        return np.bincount(self.indices, minlength=self.p) > 0

    @property
    def overlapping(self) -> bool:
        return self.size > int(self.covered.sum())

    @cached_property
    def group_of_member(self) -> Indices:
        return np.arange(len(self.radii), dtype=np.int64).repeat(self.sizes)

    @property
    def penalises_everything(self) -> bool:
        return bool(self.covered.all())

    def own_curvature(self, size: float) -> float:
        return float(self.radii.mean() / size)

    def norms(self, members: Floats) -> Floats:
        """Return the norm of each group, from an array with a row per membership."""
        return np.add.reduceat(np.einsum("ik,ik->i", members, members), self.indptr[:-1]) ** 0.5

    def per_member(self, per_group: Floats) -> Floats:
        return np.repeat(per_group, self.sizes)

    def members_of(self, chosen: Mask) -> Indices:
        """Return the features of the `chosen` groups, with repeats."""
        return self.indices[np.repeat(chosen, self.sizes)]

    def per_feature(self, members: Floats) -> Floats:
        """Sum an array with a row per membership into one with a row per feature."""
        if members.ndim == 1:
            return sum_by(self.indices, members, self.p)
        if members.shape[1] == 1:
            return self.per_feature(members[:, 0])[:, None]
        return np.column_stack([self.per_feature(column) for column in members.T])

    @abstractmethod
    def dual_for(self, slopes: Floats, norms: Floats) -> Floats:
        """Return the dual whose adjoint is `slopes`, given the `norms` of the groups' parts."""

    def shares(self, dual: Floats | None) -> Floats:
        """Return the weights by which groups that overlap divide a coefficient among them."""
        return np.ones(len(self.radii))

    def normal_matrix(self, active: Mask, members: Floats, dense: bool) -> MatrixLike:
        """Return a matrix with a row per active group, from an array with a row per membership."""
        K, chosen = members.shape[1], active[self.group_of_member]
        columns = (K * self.indices[chosen, None] + np.arange(K)).ravel()
        lengths = K * self.sizes[active]
        shape, values = (len(lengths), (self.p + 1) * K), members[chosen].ravel()
        if not dense and shape[0] * shape[1] > DENSE_NORMALS:
            return sp.csr_matrix((values, columns, np.append(0, lengths.cumsum())), shape)
        matrix = np.zeros(shape)
        matrix[np.arange(shape[0]).repeat(lengths), columns] = values
        return matrix

    def keep_columns(self, columns: Indices) -> tuple[Indices, Indices, Indices, Indices]:
        """Return indptr and indices on some columns, and the groups and memberships that remain."""
        position = np.full(self.p, -1, np.int64)
        position[columns] = np.arange(len(columns))
        indices = position[self.indices]
        members = np.flatnonzero(indices >= 0)
        indptr = np.searchsorted(members, self.indptr)
        groups = np.flatnonzero(np.diff(indptr))
        return np.append(indptr[groups], len(members)), indices[members], groups, members

    def in_basis(self, basis: MatrixLike, copies: int) -> list[Structure]:
        cells = (self.indices[:, None] + self.p * np.arange(copies)).ravel()
        kept = np.flatnonzero(np.diff(basis.indptr)[cells])
        indptr = np.searchsorted(kept, copies * self.indptr)
        groups = np.flatnonzero(np.diff(indptr))
        indices = basis.indices[basis.indptr[cells[kept]]].astype(np.int64)
        arrays = np.append(indptr[groups], len(kept)), indices, self.radii[groups]
        return [type(self)(basis.shape[1], *arrays)] if len(groups) else []

    def scaled(self, factor: float) -> "Groups":
        return type(self)(self.p, self.indptr, self.indices, factor * self.radii)

    def identity(self) -> list[Indices]:
        return [self.indptr, self.indices]


class GroupStructure(Groups):
    """The sum of radius |w_g|. The dual has a row per membership."""

    kinds, zeros_by_group = ("group",), True

    def zero_dual(self, n_outputs: int) -> Floats:
        return np.zeros(self.size * n_outputs)

    def value(self, w: Floats) -> float:
        return float(self.radii @ self.norms(w.take(self.indices, axis=0)))

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return self.per_feature(dual.reshape(-1, n_outputs))

    def dual_for(self, slopes: Floats, norms: Floats) -> Floats:
        # A nonzero group's dual is on its ball, which is how snapping knows it.
        members = slopes.take(self.indices, axis=0)
        sizes = self.norms(members)
        factors = np.divide(self.radii, sizes, out=np.ones(len(sizes)), where=norms * sizes > 0)
        return (members * self.per_member(factors)[:, None]).ravel()

    def dual_norms(self, dual: Floats, n_outputs: int) -> Floats:
        """Return the norm of each group's dual over its radius."""
        return self.norms(dual.reshape(-1, n_outputs)) / self.radii

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        shrink = self.per_member(1 / np.maximum(self.dual_norms(dual, n_outputs), 1))
        return (dual.reshape(-1, n_outputs) * shrink[:, None]).ravel()

    def gauge(self, dual: Floats, n_outputs: int) -> float:
        return float(self.dual_norms(dual, n_outputs).max())

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        # The groups with the most slack absorb the most.
        slack = self.per_member(self.radii * (1 + 1e-9 - self.dual_norms(dual, residual.shape[1])))
        shares = slack / self.per_feature(slack)[self.indices]
        return dual + (shares[:, None] * residual.take(self.indices, axis=0)).ravel()

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        w[zero] = 0
        vanishing = self.dual_norms(dual, w.shape[1]) < ON_THE_BALL
        w[self.members_of(vanishing)] = 0
        if threshold:
            vanishing = self.norms((w * masses[:, None] ** 0.5)[self.indices]) <= threshold
            w[self.members_of(vanishing)] = 0

    def blocks(self, metric: Floats, dual: Floats, n_outputs: int) -> Blocks:
        multipliers = np.zeros(len(self.radii))
        return GroupBlocks(metric, dual, self.indptr, self.indices, self.radii, multipliers)

    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        return [GroupEnvelope(self, dual, n_outputs)]

    def split(self, n_outputs: int) -> SplitPenalty:
        arrays = np.ones(self.size), self.indices, np.arange(self.size + 1, dtype=np.int64)
        matrix, balls = sp.csr_matrix(arrays, (self.size, self.p)), self.indptr * n_outputs
        slopes = self.per_member(self.radii / self.sizes**0.5)
        return SplitPenalty(matrix, Balls(balls, self.radii), balls, self.radii, slopes)

    def inseparable(self, l1: float) -> str:
        return "groups that overlap under overlap='sum'" if self.overlapping else ""

    def restrict(self, columns: Indices, n_outputs: int) -> tuple[Structure | None, Indices]:
        indptr, indices, groups, members = self.keep_columns(columns)
        places = (members[:, None] * n_outputs + np.arange(n_outputs)).ravel()
        if not len(groups):
            return None, places
        return GroupStructure(len(columns), indptr, indices, self.radii[groups]), places


class GroupEnvelope(Envelope):
    def __init__(self, structure: GroupStructure, dual: Floats, n_outputs: int) -> None:
        super().__init__(dual.reshape(-1, n_outputs), structure.radii.max())
        self.structure = structure
        self.multipliers: Floats = np.zeros(len(structure.radii))
        self.diagonal: Floats = np.empty(structure.size)
        self.normals = np.empty_like(self.dual)

    def apply(self, coef: Floats) -> Floats:
        return coef.take(self.structure.indices, axis=0)

    def row_sharpness(self, metric: Floats) -> Floats:
        return metric[self.structure.indices]

    def evaluate(self, step: float) -> tuple[float, float]:
        groups = self.structure.indptr, self.structure.radii
        line = self.sharpness, self.argument, self.direction
        state = self.dual, self.multipliers, self.diagonal, self.normals
        return group_line(*groups, *line, step, *state)

    def aim(self, direction: Floats) -> None:
        super().aim(direction)
        state = self.dual, self.diagonal, self.normals, self.guess
        group_guess(self.structure.indptr, self.structure.radii, self.direction, *state)

    def move(self, step: float) -> None:
        super().move(step)
        groups = self.structure.indptr, self.structure.radii
        soften_normals(*groups, self.dual, self.guess, self.margin, self.normals)

    def gradient(self) -> Floats:
        return self.structure.per_feature(self.dual)

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.structure.per_feature(self.diagonal)[:, None]
        active = self.multipliers > 0
        if active.any():
            hessian.add_normals(self.structure.normal_matrix(active, self.normals, dense=False))
