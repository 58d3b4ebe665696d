"""Sparse Cholesky factors, whose size is counted before any is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy.sparse as sp

from pdsolvers._kernels.graphs import Elimination, minimum_degree
from pdsolvers._typing import Floats, Indices, MatrixLike

# To limit the fill-in, a factor has at most this many entries, or this many per entry of its
# matrix.
FREE_FILL, FILL_PER_ENTRY = 2**24, 16


@dataclass(frozen=True)
class SparseFactor:
    elimination: Elimination
    order: Indices
    pivots: Floats

    def solve(self, rhs: Floats) -> Floats:
        ordered = np.ascontiguousarray(rhs.take(self.order, axis=0), np.float64)
        self.elimination.substitute(ordered.reshape(len(ordered), -1))
        result = np.empty_like(ordered)
        result[self.order] = ordered
        return result


def _count(matrix: MatrixLike, order: Indices, max_fill: float, max_work: float) -> Elimination:
    indptr, indices = (a.astype(np.int64, copy=False) for a in (matrix.indptr, matrix.indices))
    return Elimination(indptr, indices, order, max_fill, max_work)


def _max_fill(matrix: MatrixLike) -> int:
    return max(FREE_FILL, FILL_PER_ENTRY * matrix.nnz)


def elimination_order(matrix: MatrixLike, check: Callable[[], None] = lambda: None) -> Indices:
    """Return an order that keeps the factors of a symmetric pattern and its subsets sparse."""
    pattern = sp.csr_matrix(matrix, dtype=bool)
    pattern = pattern + pattern.T  # the kernel counts on exact symmetry
    natural = np.arange(matrix.shape[0], dtype=np.int64)
    if _count(pattern, natural, 2 * pattern.nnz, inf).affordable:  # a band
        return natural
    # Hubs go last in any case, and would make the search quadratic.
    degrees = np.diff(pattern.indptr)
    hubs = degrees > max(np.median(degrees), 4 * len(natural) ** 0.5)
    indptr, lists = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
    max_fill = min(_max_fill(pattern), len(natural) ** 2)
    order = minimum_degree(indptr, lists, hubs, max_fill, check)
    rest = np.setdiff1d(natural, order, assume_unique=True)
    return np.append(order, rest[np.argsort(degrees[rest], kind="stable")])


def sparse_factor(
    matrix: MatrixLike,
    order: Indices | None = None,
    max_work: float = inf,
    check: Callable[[], None] = lambda: None,
) -> SparseFactor | None:
    """Factorise a positive definite matrix, or return None if that takes too much memory or work.

    `max_work` counts multiply-adds. `check` is called now and then, and may raise.
    """
    matrix = sp.csr_matrix(matrix.T if matrix.format == "csc" else matrix, dtype=np.float64)
    order = elimination_order(matrix, check) if order is None else order
    elimination = _count(matrix, order, _max_fill(matrix), max_work)
    if not elimination.affordable:
        return None
    return SparseFactor(elimination, order, elimination.factorise(matrix.data, check))
