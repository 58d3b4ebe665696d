"""BLAS and LAPACK on the lower triangle of the leading rows of a C-ordered matrix."""

cpdef enum:
    BLAS_SPEEDUP = 25  # multiply-adds of a matrix product in the time of reading one entry of X

cdef enum:
    PANEL = 256  # rows or columns for one matrix product


cdef struct Triangle:
    double* entries
    int order, stride


cdef inline Triangle triangle(double[:, ::1] matrix, int order) noexcept nogil:
    return Triangle(&matrix[0, 0], order, <int> matrix.shape[1])


cdef inline double* row_of(Triangle lower, int64_t r) noexcept nogil:
    return lower.entries + r * lower.stride


cdef inline void add_gram(
    double[:, ::1] block, int length, Triangle out, char* transpose
) noexcept nogil:
    # "T" takes the vectors from the rows of the block, and "N" from its columns.
    cdef int stride = block.shape[1]
    cdef double one = 1
    dsyrk(
        "U", transpose, &out.order, &length, &one, &block[0, 0], &stride, &one, out.entries,
        &out.stride,
    )


cdef inline bint factorise(Triangle lower) noexcept nogil:
    cdef int failed = 0
    dpotrf("U", &lower.order, lower.entries, &lower.stride, &failed)
    return not failed


cdef inline void forward(Triangle lower, double* vector) noexcept nogil:
    cdef int one = 1
    dtrsv("U", "T", "N", &lower.order, lower.entries, &lower.stride, vector, &one)


cdef inline void backward(Triangle lower, double* vector) noexcept nogil:
    cdef int one = 1
    dtrsv("U", "N", "N", &lower.order, lower.entries, &lower.stride, vector, &one)
