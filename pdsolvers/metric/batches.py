"""The batches of DSPDC on a block problem: how many samples and blocks each has, and which."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pdsolvers._kernels.methods import random_subsets
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.problem import BlockData
from pdsolvers.problem.designs.base import slices
from pdsolvers.solvers.papers.dspdc.steps import Options, Sampling

# The multiply-adds in one kernel call: more than for a pass over rows, since BLAS is faster.
BLAS_WORK_PER_CALL = 1e9
# A batch costs at least this many times the primal step that follows it.
BATCH_WORK = 2
# Smaller batches would share fewer rows, and their noise would cost passes.
MOST_BATCHES = 12


class Batches:
    """Sweeps over `samples` in groups; group g is samples[indptr[g]:indptr[g + 1]]."""

    def __init__(self, data: BlockData, samples: Indices, options: Options) -> None:
        groups = samples if options.batch_size or options.published else data.groups[samples]
        self._draw = _independent_sets if options.published else _swept_sets
        self.samples = samples
        self.indptr = np.flatnonzero(np.diff(groups, prepend=-1, append=-1)).astype(np.int64)
        n, p = len(self.indptr) - 1, len(data.layout.sizes)
        q = min(options.n_coordinates or max(3 * p // 4, 1), p)
        primal_work = q * data.layout.eigen_work.mean() + 20 * data.layout.length
        self.affordable = max(int(n * data.group_work / (BATCH_WORK * primal_work)), 2)
        m = min(options.batch_size or -(-n // min(self.affordable, MOST_BATCHES)), n)
        self.sampling = Sampling(n, p, int(m), int(q))
        self._per_call = int(BLAS_WORK_PER_CALL / (primal_work + m * data.group_work)) + 1

    def example(
        self, moving: NDArray[np.bool_], rng: np.random.Generator
    ) -> tuple[Indices, Floats]:
        """Return the `moving` samples of a random batch that has some, and a 0/1 mask of blocks."""
        sampling, sizes = self.sampling, np.diff(self.indptr)
        chosen = rng.permutation(sampling.n) < sampling.m
        chosen[np.searchsorted(self.indptr, moving[self.samples].argmax(), "right") - 1] = True
        batch = self.samples[chosen.repeat(sizes)]
        # The first block is the one that all tasks share.
        blocks = np.append(1.0, rng.permutation(sampling.p - 1) < sampling.q - 1)
        return batch[moving[batch]], blocks

    def epoch(self, rng: np.random.Generator) -> Iterator[tuple[Indices, Indices]]:
        """Yield for each kernel call the groups and the blocks of its iterations."""
        sampling = self.sampling
        groups = self._draw(sampling.n, sampling.m, sampling.epoch, rng)
        blocks = self._draw(sampling.p, sampling.q, sampling.epoch, rng)
        return ((groups[span], blocks[span]) for span in slices(0, sampling.epoch, self._per_call))


def _independent_sets(total: int, size: int, count: int, rng: np.random.Generator) -> Indices:
    """Return `count` sorted sets of `size` indices, each drawn uniformly from range(total)."""
    return np.sort(random_subsets(np.arange(total), size, count, rng), axis=1)


def _swept_sets(total: int, size: int, count: int, rng: np.random.Generator) -> Indices:
    """Return `count` sorted sets of `size` indices, which sweep random orders of range(total)."""
    per_sweep = -(-total // size)
    orders = rng.permuted(
        np.tile(np.arange(total, dtype=np.int64), (-(-count // per_sweep), 1)), axis=1
    )
    # The last set of a sweep is filled up from its first.
    sweeps = np.hstack([orders, orders[:, : per_sweep * size - total]])
    return np.sort(sweeps.reshape(-1, size)[:count], axis=1)
