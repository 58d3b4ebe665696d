# One accessor for dense and CSR rows of any supported type.
#
# A row has p + 1 entries: the features minus their offsets, then `constant` for the intercept.
# Coefficients are C-ordered (p + 1, K) arrays.

from libc.stdint cimport int64_t


cdef extern from "rows/row_view.h" nogil:
    void prefetch "PD_PREFETCH"(const void* address)

    ctypedef struct RowView

    ctypedef struct RowOps:
        double (*dot)(const RowView*, int64_t, const double*) noexcept nogil
        double (*square)(const RowView*, int64_t, const double*) noexcept nogil
        void (*axpy)(const RowView*, int64_t, double, const double*, double*) noexcept nogil
        void (*moments)(const RowView*, int64_t, double, double*, double*) noexcept nogil
        int64_t (*unpack)(const RowView*, int64_t, double*, int64_t*) noexcept nogil
        void (*dot_wide)(const RowView*, int64_t, const double*, int64_t, double*) noexcept nogil
        void (*axpy_wide)(
            const RowView*, int64_t, const double*, const double*, double*, int64_t
        ) noexcept nogil
        void (*prefetch)(const RowView*, int64_t, int64_t) noexcept nogil

    ctypedef struct RowView:
        const RowOps* ops
        const void* data
        const void* indices
        const void* indptr
        const double* offset
        const int64_t* subset
        int64_t n
        int64_t p
        double constant


cdef class Rows:
    cdef RowView view
    cdef readonly bint sparse
    cdef object buffers
    cdef const void* thin  # whole passes for short dense rows, or NULL


cdef inline void row_dot(
    const RowView* X, int64_t i, const double* coef, int64_t K, double* out
) noexcept nogil:
    # out = x_i @ coef
    cdef int64_t k
    if K == 1:
        out[0] = X.ops.dot(X, i, coef) + X.constant * coef[X.p]
        return
    X.ops.dot_wide(X, i, coef, K, out)
    for k in range(K):
        out[k] += X.constant * coef[X.p * K + k]


cdef inline void row_add_features(
    const RowView* X, int64_t i, const double* a, const double* scale, double* coef, int64_t K
) noexcept nogil:
    # As row_add, but leaves the intercept alone.
    if K == 1:
        X.ops.axpy(X, i, a[0], scale, coef)
    else:
        X.ops.axpy_wide(X, i, a, scale, coef, K)


cdef inline void row_add(
    const RowView* X, int64_t i, const double* a, const double* scale, double* coef, int64_t K
) noexcept nogil:
    # coef += outer(scale * x_i, a). `scale` has p + 1 entries; NULL stands for ones.
    cdef int64_t k
    cdef double last = X.constant if scale == NULL else X.constant * scale[X.p]
    row_add_features(X, i, a, scale, coef, K)
    for k in range(K):
        coef[X.p * K + k] += last * a[k]


cdef inline int64_t row_unpack(
    const RowView* X, int64_t i, double* values, int64_t* columns
) noexcept nogil:
    # Write the stored entries, the intercept's last, into buffers of p + 1. Return their number.
    # No column repeats, but they need not be sorted.
    cdef int64_t count = X.ops.unpack(X, i, values, columns)
    values[count] = X.constant
    columns[count] = X.p
    return count + 1


cdef inline void prefetch_rows(
    const RowView* X, const int64_t* order, int64_t position, int64_t length
) noexcept nogil:
    # Call before working on order[position]: starts to load the rows that come next.
    if position + 4 < length:
        X.ops.prefetch(X, order[position + 2], order[position + 4])


cdef inline bint all_zero(const double* values, int64_t count) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        if values[k] != 0:
            return False
    return True
