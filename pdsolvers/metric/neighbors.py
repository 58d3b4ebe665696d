"""Nearest neighbours by brute force, a strip of the distance matrix at a time."""

import numpy as np

from pdsolvers._kernels.metric import select_nearest
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices

STRIP_ENTRIES = 500_000


def nearest_by_label(
    rows: Floats, labels: Indices, n_alike: int, n_unlike: int, workers: Workers, n_distant: int = 0
) -> tuple[Indices, Indices]:
    """For each row, the nearest others with its label and with another; -1 where they run out.

    The last `n_distant` of the latter lie well beyond the former, where such rows exist.
    """
    n_near = n_unlike - n_distant
    counts = np.bincount(labels)
    n_alike = min(n_alike, counts.max() - 1)
    n_unlike = min(n_unlike, len(rows) - counts[counts > 0].min())
    own, n_distant = np.arange(len(rows), dtype=np.int64), max(n_unlike - n_near, 0)
    return _search(rows, rows, own, labels, n_alike, n_unlike, workers, n_distant)


def nearest(
    rows: Floats, queries: Floats | None, count: int, workers: Workers
) -> tuple[Floats, Indices]:
    """The distances and indices of the `count` nearest rows, of which there must be enough.

    Without `queries`, each row looks for its nearest among the others.
    """
    own_row = np.arange(len(rows)) if queries is None else np.full(len(queries), -1)
    own_row = own_row.astype(np.int64, copy=False)
    queries = rows if queries is None else queries
    found, _ = _search(rows, queries, own_row, np.zeros(len(rows), np.int64), count, 0, workers)
    if (found < 0).any():
        raise ValueError("X lies so far from the training data that its distances overflow.")
    distances = [np.linalg.norm(queries - rows[column], axis=1) for column in found.T]
    return np.column_stack(distances), found


def _search(
    rows: Floats,
    queries: Floats,
    own_row: Indices,
    labels: Indices,
    n_alike: int,
    n_unlike: int,
    workers: Workers,
    n_distant: int = 0,
) -> tuple[Indices, Indices]:
    norms, query_norms = (np.einsum("ij,ij->i", points, points) for points in (rows, queries))
    alike = np.empty((len(queries), n_alike), np.int64)
    unlike = np.empty((len(queries), n_unlike), np.int64)
    height = max(STRIP_ENTRIES // len(rows), 32)

    def search_strip(start: int) -> None:
        strip = slice(start, start + height)
        select_nearest(
            queries[strip] @ rows.T,
            query_norms[strip],
            norms,
            own_row[strip],
            labels,
            alike[strip],
            unlike[strip],
            n_distant,
            np.empty(n_alike + n_unlike),
        )

    workers.map(search_strip, range(0, len(queries), height))
    return alike, unlike
