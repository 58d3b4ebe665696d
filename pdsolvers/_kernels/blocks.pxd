from libc.stdint cimport int64_t


cdef class Blocks:
    cdef const double[::1] steps
    cdef const double[::1] inverse_steps
    cdef double[::1] dual

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil
