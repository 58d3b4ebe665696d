"""Projection on the positive semidefinite cone, through LAPACK."""


cdef class Cone:
    """The workspace for matrices of one size. Each thread needs its own."""

    cdef int size
    cdef double[:, ::1] vectors
    cdef double[::1] values
    cdef double[::1] work
    cdef int[::1] integer_work

    def __init__(self, int size):
        if size > 32_000:
            raise ValueError(f"LAPACK cannot index the workspace of a {size} x {size} matrix.")
        self.size = size
        self.vectors = np.empty((size, size))
        self.values = np.empty(size)
        self.work = np.empty(2 * size * size + 70 * size + 1)
        self.integer_work = np.empty(5 * size + 3, dtype=np.intc)

    cdef void project_one(self, double* matrix) noexcept nogil:
        # Replace a square matrix by the nearest in the cone, or by NaN if it is not finite.
        cdef int d = self.size, info = 0, negative = 0, rank
        cdef int n_work = self.work.shape[0], n_integer_work = self.integer_work.shape[0]
        cdef Py_ssize_t i, j
        cdef double one = 1, zero = 0, total = 0, root
        for i in range(d):
            for j in range(i, d):
                self.vectors[i, j] = 0.5 * (matrix[i * d + j] + matrix[j * d + i])
                total += fabs(self.vectors[i, j])
        if isfinite(total):
            dsyevd(
                b"V", b"L", &d, &self.vectors[0, 0], &d, &self.values[0],
                &self.work[0], &n_work, &self.integer_work[0], &n_integer_work, &info,
            )
        if info != 0 or not isfinite(total):
            for i in range(d * d):
                matrix[i] = NAN
            return
        while negative < d and self.values[negative] <= 0:
            negative += 1
        for i in range(negative, d):
            root = sqrt(self.values[i])
            for j in range(d):
                self.vectors[i, j] *= root
        rank = d - negative
        dsyrk(
            b"L", b"N", &d, &rank, &one, &self.vectors[min(negative, d - 1), 0], &d,
            &zero, matrix, &d,
        )
        for i in range(d):
            for j in range(i):
                matrix[i * d + j] = matrix[j * d + i]

    def project(self, double[:, :, ::1] blocks):
        """Project each block, in place."""
        cdef Py_ssize_t block
        with nogil:
            for block in range(blocks.shape[0]):
                self.project_one(&blocks[block, 0, 0])
