"""Scans of the structure of a CSR matrix whose index pointer has been checked."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

ctypedef fused index_t:
    int32_t
    int64_t


def has_duplicates(const index_t[::1] indices, const index_t[::1] indptr, int64_t width):
    """Whether some row names a column twice. Every index must be below `width`."""
    cdef int64_t[::1] last_row = np.full(width, -1, np.int64)
    cdef int64_t i, k
    cdef int unsorted, repeated = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            unsorted = 0
            for k in range(indptr[i] + 1, indptr[i + 1]):
                unsorted |= indices[k] <= indices[k - 1]
            if unsorted:
                for k in range(indptr[i], indptr[i + 1]):
                    repeated |= last_row[indices[k]] == i
                    last_row[indices[k]] = i
    return bool(repeated)


def full_columns(const index_t[::1] indices, const index_t[::1] indptr, int64_t width):
    """Mask of the columns that every row stores. Usually a few rows rule them all out."""
    counts = np.zeros(width, np.int64)
    cdef int64_t[::1] streak = counts
    cdef int64_t i, k, n = indptr.shape[0] - 1
    cdef bint alive = True
    with nogil:
        for i in range(n):
            if not alive:
                break
            alive = False
            for k in range(indptr[i], indptr[i + 1]):
                if streak[indices[k]] == i:
                    streak[indices[k]] += 1
                    alive = True
    return counts == n
