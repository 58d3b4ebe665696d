from libc.stdint cimport int64_t

from pdsolvers._kernels.expansion cimport Expansion


cdef class ActiveSet:
    cdef Expansion e
    # Its block k is the expansion's blocks[k], and has the places bounds[k]:bounds[k + 1].
    cdef int64_t size, count, entries
    cdef bint grouped
    cdef int64_t[::1] variables, blocks, bounds
    # A group's norm has the Hessian tangential * (I - units units'): its curvature across w.
    cdef double[::1] tangentials, units, gradient
    cdef double[::1] old, clipped
    # For sparse columns, the place of each variable's intercept and the column's weighted mean.
    cdef int64_t[::1] anchors, intercepts
    cdef double[::1] means, diagonal
    cdef double[::1] scores, slopes  # scratch, K rows of n

    cdef void reserve(self, int64_t size)
    cdef int gather(self, const int64_t* blocks, int64_t count, const double* known) except -1 nogil
    cdef void centre(self) noexcept nogil
    cdef double begin_product(self, const double* vector, double* out) except? -1 nogil
    cdef int end_product(self, double* out) except -1 nogil
    cdef void solve_blocks(self, const double* rhs, double* out) noexcept nogil
    cdef double first_kink(self, const double* direction) noexcept nogil
    cdef void place(self, const double* direction, double step) noexcept nogil
    cdef void turn(self, int64_t k, const double* direction, double step) noexcept nogil
    cdef int advance(
        self, const double* direction, const double* scores, double rounding
    ) except -1 nogil


cdef enum Outcome:
    STUCK
    SHORT  # it met a kink, or overshot
    FULL


cdef inline double damped(double curvature) noexcept nogil:
    # Added to the diagonal. Along collinear columns the step is then long, and stops at a kink.
    return 1e-11 * curvature


cdef inline double inner(const double* a, const double* b, int64_t size) noexcept nogil:
    cdef double first = 0, second = 0
    cdef int64_t k
    for k in range(size // 2):
        first += a[2 * k] * b[2 * k]
        second += a[2 * k + 1] * b[2 * k + 1]
    return first + second + (a[size - 1] * b[size - 1] if size % 2 else 0)
