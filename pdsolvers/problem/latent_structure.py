"""The latent group norm: the cheapest way to write w as a sum of parts, one per group."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from pdsolvers._kernels.blocks import Blocks, LatentBlocks
from pdsolvers._typing import Floats, Indices, Mask, MatrixLike
from pdsolvers.problem.group_structure import Groups
from pdsolvers.problem.structure import Structure

# Up to this many active groups, Newton steps on their multipliers beat further sweeps.
NEWTON_GROUPS = 1000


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
    def membership(self) -> MatrixLike:
        shape = len(self.radii), self.p
        return sp.csr_matrix((np.ones(self.size), self.indices, self.indptr), shape=shape)

    @cached_property
    def _cheapest_radius(self) -> Floats:
        cheapest = np.full(self.p, np.inf)
        np.minimum.at(cheapest, self.indices, self.per_member(self.radii))
        return np.where(self.covered, cheapest, 0)

    def project(self, anchor: Floats, steps: Floats, dual: Floats) -> Floats:
        """Set `dual` to the projection of steps * anchor on the dual ball, in the metric 1 / steps.

        The multipliers in `dual` are the starting guess. Returns steps / (1 + steps * cover),
        which maps anchor to u.
        """
        u, multipliers = self.split(dual)
        squares = np.einsum("jk,jk->j", anchor, anchor)
        blocks = self.blocks(np.append(steps, 1), dual, u.shape[1])
        coef = np.zeros((self.p + 1, u.shape[1]))
        for attempt in range(100):
            if attempt == 0 or not self._newton_step(squares, steps, multipliers):
                u[:], coef[:-1] = 0, anchor
                blocks.run(coef, 2 + 4 * attempt)
            gains = self._gains(steps, multipliers)
            excess = self.membership @ (squares * gains**2) / self.radii**2 - 1
            # A violation matters as it is; slack only in a group that takes part.
            share = multipliers * self.radii**2
            if excess.max() < 1e-14 and share @ np.abs(excess) <= 1e-14 * share.sum():
                break
            if (excess[multipliers == 0] > 1e-14).any():
                u[:], coef[:-1] = 0, anchor
                blocks.run(coef, 2)
        gains = self._gains(steps, multipliers)
        u[:] = gains[:, None] * anchor
        return gains

    def _gains(self, steps: Floats, multipliers: Floats) -> Floats:
        return self.covered / (1 / steps + self.per_feature(self.per_member(multipliers)))

    def coupling(self, active: Indices, weights: Floats) -> Floats:
        """For each pair of active groups, the sum of `weights` over the features that they share."""
        groups = self.membership[active]
        weighted = groups.copy()
        weighted.data = weights[groups.indices]
        matrix: Floats = (weighted @ groups.T).toarray()
        # Repeated groups make it singular.
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-12
        matrix[np.diag_indices_from(matrix)] += 1e-300
        return matrix

    def _newton_step(self, squares: Floats, steps: Floats, multipliers: Floats) -> bool:
        """Try to lower sum(squares * gains) + sum(multipliers * radii^2) over the active groups."""
        active = np.flatnonzero(multipliers)
        if not 0 < len(active) <= NEWTON_GROUPS:
            return False
        gains = self._gains(steps, multipliers)
        descent = (self.membership @ (squares * gains**2) - self.radii**2)[active]
        factor = cho_factor(self.coupling(active, 2 * squares * gains**3), check_finite=False)
        direction = cho_solve(factor, descent, check_finite=False)
        falling = direction < 0
        to_boundary = (multipliers[active][falling] / -direction[falling]).min(initial=1)
        for length in (1, to_boundary, to_boundary / 4):
            trial = multipliers.copy()
            trial[active] += length * direction
            trial[trial < 1e-14 * multipliers] = 0
            change = trial - multipliers
            # The difference of the objectives, in a form that does not cancel.
            mixed = self.membership @ (squares * gains * self._gains(steps, trial))
            if change @ (self.radii**2 - mixed) < 0:
                multipliers[:] = trial
                return True
        return False

    def decompose(self, w: Floats) -> tuple[Floats, float]:
        """The norm of each group's part of w, and the cost of what rounding left unassigned."""
        scale = np.abs(w[self.covered]).max() / self.radii.max()
        if scale == 0:
            return np.zeros(len(self.radii)), 0.0
        dual = self.zero_dual(w.shape[1])
        u, multipliers = self.split(dual)
        # As the step grows, the projection tends to a subgradient of the norm at w.
        step = 1e16
        self.project(w / scale, np.full(self.p, step), dual)
        unassigned = self._cheapest_radius @ np.abs(u).sum(axis=1) / step
        return scale * multipliers * self.norms(u[self.indices]), float(scale * unassigned)

    def value(self, w: Floats) -> float:
        parts, unassigned = self.decompose(w)
        return float(self.radii @ parts) + unassigned

    def adjoint(self, dual: Floats, n_outputs: int) -> Floats:
        return self.split(dual)[0] * self.covered[:, None]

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
        supported[self.indices[self.per_member(parts > threshold)]] = True
        w[zero | ~supported[:, None]] = 0

    def blocks(self, steps: Floats, dual: Floats, n_outputs: int) -> Blocks:
        u, multipliers = self.split(dual)
        groups = self.indptr, self.indices, self.radii
        return LatentBlocks(steps, u.ravel(), *groups, multipliers, np.flatnonzero(self.covered))

    def restrict(self, columns: Indices, n_outputs: int) -> tuple[Structure | None, Indices]:
        indptr, indices, groups, _ = self.keep_columns(columns)
        if not len(groups):
            return None, groups
        places = (columns[:, None] * n_outputs + np.arange(n_outputs)).ravel()
        restricted = LatentStructure(len(columns), indptr, indices, self.radii[groups])
        return restricted, np.append(places, self.p * n_outputs + groups)
