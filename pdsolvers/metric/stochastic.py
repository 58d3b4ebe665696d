"""DSPDC on a block problem; with every block in every iteration, it is SPDC."""

import numpy as np

from pdsolvers._kernels.metric import BlockDSPDC
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.problem import BlockPoint, BlockProblem, eigen_work
from pdsolvers.problem.designs.base import slices
from pdsolvers.solvers.common.norms import top_eigenvalue
from pdsolvers.solvers.dspdc.steps import (
    DoublyStochasticRun,
    Norms,
    Options,
    Sampling,
    relative_norms,
)

# Multiply-adds in one kernel call. Matrix products do many times as many as a pass over rows.
BLAS_WORK_PER_CALL = 1e9


class StochasticRun(DoublyStochasticRun[BlockPoint]):
    """Block j is measured in units of sqrt(l2_j), which makes lambda 1 for all of them."""

    def __init__(
        self,
        method: str,
        problem: BlockProblem,
        blocks: Floats,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.method = method
        self._problem, self._start, self._rng = problem, blocks, rng
        data, p = problem.data, len(blocks)
        q = min(options.n_coordinates or -(-p // 5), p)
        primal_work = q * eigen_work(problem.size) + 20 * blocks.size
        # By default the samples of an iteration cost as much as its eigendecompositions.
        m = min(options.batch_size or int(primal_work / data.sample_work) + 1, data.n)
        self._per_call = int(BLAS_WORK_PER_CALL / (primal_work + m * data.sample_work)) + 1
        self._rows = data.kernel_rows()
        row_norms, block_norms = data.squared_norms(1 / problem.l2)
        self._row_scale = relative_norms(row_norms)
        row = float(row_norms.mean())
        whole = top_eigenvalue(self._gram_product, rng.random(data.n), least=6)
        share = float(block_norms.max() / (block_norms.sum() or 1.0))
        norms = Norms(share * row, row, share * whole, whole)
        gamma = problem.loss.gamma
        # Fewer samples than unknowns make the dual strongly concave: this much, if they are random.
        added = row / data.n * max(1 - (data.n / problem.n_unknowns) ** 0.5, 0) ** 2 / 2
        sampling = Sampling(data.n, p, m, q)
        super().__init__(sampling, norms, 1.0, gamma, 1 / (gamma + added), options.adaptive)

    def point(self) -> BlockPoint:
        return BlockPoint(self._blocks, self._theta)

    def _reset(self) -> None:
        problem = self._problem
        link = problem.data.predict(self._start)
        self._blocks, self._theta = self._start.copy(), problem.slopes(link)
        self._kernel = BlockDSPDC(
            self._rows,
            problem.loss.kernel,
            problem.y,
            problem.l2,
            problem.centre,
            self._blocks,
            self._theta,
            link,
            problem.gradient(self._theta),
        )

    def _run_epoch(self, tau: float, inverse_sigma: float, extrapolation: float) -> None:
        sampling = self._sampling
        steps = inverse_sigma * self._row_scale, tau / self._problem.l2, extrapolation
        samples = _draw_sets(sampling.n, sampling.m, sampling.epoch, self._rng)
        chosen = _draw_sets(sampling.p, sampling.q, sampling.epoch, self._rng)
        for span in slices(0, sampling.epoch, self._per_call):
            self._kernel.iterate(samples[span], chosen[span], *steps)

    def _position(self) -> tuple[Floats, Floats]:
        units = np.sqrt(self._problem.l2)[:, None, None]
        return units * self._blocks, np.sqrt(self._row_scale) * self._theta

    def _gram_product(self, vector: Floats) -> Floats:
        data, root = self._problem.data, np.sqrt(self._row_scale)
        return data.predict(data.combine(vector / root) / self._problem.l2[:, None, None]) / root


def _draw_sets(total: int, size: int, count: int, rng: np.random.Generator) -> Indices:
    """`count` sorted sets of `size` indices, which sweep random orders of range(total)."""
    per_sweep = -(-total // size)
    orders = rng.permuted(
        np.tile(np.arange(total, dtype=np.int64), (-(-count // per_sweep), 1)), axis=1
    )
    # The last set of a sweep is filled up from its first.
    sweeps = np.hstack([orders, orders[:, : per_sweep * size - total]])
    return np.sort(sweeps.reshape(-1, size)[:count], axis=1)
