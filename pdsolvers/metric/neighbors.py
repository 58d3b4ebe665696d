"""Nearest neighbours by brute force, a strip of the distance matrix at a time."""

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.metric import select_nearest
from pdsolvers._threads import Workers
from pdsolvers._typing import Floats, Indices, MatrixLike

# A strip of the distance matrix has about this many entries, which bounds the memory of a search.
STRIP_ENTRIES = 500_000


def nearest_by_label(
    rows: Floats, labels: Indices, n_alike: int, n_unlike: int, workers: Workers, n_distant: int = 0
) -> tuple[Indices, Indices]:
    """Return for each row the nearest others with its label, and the nearest with another.

    Slots that cannot be filled get -1. The last `n_distant` of the second kind lie well beyond
    those of the first, where such rows exist.
    """
    n_near = n_unlike - n_distant
    counts = np.bincount(labels)
    n_alike = min(n_alike, counts.max() - 1)
    n_unlike = min(n_unlike, len(rows) - counts[counts > 0].min())
    own, n_distant = np.arange(len(rows), dtype=np.int64), max(n_unlike - n_near, 0)
    return _search(rows, rows, own, labels, n_alike, n_unlike, workers, n_distant)


def nearest(
    rows: Floats, queries: Floats, count: int, workers: Workers, own_row: Indices | None = None
) -> tuple[Floats, Indices]:
    """Return the distances to the rows that `nearest_indices` finds, and those indices."""
    found = nearest_indices(rows, queries, count, workers, own_row)
    distances = [np.linalg.norm(queries - rows[column], axis=1) for column in found.T]
    return np.column_stack(distances), found


def nearest_indices(
    rows: MatrixLike, queries: MatrixLike, count: int, workers: Workers, own_row: Indices | None
) -> Indices:
    """Return the `count` nearest rows of each query. There must be that many.

    Queries that are among the rows do not find themselves if `own_row` says where they are.
    """
    own_row = (np.full(queries.shape[0], -1) if own_row is None else own_row).astype(np.int64)
    labels = np.zeros(rows.shape[0], np.int64)
    found, _ = _search(rows, queries, own_row, labels, count, 0, workers)
    if (found < 0).any():
        raise ValueError("X lies so far from the training data that its distances overflow.")
    return found


def squared_norms(X: MatrixLike) -> Floats:
    """Return the squared norm of each row of a dense or sparse array."""
    return np.asarray((X * X).sum(axis=1) if sp.issparse(X) else np.einsum("ij,ij->i", X, X))


def _search(
    rows: MatrixLike,
    queries: MatrixLike,
    own_row: Indices,
    labels: Indices,
    n_alike: int,
    n_unlike: int,
    workers: Workers,
    n_distant: int = 0,
) -> tuple[Indices, Indices]:
    norms, query_norms = squared_norms(rows), squared_norms(queries)
    alike = np.empty((len(own_row), n_alike), np.int64)
    unlike = np.empty((len(own_row), n_unlike), np.int64)
    height = max(STRIP_ENTRIES // len(labels), 32)

    def search_strip(start: int) -> None:
        strip = slice(start, start + height)
        products = queries[strip] @ rows.T
        select_nearest(
            products.toarray(order="C") if sp.issparse(products) else products,
            query_norms[strip],
            norms,
            own_row[strip],
            labels,
            alike[strip],
            unlike[strip],
            n_distant,
            np.empty(n_alike + n_unlike),
        )

    workers.map(search_strip, range(0, len(own_row), height))
    return alike, unlike
