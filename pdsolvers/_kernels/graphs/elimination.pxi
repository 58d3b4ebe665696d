"""The factors L D L' of a sparse positive definite matrix, row by row along its elimination tree.

The matrix is CSR with both triangles, and checked. `order` lists its rows as they are eliminated.
"""

# A pivot is at least this share of its diagonal entry; below that it is rounding.
cdef double LEAST_PIVOT = 1e-16


cdef class Elimination:
    """A symbolic factorisation, which gives up once its `fill` or `work` is beyond the limit.

    `fill` counts the factor's entries, and `work` the multiply-adds of `factorise`.
    """

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const int64_t[::1] order
    cdef int64_t[::1] position
    cdef int64_t[::1] parent
    cdef int64_t[::1] starts  # where each of the factor's columns begins
    cdef int32_t[::1] rows
    cdef double[::1] values
    cdef double[::1] diagonal
    cdef readonly double fill, work
    cdef readonly bint affordable

    def __init__(self, indptr, indices, order, double max_fill, double max_work):
        cdef int64_t size = len(order), k, at, j
        self.indptr, self.indices, self.order = indptr, indices, order
        self.position, self.parent = np.empty(size, np.int64), np.full(size, -1, np.int64)
        self.starts = np.zeros(size + 1, np.int64)
        cdef int64_t[::1] seen = np.empty(size, np.int64)
        with nogil:
            for k in range(size):
                self.position[self.order[k]] = k
            for k in range(size):
                seen[k] = k
                for at in range(self.indptr[self.order[k]], self.indptr[self.order[k] + 1]):
                    j = self.position[self.indices[at]]
                    while j < k and seen[j] != k:
                        seen[j] = k
                        self.starts[j + 1] += 1
                        self.fill += 1
                        self.work += self.starts[j + 1]
                        if self.parent[j] < 0:
                            self.parent[j] = k
                        j = self.parent[j]
                if self.fill > max_fill or self.work > max_work:
                    break
            for k in range(size):
                self.starts[k + 1] += self.starts[k]
        self.affordable = self.fill <= max_fill and self.work <= max_work and size < 2**31

    def factorise(self, const double[::1] data, check):
        """Return the pivots, before any is raised to be positive. `check` may raise."""
        if not self.affordable:
            raise ValueError("The factor is beyond its limits.")
        cdef int64_t size = self.order.shape[0], k, at, j, top, length, work = 0
        result = np.empty(size)
        self.rows = np.empty(self.starts[size] + 1, np.int32)
        self.values, self.diagonal = np.empty(self.starts[size] + 1), np.empty(size)
        cdef double[::1] pivots = result
        cdef double[::1] row = np.zeros(size)
        cdef int64_t[::1] seen = np.empty(size, np.int64)
        cdef int64_t[::1] stack = np.empty(size, np.int64)
        cdef int64_t[::1] ends = np.array(self.starts)
        cdef int32_t* rows = &self.rows[0]
        cdef double* values = &self.values[0]
        cdef double own, pivot, entry
        with nogil:
            for k in range(size):
                # Stack the row's entries so that each comes before those that it changes.
                seen[k], top = k, size
                for at in range(self.indptr[self.order[k]], self.indptr[self.order[k] + 1]):
                    j, length = self.position[self.indices[at]], 0
                    if j <= k:
                        row[j] += data[at]
                    while j < k and seen[j] != k:
                        seen[j], stack[length] = k, j
                        length += 1
                        j = self.parent[j]
                    while length:
                        top, length = top - 1, length - 1
                        stack[top] = stack[length]
                own = pivot = row[k]
                row[k] = 0
                while top < size:
                    j = stack[top]
                    entry, row[j] = row[j], 0
                    for at in range(self.starts[j], ends[j]):
                        row[rows[at]] -= values[at] * entry
                    rows[ends[j]], values[ends[j]] = <int32_t> k, entry / self.diagonal[j]
                    pivot -= values[ends[j]] * entry
                    ends[j] += 1
                    work += ends[j] - self.starts[j]
                    top += 1
                pivots[k], self.diagonal[k] = pivot, max(pivot, LEAST_PIVOT * own + 1e-300)
                if work > WORK_PER_POLL:
                    work = 0
                    poll(check)
        return result

    def substitute(self, double[:, ::1] x):
        """Solve in place, after `factorise`, for right-hand sides whose rows are in `order`."""
        cdef int64_t size = x.shape[0], width = x.shape[1]
        with nogil:
            if width == 1:  # a constant lets the compiler drop the innermost loops
                self.sweep(&x[0, 0], size, 1)
            elif width:
                self.sweep(&x[0, 0], size, width)

    cdef inline void sweep(self, double* x, int64_t size, int64_t width) noexcept nogil:
        cdef int64_t j, at, c
        cdef const int32_t* rows = &self.rows[0]
        cdef const double* values = &self.values[0]
        cdef double* own
        cdef double* other
        for j in range(size):
            own = x + j * width
            for at in range(self.starts[j], self.starts[j + 1]):
                other = x + rows[at] * width
                for c in range(width):
                    other[c] -= values[at] * own[c]
        for j in range(size - 1, -1, -1):
            own = x + j * width
            for c in range(width):
                own[c] /= self.diagonal[j]
            for at in range(self.starts[j], self.starts[j + 1]):
                other = x + rows[at] * width
                for c in range(width):
                    own[c] -= values[at] * other[c]
