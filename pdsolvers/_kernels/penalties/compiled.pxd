from libc.stdint cimport int64_t


cdef extern from "common/platform.h" nogil:
    # A vector that shares no memory with another argument, so that loops over it vectorise.
    ctypedef double* Vector "double* PD_RESTRICT"
    ctypedef const double* ConstVector "const double* PD_RESTRICT"


cdef class Prox:
    cdef readonly int64_t size

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil


cdef class Elementwise(Prox):
    cdef const double[:, ::1] table


cdef class Blocks:
    cdef const double[::1] metric
    cdef const double[::1] steps
    cdef double[::1] dual

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil
