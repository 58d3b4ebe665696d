"""The latent group norm: the cheapest way to write w as a sum of parts, one per group."""

from functools import cached_property

import numpy as np

from pdsolvers._kernels.latent import LatentBlocks
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.group_structure import Groups
from pdsolvers.problem.structure import Structure


class LatentStructure(Groups):
    """The dual is a (p, K) array u with |u_g| <= radius for all g, then a multiplier per group.

    Group g's part of w is its multiplier times u_g, so no feature is ever copied.
    """

    kind = "latent group"

    def zero_dual(self, n_outputs: int) -> Floats:
        return np.zeros(self.p * n_outputs + len(self.radii))

    def split(self, dual: Floats) -> tuple[Floats, Floats]:
        """Views of u and of the multipliers."""
        return dual[: -len(self.radii)].reshape(self.p, -1), dual[-len(self.radii) :]

    @cached_property
    def _owners(self) -> tuple[Indices, Indices]:
        """The groups of each feature, as pointers and indices."""
        indptr = np.append(0, np.bincount(self.indices, minlength=self.p).cumsum())
        return indptr, self.group_of_member[np.argsort(self.indices, kind="stable")]

    @cached_property
    def _cheapest_radius(self) -> Floats:
        cheapest = np.full(self.p, np.inf)
        np.minimum.at(cheapest, self.indices, self.per_member(self.radii))
        return np.where(self.covered, cheapest, 0)

    def decompose(self, w: Floats) -> tuple[Floats, float]:
        """The norm of each group's part of w, and the cost of what rounding left unassigned."""
        scale = np.abs(w[self.covered]).max() / self.radii.max()
        if scale == 0:
            return np.zeros(len(self.radii)), 0.0
        dual = self.zero_dual(w.shape[1])
        u, multipliers = self.split(dual)
        # As the step grows, the projection tends to a subgradient of the norm at w.
        step = 1e16
        self.blocks(np.full(self.p + 1, step), dual, w.shape[1]).project(w / scale)
        unassigned = self._cheapest_radius @ np.abs(u).sum(axis=1) / step
        return scale * multipliers * self.norms(u[self.indices]), float(scale * unassigned)

    def value(self, w: Floats) -> float:
        parts, unassigned = self.decompose(w)
        return float(self.radii @ parts) + unassigned

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return self.split(dual)[0] * self.covered[:, None]

    def dual_for(self, pull: Floats, norms: Floats) -> Floats:
        return np.append(pull, norms / self.radii)

    def _fill(self, dual: Floats) -> Floats:
        return self.norms(self.split(dual)[0][self.indices]) / self.radii

    def feasible(self, dual: Floats, n_outputs: int) -> Floats:
        overfill = np.ones(self.p)
        np.maximum.at(overfill, self.indices, self.per_member(self._fill(dual)))
        u, multipliers = self.split(dual)
        return np.append(u / overfill[:, None], multipliers)

    def gauge(self, dual: Floats, n_outputs: int) -> float:
        return float(self._fill(dual).max())

    def absorb(self, dual: Floats, residual: Floats) -> Floats:
        u, multipliers = self.split(dual)
        return np.append(u + residual, multipliers)

    def snap(self, w: Floats, dual: Floats, zero: Mask, masses: Floats, threshold: float) -> None:
        u, multipliers = self.split(dual)
        parts = multipliers * self.norms((u * masses[:, None] ** 0.5)[self.indices])
        supported = ~self.covered
        supported[self.members_of(parts > threshold)] = True
        w[zero | ~supported[:, None]] = 0

    def blocks(self, steps: Floats, dual: Floats, n_outputs: int) -> LatentBlocks:
        u, multipliers = self.split(dual)
        groups = self.indptr, self.indices, *self._owners, self.radii
        return LatentBlocks(steps, u.ravel(), *groups, multipliers)

    def restrict(self, columns: Indices, n_outputs: int) -> tuple[Structure | None, Indices]:
        indptr, indices, groups, _ = self.keep_columns(columns)
        if not len(groups):
            return None, groups
        places = (columns[:, None] * n_outputs + np.arange(n_outputs)).ravel()
        restricted = LatentStructure(len(columns), indptr, indices, self.radii[groups])
        return restricted, np.append(places, self.p * n_outputs + groups)
