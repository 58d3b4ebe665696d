"""The pairs and the triplets of LMNN, as indices of rows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pdsolvers._kernels.metric import pair_distances, pair_scatter
from pdsolvers._typing import Floats, Indices


class Triplets:
    """The triplets of each row with every combination of a target and an impostor of its own."""

    def __init__(self, neighbours: Sequence[tuple[Indices, Indices]]) -> None:
        """Each task has its (targets, impostors), which index its own rows."""
        pairs, is_target, near, far = zip(*(_link(*found) for found in neighbours), strict=True)
        self.pair_indptr = np.cumsum([0, *map(len, pairs)], dtype=np.int64)
        self.task_pairs = [slice(*ends) for ends in pairwise(self.pair_indptr)]
        self.pairs = np.concatenate(pairs)  # counted from the task's first row
        self.is_target = np.concatenate(is_target)
        self.task_sizes = np.array([len(part) for part in near])
        first_pair = np.repeat(self.pair_indptr[:-1], self.task_sizes)
        self.near = np.concatenate(near) + first_pair
        self.far = np.concatenate(far) + first_pair
        self.n = len(self.near)
        # Their sum with the pairs' squared lengths is the mean squared distance to a target.
        self.target_weights = self.is_target / max(self.is_target.sum(), 1)

    def measure(self, task: int, rows: Floats, metric: Floats, lengths: Floats) -> None:
        """Write the squared lengths of a task's pairs into their part of `lengths`."""
        own = self.task_pairs[task]
        pair_distances(rows, self.pairs[own], metric, lengths[own])

    def scatter(self, task: int, rows: Floats, weights: Floats) -> Floats:
        """Return the weighted sum of the outer products of the differences of a task's pairs."""
        own, total = self.task_pairs[task], np.empty((rows.shape[1], rows.shape[1]))
        pair_scatter(rows, self.pairs[own], weights[own], total)
        return total


def _link(targets: Indices, impostors: Indices) -> tuple[Indices, ...]:
    """Return one task's pairs, which of them are targets, and the two pairs of each triplet."""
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
