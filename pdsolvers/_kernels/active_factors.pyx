"""Factors of the active set's Hessian. They outlive their point, and then serve as preconditioners.

Costs are in entries of X read.
"""

import numpy as np

from libc.math cimport INFINITY, hypot, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from pdsolvers._kernels.active_set cimport damped, inner
from pdsolvers._kernels.expansion cimport column_of, feature_of, l2_of, offset_of

cdef double BLAS_SPEEDUP = 10
cdef int CHUNK = 256  # rows or columns for one matrix product


cdef inline void add_gram(double[:, ::1] block, int count, int length, double[:, ::1] out,
                          char* transpose) noexcept nogil:
    # Of `count` vectors, to the lower triangle. "T" takes rows of the block, and "N" columns.
    cdef int stride = block.shape[1], out_stride = out.shape[1]
    cdef double one = 1
    dsyrk(
        "U", transpose, &count, &length, &one, &block[0, 0], &stride, &one, &out[0, 0], &out_stride
    )


cdef inline bint factorise(double[:, ::1] lower, int order) noexcept nogil:
    cdef int stride = lower.shape[1], failed = 0
    dpotrf("U", &order, &lower[0, 0], &stride, &failed)
    return not failed


cdef inline void forward(double[:, ::1] lower, int order, double* vector) noexcept nogil:
    cdef int stride = lower.shape[1], one = 1
    dtrsv("U", "T", "N", &order, &lower[0, 0], &stride, vector, &one)


cdef inline void backward(double[:, ::1] lower, int order, double* vector) noexcept nogil:
    cdef int stride = lower.shape[1], one = 1
    dtrsv("U", "N", "N", &order, &lower[0, 0], &stride, vector, &one)


cdef class Factor:
    """No factor: the loss's diagonal and the penalty's blocks. No matrix exceeds `largest` rows."""

    def __init__(self, ActiveSet active, int largest):
        self.e, self.active, self.largest = active.e, active, largest

    cdef double forming_cost(self) noexcept nogil:
        return 0

    cdef double solving_cost(self) noexcept nogil:
        return 10 * self.active.size

    cdef bint form(self) except -1 nogil:
        # At the current point. Returns whether it succeeded.
        return True

    cdef bint follow(self) except -1 nogil:
        # Adapt to a change of the active set. Returns whether it is still of use.
        return True

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        self.active.solve_blocks(rhs, out)
        return 0


