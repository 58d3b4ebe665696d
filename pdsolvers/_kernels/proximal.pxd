from libc.stdint cimport int64_t


cdef extern from "platform.h" nogil:
    # A vector that shares no memory with another argument, so that loops over it vectorise.
    ctypedef double* Vector "double* PD_RESTRICT"
    ctypedef const double* ConstVector "const double* PD_RESTRICT"


cdef class Prox:
    cdef readonly int64_t size

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil
