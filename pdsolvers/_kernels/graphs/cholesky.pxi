"""A Cholesky factor that follows changes of its matrix in quadratic time, by Givens rotations.

The methods are those of Golub and Van Loan (2013), section 6.5, and of LINPACK's DCHDD.
"""

# A downdate that would keep less than this share of some pivot's square loses too many digits.
cdef double LEAST_KEPT_SQUARE = 1e-11


cdef inline void rotate(
    int length, double* first, double* second, double cosine, double sine
) noexcept nogil:
    cdef int one = 1
    drot(&length, first, &one, second, &one, &cosine, &sine)


cdef inline void eliminate(int length, double* kept, double* vanishing) noexcept nogil:
    # Rotate two rows so that the second begins with zero.
    cdef double size = sqrt(kept[0] * kept[0] + vanishing[0] * vanishing[0])
    if vanishing[0] != 0:
        rotate(length, kept, vanishing, kept[0] / size, vanishing[0] / size)


@final
cdef class UpdatedCholesky:
    """An upper triangular R such that R' R is the matrix. Nothing below its diagonal is read."""

    cdef double[:, ::1] upper
    cdef double[::1] spare
    cdef int order, stride

    def __init__(self, int capacity):
        self.stride = (capacity + 2) | 1  # rows that lie a power of two apart evict each other
        self.upper, self.spare = np.empty((capacity + 1, self.stride)), np.empty(self.stride)

    cdef void clear(self, int order) noexcept nogil:
        # Set `upper` to a matrix of zeros, to be added to and factorised.
        cdef int r
        self.order = order
        for r in range(order):
            memset(&self.upper[r, r], 0, (order - r) * sizeof(double))

    cdef void add_products(self, double[:, ::1] rows, int length, double factor) noexcept nogil:
        cdef int stride = rows.shape[1]
        cdef double one = 1
        dsyrk(
            "L", "T", &self.order, &length, &factor, &rows[0, 0], &stride, &one,
            &self.upper[0, 0], &self.stride,
        )

    cdef bint factorise(self) noexcept nogil:
        cdef int failed = 0
        dpotrf("L", &self.order, &self.upper[0, 0], &self.stride, &failed)
        return not failed

    cdef void substitute(self, char* transpose, double* vector) noexcept nogil:
        # "N" solves with R', and "T" with R.
        cdef int one = 1
        dtrsv("L", transpose, "N", &self.order, &self.upper[0, 0], &self.stride, vector, &one)

    cdef void update(self, double* vector) noexcept nogil:
        # Add the outer product of `vector`, which is overwritten.
        cdef int r
        for r in range(self.order):
            eliminate(self.order - r, &self.upper[r, r], &vector[r])

    cdef bint downdate(self, double* vector) noexcept nogil:
        # Subtract the outer product of `vector`, or change nothing and return False.
        cdef int r
        cdef double kept = 1, size
        self.substitute("N", vector)
        for r in range(self.order):
            kept -= vector[r] * vector[r]
        if not kept > LEAST_KEPT_SQUARE:
            return False
        kept = sqrt(kept)
        for r in range(self.order - 1, -1, -1):
            size, self.spare[r] = sqrt(kept * kept + vector[r] * vector[r]), 0
            rotate(self.order - r, &self.spare[r], &self.upper[r, r], kept / size, vector[r] / size)
            kept = size
        return True

    cdef void append(self, double* column, double diagonal, double least_square) noexcept nogil:
        # Border the matrix. `column` is overwritten, and the new pivot's square has a floor.
        cdef int r
        self.substitute("N", column)
        for r in range(self.order):
            self.upper[r, self.order] = column[r]
            diagonal -= column[r] * column[r]
        self.upper[self.order, self.order] = sqrt(max(diagonal, least_square))
        self.order += 1

    cdef void merge(self, int first, int second) noexcept nogil:
        # Tie the unknown `first` to a later one, which then stands for both.
        cdef int r
        for r in range(first + 1):
            self.upper[r, second] += self.upper[r, first]
        self.remove(first)

    cdef void remove(self, int place) noexcept nogil:
        # Hold an unknown at zero. Those after it move up.
        self.drop_column(place, self.order)
        self.order -= 1

    cdef void move_rest_to_end(self, int place) noexcept nogil:
        # Split the unknown at `place`: the last unknown is one part, and the rest now comes last.
        cdef int r, last = self.order - 1
        for r in range(self.order):
            self.upper[r, last + 1] = self.upper[r, place] if r <= place else 0
            self.upper[r, last + 1] -= self.upper[r, last]
        self.drop_column(place, self.order + 1)

    cdef void drop_column(self, int place, int width) noexcept nogil:
        cdef int r, first
        cdef double* row
        for r in range(self.order):
            row, first = &self.upper[r, 0], max(r, place + 1)
            memmove(row + first - 1, row + first, (width - first) * sizeof(double))
            if r > place:
                eliminate(width - r, &self.upper[r - 1, r - 1], &self.upper[r, r - 1])
