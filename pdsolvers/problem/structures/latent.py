"""The latent group norm: the cheapest way to write w as a sum of parts, one per group."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dtrtrs

from pdsolvers._kernels.penalties import LatentBlocks
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.structures.base import Structure
from pdsolvers.problem.structures.envelope import Envelope, PenaltyHessian
from pdsolvers.problem.structures.groups import Groups


class LatentStructure(Groups):
    """The latent group norm, whose dual is an array u and then a multiplier for each group.

    u is (p, K), with |u_g| <= radius for every group g.

    Group g's part of w is its multiplier times u_g, so no feature is ever copied.
    """

    kinds, zeros_by_group = ("latent group",), False

    def zero_dual(self, n_outputs: int) -> Floats:
        return np.zeros(self.p * n_outputs + len(self.radii))

    def unpack(self, dual: Floats) -> tuple[Floats, Floats]:
        """Return views of u and of the multipliers."""
        return dual[: -len(self.radii)].reshape(self.p, -1), dual[-len(self.radii) :]

    @cached_property
    def _owners(self) -> tuple[Indices, Indices]:
        """Return the groups of each feature, as indptr and indices."""
        entries = np.ones(len(self.indices), bool), self.indices, self.indptr
        owners = sp.csr_matrix(entries, (len(self.radii), self.p)).tocsc()
        return owners.indptr.astype(np.int64), owners.indices.astype(np.int64)

    @cached_property
    def _cheapest_radius(self) -> Floats:
        cheapest = np.full(self.p, np.inf)
        np.minimum.at(cheapest, self.indices, self.per_member(self.radii))
        return np.where(self.covered, cheapest, 0)

    def decompose(self, w: Floats) -> tuple[Floats, float]:
        """Return the norm of each group's part of w, and the cost of what rounding left over."""
        scale = np.abs(w[self.covered]).max() / self.radii.max()
        if scale == 0:
            return np.zeros(len(self.radii)), 0.0
        dual = self.zero_dual(w.shape[1])
        u, multipliers = self.unpack(dual)
        # As the step grows, the projection tends to a subgradient of the norm at w.
        step = 1e16
        self.blocks(np.full(self.p + 1, step), dual, w.shape[1]).project(w / scale)
        unassigned = self._cheapest_radius @ np.abs(u).sum(axis=1) / step
        return scale * multipliers * self.norms(u[self.indices]), float(scale * unassigned)

    def value(self, w: Floats) -> float:
        parts, unassigned = self.decompose(w)
        return float(self.radii @ parts) + unassigned

    def of_groups(self, kept: Mask) -> "LatentStructure":
        """Return the norm that has only some of the groups."""
        arrays = np.append(0, self.sizes[kept].cumsum()), self.members_of(kept), self.radii[kept]
        return LatentStructure(self.p, *arrays)

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return self.unpack(dual)[0] * self.covered[:, None]

    def dual_for(self, slopes: Floats, norms: Floats) -> Floats:
        return np.append(slopes, norms / self.radii)

    def _dual_norms(self, dual: Floats) -> Floats:
        return self.norms(self.unpack(dual)[0][self.indices]) / self.radii

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        divisors = np.ones(self.p)
        np.maximum.at(divisors, self.indices, self.per_member(self._dual_norms(dual)))
        u, multipliers = self.unpack(dual)
        return np.append(u / divisors[:, None], multipliers)

    def gauge(self, dual: Floats, n_outputs: int) -> float:
        return float(self._dual_norms(dual).max())

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        u, multipliers = self.unpack(dual)
        return np.append(u + residual, multipliers)

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        u, multipliers = self.unpack(dual)
        parts = multipliers * self.norms((u * masses[:, None] ** 0.5)[self.indices])
        supported = ~self.covered
        supported[self.members_of(parts > threshold)] = True
        w[zero | ~supported[:, None]] = 0

    def blocks(self, metric: Floats, dual: Floats, n_outputs: int) -> LatentBlocks:
        u, multipliers = self.unpack(dual)
        groups = self.indptr, self.indices, *self._owners, self.radii
        return LatentBlocks(metric, u.ravel(), *groups, multipliers)

    def envelopes(self, dual: Floats, n_outputs: int) -> list[Envelope]:
        return [LatentEnvelope(self, dual)]

    def inseparable(self, l1: float) -> str:
        return "l1 with latent groups that overlap" if l1 and self.overlapping else ""

    def shares(self, dual: Floats | None) -> Floats:
        return np.zeros(len(self.radii)) if dual is None else self.unpack(dual)[1]

    def restrict(self, columns: Indices, n_outputs: int) -> tuple[Structure | None, Indices]:
        indptr, indices, groups, _ = self.keep_columns(columns)
        if not len(groups):
            return None, groups
        places = (columns[:, None] * n_outputs + np.arange(n_outputs)).ravel()
        restricted = LatentStructure(len(columns), indptr, indices, self.radii[groups])
        return restricted, np.append(places, self.p * n_outputs + groups)


class LatentEnvelope(Envelope):
    def __init__(self, structure: LatentStructure, dual: Floats) -> None:
        u, self.multipliers = structure.unpack(dual)
        super().__init__(u, structure.radii.max())
        self.structure, self._flat_dual = structure, dual

    def sharpen(self, sharpness: Floats) -> None:
        super().sharpen(sharpness)
        metric, K = np.append(sharpness, 1), self.dual.shape[1]
        self.blocks = self.structure.blocks(metric, self._flat_dual, K)

    def evaluate(self, step: float) -> tuple[float, float]:
        self.dual[:] = 0
        self.blocks.project(self.argument + step * self.direction)
        self.gains = (self.blocks.gains() * self.structure.covered)[:, None]
        self.normals = self.gains * self.dual
        curvature = np.vdot(self.gains * self.direction, self.direction)
        active = self.multipliers > 0
        if active.any():
            # The active groups' normals overlap; this factor makes them orthonormal.
            coupling = self.blocks.coupling(np.einsum("jk,jk->j", self.normals, self.dual))
            self.factor = dpotrf(coupling, lower=True)[0]
            along = np.einsum("jk,jk->j", self.normals, self.direction)[self.structure.indices]
            along = np.add.reduceat(along, self.structure.indptr[:-1])[active]
            curvature -= np.square(dtrtrs(self.factor, along, lower=True)[0]).sum()
        return float(np.vdot(self.dual, self.direction)), float(curvature)

    def add_curvature(self, hessian: PenaltyHessian) -> None:
        hessian.diagonal[:-1] += self.gains
        active = self.multipliers > 0
        if active.any():
            features = self.normals[self.structure.indices] * (1 - self.margin) ** 0.5
            normals = self.structure.normal_matrix(active, features, dense=True)
            hessian.add_normals(dtrtrs(self.factor, normals, lower=True)[0])
