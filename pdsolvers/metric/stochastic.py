"""DSPDC on a block problem: Algorithm 3 of Yu, Lin and Yang. On all blocks at once, it is SPDC.

Problem:  a `BlockProblem`, with a dual variable for each sample's loss.
State:    the blocks and their extrapolation, the duals, and the gradient that those give.
"""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from pdsolvers._kernels.metric import BlockDSPDC
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.batches import Batches
from pdsolvers.metric.problem import BlockPoint, BlockProblem
from pdsolvers.problem.verdict import Verdict
from pdsolvers.solvers.common.norms import exact_top_eigenvalue, top_eigenvalue
from pdsolvers.solvers.common.resting import may_move
from pdsolvers.solvers.papers.dspdc.steps import (
    STILL_EPOCHS,
    DoublyStochasticRun,
    Norms,
    Options,
    relative_norms,
    submatrix_bound,
)
from pdsolvers.solvers.papers.published import EXACT_DUAL_STEP

# The step sizes assume that the loss gives whitened blocks this curvature.
DATA_CURVATURE = 0.1
# They also assume that this share of Lambda is due to duals strictly inside their intervals.
MOVING_SHARE = 0.35
# The samples to skip are chosen anew after this many epochs, since that costs a pass.
EPOCHS_PER_REVIEW = 2
# If the gap has grown by this factor and stays there, the run is circling.
CIRCLING_GROWTH = 2.0
# If the samples pay for no more primal steps than this, skipping saves less than its mistakes cost.
FEW_BATCHES = 8


