"""Scan, select and merge the columns of a matrix whose indices have been checked.

Merging adds feature j, less its offset and times its sign, to the column `columns[j]`, or to none
if that is negative.
"""

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    # Runs are short, so the end of each is mispredicted; several rows share that cost.
    ROWS_AT_ONCE = 8


def merge_dense(
    const floating[:, ::1] X, const double[::1] offset, const int64_t[:, ::1] runs,
    const double[::1] signs, double[:, ::1] out, int64_t start, int64_t stop,
):
    """Add merged dense rows to `out`. A run (first, stop, column) has one column and one sign."""
    cdef int64_t i = start, r, j, k, count
    cdef const floating* rows[ROWS_AT_ONCE]
    cdef double totals[ROWS_AT_ONCE]
    with nogil:
        while i < stop:
            count = min(stop - i, ROWS_AT_ONCE)
            for k in range(ROWS_AT_ONCE):
                rows[k] = &X[i + min(k, count - 1), 0]
            for r in range(runs.shape[0]):
                for k in range(ROWS_AT_ONCE):
                    totals[k] = 0
                for j in range(runs[r, 0], runs[r, 1]):
                    for k in range(ROWS_AT_ONCE):
                        totals[k] += rows[k][j] - offset[j]
                for k in range(count):
                    out[i + k, runs[r, 2]] += signs[r] * totals[k]
            i += count


def merge_sparse(
    const floating[::1] data, const index_t[::1] indices, const index_t[::1] indptr,
    const double[::1] offset, const int64_t[::1] columns, const double[::1] signs, int64_t width,
    double[::1] new_data, index_t[::1] new_indices, index_t[::1] new_indptr,
):
    """Merge CSR into CSR. The outputs must hold every entry of the features with a column."""
    cdef int64_t[::1] places = np.full(width, -1, np.int64)  # of each column's latest entry
    cdef int64_t i, k, j, column, count = 0
    cdef double value
    with nogil:
        new_indptr[0] = 0
        for i in range(indptr.shape[0] - 1):
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                column = columns[j]
                if column < 0:
                    continue
                value = signs[j] * (data[k] - offset[j])
                if places[column] >= new_indptr[i]:
                    new_data[places[column]] += value
                else:
                    new_data[count], new_indices[count], places[column] = value, column, count
                    count += 1
            new_indptr[i + 1] = count


def has_duplicates(const index_t[::1] indices, const index_t[::1] indptr, int64_t width):
    """Tell whether some row names a column twice. Every index must be below `width`."""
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
    """Return the mask of the columns that every row stores. A few rows usually rule out all."""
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
    """Return np.bincount of the indices, without its copy of the input."""
    result = np.zeros(width, np.int64)
    cdef int64_t[::1] counts = result
    cdef int64_t k
    with nogil:
        for k in range(indices.shape[0]):
            counts[indices[k]] += 1
    return result
