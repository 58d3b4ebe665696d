from libc.stdint cimport int32_t, int64_t, uint8_t

from pdsolvers._kernels.losses cimport LossSpec


cdef extern from "column_ops.h" nogil:
    ctypedef struct Column:
        const double* values
        const int32_t* rows
        int64_t count

    ctypedef struct ColumnOps:
        double (*dot)(Column, const double*) noexcept nogil
        # x' (a - b * shift)
        double (*shifted_dot)(Column, const double*, const double*, const double*) noexcept nogil
        double (*square)(Column, const double*) noexcept nogil
        void (*add)(Column, double, double*) noexcept nogil
        void (*add_scaled)(Column, double, const double*, double*) noexcept nogil
        # Of four dense columns of this length.
        void (*dot_four)(const double**, int64_t, const double*, double*) noexcept nogil
        void (*add_four)(const double**, int64_t, const double*, double*) noexcept nogil

    const ColumnOps* pd_select_column_ops()


# Dense columns of one class that wait to be read together.
cdef struct Queue:
    int size
    int64_t offset
    (const double*)[4] columns
    double[4] numbers
    (double*)[4] targets


cdef class Expansion:
    cdef const ColumnOps* ops
    cdef LossSpec loss
    cdef int64_t n, K, size, work, earlier_work
    cdef const double[::1] y, weights
    cdef object check
    # The columns that have been loaded. `rows` is empty if they are dense.
    cdef const double[::1] values
    cdef const int32_t[::1] rows
    cdef const int64_t[::1] starts, counts
    # Sparse columns of ones share their values, which then stay in the cache.
    cdef const uint8_t[::1] indicators
    cdef const double[::1] ones
    # The penalty. Variables are `shared` if some have the same cell.
    cdef const int64_t[::1] bounds, cells
    cdef const double[::1] radii, l1_factors, l2_factors, scales
    cdef double l1, l2, alpha
    cdef bint shared
    cdef double[::1] w, totals, per_cell
    # K rows of n: the scores, their change since, and the weighted derivatives of the losses.
    cdef double[::1] z, change, slopes, curvature, probabilities
    cdef double[::1] shift, sample
    # Each cell's curvature and, if sparse, its coupling to the intercept, as of its stamp.
    cdef double[::1] diagonal, couplings, variances
    cdef int64_t[::1] stamps
    cdef int64_t stamp

    cdef int pause(self) except -1 nogil
    cdef void expand(self, double caution) noexcept nogil
    cdef void expand_softmax(self, double caution) noexcept nogil
    cdef double loss_at(self, double step) noexcept nogil
    cdef double penalty(self, const int64_t* blocks, int64_t count) noexcept nogil
    cdef void add_up(self, const int64_t* blocks, int64_t count) noexcept nogil
    cdef double own_curvature(self, int64_t v) noexcept nogil
    cdef void renew_curvatures(self) noexcept nogil
    cdef void flush_sums(self, Queue* queue, double* out) noexcept nogil
    cdef void flush_dots(self, Queue* queue, const double* vectors) noexcept nogil
    cdef int multiply(
        self, const int64_t* variables, int64_t count, const double* amounts, double* out
    ) except -1 nogil
    cdef int correlate(
        self, const int64_t* variables, int64_t count, const double* vectors, double* out
    ) except -1 nogil
    cdef void curve(
        self, const double* curvature, const double* probabilities, const double* change,
        double* out,
    ) noexcept nogil
    cdef int64_t sweep(self, const int64_t* blocks, int64_t count, double* work) except -1 nogil
    cdef double slope(self, int64_t v) noexcept nogil
    cdef void move(self, int64_t v, double value) noexcept nogil
    cdef void step_in_group(self, int64_t b, double* work) noexcept nogil


cdef inline int64_t feature_of(Expansion e, int64_t v) noexcept nogil:
    return e.cells[v] if e.K == 1 else <int32_t> e.cells[v] // <int32_t> e.K


cdef inline int64_t offset_of(Expansion e, int64_t v) noexcept nogil:
    # Where the row of its class begins.
    return 0 if e.K == 1 else <int32_t> e.cells[v] % <int32_t> e.K * e.n


cdef inline Column column_at(Expansion e, int64_t j) noexcept nogil:
    cdef Column column
    column.values, column.rows, column.count = &e.values[0] + e.starts[j], NULL, e.counts[j]
    if e.rows.shape[0]:
        column.rows = &e.rows[0] + e.starts[j]
        if e.indicators[j]:
            column.values = &e.ones[0]
    return column


cdef inline Column column_of(Expansion e, int64_t v) noexcept nogil:
    cdef Column column = column_at(e, feature_of(e, v))
    e.work += column.count + 8
    return column


cdef inline double l1_of(Expansion e, int64_t v) noexcept nogil:
    return e.l1 * e.l1_factors[feature_of(e, v)]


cdef inline double l2_of(Expansion e, int64_t v) noexcept nogil:
    return e.l2 * e.l2_factors[feature_of(e, v)]


cdef inline double ridge_slope(Expansion e, int64_t v) noexcept nogil:
    return l2_of(e, v) * (e.totals[e.cells[v]] if e.shared else e.w[v]) if e.l2 else 0


cdef inline double squared_norm(Expansion e, int64_t b) noexcept nogil:
    cdef int64_t v
    cdef double total = 0
    for v in range(e.bounds[b], e.bounds[b + 1]):
        total += e.w[v] * e.w[v]
    return total
