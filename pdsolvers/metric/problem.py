"""Risk minimisation over positive semidefinite blocks X_j, and its duality gap.

Primal:  mean_i loss(y_i, sum_j <D_ij, X_j>) + sum_j (<linear_j, X_j> + r_j(X_j)),
         where r_j(X) = l2_j / 2 |X - centre_j I|^2.
Dual:    - mean_i loss*(y_i, theta_i) + sum_j min over X >= 0 of (<G_j, X> + r_j(X)),
         where G_j = linear_j + mean_i theta_i D_ij.

The inner minimiser has the eigenvectors of G_j, and for each eigenvalue g of G_j the eigenvalue
max(centre_j - g / l2_j, 0).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isfinite
from typing import Protocol

import numpy as np

from pdsolvers._kernels.metric import BlockRows
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.layout import Layout
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.lower_bound import SUM_ROUNDING, duality_gap, is_refuted
from pdsolvers.problem.verdict import ROUNDING_FLOOR, Verdict


class BlockData(Protocol):
    """The n samples of a block problem, each with a symmetric matrix D_ij for every block j."""

    n: int
    layout: Layout

    @property
    def groups(self) -> Indices:
        """Return each sample's group, in ascending order. A group's samples share some work."""

    @property
    def group_work(self) -> float:
        """Return the kernel's multiply-adds for one group."""

    def predict(self, blocks: Floats) -> Floats:
        """Return sum_j <D_ij, blocks[j]> for each sample i."""

    def combine(self, weights: Floats) -> Floats:
        """Return sum_i weights[i] D_ij for each block j."""

    def spread(self) -> Floats:
        """Return a diagonal S per block, such that mean_i <D_ij, X>^2 resembles <S X S, X>."""

    def kernel_rows(self) -> BlockRows:
        """Return the samples as the stochastic kernel reads them."""

    def squared_norms(self, weights: Floats) -> Floats:
        """Estimate each sample's sum of <W D_ij W, D_ij>, for the diagonal W of `weights`."""

    def norm_bounds(self, count: int) -> Floats:
        """Bound each sample's sum of |D_ij|^2 over any `count` blocks."""


@dataclass(frozen=True)
class BlockPoint:
    blocks: Floats  # flat, and each positive semidefinite
    theta: Floats | None = None  # feasible duals of the samples, if the method keeps any


@dataclass(frozen=True)
class BlockProblem:
    """The primal problem above. `linear` is flat; `l2` and `centre` have a number per block."""

    data: BlockData
    loss: Loss
    y: Floats
    linear: Floats
    l2: Floats
    centre: Floats
    workers: Workers

    @property
    def layout(self) -> Layout:
        return self.data.layout

    @property
    def n_unknowns(self) -> int:
        return int(self.layout.length + self.layout.sizes.sum()) // 2

    @cached_property
    def weights(self) -> Floats:
        return np.full(self.data.n, 1 / max(self.data.n, 1))

    @cached_property
    def ridge(self) -> Floats:
        return self.layout.by_entry(self.l2)

    @cached_property
    def prior(self) -> Floats:
        """Return the blocks at which the l2 terms are zero."""
        return self.layout.from_diagonal(self.layout.by_row(self.centre))

    def whitening(self) -> Floats:
        """Return the diagonal P^2 for which Z in X = P Z P has a curvature near 1 in any units."""
        spread, layout = self.data.spread(), self.layout
        floor = 1e-14 * layout.by_row(np.maximum.reduceat(spread, layout.first_rows[:-1]))
        return 1 / (np.maximum(spread, floor) + layout.by_row(np.sqrt(self.l2)))

    def mean_loss(self, z: Floats) -> float:
        return self.loss.value(self.y, self.weights, z[:, None])

    def slopes(self, z: Floats) -> Floats:
        return self.loss.slopes(self.y, z[:, None])[:, 0]

    def gradient(self, theta: Floats) -> Floats:
        """Return the gradient of all but the l2 terms, if the losses have the slopes `theta`."""
        return self.data.combine(self.weights * theta) + self.linear

    def objective(self, blocks: Floats, z: Floats) -> float:
        """Return the primal objective at `blocks`, whose predictions are `z`."""
        ridge = self.ridge @ (blocks - self.prior) ** 2 / 2
        return self.mean_loss(z) + float(self.linear @ blocks + ridge)

    def dual_objective(self, theta: Floats) -> float:
        """Return the dual objective at feasible duals, lowered by an allowance for its rounding."""
        gradient = self.gradient(theta)
        if not np.isfinite(gradient).all():
            return -inf
        slope = self.layout.eigenvalues(gradient, self.workers)
        l2, centre = self.layout.by_row(self.l2), self.layout.by_row(self.centre)
        shift = np.maximum(-slope / l2, -centre)
        ridge, eigenvalues = l2 @ shift**2 / 2, centre + shift
        conjugate = self.loss.conjugate(self.y, self.weights, theta[:, None], 1.0)
        # An eigenvalue is only as accurate as the largest of its block.
        largest = np.maximum.reduceat(np.abs(slope), self.layout.first_rows[:-1])
        size = ridge + self.layout.by_row(largest) @ eigenvalues + abs(conjugate)
        size += self.weights @ np.abs(theta * self.y)
        return float(ridge + slope @ eigenvalues - conjugate - SUM_ROUNDING * size)


class BlockCertifier:
    """Keeps the best blocks and the best duals seen."""

    def __init__(self, problem: BlockProblem, start: Floats) -> None:
        self.problem = problem
        self.best = BlockPoint(start)
        self.null_objective = problem.mean_loss(np.zeros(problem.data.n))
        self._objective = inf
        self._bound = 0.0  # no term of the objective is negative
        self._floor = ROUNDING_FLOOR * self.null_objective

    def check(self, point: BlockPoint, tol: float) -> Verdict:
        problem = self.problem
        # The run backs off from a step that overflows.
        with np.errstate(over="ignore", invalid="ignore"):
            z = problem.data.predict(point.blocks)
            objective = problem.objective(point.blocks, z)
            if objective < self._objective:
                self._objective = objective
                self.best = replace(self.best, blocks=point.blocks.copy())
                if is_refuted(self._bound, objective, self._floor):
                    self._bound = 0.0
            bound = -inf
            duals = [problem.slopes(z)] + ([] if point.theta is None else [point.theta])
            for theta in duals if isfinite(objective) else []:
                value = problem.dual_objective(theta)
                if not is_refuted(value, self._objective, self._floor):
                    bound = max(bound, value)
                if bound > self._bound:
                    self._bound, self.best = bound, replace(self.best, theta=theta.copy())
        return Verdict(
            self._objective,
            float(duality_gap(self._objective, self._bound, self._floor)),
            objective - bound if isfinite(objective) else inf,
            self._floor,
        )
