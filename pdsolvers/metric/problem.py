"""Risk minimisation over positive semidefinite blocks, and its duality gap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isfinite
from typing import Protocol

import numpy as np

from pdsolvers._kernels.metric import BlockRows
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats
from pdsolvers.problem.designs.base import slices
from pdsolvers.problem.losses.base import Loss
from pdsolvers.problem.verdict import ROUNDING_FLOOR, Verdict

# Multiply-adds in one piece of work: worth a thread's while, yet quick enough for Ctrl-C.
WORK_PER_PIECE = 4_000_000


def eigen_work(size: int) -> float:
    """The cost of one eigendecomposition, in multiply-adds of a matrix product."""
    return 8.0 * size**3 + 1500.0 * size**2


def in_pieces(workers: Workers, job: Callable[[slice], object], count: int, work: float) -> None:
    """Call `job` on pieces of range(count), where one item costs `work`."""
    workers.map(job, slices(0, count, WORK_PER_PIECE / max(work, 1.0)))


class BlockData(Protocol):
    """n samples, each a symmetric d x d matrix D_ij for every block j."""

    n: int
    sample_work: float  # the kernel's multiply-adds for one sample

    def predict(self, blocks: Floats) -> Floats:
        """sum_j <D_ij, blocks[j]> for each sample."""

    def combine(self, weights: Floats) -> Floats:
        """sum_i weights[i] D_ij for each block."""

    def spread(self) -> Floats:
        """For each block a matrix S, such that mean_i <D_ij, X>^2 resembles <S X S, X>."""

    def kernel_rows(self) -> BlockRows:
        """The samples as the stochastic kernel reads them."""

    def squared_norms(self, scale: Floats) -> tuple[Floats, Floats]:
        """The sums of scale[j] |D_ij|^2 for each sample, and for each block."""


@dataclass(frozen=True)
class BlockPoint:
    blocks: Floats  # (n_blocks, d, d), each positive semidefinite
    theta: Floats | None = None  # feasible duals of the samples, if the method keeps any


@dataclass(frozen=True)
class BlockProblem:
    """mean_i loss(y_i, sum_j <D_ij, X_j>) + sum_j <linear_j, X_j> + l2_j/2 |X_j - centre_j I|^2"""

    data: BlockData
    loss: Loss
    y: Floats
    linear: Floats
    l2: Floats
    centre: Floats
    workers: Workers

    @property
    def size(self) -> int:
        return self.linear.shape[1]

    @property
    def n_unknowns(self) -> int:
        return len(self.l2) * self.size * (self.size + 1) // 2

    @cached_property
    def weights(self) -> Floats:
        return np.full(self.data.n, 1 / max(self.data.n, 1))

    def cold_start(self) -> Floats:
        return self.centre[:, None, None] * np.eye(self.size)

    def mean_loss(self, z: Floats) -> float:
        return self.loss.kernel.value(self.y, self.weights, z[:, None])

    def slopes(self, z: Floats) -> Floats:
        return self.loss.kernel.gradient(self.y, z[:, None])[:, 0]

    def gradient(self, theta: Floats) -> Floats:
        """Of everything but the l2 terms, if the losses have the slopes `theta`."""
        return self.data.combine(self.weights * theta) + self.linear

    def objective(self, blocks: Floats, z: Floats) -> float:
        """At `blocks`, whose predictions are `z`."""
        offset = blocks - self.cold_start()
        ridge = self.l2 @ np.einsum("jab,jab->j", offset, offset) / 2
        return self.mean_loss(z) + float(np.vdot(self.linear, blocks) + ridge)

    def dual_objective(self, theta: Floats) -> float:
        """Each block's minimiser shares the gradient's eigenvectors, so eigenvalues suffice."""
        gradient = self.gradient(theta)
        if not np.isfinite(gradient).all():
            return -inf
        slope = np.empty(gradient.shape[:2])

        def decompose(piece: slice) -> None:
            slope[piece] = np.linalg.eigvalsh(gradient[piece])

        in_pieces(self.workers, decompose, len(gradient), eigen_work(self.size))
        l2, centre = self.l2[:, None], self.centre[:, None]
        shift = np.maximum(-slope / l2, -centre)
        blocks_part = float((l2 / 2 * shift**2 + slope * (centre + shift)).sum())
        return blocks_part - self.loss.kernel.conjugate(self.y, self.weights, theta[:, None], 1.0)


class BlockCertifier:
    """Keeps the best blocks and the best duals seen."""

    def __init__(self, problem: BlockProblem, start: Floats) -> None:
        self.problem = problem
        self.best = BlockPoint(start)
        self.null_objective = problem.mean_loss(np.zeros(problem.data.n))
        self._objective = inf
        self._bound = 0.0  # no term of the objective is negative

    def check(self, point: BlockPoint, tol: float) -> Verdict:
        problem = self.problem
        with np.errstate(over="ignore", invalid="ignore"):  # a step too bold: the run backs off
            z = problem.data.predict(point.blocks)
            objective = problem.objective(point.blocks, z)
            bound = -inf
            duals = [problem.slopes(z)] + ([] if point.theta is None else [point.theta])
            for theta in duals if isfinite(objective) else []:
                bound = max(bound, problem.dual_objective(theta))
                if bound > self._bound:
                    self._bound, self.best = bound, replace(self.best, theta=theta.copy())
        if objective < self._objective:
            self._objective, self.best = objective, replace(self.best, blocks=point.blocks.copy())
        return Verdict(
            self._objective,
            max(self._objective - self._bound, 0.0),
            objective - bound if isfinite(objective) else inf,
            ROUNDING_FLOOR * self.null_objective,
        )
