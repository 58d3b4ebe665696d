"""The triplets of LMNN as the samples of a block problem."""

from functools import cached_property

import numpy as np

from pdsolvers._kernels.metric import TripletRows, net_weights, subtract_pairs
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.frames import Frame, congruent
from pdsolvers.metric.layout import Layout, in_pieces
from pdsolvers.metric.triplets import Triplets


class Margins:
    """Triplets as samples, which predict the squared distance to the impostor less the target's.

    Block 0 is the shared metric. With several tasks, block t + 1 is added to it for task t. Each
    block's frame is turned to the principal axes of the differences to targets.
    """

    def __init__(
        self, triplets: Triplets, task_rows: list[Floats], frames: list[Frame], workers: Workers
    ) -> None:
        """Each task's rows are in its own frame, which for a single task is the shared one."""
        self.triplets, self.n, self.workers = triplets, triplets.n, workers
        self.layout = Layout(np.array([frame.axes.shape[1] for frame in frames], np.int64))
        self.row_indptr = np.cumsum([0, *map(len, task_rows)], dtype=np.int64)
        sizes = self.layout.sizes[-len(task_rows) :].astype(np.float64)
        self._task_work = sizes * (np.diff(self.row_indptr) * sizes + 8 * triplets.task_sizes)
        self._task_work += (len(frames) > 1) * sizes * float(self.layout.sizes[0]) ** 2
        self._place(task_rows, frames)
        scatter = self._pair_scatter(triplets.target_weights)
        parts = (self.layout.block(scatter, j) for j in range(len(frames)))
        values, rotations = zip(*map(np.linalg.eigh, parts), strict=True)
        self._variances = np.concatenate(values)
        turned = zip(task_rows, rotations[-len(task_rows) :], strict=True)
        self._place(
            [rows @ turn for rows, turn in turned], [*map(Frame.rotated, frames, rotations)]
        )
        # Its inner product with the blocks is the mean squared distance to a target. The variances
        # would not do: their rounding errors are those of the largest.
        self.target_scatter = self._pair_scatter(triplets.target_weights)

    def _place(self, task_rows: list[Floats], frames: list[Frame]) -> None:
        self.task_rows, self.frames = task_rows, frames
        # A task's rows times its lift are those rows in the shared frame.
        self._lifts = [frame.axes.T @ frames[0].axes for frame in frames[1:]]

    @cached_property
    def groups(self) -> Indices:
        """Return each triplet's own row, since the triplets of one row use few other rows."""
        triplets = self.triplets
        return triplets.pairs[triplets.near, 0] + self.row_indptr[:-1].repeat(triplets.task_sizes)

    @cached_property
    def group_work(self) -> float:
        sizes, n_rows = self.layout.sizes, self.row_indptr[-1]
        own = sizes[1:].mean() if self._lifts else 0
        pairs, triplets = len(self.triplets.pairs) / n_rows, self.n / n_rows
        return float(pairs * (sizes[0] * (sizes[0] + 100) + own * (own + 100)) + 500 * triplets)

    def task_metric(self, blocks: Floats, task: int) -> Floats:
        """Return a task's whole metric, in that task's frame."""
        shared = self.layout.block(blocks, 0)
        if not self._lifts:
            return shared
        return self.layout.block(blocks, task + 1) + congruent(shared, self._lifts[task])

    def restrict(self, matrices: Floats) -> Floats:
        """Return the flat blocks that stand for a stack of d x d matrices."""
        return np.concatenate([part.ravel() for part in map(Frame.restrict, self.frames, matrices)])

    def expand(self, blocks: Floats) -> Floats:
        parts = (self.layout.block(blocks, j) for j in range(len(self.frames)))
        return np.array([*map(Frame.expand, self.frames, parts)])

    def predict(self, blocks: Floats) -> Floats:
        return subtract_pairs(self._pair_lengths(blocks), self.triplets.far, self.triplets.near)

    def combine(self, weights: Floats) -> Floats:
        far, near, count = self.triplets.far, self.triplets.near, len(self.triplets.pairs)
        return self._pair_scatter(net_weights(weights, far, near, count))

    def spread(self) -> Floats:
        shares = np.append(1.0, np.maximum(self.triplets.task_sizes, 1) / max(self.n, 1))
        return self._variances / self.layout.by_row(np.sqrt(shares[: len(self.frames)]))

    def kernel_rows(self) -> TripletRows:
        triplets, rows = self.triplets, self.task_rows
        shared, own = rows[0], np.empty(0)
        if self._lifts:
            shared = np.vstack([*map(np.matmul, rows, self._lifts)])
            own = np.concatenate([part.ravel() for part in rows])
        links = triplets.pairs, triplets.near, triplets.far
        pointers = self.row_indptr, triplets.pair_indptr
        return TripletRows(shared, own, self.layout.sizes, *links, *pointers)

    def squared_norms(self, weights: Floats) -> Floats:
        """Estimate the norms as if the differences to target and impostor were at right angles."""
        squares = self._pair_lengths(self.layout.from_diagonal(weights)) ** 2
        return squares[self.triplets.far] + squares[self.triplets.near]

    def norm_bounds(self, count: int) -> Floats:
        """Return the squared norms over all blocks, of which each triplet has only two."""
        return self.squared_norms(np.ones(self.layout.sizes.sum()))

    def _pair_lengths(self, blocks: Floats) -> Floats:
        lengths = np.empty(len(self.triplets.pairs))

        def measure(tasks: slice) -> None:
            for task in range(tasks.start, tasks.stop):
                metric = self.task_metric(blocks, task)
                self.triplets.measure(task, self.task_rows[task], metric, lengths)

        in_pieces(self.workers, measure, self._task_work)
        return lengths

    def _pair_scatter(self, weights: Floats) -> Floats:
        """Return each block's weighted sum of the outer products of its pairs' differences."""
        if not self._lifts:
            return self.triplets.scatter(0, self.task_rows[0], weights).ravel()
        blocks, lifted = np.empty(self.layout.length), list(self._lifts)

        def add_up(tasks: slice) -> None:
            for task in range(tasks.start, tasks.stop):
                own = self.triplets.scatter(task, self.task_rows[task], weights)
                self.layout.block(blocks, task + 1)[:] = own
                lifted[task] = own @ self._lifts[task]

        in_pieces(self.workers, add_up, self._task_work)
        half = np.vstack(self._lifts).T @ np.vstack(lifted) / 2
        self.layout.block(blocks, 0)[:] = half + half.T
        return blocks
