"""Factors of the active set's Hessian. They outlive their point, and then serve as preconditioners.

Costs are in entries of X read.
"""

cdef int64_t TABLE_ENTRIES = 2**16  # the size of the scratch table of sparse rows, to fit the cache
# The blocks of the classes leave out the samples with less than this share of the mean curvature,
# but for the diagonal. It grows by this share, or steps would run along collinear columns.
cdef double FAINT = 0.5, BLOCK_DAMPING = 0.05
cdef double LEAST_KEPT = 0.95  # those blocks stay in use while this share of the variables remains


cdef inline double dense_cost(Expansion e) noexcept nogil:
    # Return the cost of an entry of a dense matrix, relative to one of X.
    return 0.4 if e.rows.shape[0] else 1


cdef double gram_cost(Expansion e, double order, double entries) noexcept nogil:
    # Return the cost of forming and factorising a Gram matrix. Some sparse rows are much longer
    # than the mean.
    cdef double pairs = entries * (2 * entries / e.n if e.rows.shape[0] else order / BLAS_SPEEDUP)
    return 3 * entries + pairs / 2 + dense_cost(e) * order**3 / 6 / BLAS_SPEEDUP


cdef int form_gram(
    Expansion e, const int64_t* variables, const double* weights, double least, Triangle lower
) except -1 nogil:
    # Write the weighted products of the columns, over the samples of weight above `least`.
    cdef int r
    for r in range(lower.order):
        memset(row_of(lower, r), 0, (r + 1) * sizeof(double))
    if e.rows.shape[0]:
        return add_sparse_gram(e, variables, weights, least, lower)
    return add_dense_gram(e, variables, weights, least, lower)


