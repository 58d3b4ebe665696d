"""A Cholesky factor that follows changes of its matrix in quadratic time.

The methods are those of Golub and Van Loan (2013), section 6.5.
"""

cdef extern from "graphs/factor_ops.h" nogil:
    void pd_forward(double* upper, int stride, int order, double* vector)
    void pd_backward(double* upper, int stride, int order, double* vector)
    double pd_modify(double* upper, int stride, int order, double* vector, int sign)

# A downdate that keeps less than this share of the determinant loses too many digits.
cdef double LEAST_KEPT_SHARE = 1e-11


@final
cdef class UpdatedCholesky:
    """An upper triangular R such that R' R is the matrix. Nothing below its diagonal is read.

    To add unknowns, write the matrix's columns from `order` up to `width` beside R, and `extend`.
    """

    cdef double[:, ::1] upper
    cdef double[::1] spare
    cdef int order, width, stride

    def __init__(self, int capacity):
        self.stride = (capacity + 2) | 1  # rows that lie a power of two apart evict each other
        self.upper, self.spare = np.empty((capacity + 1, self.stride)), np.empty(self.stride)

    cdef void widen(self, int width) noexcept nogil:
        # Set the new columns to zero.
        cdef int r, first
        self.width = width
        for r in range(width):
            first = max(r, self.order)
            memset(&self.upper[r, first], 0, (width - first) * sizeof(double))

    cdef inline void add_entry(self, int row, int column, double value) noexcept nogil:
        # Add to an entry of the symmetric matrix, if it is in a new column.
        if max(row, column) >= self.order:
            self.upper[min(row, column), max(row, column)] += value

    cdef void add_products(self, double[:, ::1] rows, int length, double factor) noexcept nogil:
        # Add the inner products of the `rows`, one for each unknown, to the new columns.
        cdef int stride = rows.shape[1], old = self.order, new = self.width - old
        cdef double one = 1
        dsyrk(
            "L", "T", &new, &length, &factor, &rows[old, 0], &stride, &one, &self.upper[old, old],
            &self.stride,
        )
        dgemm(
            "T", "N", &new, &old, &length, &factor, &rows[old, 0], &stride, &rows[0, 0], &stride,
            &one, &self.upper[0, old], &self.stride,
        )

    cdef bint extend(self) noexcept nogil:
        # Factorise the new columns, and tell whether the matrix is positive definite.
        cdef int old = self.order, new = self.width - old, failed = 0
        cdef double one = 1, minus = -1
        cdef double* border = &self.upper[0, old]
        cdef double* corner = &self.upper[old, old]
        cdef int* stride = &self.stride
        if old:
            dtrsm("R", "L", "T", "N", &new, &old, &one, &self.upper[0, 0], stride, border, stride)
            dsyrk("L", "N", &new, &old, &minus, border, stride, &one, corner, stride)
        dpotrf("L", &new, corner, stride, &failed)
        self.order = self.width
        return not failed

    cdef double solve(self, double* vector) noexcept nogil:
        # Solve in place, and return the solution's product with the right-hand side.
        cdef int one = 1
        pd_forward(&self.upper[0, 0], self.stride, self.order, vector)
        cdef double product = ddot(&self.order, vector, &one, vector, &one)
        pd_backward(&self.upper[0, 0], self.stride, self.order, vector)
        return product

    cdef bint modify(self, double* vector, int sign) noexcept nogil:
        # Add or subtract the outer product of `vector`, which is overwritten. Tell whether the
        # factor is still of use.
        cdef double ratio = pd_modify(&self.upper[0, 0], self.stride, self.order, vector, sign)
        return LEAST_KEPT_SHARE < ratio < INFINITY

    cdef bint merge(self, int first, int second) noexcept nogil:
        # Tie the unknown `first` to a later one, which then stands for both.
        cdef int r
        for r in range(first + 1):
            self.upper[r, second] += self.upper[r, first]
        return self.remove(first)

    cdef bint remove(self, int place) noexcept nogil:
        # Hold an unknown at zero. Those after it move up, and take over its row by an update.
        cdef int r, rest = self.order - 1 - place
        self.order -= 1
        memcpy(&self.spare[0], &self.upper[place, place + 1], rest * sizeof(double))
        for r in range(place):
            memmove(&self.upper[r, place], &self.upper[r, place + 1], rest * sizeof(double))
        for r in range(place, self.order):
            memcpy(&self.upper[r, r], &self.upper[r + 1, r + 1], (self.order - r) * sizeof(double))
        return pd_modify(&self.upper[place, place], self.stride, rest, &self.spare[0], 1) < INFINITY
