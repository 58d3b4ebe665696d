"""How neighbours vote, and how often their vote is wrong."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike
from pdsolvers.metric.neighbors import nearest_indices

# Leave-one-out errors are estimated from this many rows, so that they cost little beside a fit.
MOST_TRIED = 2000


def vote_shares(labels: Indices, n_classes: int, weights: Floats | float = 1.0) -> Floats:
    """Return each class's share of the vote. A row of `labels` has one query's neighbours."""
    votes = np.zeros((len(labels), n_classes))
    np.add.at(votes, (np.arange(len(labels))[:, None], labels), weights)
    return votes / votes.sum(axis=1, keepdims=True)


def inverse_distance_weights(distances: Floats) -> Floats:
    """Return the nearest distance over each distance. If some are zero, only they count."""
    nearest = distances.min(axis=1, keepdims=True)
    return np.divide(nearest, distances, out=np.ones_like(distances), where=distances > 0)


@dataclass(frozen=True)
class LeaveOneOut:
    """Classifies training rows by the others of their task, to compare two metrics."""

    labels: Indices  # sorted by task, of which t has indptr[t]:indptr[t + 1]
    indptr: Indices
    n_neighbors: int
    workers: Workers

    def split(self, rows: MatrixLike) -> list[MatrixLike]:
        return [rows[start:stop] for start, stop in pairwise(self.indptr)]

    def mistakes(self, parts: Iterable[MatrixLike]) -> NDArray[np.bool_]:
        """Return the mask of misclassified rows, given each task's. Each call tries the same."""
        tried = np.random.default_rng(0).permutation(len(self.labels)) < MOST_TRIED
        wrong = [np.empty(0, bool)]
        for rows, labels, own in zip(
            parts, self.split(self.labels), map(np.flatnonzero, self.split(tried)), strict=True
        ):
            count = min(self.n_neighbors, len(labels) - 1)
            if count and len(own):
                classes, codes = np.unique(labels, return_inverse=True)
                found = nearest_indices(rows, rows[own], count, self.workers, own)
                wrong.append(vote_shares(codes[found], len(classes)).argmax(axis=1) != codes[own])
        return np.concatenate(wrong)


def is_worse(mistakes: NDArray[np.bool_], rival: NDArray[np.bool_], standard_errors: float) -> bool:
    """Tell by McNemar's test whether there are more mistakes than the rival's, beyond chance."""
    excess, discordant = mistakes.sum() - rival.sum(), (mistakes != rival).sum()
    return bool(excess > standard_errors * np.sqrt(discordant))
