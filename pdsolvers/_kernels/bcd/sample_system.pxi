"""The Newton system in the samples, for groups that hold more variables than there are samples.

The Hessian is B'B + L - U C U'. B is X times the `roots` of the curvatures, L is diagonal, U has
each block's unit vector as a column, and C has their curvatures. With u = B d and r = C U' d,

    d = L^-1 (rhs - B' u + U r),   kernel u - R r = B L^-1 rhs,   R' u + E r = U' L^-1 rhs,

where kernel = I + B L^-1 B', R = B L^-1 U and E = C^-1 - U' L^-1 U. Conjugate gradients solve for u
and r, preconditioned by the same system with an earlier kernel. That stays good for long: the
groups whose curvatures change fast are the small ones, which add little to it. With several
targets, the kernel has a diagonal block for each. If each group is one feature across all targets,
these blocks are equal, and R' kernel^-1 R is the entrywise product of two smaller Gram matrices.
"""

cdef enum:
    ROUNDS_WHEN_FRESH = 3  # one round solves the system, and the others remove its rounding
    # With several targets plain products are cheap, so a solve may cost only so many passes.
    COSTLIEST_SOLVE = 12


cdef class SampleFactor(Factor):
    """The system in the samples, for any loss but the softmax. A solve leaves X d in `scores`."""

    # A solution's error in the Hessian's norm may be the share `accuracy` of its own norm, or of
    # the root of `decrement`.
    cdef double accuracy, decrement
    cdef double overspent  # work of iterations that a fresh kernel would have saved
    cdef bint radials_known, failed
    cdef bint is_common  # all targets have the same block of the kernel
    cdef double[:, ::1] kernel, schur, radials, panel, columns, shares
    cdef double[::1] inverses, amounts  # a number per variable
    cdef double[::1] radial, radial_search  # per block
    cdef double[::1] roots, scores, residual, step, search, image  # per score

    def __init__(self, ActiveSet active, int largest):
        super().__init__(active, largest)
        self.inverses = self.radial = np.empty(0)

    cdef double forming_cost(self) noexcept nogil:
        cdef double n = self.e.n, size = self.active.size
        if self.e.coupled or not self.active.grouped or self.active.count > self.largest:
            return INFINITY
        if n * self.e.size > <double> self.largest * self.largest:
            return INFINITY
        if self.e.K > 1 and self.solving_cost() > COSTLIEST_SOLVE * self.active.entries:
            return INFINITY
        cdef double whole = 2 * n * size + n * n * (size + self.e.size / 2.0) / 2 / BLAS_SPEEDUP
        return whole * self.distinct_targets() / self.e.K + 1e4

    cdef int64_t distinct_targets(self) noexcept nogil:
        # Return 1 if all targets have the same block of the kernel, and otherwise their number.
        cdef int64_t block, first, size, K = self.e.K, lone = 0
        cdef const int64_t* variables = &self.active.variables[0]
        if K == 1 or self.e.loss.kind != BOX or self.e.l1 or self.e.bounded or self.e.shared:
            return K
        for block in range(self.active.count):
            first = self.active.indptr[block]
            size = self.active.indptr[block + 1] - first
            lone += size == 1
            if feature_of(self.e, variables[first]) != feature_of(
                self.e, variables[first + size - 1]
            ):
                return K
        return K if lone % K else 1

    cdef double round_cost(self) noexcept nogil:
        cdef double count = self.active.count
        return 1.5 * self.active.entries + self.e.size * (self.e.n + 2 * count) + count * count

    cdef double solving_cost(self) noexcept nogil:
        cdef double count = self.active.count
        cdef double length = self.distinct_targets() * self.e.n
        cdef double products = count * (length * (self.e.n + count) + count * count / 2)
        return self.round_cost() + products / 2 / BLAS_SPEEDUP

    cdef inline Triangle kernel_of(self, int64_t k) noexcept nogil:
        return Triangle(&self.kernel[k * self.e.n, 0], self.e.n, self.e.n)

    cdef int reserve(self) except -1:
        cdef int64_t n = self.e.size, count = min(self.active.count * 3 // 2, self.largest)
        if not self.radial.shape[0]:
            self.kernel, self.panel = np.empty((n, self.e.n)), np.empty((PANEL, self.e.n))
            self.roots, self.scores, self.residual = np.empty((3, n))
            self.step, self.search, self.image = np.empty((3, n))
        self.inverses, self.amounts = np.empty((2, 2 * self.active.size))
        self.radial, self.radial_search = np.empty((2, count))
        self.radials, self.schur = np.empty((count, n)), np.empty((count, count))
        self.columns, self.shares = np.empty((count, self.e.n)), np.empty((count, self.e.K))
        return 0

    cdef bint form(self) except -1 nogil:
        self.overspent = INFINITY
        return self.follow()

    cdef bint follow(self) except -1 nogil:
        cdef int64_t block, at, i
        cdef double tangential
        if self.forming_cost() == INFINITY:
            return False
        if self.active.size > self.inverses.shape[0] or self.active.count > self.radial.shape[0]:
            with gil:
                self.reserve()
        for i in range(self.e.size):
            self.roots[i] = sqrt(self.e.curvature[i])
        for block in range(self.active.count):
            tangential = tangential_of(self.active, block)
            for at in range(self.active.indptr[block], self.active.indptr[block + 1]):
                self.inverses[at] = 1 / (tangential + ridge_of(self.active, at))
        self.radials_known = False
        return True

    cdef int form_kernel(self) except -1 nogil:
        cdef int64_t at, k, n = self.e.n, distinct = self.distinct_targets()
        if self.e.shared:  # take each column once
            for at in range(self.active.size):
                self.e.per_cell[self.e.cells[self.active.variables[at]]] = 0
            for at in range(self.active.size):
                self.e.per_cell[self.e.cells[self.active.variables[at]]] += self.inverses[at]
        self.kernel[:, :] = 0
        self.overspent, self.radials_known, self.failed = 0, False, False
        for k in range(distinct):
            self.form_kernel_block(k)
            self.failed |= not factorise(self.kernel_of(k))
        for k in range(distinct, self.e.K):
            memcpy(&self.kernel[k * n, 0], &self.kernel[0, 0], n * n * sizeof(double))
        self.is_common = distinct < self.e.K
        return 0

    cdef int form_kernel_block(self, int64_t k) except -1 nogil:
        cdef int64_t at, v, i, n = self.e.n, size = self.active.size
        cdef int used = 0
        cdef double scale
        for i in range(n):
            self.kernel[k * n + i, i] = 1
        for at in range(size):
            v, scale = self.active.variables[at], self.inverses[at]
            if output_of(self.e, v) != k:
                scale = 0
            elif self.e.shared:
                scale, self.e.per_cell[self.e.cells[v]] = self.e.per_cell[self.e.cells[v]], 0
            if scale:
                memset(&self.panel[used, 0], 0, n * sizeof(double))
                self.e.ops.add_scaled(
                    column_of(self.e, v), sqrt(scale), &self.roots[k * n], &self.panel[used, 0]
                )
                used += 1
            if used == PANEL or (used and at == size - 1):
                add_gram(self.panel, used, self.kernel_of(k), "N")
                self.e.work += n * n * used // 2 // BLAS_SPEEDUP
                self.e.pause()
                used = 0
        return 0

    cdef int start(self, const double* rhs, double* out) except -1 nogil:
        # Write the solution for u = 0 and r = 0. The same reading of a block's columns gives R.
        cdef int64_t block, at, first, size
        cdef const int64_t* variables = &self.active.variables[0]
        cdef bint factored = self.is_common and self.distinct_targets() == 1
        memset(&self.scores[0], 0, self.e.size * sizeof(double))
        for block in range(self.active.count):
            first = self.active.indptr[block]
            size = self.active.indptr[block + 1] - first
            for at in range(first, first + size):
                out[at] = rhs[at] * self.inverses[at]
                self.amounts[at] = self.active.units[at] * self.inverses[at]
            self.radial[block] = inner(&self.amounts[first], rhs + first, size)
            self.e.multiply(variables + first, size, out + first, &self.scores[0])
            if not (self.radials_known or factored):
                self.radials[block, :] = 0
                self.e.multiply(
                    variables + first, size, &self.amounts[first], &self.radials[block, 0]
                )
        if self.radials_known:
            return 0
        # Both ways leave R' kernel^-1 R in `schur`, and R over the kernel's factor in `radials`.
        if factored:
            self.couple_by_features()
        else:
            self.couple_by_scores()
        return self.form_schur()

    cdef void divide(self, int64_t k, double* rows, int stride) noexcept nogil:
        # Solve each block's row with the factor of target k.
        cdef int n = self.e.n, count = self.active.count
        cdef double one = 1
        dtrsm("L", "U", "T", "N", &n, &count, &one, &self.kernel[k * n, 0], &n, rows, &stride)

    cdef void couple_by_scores(self) noexcept nogil:
        cdef int64_t block, i, k, count = self.active.count
        for block in range(count):
            for i in range(self.e.size):
                self.radials[block, i] *= self.roots[i]
            memset(&self.schur[block, 0], 0, (block + 1) * sizeof(double))
        for k in range(self.e.K):
            self.divide(k, &self.radials[0, k * self.e.n], self.e.size)
        add_gram(self.radials, self.e.size, triangle(self.schur, count), "T")

    cdef void couple_by_features(self) noexcept nogil:
        # A block's column of R is its feature's column times its `shares` of the targets.
        cdef int64_t block, other, at, i, k, n = self.e.n, K = self.e.K, count = self.active.count
        cdef Column column
        for block in range(count):
            self.columns[block, :] = 0
            self.shares[block, :] = 0
            for at in range(self.active.indptr[block], self.active.indptr[block + 1]):
                self.shares[block, output_of(self.e, self.active.variables[at])] = self.amounts[at]
            column = column_of(self.e, self.active.variables[self.active.indptr[block]])
            self.e.ops.add_scaled(column, 1, &self.roots[0], &self.columns[block, 0])
            memset(&self.schur[block, 0], 0, (block + 1) * sizeof(double))
        self.divide(0, &self.columns[0, 0], n)
        add_gram(self.columns, n, triangle(self.schur, count), "T")
        for block in range(count):
            for other in range(block + 1):
                self.schur[block, other] *= inner(&self.shares[block, 0], &self.shares[other, 0], K)
            for k in range(K):
                for i in range(n):
                    self.radials[block, k * n + i] = self.shares[block, k] * self.columns[block, i]

    cdef int form_schur(self) except -1 nogil:
        # Add E, and factorise.
        cdef int64_t block, at, count = self.active.count
        cdef double ridge
        for block in range(count):
            ridge = 0
            for at in range(self.active.indptr[block], self.active.indptr[block + 1]):
                ridge += self.active.units[at] ** 2 * self.inverses[at] * ridge_of(self.active, at)
            self.schur[block, block] *= 1 + 1e-13
            self.schur[block, block] += ridge / tangential_of(self.active, block)
        self.e.work += <int64_t> (self.solving_cost() - self.round_cost())
        self.radials_known = True
        self.failed = self.failed or not factorise(triangle(self.schur, count))
        return 0

    cdef void precondition(self) noexcept nogil:
        # The right-hand sides are `residual` and `radial`. Sets `step` to u and `radial` to r.
        cdef int n = self.e.size, count = self.active.count, unit = 1, k
        cdef double one = 1, minus = -1
        cdef double* step = &self.step[0]
        cdef double* radial = &self.radial[0]
        memcpy(step, &self.residual[0], n * sizeof(double))
        for k in range(self.e.K):
            forward(self.kernel_of(k), step + k * self.e.n)
        dgemv("T", &n, &count, &minus, &self.radials[0, 0], &n, step, &unit, &one, radial, &unit)
        forward(triangle(self.schur, count), radial)
        backward(triangle(self.schur, count), radial)
        dgemv("N", &n, &count, &one, &self.radials[0, 0], &n, radial, &unit, &one, step, &unit)
        for k in range(self.e.K):
            backward(self.kernel_of(k), step + k * self.e.n)
        self.e.work += <int64_t> (self.round_cost() - 1.5 * self.active.entries)

    cdef int lift(self) except -1 nogil:
        # Write what the search direction adds to d in `amounts`, and its scores in `image`.
        cdef int64_t block, at, first, size, i
        cdef const int64_t* variables = &self.active.variables[0]
        for i in range(self.e.size):
            self.step[i], self.image[i] = self.roots[i] * self.search[i], 0
        for block in range(self.active.count):
            first = self.active.indptr[block]
            size = self.active.indptr[block + 1] - first
            self.e.correlate(variables + first, size, &self.step[0], &self.amounts[first])
            for at in range(first, first + size):
                self.amounts[at] = self.inverses[at] * (
                    self.active.units[at] * self.radial_search[block] - self.amounts[at]
                )
            self.e.multiply(variables + first, size, &self.amounts[first], &self.image[0])
        return 0

    cdef bint iterate(self, const double* rhs, double* out) except -1 nogil:
        # Run conjugate gradients, and return False if they need a fresh kernel. The first round
        # meets the equation in r, and the others keep it.
        cdef int64_t i, at, n = self.e.size, size = self.active.size
        cdef int rounds = 0
        cdef bint fresh = self.overspent >= self.forming_cost()
        cdef double old = 1, new, carried, length = 1, goal
        if fresh:
            self.form_kernel()
        self.start(rhs, out)
        for i in range(n):
            self.residual[i] = self.roots[i] * self.scores[i]
        while not self.failed:
            self.precondition()
            new = inner(&self.residual[0], &self.step[0], n)
            carried, old = new / old if rounds > 1 else 0, new
            for i in range(n):
                self.search[i] = self.step[i] + (carried * self.search[i] if carried else 0)
            for at in range(self.active.count):
                self.radial_search[at] = self.radial[at] + (
                    carried * self.radial_search[at] if carried else 0
                )
                self.radial[at] = 0
            self.lift()
            for i in range(n):
                self.step[i] = self.search[i] - self.roots[i] * self.image[i]
            if rounds:
                length = new / inner(&self.search[0], &self.step[0], n)
            if not 0 < length < INFINITY:
                return fresh
            for i in range(n):
                self.residual[i] -= length * self.step[i]
                self.scores[i] += length * self.image[i]
            for at in range(size):
                out[at] += length * self.amounts[at]
            rounds += 1
            # The error of d, in the Hessian's norm, is at most the residual.
            goal = self.accuracy**2 * max(inner(rhs, out, size), self.decrement)
            if inner(&self.residual[0], &self.residual[0], n) <= goal:
                return True
            if fresh:
                if rounds == ROUNDS_WHEN_FRESH:
                    return True
                continue
            self.overspent += self.round_cost() * (rounds > 1)
            if rounds * self.round_cost() > self.forming_cost() + 2 * self.solving_cost():
                return False
        return fresh

    cdef int solve(self, const double* rhs, double* out) except -1 nogil:
        if not self.iterate(rhs, out):
            self.overspent = INFINITY
            self.iterate(rhs, out)
        if self.failed:
            self.overspent = INFINITY
        return 0


cdef inline double ridge_of(ActiveSet active, int64_t at) noexcept nogil:
    cdef int64_t v = active.variables[at]
    return l2_of(active.e, v) + damped(active.e.own_curvature(v))


cdef inline double tangential_of(ActiveSet active, int64_t block) noexcept nogil:
    # A lone variable has no tangential curvature. Any value cancels, and this one is well scaled.
    cdef int64_t first = active.indptr[block]
    if active.indptr[block + 1] == first + 1:
        return active.e.own_curvature(active.variables[first])
    return active.tangentials[block]
