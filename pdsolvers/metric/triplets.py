"""The triplets of LMNN as samples of a block problem."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from pdsolvers._kernels.metric import (
    TripletRows,
    add_laplacian_product,
    net_weights,
    pair_distances,
    subtract_pairs,
)
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices
from pdsolvers.metric.problem import in_pieces


class Triplets:
    """Each row paired with every combination of one of its targets and one of its impostors.

    A triplet predicts its margin: the squared distance to the impostor minus that to the target.
    Block 0 is the shared metric. With several tasks, block t + 1 is added to it for task t.
    Products go through the pairs, at O(d^2) per row, O(d) per pair and O(1) per triplet.
    """

    def __init__(
        self,
        rows: Floats,
        bounds: Indices,
        neighbours: Sequence[tuple[Indices, Indices]],
        workers: Workers,
    ) -> None:
        """Task t has the rows bounds[t]:bounds[t + 1], which its (targets, impostors) index."""
        self.rows = rows
        self.workers = workers
        self.task_rows = [slice(*ends) for ends in pairwise(bounds)]
        self.n_blocks = 1 if len(neighbours) == 1 else 1 + len(neighbours)
        pairs, is_target, near, far = zip(*(_link(*found) for found in neighbours), strict=True)
        pair_bounds = np.cumsum([0, *map(len, pairs)])
        self.task_pairs = [slice(*ends) for ends in pairwise(pair_bounds)]
        self.pairs = np.concatenate(pairs)  # counted from the task's first row
        self.is_target = np.concatenate(is_target)
        self.task_sizes = np.array([len(part) for part in near])
        first_pair = np.repeat(pair_bounds[:-1], self.task_sizes)
        self.near = np.concatenate(near) + first_pair
        self.far = np.concatenate(far) + first_pair
        self.n = len(self.near)
        self.sample_work = rows.shape[1] * (2.0 * rows.shape[1] + 100)
        self._task_work = rows.shape[1] * (rows.size + 8 * len(self.pairs)) / len(neighbours)

    def pair_distances(self, blocks: Floats) -> Floats:
        """The squared length of each pair under its task's metric."""
        distances = np.empty(len(self.pairs))

        def measure(tasks: slice) -> None:
            for task in range(tasks.start, tasks.stop):
                rows, pairs = self.rows[self.task_rows[task]], self.task_pairs[task]
                mapped = rows @ task_metric(blocks, task)
                pair_distances(rows, mapped, self.pairs[pairs], distances[pairs])

        in_pieces(self.workers, measure, len(self.task_rows), self._task_work)
        return distances

    def pair_scatter(self, weights: Floats) -> Floats:
        """For each block, the weighted sum of the outer products of its pairs' differences."""
        size = self.rows.shape[1]
        scatter = np.empty((self.n_blocks, size, size))
        by_task = scatter[-len(self.task_rows) :]

        def add_up(tasks: slice) -> None:
            for task in range(tasks.start, tasks.stop):
                rows, pairs = self.rows[self.task_rows[task]], self.task_pairs[task]
                product = np.zeros(rows.shape)
                add_laplacian_product(rows, self.pairs[pairs], weights[pairs], product)
                half = rows.T @ product / 2
                np.add(half, half.T, out=by_task[task])

        in_pieces(self.workers, add_up, len(self.task_rows), self._task_work)
        scatter[0] = by_task.sum(axis=0)
        return scatter

    @cached_property
    def target_scatter(self) -> Floats:
        """Its inner product with the blocks is the mean squared distance to a target."""
        return self.pair_scatter(self.is_target / max(self.is_target.sum(), 1))

    def predict(self, blocks: Floats) -> Floats:
        return subtract_pairs(self.pair_distances(blocks), self.far, self.near)

    def combine(self, weights: Floats) -> Floats:
        return self.pair_scatter(net_weights(weights, self.far, self.near, len(self.pairs)))

    def spread(self) -> Floats:
        shares = np.append(1.0, np.maximum(self.task_sizes, 1) / max(self.n, 1))
        return self.target_scatter / np.sqrt(shares[: self.n_blocks, None, None])

    def kernel_rows(self) -> TripletRows:
        starts = [rows.start for rows in self.task_rows]
        triplets = np.column_stack([self.pairs[self.near], self.pairs[self.far, 1]])
        triplets += np.repeat(starts, self.task_sizes)[:, None]
        own_block = np.repeat(self._own_blocks, np.diff([*starts, len(self.rows)]))
        return TripletRows(self.rows, triplets, own_block)

    def squared_norms(self, scale: Floats) -> tuple[Floats, Floats]:
        rows = self.kernel_rows()
        pieces = np.array_split(np.arange(self.n, dtype=np.int64), self.n // 10**5 + 1)
        norms = np.concatenate([rows.squared_norms(piece) for piece in pieces])
        own_block = np.repeat(self._own_blocks, self.task_sizes)
        by_block = np.bincount(own_block, norms, self.n_blocks)
        by_block[0] = norms.sum()
        return norms * (scale[0] + scale[own_block] * (own_block > 0)), by_block * scale

    @property
    def _own_blocks(self) -> Indices:
        return np.arange(self.n_blocks, dtype=np.int64)[-len(self.task_rows) :]


def task_metric(blocks: Floats, task: int) -> Floats:
    return blocks[0] + blocks[task + 1] if len(blocks) > 1 else blocks[0]


def _link(targets: Indices, impostors: Indices) -> tuple[Indices, ...]:
    """One task's pairs, which of them are targets, and the two pairs of each triplet."""
    split = targets.shape[1]
    partners = np.hstack([targets, impostors])
    # A row without a target or without an impostor is in no triplet, and pulls nothing either.
    active = np.asarray((targets >= 0).any(axis=1) & (impostors >= 0).any(axis=1))
    present = (partners >= 0) & active[:, None]
    anchors, slots = np.nonzero(present)
    number = np.cumsum(present, dtype=np.int64).reshape(present.shape) - 1
    row, target, impostor = np.nonzero(present[:, :split, None] & present[:, None, split:])
    pairs = np.column_stack([anchors, partners[present]])
    return pairs, slots < split, number[row, target], number[row, split + impostor]