class StochasticRun(DoublyStochasticRun[BlockPoint]):
    """Runs DSPDC. If adaptive, it whitens the blocks and skips the samples whose duals rest."""

    accuracy = 1e-3  # the tolerance of a logistic dual step
    _blocks: Floats
    _theta: Floats
    _z: Floats  # the predictions at the last review

    def __init__(
        self,
        method: str,
        problem: BlockProblem,
        blocks: Floats,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.method = method
        self._problem, self._start, self._options, self._rng = problem, blocks, options, rng
        data, layout, weights = problem.data, problem.layout, self._block_weights()
        self._scales = layout.outer(np.sqrt(weights))
        self._rows = data.kernel_rows()
        row_norms = data.squared_norms(weights)
        self._row_scale = self._step_divisors(row_norms)
        self._norm = 0.0
        self._everything = Batches(data, np.arange(data.n, dtype=np.int64), options)
        self._sweep_over(np.ones(data.n, bool))
        strengths, gamma = layout.by_row(problem.l2) * weights**2, problem.loss.gamma
        # More samples than unknowns add curvature to the primal, and fewer add it to the dual:
        # this much, if they are random.
        aspect = sqrt(data.n / problem.n_unknowns)
        primal = float(strengths.mean()) + DATA_CURVATURE * max(1 - 1 / aspect, 0) ** 2
        dual = gamma + float(row_norms.mean()) / data.n * max(1 - aspect, 0) ** 2 / 2
        self._is_tall = aspect > 2
        l2, ratio = float(strengths.min()), primal / dual
        super().__init__(self._sampling, self._norms, l2, gamma, ratio, options)

    def _block_weights(self) -> Floats:
        """Return the diagonal P^2, for steps that are taken on Z in X = P Z P."""
        problem = self._problem
        if self._options.adaptive:
            return problem.whitening()
        return problem.layout.by_row(problem.l2**-0.5)

    def _step_divisors(self, row_norms: Floats) -> Floats:
        # Divided by its squared norm, a long row's dual would take too long to reach a bound.
        return relative_norms(np.sqrt(row_norms) if self._options.adaptive else row_norms)

    def point(self) -> BlockPoint:
        return BlockPoint(self._blocks, self._theta)

    def step(self) -> None:
        if self._adaptive and self._epochs and self._epochs % EPOCHS_PER_REVIEW == 0:
            self._review()
        super().step()

    def observe(self, verdict: Verdict) -> None:
        guard, scale = self._guard, self._guard.scale
        circles = self._is_tall and verdict.latest_gap > CIRCLING_GROWTH * guard.best_gap
        guard.patience = 0 if circles else STILL_EPOCHS
        super().observe(verdict)
        if circles and guard.scale < scale:  # what looked like primal progress was none
            self._ratio = max(self._ratio, self._first_ratio)

    def _review(self) -> None:
        """Skip a sample if its dual would stay put, were its prediction to move as far again."""
        problem = self._problem
        z = problem.data.predict(self._blocks)
        slack, self._z = np.abs(z - self._z), z
        columns = self._theta[:, None], z[:, None], slack[:, None]
        moving = may_move(problem.loss, problem.y, *columns)
        if moving.any():
            self._sweep_over(moving)

    def _sweep_over(self, moving: NDArray[np.bool_]) -> None:
        data, self._batches = self._problem.data, self._everything
        if self._everything.affordable > FEW_BATCHES and not moving.all():
            self._batches = Batches(data, np.flatnonzero(moving).astype(np.int64), self._options)
        self._sampling = self._batches.sampling
        self._measure_norm(*self._batches.example(moving, self._rng))

    def _measure_norm(self, batch: Indices, blocks: Floats) -> None:
        """Estimate Lambda from one batch, on the blocks that are marked with a 1."""
        root = np.sqrt(self._row_scale[batch])
        steps = self._scales**2 * self._problem.layout.by_entry(blocks)

        def gram(vector: Floats) -> Floats:
            return self._rows.gram_product(batch, steps, vector / root) / root

        norm = top_eigenvalue(gram, self._rng.random(len(batch)), 0.1)
        self._norm = sqrt(norm * (self._norm or norm))  # the estimate from one batch is noisy
        # The steps' formulas weigh each group by 1 / n, and the problem each sample by 1 / data.n.
        share = self._sampling.n / self._problem.data.n
        share *= MOVING_SHARE if self._options.adaptive else 1
        self._norms = Norms.known(share * self._norm)

    def _reset(self) -> None:
        problem = self._problem
        if self._epochs:
            self._sweep_over(np.ones(problem.data.n, bool))
        self._z = problem.data.predict(self._start)
        self._blocks, self._theta = self._start.copy(), problem.slopes(self._z)
        self._kernel = BlockDSPDC(
            self._rows,
            problem.loss.kernel,
            problem.y,
            problem.layout.sizes,
            problem.l2,
            problem.centre,
            self._scales,
            self._blocks,
            self._theta,
            self._z.copy(),
            problem.gradient(self._theta),
            self.accuracy,
        )

    def _run_epoch(self, tau: float, inverse_sigma: float, extrapolation: float) -> None:
        batches = self._batches
        steps = inverse_sigma * self._row_scale, tau, extrapolation
        for groups, blocks in batches.epoch(self._rng):
            self._kernel.iterate(batches.samples, batches.indptr, groups, blocks, *steps)

    def _position(self) -> tuple[Floats, Floats]:
        return self._blocks / self._scales, np.sqrt(self._row_scale) * self._theta


class PublishedStochasticRun(StochasticRun):
    """Runs DSPDC with one step size per side, from a true bound on Lambda, and skips no sample."""

    accuracy = EXACT_DUAL_STEP

    def _block_weights(self) -> Floats:
        return np.ones(self._problem.layout.sizes.sum())

    def _step_divisors(self, row_norms: Floats) -> Floats:
        return np.ones(len(row_norms))

    def _review(self) -> None:
        """No sample is skipped."""

    def _sweep_over(self, moving: NDArray[np.bool_]) -> None:
        data, self._batches = self._problem.data, self._everything
        sampling = self._sampling = self._batches.sampling
        self._norms = Norms.known(
            self._options.Lambda
            or submatrix_bound(
                data.norm_bounds(sampling.q),
                sampling.m,
                lambda: exact_top_eigenvalue(lambda v: data.predict(data.combine(v)), data.n),
            )
        )
