"""Sums over pairs of rows, at O(d^2) for each row and O(d) for each pair."""

cdef enum:
    WIDE = 96  # from this many columns on, it pays to compute half of a symmetric product


cdef extern from "metric/pair_ops.h" nogil:
    void pd_distances_best(const double*, int64_t, const int64_t*, int64_t, const double*, double*)
    void pd_laplacian_best(const double*, int64_t, const int64_t*, int64_t, const double*, double*)


cdef struct Pairs:
    double* rows  # n x d
    double* work  # n x d
    int n, d
    const int64_t* ends  # count x 2
    int64_t count


cdef void measure_pairs(Pairs pairs, double* metric, double* out) noexcept nogil:
    # out[k] = (x_u - x_v)' metric (x_u - x_v). It overwrites the symmetric `metric`.
    cdef int d = pairs.d
    cdef Py_ssize_t k
    cdef double one = 1, two = 2, zero = 0
    if d < WIDE:
        dgemm(b"N", b"N", &d, &pairs.n, &d, &one, metric, &d, pairs.rows, &d, &zero, pairs.work, &d)
    else:
        for k in range(d):
            metric[k * d + k] /= 2
        memcpy(pairs.work, pairs.rows, sizeof(double) * pairs.n * d)
        dtrmm(b"L", b"L", b"N", b"N", &d, &pairs.n, &two, metric, &d, pairs.work, &d)
    pd_distances_best(pairs.rows, d, pairs.ends, pairs.count, pairs.work, out)


cdef void scatter_pairs(Pairs pairs, const double* weights, double* out) noexcept nogil:
    # out = sum_k weights[k] (x_u - x_v)(x_u - x_v)', which is rows' L rows for their Laplacian L.
    cdef int d = pairs.d, width, height
    cdef Py_ssize_t first = 0
    cdef double one = 1, zero = 0
    memset(pairs.work, 0, sizeof(double) * pairs.n * d)
    pd_laplacian_best(pairs.rows, d, pairs.ends, pairs.count, weights, pairs.work)
    while first < d:
        height = d - first
        width = min(height, max(WIDE, d // 6))
        dgemm(
            b"N", b"T", &height, &width, &pairs.n, &one, pairs.rows + first, &d,
            pairs.work + first, &d, &zero, out + first * d + first, &d,
        )
        first += width
    mirror(out, d)


cdef Pairs pairs_of(const double[:, ::1] rows, const int64_t[:, ::1] ends, double[:, ::1] work):
    return Pairs(
        <double*> &rows[0, 0], &work[0, 0], rows.shape[0], rows.shape[1], &ends[0, 0], ends.shape[0]
    )


def pair_distances(const double[:, ::1] rows, const int64_t[:, ::1] ends, metric, double[::1] out):
    """Write the squared length of each pair of rows under a symmetric matrix to `out`."""
    if not ends.shape[0]:
        return
    cdef double[:, ::1] work = np.empty_like(rows), copy = metric.copy()
    cdef Pairs pairs = pairs_of(rows, ends, work)
    with nogil:
        measure_pairs(pairs, &copy[0, 0], &out[0])


def pair_scatter(
    const double[:, ::1] rows, const int64_t[:, ::1] ends, const double[::1] weights,
    double[:, ::1] out,
):
    """Write the weighted sum of the outer products of the pairs' differences to `out`."""
    if not ends.shape[0]:
        out[:, :] = 0
        return
    cdef double[:, ::1] work = np.empty_like(rows)
    cdef Pairs pairs = pairs_of(rows, ends, work)
    with nogil:
        scatter_pairs(pairs, &weights[0], &out[0, 0])


def subtract_pairs(const double[::1] values, const int64_t[::1] far, const int64_t[::1] near):
    """Return values[far] - values[near]."""
    result = np.empty(far.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(far.shape[0]):
            out[i] = values[far[i]] - values[near[i]]
    return result


def net_weights(
    const double[::1] weights, const int64_t[::1] far, const int64_t[::1] near, Py_ssize_t count
):
    """Apply the transpose of `subtract_pairs`, for `count` values."""
    result = np.zeros(count)
    cdef double[::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(far.shape[0]):
            out[far[i]] += weights[i]
            out[near[i]] -= weights[i]
    return result