cdef int add_dense_gram(
    Expansion e, const int64_t* variables, const double* weights, double least, Triangle lower
) except -1 nogil:
    cdef double[:, ::1] panel
    cdef double[PANEL] roots
    cdef int64_t[PANEL] samples
    cdef const double* values
    cdef int64_t i
    cdef int order = lower.order, r, k, length = 0
    with gil:
        panel = np.empty((order, min(PANEL, e.n)))
    for i in range(e.n):
        if weights[i] > least:
            samples[length], roots[length] = i, sqrt(weights[i])
            length += 1
        if length == PANEL or (length and i == e.n - 1):
            for r in range(order):
                values = &e.values[e.starts[feature_of(e, variables[r])]]
                for k in range(length):
                    panel[r, k] = values[samples[k]] * roots[k]
            add_gram(panel, length, lower, "T")
            e.work += <int64_t> order * length * (1 + order // 2 // BLAS_SPEEDUP)
            e.pause()
            length = 0
    return 0


cdef int add_sparse_gram(
    Expansion e, const int64_t* variables, const double* weights, double least, Triangle lower
) except -1 nogil:
    # Take some samples at a time, and multiply each entry with the earlier ones of its sample.
    cdef int order = lower.order, r
    cdef int64_t height = min(max(TABLE_ENTRIES // order, 64), e.n), first = 0, k, i, t, length
    cdef int64_t[::1] cursors, lengths
    cdef int32_t[:, ::1] places
    cdef double[:, ::1] values
    cdef double weighted
    cdef double* row
    cdef Column column
    with gil:
        cursors, lengths = np.zeros(order, np.int64), np.empty(height, np.int64)
        places, values = np.empty((height, order), np.int32), np.empty((height, order))
    while first < e.n:
        lengths[:] = 0
        for r in range(order):
            column, k, row = column_at(e, feature_of(e, variables[r])), cursors[r], row_of(lower, r)
            while k < column.count and column.rows[k] < first + height:
                if weights[column.rows[k]] > least:
                    i, weighted = column.rows[k] - first, weights[column.rows[k]] * column.values[k]
                    lengths[i] = length = lengths[i] + 1
                    places[i, length - 1], values[i, length - 1] = r, column.values[k]
                    for t in range(length):
                        row[places[i, t]] += weighted * values[i, t]
                    e.work += length
                k += 1
            e.work += 2 * (k - cursors[r])
            cursors[r] = k
        first += height
        e.pause()
    return 0


cdef class Factor:
    """The base preconditioner, which has only the loss's diagonal and the penalty's blocks.

    In its subclasses, no matrix exceeds `largest` rows.
    """

    cdef Expansion e
    cdef ActiveSet active
    cdef int largest

    def __init__(self, ActiveSet active, int largest):
        self.e, self.active, self.largest = active.e, active, largest

    cdef double forming_cost(self) noexcept nogil:
        return 0

    cdef double solving_cost(self) noexcept nogil:
        return 10 * self.active.size

    cdef bint form(self) except -1 nogil:
        # Factorise at the current point, and tell whether that succeeded.
        return True

    cdef bint follow(self) except -1 nogil:
        # Adapt to a change of the active set, and tell whether the factor is still of use.
        return True

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        self.active.solve_blocks(rhs, out)
        return 0


cdef class FeatureFactor(Factor):
    """A Cholesky factor in the variables, which gains and loses a row as they enter and leave.

    Variable v has the row rank[v] - 1. New rows use the samples' curvatures that the old ones did.
    """

    cdef int order
    cdef double[:, ::1] lower
    cdef int64_t[::1] members, places
    cdef int32_t[::1] rank
    cdef double[::1] curvature, probabilities, buffer

    def __init__(self, ActiveSet active, int largest):
        super().__init__(active, largest)
        self.rank, self.lower = np.zeros(self.e.w.shape[0], np.int32), np.empty((1, 1))
        self.members, self.places = np.empty((2, largest), np.int64)
        self.buffer = np.empty(2 * largest)
        self.curvature = np.empty_like(self.e.curvature)
        self.probabilities = np.empty_like(self.e.probabilities)

    cdef double forming_cost(self) noexcept nogil:
        cdef double order = self.active.size, entries = self.active.entries
        if order > self.largest:
            return INFINITY
        if self.e.K == 1:
            return gram_cost(self.e, order, entries)
        return order * (entries / 2 + 2 * self.e.size + order * order / 6)

    cdef double solving_cost(self) noexcept nogil:
        return self.active.size * (dense_cost(self.e) * self.active.size + 20)

    cdef int reserve(self, int order) except -1 nogil:
        # Growth ends in one large step, so that the old and the new matrix are never both large.
        cdef int rows = order + order // 2 + 32
        rows = rows if 2 * rows <= self.largest else self.largest
        if order > self.lower.shape[0]:
            with gil:  # rows that lie a power of two apart would evict each other
                larger = np.empty((rows, rows | 8))
                larger[:self.order, :self.order] = self.lower[:self.order, :self.order]
                self.lower = larger
        return 0

    cdef void add_penalty(self, int64_t block, int64_t at, double* row) noexcept nogil:
        # Add the penalty's Hessian to the row of the active variable `at`, which is the last.
        cdef int64_t other, v = self.active.variables[at], own = self.rank[v] - 1
        cdef double tangential = self.active.tangentials[block]
        cdef int r
        row[own] += damped(self.e.own_curvature(v)) + l2_of(self.e, v)
        if self.e.shared and self.e.l2:  # it bears on the sum of a coefficient's parts
            for r in range(own):
                if self.e.cells[self.members[r]] == self.e.cells[v]:
                    row[r] += l2_of(self.e, v)
        if self.active.indptr[block + 1] > self.active.indptr[block] + 1:
            row[own] += tangential * (1 + 1e-12)
            for other in range(self.active.indptr[block], self.active.indptr[block + 1]):
                r = self.rank[self.active.variables[other]] - 1
                if r >= 0:
                    row[r] -= tangential * self.active.units[at] * self.active.units[other]

    cdef bint form(self) except -1 nogil:
        cdef int r, order = self.active.size
        cdef int64_t block, at
        for r in range(self.order):
            self.rank[self.members[r]] = 0
        self.order = 0
        self.reserve(order)
        self.curvature[:] = self.e.curvature
        self.probabilities[:] = self.e.probabilities
        if self.e.K > 1:
            for block in range(self.active.count):
                for at in range(self.active.indptr[block], self.active.indptr[block + 1]):
                    self.append(block, at)
            return True
        form_gram(
            self.e, &self.active.variables[0], &self.curvature[0], 0, triangle(self.lower, order)
        )
        for block in range(self.active.count):
            for at in range(self.active.indptr[block], self.active.indptr[block + 1]):
                self.members[at], self.places[at] = self.active.variables[at], at
                self.rank[self.members[at]] = self.order = at + 1
                self.add_penalty(block, at, &self.lower[at, 0])
        return factorise(triangle(self.lower, order))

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
        forward(triangle(self.lower, last), row)
        cdef double pivot = row[last] - inner(row, row, last)
        # A pivot well below zero means that the old rows are stale, so this one is decoupled.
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
            for at in range(self.active.indptr[block], self.active.indptr[block + 1]):
                if not self.rank[self.active.variables[at]]:
                    self.append(block, at)
        return True

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        cdef int r
        for r in range(self.order):
            self.buffer[r] = rhs[self.places[r]]
        forward(triangle(self.lower, self.order), &self.buffer[0])
        backward(triangle(self.lower, self.order), &self.buffer[0])
        for r in range(self.order):
            out[self.places[r]] = self.buffer[r]
        return 0


cdef class ClassFactor(Factor):
    """A Cholesky factor for each class of a softmax without groups, which ignores their coupling.

    Class k has the `members` indptr[k]:indptr[k + 1], which are at those `places` of the active set
    or have left it. Its factor begins at entries[corners[k]]. New variables get their diagonal.
    """

    cdef int64_t stamp  # the stamp of the curvatures that it was formed with
    cdef int64_t[::1] indptr, corners, sizes, members, places
    cdef double[::1] entries, buffer

    def __init__(self, ActiveSet active, int largest):
        super().__init__(active, largest)
        self.indptr, self.corners, self.sizes = np.zeros((3, self.e.K + 1), np.int64)

    cdef double count_classes(self) noexcept nogil:
        # Set `sizes`, and return the sum of their squares.
        cdef int64_t at, k
        cdef double total = 0
        self.sizes[:] = 0
        for at in range(self.active.size):
            self.sizes[self.e.cells[self.active.variables[at]] % self.e.K] += 1
        for k in range(self.e.K):
            total += self.sizes[k] * self.sizes[k]
        return total

    cdef Triangle factor_of(self, int64_t k) noexcept nogil:
        cdef int order = self.indptr[k + 1] - self.indptr[k]
        return Triangle(&self.entries[0] + self.corners[k], order, max(order, 1))

    cdef double forming_cost(self) noexcept nogil:
        cdef double K = self.e.K, size = self.active.size
        if K == 1 or self.e.radii[0] or self.count_classes() > <double> self.largest * self.largest:
            return INFINITY
        return K * (gram_cost(self.e, size / K, self.active.entries / K) / 2 + self.e.n + 1e4)

    cdef double solving_cost(self) noexcept nogil:
        return self.active.size * (self.active.size / <double> self.e.K + 20)

    cdef bint follow(self) except -1 nogil:
        # Both lists of variables are sorted, so one merge matches them.
        cdef int64_t r, at = 0, kept = 0
        for r in range(self.members.shape[0]):
            while at < self.active.size and self.active.variables[at] < self.members[r]:
                at += 1
            self.places[r] = -1
            if at < self.active.size and self.active.variables[at] == self.members[r]:
                self.places[r], kept = at, kept + 1
        cdef int64_t size = max(self.active.size, self.members.shape[0])
        return kept >= LEAST_KEPT * size and self.e.stamp <= self.stamp + 1

    cdef bint form(self) except -1 nogil:
        # Without groups, the variables come class by class.
        cdef int64_t k, size = self.active.size
        self.stamp = self.e.stamp
        self.count_classes()
        for k in range(self.e.K):
            self.indptr[k + 1] = self.indptr[k] + self.sizes[k]
            self.corners[k + 1] = self.corners[k] + self.sizes[k] * self.sizes[k]
        with gil:
            self.entries, self.buffer = np.empty(self.corners[self.e.K]), np.empty(size)
            self.members = np.array(self.active.variables[:size])
            self.places = np.arange(size, dtype=np.int64)
        for k in range(self.e.K):
            if self.sizes[k] and not self.form_class(k):
                return False
        return True

    cdef bint form_class(self, int64_t k) except -1 nogil:
        cdef Triangle lower = self.factor_of(k)
        cdef const int64_t* members = &self.members[self.indptr[k]]
        cdef const double* variances = &self.e.variances[k * self.e.n]
        cdef double total = 0
        cdef int64_t i, r
        for i in range(self.e.n):
            total += variances[i]
        form_gram(self.e, members, variances, FAINT * total / self.e.n, lower)
        for r in range(lower.order):
            row_of(lower, r)[r] = (1 + BLOCK_DAMPING) * self.e.own_curvature(members[r])
        return factorise(lower)

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        cdef int64_t r, k
        for r in range(self.active.size):
            out[r] = rhs[r] / self.e.own_curvature(self.active.variables[r])
        for r in range(self.members.shape[0]):
            self.buffer[r] = rhs[self.places[r]] if self.places[r] >= 0 else 0
        for k in range(self.e.K):
            forward(self.factor_of(k), &self.buffer[0] + self.indptr[k])
            backward(self.factor_of(k), &self.buffer[0] + self.indptr[k])
        for r in range(self.members.shape[0]):
            if self.places[r] >= 0:
                out[self.places[r]] = self.buffer[r]
        return 0
