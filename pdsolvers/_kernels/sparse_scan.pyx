"""Scans of a CSR matrix whose indices have been checked."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

ctypedef fused index_t:
    int32_t
    int64_t


def has_duplicates(const index_t[::1] indices, const index_t[::1] indptr, int64_t width):
    """Whether some row names a column twice. Every index must be below `width`."""
    cdef int64_t[::1] last_row = np.zeros(width, np.int64)  # counted from one, and rarely touched
    cdef int64_t i, k
    cdef int unsorted, repeated = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            unsorted = 0
            for k in range(indptr[i] + 1, indptr[i + 1]):
                unsorted |= indices[k] <= indices[k - 1]
            if unsorted:
                for k in range(indptr[i], indptr[i + 1]):
                    repeated |= last_row[indices[k]] == i + 1
                    last_row[indices[k]] = i + 1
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


def select_columns(
    const floating[::1] data, const index_t[::1] indices, const index_t[::1] indptr,
    const index_t[::1] position, floating[::1] new_data, index_t[::1] new_indices,
    index_t[::1] new_indptr,
):
    """Copy the entries whose column has a `position` >= 0. The outputs need one spare entry.

    SciPy's indexing branches on every entry, and takes several times as long.
    """
    cdef int64_t i, k, count = 0
    cdef index_t column
    with nogil:
        new_indptr[0] = 0
        for i in range(indptr.shape[0] - 1):
            for k in range(indptr[i], indptr[i + 1]):
                column = position[indices[k]]
                new_data[count], new_indices[count] = data[k], column
                count += column >= 0
            new_indptr[i + 1] = count


def column_counts(const index_t[::1] indices, int64_t width):
    """np.bincount, without its copy of the input."""
    result = np.zeros(width, np.int64)
    cdef int64_t[::1] counts = result
    cdef int64_t k
    with nogil:
        for k in range(indices.shape[0]):
            counts[indices[k]] += 1
    return result