cdef class FeatureFactor(Factor):
    """A Cholesky factor in the variables, which gains and loses a row as they enter and leave.

    Variable v has the row rank[v] - 1. New rows use the samples' curvatures that the old ones did.
    """

    def __init__(self, ActiveSet active, int largest):
        super().__init__(active, largest)
        self.rank, self.lower = np.zeros(self.e.w.shape[0], np.int32), np.empty((1, 1))
        self.members, self.places = np.empty((2, largest), np.int64)
        self.buffer = np.empty(2 * largest)
        self.curvature = np.empty_like(self.e.curvature)
        self.probabilities = np.empty_like(self.e.probabilities)

    cdef bint by_blas(self) noexcept nogil:
        return self.e.K == 1 and not self.e.rows.shape[0]

    cdef double forming_cost(self) noexcept nogil:
        cdef double order = self.active.size, entries = self.active.entries
        if order > self.largest:
            return INFINITY
        if self.by_blas():
            return 2 * entries + order * (entries / 2 + order * order / 4) / BLAS_SPEEDUP
        return order * (entries / 2 + 2 * self.e.size + order * order / 6)

    cdef double solving_cost(self) noexcept nogil:
        return self.active.size * (self.active.size + 20.0)

    cdef int reserve(self, int order) except -1 nogil:
        if order > self.lower.shape[0]:
            with gil:
                larger = np.empty((min(order + order // 2 + 32, self.largest),) * 2)
                larger[:self.order, :self.order] = self.lower[:self.order, :self.order]
                self.lower = larger
        return 0

    cdef void add_penalty(self, int64_t block, int64_t at, double* row) noexcept nogil:
        # To the row of the active variable `at`, which is the last.
        cdef int64_t other, v = self.active.variables[at], own = self.rank[v] - 1
        cdef double bend = self.active.bends[block]
        cdef int r
        row[own] += damped(self.e.own_curvature(v)) + l2_of(self.e, v)
        if self.active.bounds[block + 1] > self.active.bounds[block] + 1:
            row[own] += bend * (1 + 1e-12)
            for other in range(self.active.bounds[block], self.active.bounds[block + 1]):
                r = self.rank[self.active.variables[other]] - 1
                if r >= 0:
                    row[r] -= bend * self.active.units[at] * self.active.units[other]

    cdef bint form(self) except -1 nogil:
        cdef int r, order = self.active.size, length
        cdef int64_t block, at, first = 0, i
        cdef const double* values
        for r in range(self.order):
            self.rank[self.members[r]] = 0
        self.order = 0
        self.reserve(order)
        self.curvature[:] = self.e.curvature
        self.probabilities[:] = self.e.probabilities
        if not self.by_blas():
            for block in range(self.active.count):
                for at in range(self.active.bounds[block], self.active.bounds[block + 1]):
                    self.append(block, at)
            return True
        cdef double[:, ::1] chunk
        with gil:
            chunk = np.empty((order, min(CHUNK, self.e.n)))
        for r in range(order):
            memset(&self.lower[r, 0], 0, (r + 1) * sizeof(double))
        for i in range(self.e.n):
            self.active.slopes[i] = sqrt(self.curvature[i])
        while first < self.e.n:
            length = min(CHUNK, self.e.n - first)
            for r in range(order):
                values = column_of(self.e, self.active.variables[r]).values + first
                for i in range(length):
                    chunk[r, i] = values[i] * self.active.slopes[first + i]
            add_gram(chunk, order, length, self.lower, "T")
            first += length
            self.e.pause()
        for block in range(self.active.count):
            for at in range(self.active.bounds[block], self.active.bounds[block + 1]):
                self.members[at], self.places[at] = self.active.variables[at], at
                self.rank[self.members[at]] = self.order = at + 1
                self.add_penalty(block, at, &self.lower[at, 0])
        return factorise(self.lower, order)

    cdef int append(self, int64_t block, int64_t at) except -1 nogil:
        cdef int64_t v = self.active.variables[at]
        cdef int last = self.order
        cdef double* row = &self.lower[last, 0]
        cdef double* scores = &self.active.scores[0]
        self.members[last], self.places[last] = v, at
        self.rank[v] = self.order = last + 1
        memset(scores, 0, self.e.size * sizeof(double))
        self.e.ops.add(column_of(self.e, v), 1, scores + offset_of(self.e, v))
        self.e.curve(&self.curvature[0], &self.probabilities[0], scores, scores)
        self.e.correlate(&self.members[0], self.order, scores, row)
        self.add_penalty(block, at, row)
        forward(self.lower, last, row)
        cdef double pivot = row[last] - inner(row, row, last)
        # Well below zero, it is no rounding: the old rows are stale, and this one stands alone.
        if pivot < -1e-6 * row[last]:
            memset(row, 0, last * sizeof(double))
            pivot = row[last]
        row[last] = sqrt(max(pivot, damped(self.e.own_curvature(v))))
        self.e.work += last * last
        return 0

    cdef void remove(self, int rank) noexcept nogil:
        # The later rows move up, and Givens rotations clear what they hold above the diagonal.
        cdef double* cosines = &self.buffer[0]
        cdef double* sines = &self.buffer[self.largest]
        cdef double* row
        cdef double carried, length
        cdef int r, c
        self.rank[self.members[rank]] = 0
        self.order -= 1
        for r in range(rank, self.order):
            self.members[r], self.places[r] = self.members[r + 1], self.places[r + 1]
            self.rank[self.members[r]] = r + 1
            row = &self.lower[r + 1, 0]
            carried = row[rank]
            for c in range(rank, r):
                row[c] = cosines[c] * carried + sines[c] * row[c + 1]
                carried = cosines[c] * row[c + 1] - sines[c] * carried
            row[r] = length = hypot(carried, row[r + 1])
            cosines[r], sines[r] = carried / length, row[r + 1] / length
            memcpy(&self.lower[r, 0], row, (r + 1) * sizeof(double))
        self.e.work += self.order * self.order

    cdef bint follow(self) except -1 nogil:
        cdef int64_t block, at, entering = 0
        cdef int r
        for r in range(self.order):
            self.places[r] = -1
        for at in range(self.active.size):
            r = self.rank[self.active.variables[at]] - 1
            if r >= 0:
                self.places[r] = at
            entering += r < 0
        cdef double updates = entering + 2 * (self.order + entering - self.active.size)
        updates = entering * self.active.entries + updates * self.solving_cost() / 2
        if self.active.size > self.largest or updates > 2 * self.forming_cost() + 1e5:
            return False
        for r in range(self.order - 1, -1, -1):
            if self.places[r] < 0:
                self.remove(r)
                self.e.pause()
        self.reserve(self.active.size)
        for block in range(self.active.count):
            for at in range(self.active.bounds[block], self.active.bounds[block + 1]):
                if not self.rank[self.active.variables[at]]:
                    self.append(block, at)
        return True

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        cdef int r
        for r in range(self.order):
            self.buffer[r] = rhs[self.places[r]]
        forward(self.lower, self.order, &self.buffer[0])
        backward(self.lower, self.order, &self.buffer[0])
        for r in range(self.order):
            out[self.places[r]] = self.buffer[r]
        return 0


cdef class SampleFactor(Factor):
    """For groups that hold more variables than there are samples, and one output.

    The Hessian is B' B + L - U C U', where B is X times the `roots` of the curvatures, L is
    diagonal and U has each block's unit vector as a column. Woodbury's identity leaves the n x n
    `kernel` I + B L^-1 B', and the `schur` complement in the blocks. Variables that have entered
    since it was formed are solved for block by block.
    """

    cdef double forming_cost(self) noexcept nogil:
        cdef double n = self.e.n, size = self.active.size, count = self.active.count
        if self.e.K > 1 or not self.active.grouped or max(n, count) > self.largest:
            return INFINITY
        cdef double products = n * n * (size + n / 2 + count) + count * count * (n + count / 2)
        return 3 * n * size + products / 2 / BLAS_SPEEDUP + 1e5

    cdef double solving_cost(self) noexcept nogil:
        cdef double order = self.e.n + self.active.count
        return 2 * self.active.entries + order * order

    cdef int allocate(self) except -1:
        cdef int64_t n = self.e.n, size = self.active.size, count = self.active.count
        self.size, self.count = size, count
        self.variables = np.array(self.active.variables[:size])
        self.bounds = np.array(self.active.bounds[:count + 1])
        self.units = np.array(self.active.units[:size])
        self.places = np.arange(size, dtype=np.int64)
        self.inverses, self.held, self.fitted = np.empty((3, size))
        self.roots, self.scores = np.sqrt(self.e.curvature), np.empty(n)
        self.radial, self.radials = np.empty(count), np.zeros((count, n))
        self.kernel, self.schur = np.eye(n), np.zeros((count, count))
        self.chunk = np.empty((min(CHUNK, size), n))
        return 0

    cdef void form_kernel(self) noexcept nogil:
        cdef int64_t at, v
        cdef int filled = 0
        cdef double scale
        if self.e.shared:  # take each column once
            for at in range(self.size):
                self.e.per_cell[self.e.cells[self.variables[at]]] = 0
            for at in range(self.size):
                self.e.per_cell[self.e.cells[self.variables[at]]] += self.inverses[at]
        for at in range(self.size):
            v, scale = self.variables[at], self.inverses[at]
            if self.e.shared:
                scale, self.e.per_cell[self.e.cells[v]] = self.e.per_cell[self.e.cells[v]], 0
            if scale:
                memset(&self.chunk[filled, 0], 0, self.e.n * sizeof(double))
                self.e.ops.add_scaled(
                    column_of(self.e, v), sqrt(scale), &self.roots[0], &self.chunk[filled, 0]
                )
                filled += 1
            if filled == self.chunk.shape[0] or (filled and at == self.size - 1):
                add_gram(self.chunk, self.e.n, filled, self.kernel, "N")
                filled = 0

    cdef bint form(self) except -1 nogil:
        cdef int64_t block, at, v
        cdef int n = self.e.n, count = self.active.count
        cdef double bend, ridge, one = 1
        with gil:
            self.allocate()
        for block in range(count):
            v = self.variables[self.bounds[block]]
            bend, ridge = self.active.bends[block], 0
            if self.bounds[block + 1] == self.bounds[block] + 1:
                bend = self.e.own_curvature(v)  # any value cancels
            for at in range(self.bounds[block], self.bounds[block + 1]):
                v = self.variables[at]
                ridge += self.units[at] ** 2 * (l2_of(self.e, v) + damped(self.e.own_curvature(v)))
            self.schur[block, block] = ridge / (bend * (bend + ridge))
            for at in range(self.bounds[block], self.bounds[block + 1]):
                self.inverses[at] = 1 / (bend + ridge)
                self.e.ops.add_scaled(
                    column_of(self.e, self.variables[at]), self.units[at] * self.inverses[at],
                    &self.roots[0], &self.radials[block, 0],
                )
        self.form_kernel()
        if not factorise(self.kernel, n):
            return False
        dtrsm("L", "U", "T", "N", &n, &count, &one, &self.kernel[0, 0], &n, &self.radials[0, 0], &n)
        add_gram(self.radials, count, n, self.schur, "T")
        return factorise(self.schur, count)

    cdef bint follow(self) except -1 nogil:
        # Both lists of variables rise.
        cdef int64_t k, at = 0
        cdef bint present
        for k in range(self.size):
            while at < self.active.size and self.active.variables[at] < self.variables[k]:
                at += 1
            present = at < self.active.size and self.active.variables[at] == self.variables[k]
            self.places[k] = at if present else -1
            if self.e.starts[feature_of(self.e, self.variables[k])] < 0:
                return False
        return True

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        cdef int64_t block, at, i
        cdef int n = self.e.n, count = self.count, step = 1
        cdef double one = 1, minus = -1
        cdef double* scores = &self.scores[0]
        cdef double* radial = &self.radial[0]
        self.active.solve_blocks(rhs, out)
        for block in range(count):
            radial[block] = 0
            for at in range(self.bounds[block], self.bounds[block + 1]):
                i = self.places[at]
                self.held[at] = rhs[i] * self.inverses[at] if i >= 0 else 0
                radial[block] += self.units[at] * self.held[at]
        memset(scores, 0, n * sizeof(double))
        self.e.multiply(&self.variables[0], self.size, &self.held[0], scores)
        for i in range(n):
            scores[i] *= self.roots[i]
        forward(self.kernel, n, scores)
        dgemv("T", &n, &count, &minus, &self.radials[0, 0], &n, scores, &step, &one, radial, &step)
        forward(self.schur, count, radial)
        backward(self.schur, count, radial)
        dgemv("N", &n, &count, &one, &self.radials[0, 0], &n, radial, &step, &one, scores, &step)
        backward(self.kernel, n, scores)
        for i in range(n):
            scores[i] *= self.roots[i]
        self.e.correlate(&self.variables[0], self.size, scores, &self.fitted[0])
        for block in range(count):
            for at in range(self.bounds[block], self.bounds[block + 1]):
                if self.places[at] >= 0:
                    out[self.places[at]] = self.held[at] + self.inverses[at] * (
                        self.units[at] * radial[block] - self.fitted[at]
                    )
        return 0
