from libc.stdint cimport int64_t

from pdsolvers._kernels.active_factors cimport Factor


cdef class SampleFactor(Factor):
    # A solution's error in the Hessian's norm, as a share of its norm or the root of `decrement`.
    cdef double accuracy, decrement
    cdef double overspent  # on iterations that a fresh kernel would have saved
    cdef bint radials_known, failed
    cdef double[:, ::1] kernel, schur, radials, panel
    cdef double[::1] inverses, amounts  # a number per variable
    cdef double[::1] radial, radial_search  # per block
    cdef double[::1] roots, scores, residual, step, search, image  # per sample

    cdef double round_cost(self) noexcept nogil
    cdef int reserve(self) except -1
    cdef int form_kernel(self) except -1 nogil
    cdef int start(self, const double* rhs, double* out) except -1 nogil
    cdef int form_schur(self) except -1 nogil
    cdef void precondition(self) noexcept nogil
    cdef int lift(self) except -1 nogil
    cdef bint iterate(self, const double* rhs, double* out) except -1 nogil
