"""A penalty that is a sum over blocks of variables: l1, disjoint groups or latent parts."""

from functools import cached_property
from math import inf

import numpy as np

from pdsolvers._kernels.penalties import block_dual_norms
from pdsolvers._sums import sum_by
from pdsolvers._typing import Floats, Indices, Mask
from pdsolvers.problem.problem import Point, Problem


class Separable:
    """The penalty as a sum over blocks of variables, each of which adds to one coefficient.

    Variable v adds to the entry cells[v] of the flattened coefficients. Block b has the variables
    indptr[b]:indptr[b + 1]. The groups come first. Then each coefficient in no group is a block of
    radius zero, class by class. Strengths are rows (l1, l2, alpha), in which alpha multiplies the
    radii of the problem that this was made from.
    """

    def __init__(self, problem: Problem) -> None:
        p, K, groups = problem.p, problem.n_outputs, problem.groups
        self.K, self.groups, self.shared = K, groups, bool(groups and groups.overlapping)
        alone = np.append(np.ones(p, bool), problem.data.design.fit_intercept)
        members, starts, radii = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        if groups:
            members, starts, radii = groups.indices, groups.indptr[:-1], groups.radii
            alone[:-1] = ~groups.covered
        classes = np.arange(K, dtype=np.int64)
        grouped = (K * members[:, None] + classes).ravel()
        self.singles = (K * np.flatnonzero(alone) + classes[:, None]).ravel()
        self.cells = np.append(grouped, self.singles)
        self.indptr = np.append(K * starts, np.arange(len(grouped), len(self.cells) + 1))
        self.sizes, self.n_groups = np.diff(self.indptr), len(radii)
        self.radii = np.append(radii, np.zeros(len(self.singles)))
        self.l1_factors, self.l2_factors = (
            np.append(np.ones(p) if factors is None else factors, 0)
            for factors in (problem.l1_factors, problem.l2_factors)
        )
        self.bounds = problem.bounds
        self.lower, self.upper = np.full(p + 1, -inf), np.full(p + 1, inf)
        if problem.bounds is not None:
            self.lower[:-1], self.upper[:-1] = problem.bounds.lower.T, problem.bounds.upper.T
        self.n_cells, self.coupled = (p + 1) * K, problem.data.loss.couples_outputs

    def strengths(self, problem: Problem) -> tuple[float, float, float]:
        """Return (l1, l2, alpha) of a problem that differs from the first only in those."""
        alpha = problem.structure.radii[0] / self.radii[0] if problem.structure else 0.0
        return problem.l1, problem.l2, alpha

    def variables_of(self, blocks: Indices) -> Indices:
        if not self.groups:
            return blocks
        sizes = self.sizes[blocks]
        return np.arange(sizes.sum()) + (self.indptr[blocks] - sizes.cumsum() + sizes).repeat(sizes)

    def nonzero_blocks(self, w: Floats) -> Mask:
        return np.logical_or.reduceat(w != 0, self.indptr[:-1]) if self.groups else w != 0

    def unpenalised_blocks(self, l1: float) -> Mask:
        """Return the mask of the blocks that have no kink at zero."""
        return np.append(np.zeros(self.n_groups, bool), l1 * self._single_factors == 0)

    @cached_property
    def _single_factors(self) -> Floats:
        return self.l1_factors[self.singles // self.K]

    @cached_property
    def cell_factors(self) -> Floats:
        """Return the l1 factor of each entry of the flattened coefficients."""
        return self.l1_factors.repeat(self.K)

    def dual_norms(self, slopes: Floats, strengths: Floats) -> tuple[Floats, Floats]:
        """Return the dual norm of each block over its radius, and the largest of those."""
        l1, _, alpha = strengths.T.copy()
        return block_dual_norms(
            slopes, self.indptr, self.cells, self.radii, self.cell_factors, l1, alpha
        )

    def recentre(self, w: Floats, l1: float, l2: float) -> None:
        """Subtract from w, in place, each feature's median over the classes if that costs less.

        The softmax does not change under such a shift, but the penalty does.
        """
        if self.bounds or not (self.coupled and l1):
            return
        singles = w[len(w) - len(self.singles) :].reshape(self.K, -1)
        crowded = np.flatnonzero(2 * np.count_nonzero(singles, axis=0) > self.K)
        old, features = singles[:, crowded], self.singles[crowded] // self.K
        middle = np.sort(old, axis=0)[[(self.K - 1) // 2, self.K // 2]]
        new = old - np.clip(0, *middle)
        change = l1 * self.l1_factors[features] * (np.abs(new) - np.abs(old))
        change += l2 * self.l2_factors[features] * (new**2 - old**2) / 2
        singles[:, crowded] = np.where(change.sum(axis=0) < 0, new, old)

    def start(self, point: Point) -> Floats:
        """Return the variables of `point`. Latent groups share by their multipliers."""
        w = point.coef.ravel()[self.cells]
        if self.groups and self.shared:
            shares = self.groups.shares(point.structure_dual)
            shares = np.append(shares, np.ones(len(self.singles))).repeat(self.sizes)
            totals = sum_by(self.cells, shares, self.n_cells)[self.cells]
            w *= np.divide(shares, totals, out=np.zeros(len(w)), where=totals > 0)
        return w

    def point(self, problem: Problem, w: Floats, gradient: Floats, theta: Floats) -> Point:
        """Return the point of the variables w, with the duals that `gradient` implies."""
        coef = sum_by(self.cells, w, self.n_cells).reshape(-1, self.K)
        slopes = -(gradient + problem.ridge[:, None] * coef)[:-1]
        l1_dual = problem.subgradient(slopes, coef[:-1])
        structure, dual = problem.groups, None
        if structure:
            parts = structure.norms(w[: self.indptr[self.n_groups]].reshape(-1, self.K))
            dual = structure.dual_for(slopes - l1_dual, parts)
        return Point(coef, theta, dual, l1_dual if problem.has_l1_dual else None, snapped=True)
