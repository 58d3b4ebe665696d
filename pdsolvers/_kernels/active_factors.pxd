from libc.stdint cimport int32_t, int64_t

from pdsolvers._kernels.active_set cimport ActiveSet
from pdsolvers._kernels.expansion cimport Expansion
from pdsolvers._kernels.triangular cimport Triangle


cdef class Factor:
    cdef Expansion e
    cdef ActiveSet active
    cdef int largest

    cdef double forming_cost(self) noexcept nogil
    cdef double solving_cost(self) noexcept nogil
    cdef bint form(self) except -1 nogil
    cdef bint follow(self) except -1 nogil
    cdef int solve(self, const double* rhs, double* out) except -1 nogil


cdef class FeatureFactor(Factor):
    cdef int order
    cdef double[:, ::1] lower
    cdef int64_t[::1] members, places
    cdef int32_t[::1] rank
    cdef double[::1] curvature, probabilities, buffer

    cdef int reserve(self, int order) except -1 nogil
    cdef void add_penalty(self, int64_t block, int64_t at, double* row) noexcept nogil
    cdef int append(self, int64_t block, int64_t at) except -1 nogil
    cdef void remove(self, int rank) noexcept nogil


cdef class ClassFactor(Factor):
    cdef int64_t stamp  # of the curvatures that it was formed with
    cdef int64_t[::1] bounds, corners, sizes, members, places
    cdef double[::1] entries, buffer

    cdef double count_classes(self) noexcept nogil
    cdef Triangle factor_of(self, int64_t k) noexcept nogil
    cdef bint form_class(self, int64_t k) except -1 nogil
