"""Projection on the positive semidefinite cone, through LAPACK.

The matrices lie one after another in a flat array. LAPACK's lower triangle is their upper one.
"""

cdef enum:
    FEW = 8  # up to one eigenvector in so many, finding them one by one beats finding all


cdef void mirror(double* matrix, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(d):
        for j in range(i):
            matrix[i * d + j] = matrix[j * d + i]


cdef class Cone:
    """The workspace for matrices of the given sizes. Each thread needs its own."""

    cdef const int64_t[::1] sizes
    cdef double[::1] reflectors, vectors, work
    cdef double[::1] diagonal, subdiagonal, factors, values
    cdef int[::1] integer_work

    def __init__(self, const int64_t[::1] sizes):
        size = np.max(sizes)
        if size > 32_000:
            raise ValueError(f"LAPACK cannot index the workspace of a {size} x {size} matrix.")
        self.sizes = sizes
        self.reflectors, self.vectors = np.empty((2, size * size))
        self.diagonal, self.subdiagonal, self.factors, self.values = np.empty((4, size))
        self.work = np.empty(size * size + 70 * size + 4200)
        self.integer_work = np.empty(6 * size + 3, dtype=np.intc)

    def project(self, double[::1] blocks):
        """Replace each matrix by the nearest in the cone, or by NaN if it is not finite."""
        cdef Py_ssize_t block, start = 0
        with nogil:
            for block in range(self.sizes.shape[0]):
                self.project_one(&blocks[start], self.sizes[block])
                start += self.sizes[block] * self.sizes[block]

    def eigenvalues(self, const double[::1] blocks, double[::1] out):
        """Write the eigenvalues of each symmetric matrix in turn to `out`, or NaN on failure."""
        cdef Py_ssize_t block, k, start = 0, found = 0
        cdef int d, info
        with nogil:
            for block in range(self.sizes.shape[0]):
                d = self.sizes[block]
                info = self.tridiagonalize(&blocks[start], d, 1)
                if info == 0:
                    dsterf(&d, &self.diagonal[0], &self.subdiagonal[0], &info)
                for k in range(d):
                    out[found + k] = NAN if info else self.diagonal[k]
                start += <Py_ssize_t> d * d
                found += d

    cdef void project_one(self, double* matrix, int d) noexcept nogil:
        cdef Py_ssize_t i, j, area = <Py_ssize_t> d * d
        cdef double unit = 0
        for i in range(d):
            for j in range(i, d):
                matrix[i * d + j] = 0.5 * (matrix[i * d + j] + matrix[j * d + i])
                unit += fabs(matrix[i * d + j])
        if isfinite(unit) and (
            unit == 0 or self.is_definite(matrix, d) or self.clip(matrix, d, unit) == 0
        ):
            mirror(matrix, d)
        else:
            for i in range(area):
                matrix[i] = NAN

    cdef bint is_definite(self, const double* matrix, int d) noexcept nogil:
        cdef int info = 0
        cdef Py_ssize_t i
        for i in range(d):
            if matrix[i * d + i] <= 0:
                return False
        memcpy(&self.vectors[0], matrix, sizeof(double) * d * d)
        dpotrf(b"L", &d, &self.vectors[0], &d, &info)
        return info == 0

    cdef int clip(self, double* matrix, int d, double unit) noexcept nogil:
        # Remove the negative part, or build the positive one if that has fewer eigenvectors.
        cdef int n_work = self.work.shape[0], info = self.tridiagonalize(matrix, d, unit)
        cdef int negative = self.count_negative(d), first = 0, count = -1
        cdef bint removing = 2 * negative < d
        cdef double kept = removing, root
        cdef Py_ssize_t i, j
        if info == 0 and FEW * min(negative, d - negative) <= d:
            count = self.find_few(d, removing)
        if info == 0 and count < 0:
            info = self.find_all(d)
            first, count = (0, negative) if removing else (min(negative, d - 1), d - negative)
        if info:
            return info
        cdef double* vectors = &self.vectors[<Py_ssize_t> first * d]
        for i in range(count):
            root = sqrt(max(-self.values[first + i] if removing else self.values[first + i], 0))
            for j in range(d):
                vectors[i * d + j] *= root
        dormtr(
            b"L", b"L", b"N", &d, &count, &self.reflectors[0], &d, &self.factors[0], vectors, &d,
            &self.work[0], &n_work, &info,
        )
        dsyrk(b"L", b"N", &d, &count, &unit, vectors, &d, &kept, matrix, &d)
        return info

    cdef int tridiagonalize(self, const double* matrix, int d, double unit) noexcept nogil:
        cdef int info = 0, n_work = self.work.shape[0]
        cdef Py_ssize_t i, j
        for i in range(d):
            for j in range(i, d):
                self.reflectors[i * d + j] = matrix[i * d + j] / unit
        dsytrd(
            b"L", &d, &self.reflectors[0], &d, &self.diagonal[0], &self.subdiagonal[0],
            &self.factors[0], &self.work[0], &n_work, &info,
        )
        return info

    cdef int count_negative(self, int d) noexcept nogil:
        # By Sylvester's law of inertia, as many eigenvalues are negative as pivots.
        cdef double pivot = self.diagonal[0]
        cdef int k, count = pivot <= 0
        for k in range(1, d):
            if fabs(pivot) < 1e-300:
                pivot = 1e-300 if pivot > 0 else -1e-300
            pivot = self.diagonal[k] - self.subdiagonal[k - 1] * self.subdiagonal[k - 1] / pivot
            count += pivot <= 0
        return count

    cdef int find_few(self, int d, bint negative) noexcept nogil:
        # Find the eigenpairs of one sign by bisection and inverse iteration. Return their number,
        # or -1.
        cdef double low = -4 if negative else 0, high = low + 4, accuracy = 0
        cdef int count = 0, pieces = 0, unused = 0, info = 0
        cdef int* lists = &self.integer_work[0]
        dstebz(
            b"V", b"B", &d, &low, &high, &unused, &unused, &accuracy, &self.diagonal[0],
            &self.subdiagonal[0], &count, &pieces, &self.values[0], lists, lists + d,
            &self.work[0], lists + 2 * d, &info,
        )
        if info == 0:
            dstein(
                &d, &self.diagonal[0], &self.subdiagonal[0], &count, &self.values[0], lists,
                lists + d, &self.vectors[0], &d, &self.work[0], lists + 2 * d, lists + 3 * d, &info,
            )
        return -1 if info else count

    cdef int find_all(self, int d) noexcept nogil:
        cdef int info = 0, n_work = self.work.shape[0], n_integers = self.integer_work.shape[0]
        memcpy(&self.values[0], &self.diagonal[0], sizeof(double) * d)
        dstedc(
            b"I", &d, &self.values[0], &self.subdiagonal[0], &self.vectors[0], &d, &self.work[0],
            &n_work, &self.integer_work[0], &n_integers, &info,
        )
        return info
