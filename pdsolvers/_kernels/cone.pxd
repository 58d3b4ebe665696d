cdef class Cone:
    cdef int size
    cdef double[:, ::1] vectors
    cdef double[::1] values
    cdef double[::1] work
    cdef int[::1] integer_work

    cdef void project_one(self, double* matrix) noexcept nogil
