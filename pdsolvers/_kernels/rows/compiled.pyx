"""The data matrix for the kernels, and the passes over a range of its rows."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.string cimport memset

include "columns.pxi"


cdef extern from "rows/row_ops.h" nogil:
    enum: PD_FLOAT32, PD_SPARSE, PD_INT64, PD_SHIFTED
    int pd_instruction_set()
    const RowOps* pd_select_ops(int layout, int instruction_set)


cdef extern from "rows/thin_ops.h" nogil:
    enum: PD_THIN
    ctypedef struct ThinOps:
        void (*multiply)(const RowView*, const double*, double*, int64_t, int64_t) noexcept nogil
        void (*accumulate)(const RowView*, const double*, double*, int64_t, int64_t) noexcept nogil
        void (*half_gram)(
            const RowView*, const int64_t*, const double*, int64_t, double*
        ) noexcept nogil
    const ThinOps* pd_select_thin(int layout, int instruction_set, int64_t p)


THIN = PD_THIN
INSTRUCTION_SET = pd_instruction_set()


cdef const void* address(array, name, dtypes) except? NULL:
    # A raw pointer gets none of the checks that a memoryview does.
    if array is None:
        return NULL
    if array.dtype not in dtypes:
        raise TypeError(f"Kernels do not take {name} of dtype {array.dtype}.")
    if not (array.flags.c_contiguous and array.flags.aligned):
        raise ValueError("Kernels take contiguous, aligned arrays.")
    return <const void*> <uintptr_t> array.ctypes.data


cdef class Rows:
    """A view of dense data (`indices` is None) or of CSR data whose structure has been checked."""

    def __init__(
        self, data, indices, indptr, int64_t n, int64_t p, offset, bint intercept,
        subset=None, int instruction_set=2,
    ):
        cdef int layout = 0
        self.buffers = (data, indices, indptr, offset, subset)
        self.sparse = indices is not None
        if data.dtype == np.float32:
            layout |= PD_FLOAT32
        if self.sparse:
            layout |= PD_SPARSE
            if indices.dtype == np.int64:
                layout |= PD_INT64
        if offset is not None:
            layout |= PD_SHIFTED
        # Short rows would spend their time in the remainder loop of the widest vectors.
        instruction_set = min(instruction_set, INSTRUCTION_SET, 2 if p >= 96 else 1)
        self.view.ops = pd_select_ops(layout, instruction_set)
        if self.view.ops == NULL:
            raise ValueError("Dense rows need an offset.")
        self.view.data = address(data, "data", (np.float64, np.float32))
        self.view.indices = address(indices, "indices", (np.int32, np.int64))
        self.view.indptr = address(indptr, "indptr", (indices.dtype,) if self.sparse else ())
        self.view.offset = <const double*> address(offset, "an offset", (np.float64,))
        self.view.subset = <const int64_t*> address(subset, "a subset", (np.int64,))
        self.view.n = n
        self.view.p = p
        self.view.constant = intercept
        self.thin = pd_select_thin(layout, instruction_set, p)

    def multiply(self, const double[:, ::1] coef, double[:, ::1] out, int64_t start, int64_t stop):
        """Set out[i] = x_i @ coef for the rows from `start` to `stop`."""
        cdef int64_t i
        cdef const ThinOps* thin = <const ThinOps*> self.thin
        with nogil:
            if thin != NULL and coef.shape[1] == 1 and stop > start:
                thin.multiply(&self.view, &coef[0, 0], &out[0, 0], start, stop)
                start = stop
            for i in range(start, stop):
                look_ahead(&self.view, i, stop)
                row_dot(&self.view, i, &coef[0, 0], coef.shape[1], &out[i, 0])

    def accumulate(
        self, const double[:, ::1] weights, double[:, ::1] out, int64_t start, int64_t stop
    ):
        """Add the sum of outer(x_i, weights[i]) to `out`. Rows of weight zero are not read."""
        cdef int64_t i, K = weights.shape[1]
        cdef const ThinOps* thin = <const ThinOps*> self.thin
        with nogil:
            if thin != NULL and K == 1 and stop > start:
                thin.accumulate(&self.view, &weights[0, 0], &out[0, 0], start, stop)
                start = stop
            for i in range(start, stop):
                if not all_zero(&weights[i, 0], K):
                    look_ahead(&self.view, i, stop)
                    row_add(&self.view, i, &weights[i, 0], NULL, &out[0, 0], K)

    def gram_product(
        self, const double[::1] weights, const double[:, ::1] vector, double[:, ::1] out,
        int64_t start, int64_t stop,
    ):
        """Add X' diag(weights) X times one column to `out`, reading each row once."""
        cdef int64_t i
        cdef double z
        with nogil:
            for i in range(start, stop):
                if weights[i] != 0:
                    look_ahead(&self.view, i, stop)
                    row_dot(&self.view, i, &vector[0, 0], 1, &z)
                    z *= weights[i]
                    row_add(&self.view, i, &z, NULL, &out[0, 0], 1)

    def moments(self, const double[::1] weights, double[:, ::1] out, int64_t start, int64_t stop):
        """Add the weighted sums of the entries to out[0], and of their squares to out[1]."""
        cdef int64_t i
        cdef double total = 0
        with nogil:
            for i in range(start, stop):
                if weights[i] != 0:
                    look_ahead(&self.view, i, stop)
                    self.view.ops.moments(&self.view, i, weights[i], &out[0, 0], &out[1, 0])
                    total += weights[i]
            out[0, self.view.p] += total * self.view.constant
            out[1, self.view.p] += total * self.view.constant

    def squared_norms(self, const double[::1] scale, double[::1] out, int64_t start, int64_t stop):
        """Set out[i] to the sum of scale[j] x_ij^2."""
        cdef int64_t i
        cdef double last = self.view.constant * scale[self.view.p]
        with nogil:
            for i in range(start, stop):
                look_ahead(&self.view, i, stop)
                out[i] = self.view.ops.square(&self.view, i, &scale[0]) + last

    def gather(self, const int64_t[::1] rows, const double[::1] weights, double[:, ::1] out):
        """Write the rows as a dense block, each times the root of its absolute weight, if any."""
        cdef int64_t r, j, p = self.view.p
        cdef double root
        cdef double* target
        with nogil:
            for r in range(rows.shape[0]):
                prefetch_rows(&self.view, &rows[0], r, rows.shape[0])
                target = &out[r, 0]
                if self.sparse:
                    memset(target, 0, p * sizeof(double))
                self.view.ops.unpack(&self.view, rows[r], target, NULL)
                target[p] = self.view.constant
                if weights is not None:
                    root = sqrt(fabs(weights[r]))
                    for j in range(p + 1):
                        target[j] *= root

    def add_half_outer(
        self, const int64_t[::1] rows, const double[::1] weights, double[:, ::1] out
    ):
        """Add A to `out`, where A + A' is the weighted sum of the rows' outer products."""
        cdef const ThinOps* thin = <const ThinOps*> self.thin
        if thin != NULL and rows.shape[0]:
            with nogil:
                thin.half_gram(&self.view, &rows[0], &weights[0], rows.shape[0], &out[0, 0])
            return
        cdef double[::1] value_buffer = np.empty(self.view.p + 1)
        cdef int64_t[::1] column_buffer = np.empty(self.view.p + 1, np.int64)
        cdef double* values = &value_buffer[0]
        cdef int64_t* columns = &column_buffer[0]
        cdef int64_t r, a, b, j, count
        cdef double left, right, x
        cdef double* upper
        cdef double* lower
        with nogil:
            for r in range(rows.shape[0]):
                prefetch_rows(&self.view, &rows[0], r, rows.shape[0])
                count = row_unpack(&self.view, rows[r], values, columns)
                # Two rows of `out` at a time halve the loads and the loop overhead.
                a = count - 1
                while a > 0:
                    left, right = weights[r] * values[a], weights[r] * values[a - 1]
                    upper, lower = &out[columns[a], 0], &out[columns[a - 1], 0]
                    upper[columns[a]] += 0.5 * left * values[a]
                    upper[columns[a - 1]] += left * values[a - 1]
                    lower[columns[a - 1]] += 0.5 * right * values[a - 1]
                    for b in range(a - 1):
                        j, x = columns[b], values[b]
                        upper[j] += left * x
                        lower[j] += right * x
                    a -= 2
                if a == 0:
                    out[columns[0], columns[0]] += 0.5 * weights[r] * values[0] * values[0]


cdef inline void look_ahead(const RowView* X, int64_t i, int64_t stop) noexcept nogil:
    # The hardware prefetcher follows a plain sweep, but not one through a subset.
    if X.subset != NULL and i + 4 < stop:
        X.ops.prefetch(X, i + 2, X.subset[i + 4])
