"""Sparse Cholesky factors, whose size is counted before any is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from pdsolvers._kernels.elimination import Elimination
from pdsolvers._typing import Floats, Indices, MatrixLike

# A factor may have this many entries, or this many for each entry of its matrix.
FREE_FILL, FILL_PER_ENTRY = 2**24, 16
# SuperLU's minimum degree order cannot be interrupted, and takes up to a second on so many entries.
MAX_ENTRIES_TO_ORDER = 1_000_000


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
    pattern = (array.astype(np.int64, copy=False) for array in (matrix.indptr, matrix.indices))
    return Elimination(*pattern, order, max_fill, max_work)


def elimination_order(matrix: MatrixLike) -> Indices:
    """An order that keeps the factors of this symmetric pattern sparse, and those of its parts."""
    matrix = sp.csr_matrix(matrix)
    natural = np.arange(matrix.shape[0], dtype=np.int64)
    if _count(matrix, natural, 2 * matrix.nnz, inf).affordable:  # a band
        return natural
    if matrix.nnz > MAX_ENTRIES_TO_ORDER:
        return reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)
    # Hubs go last in any case, and would make the search quadratic.
    degrees = np.diff(matrix.indptr)
    hubs = degrees > max(np.median(degrees), 4 * len(natural) ** 0.5)
    rest = natural[~hubs]
    # SciPy gives the order only with a factor: here an incomplete one that drops everything.
    dominant = matrix[rest][:, rest].astype(bool) + sp.diags(100.0 * (degrees[rest] + 1))
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    positions = spilu(dominant.tocsc(), 1.0, 1.0, diag_pivot_thresh=0, **options).perm_c
    return np.append(rest[np.argsort(positions)], natural[hubs])


def sparse_factor(
    matrix: MatrixLike,
    order: Indices | None = None,
    max_work: float = inf,
    check: Callable[[], None] = lambda: None,
) -> SparseFactor | None:
    """Factorise a positive definite matrix; None if that takes too much memory or work.

    `max_work` counts multiply-adds. `check` is called now and then, and may raise.
    """
    matrix = sp.csr_matrix(matrix.T if matrix.format == "csc" else matrix, dtype=np.float64)
    order = elimination_order(matrix) if order is None else order
    elimination = _count(matrix, order, max(FREE_FILL, FILL_PER_ENTRY * matrix.nnz), max_work)
    if not elimination.affordable:
        return None
    return SparseFactor(elimination, order, elimination.factorise(matrix.data, check))
