"""The latent group norm, whose dual ball is the intersection of every group's ball.

The projection of t on it, with weights 1 / metric, is t[j] / (1 + metric[j] cover[j]), where
cover[j] sums the multipliers of the groups that hold j. The multipliers minimise
    sum squares[j] / (metric[j] (1 + metric[j] cover[j])) + sum multipliers[g] radii[g]^2,
with squares[j] = |t[j]|^2.
"""

# Up to this many active groups, Newton steps on their multipliers beat further sweeps.
cdef int64_t NEWTON_GROUPS = 600


cdef class LatentBlocks(Blocks):
    """The sweep for the latent norm, whose (p, K) dual is one block.

    A sweep improves each multiplier once, and `project` solves for them.
    """

    cdef const int64_t[::1] indptr, indices, owners_indptr, owners
    cdef const double[::1] radii
    cdef double[::1] multipliers, previous, descent, direction
    cdef double[::1] squares, cover, shrink, weights, member_squares, member_metric
    cdef double[::1] projected  # the squares of the projection, at the current multipliers
    cdef int64_t[::1] position
    cdef int64_t[::1] listed  # the active owners of one feature
    cdef int64_t p, groups

    def __init__(self, metric, dual, indptr, indices, owners_indptr, owners, radii, multipliers):
        """`owners` lists the groups of each feature, as `indices` does the features of a group."""
        super().__init__(metric, dual)
        self.indptr, self.indices = indptr, indices
        self.owners_indptr, self.owners = owners_indptr, owners
        self.radii, self.multipliers = radii, multipliers
        self.p, self.groups = len(metric) - 1, len(radii)
        self.previous, self.descent, self.direction = np.empty((3, self.groups))
        self.squares, self.cover, self.shrink, self.weights = np.empty((4, self.p))
        self.member_squares, self.member_metric, self.projected = np.empty((3, self.p))
        self.position = np.empty(self.groups, np.int64)
        self.listed = np.empty(len(owners), np.int64)

    cdef void read_target(self, const double* coef, int64_t K) noexcept nogil:
        cdef int64_t j, k
        cdef double t
        for j in range(self.p):
            self.squares[j] = 0
            for k in range(K):
                t = self.dual[j * K + k] + self.metric[j] * coef[j * K + k]
                self.squares[j] += t * t

    cdef double write_projection(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t j, k
        cdef double moved = 0, old, new
        for j in range(self.p):
            if self.owners_indptr[j] == self.owners_indptr[j + 1]:
                continue
            for k in range(K):
                old = self.dual[j * K + k]
                new = old + self.metric[j] * coef[j * K + k]
                new /= 1 + self.metric[j] * self.cover[j]
                self.dual[j * K + k] = new
                coef[j * K + k] = new * self.cover[j]
                moved += (new - old) * (new - old) * self.steps[j]
        return moved

    cdef void add_up_cover(self) noexcept nogil:
        cdef int64_t g, at
        memset(&self.cover[0], 0, self.p * sizeof(double))
        for g in range(self.groups):
            if self.multipliers[g] > 0:
                for at in range(self.indptr[g], self.indptr[g + 1]):
                    self.cover[self.indices[at]] += self.multipliers[g]

    cdef inline double projected_square(self, int64_t j) noexcept nogil:
        cdef double shrink = 1 / (1 + self.metric[j] * self.cover[j])
        return self.squares[j] * shrink * shrink

    cdef double excess(self, int64_t g) noexcept nogil:
        # Return the group's squared norm by `projected`, less its squared radius.
        cdef const double* projected = &self.projected[0]
        cdef const int64_t* indices = &self.indices[0]
        cdef int64_t at = self.indptr[g], stop = self.indptr[g + 1]
        cdef double even = 0, odd = 0
        while at + 1 < stop:
            even, odd = even + projected[indices[at]], odd + projected[indices[at + 1]]
            at += 2
        if at < stop:
            even += projected[indices[at]]
        return even + odd - self.radii[g] * self.radii[g]

    cdef void improve_each(self) noexcept nogil:
        cdef int64_t g, at, j, start, size
        cdef double m, shrink
        for j in range(self.p):
            self.projected[j] = self.projected_square(j)
        for g in range(self.groups):
            start, size = self.indptr[g], self.indptr[g + 1] - self.indptr[g]
            m = self.multipliers[g]
            if m == 0 and self.excess(g) <= 0:  # as most groups are
                continue
            for at in range(size):
                j = self.indices[start + at]
                self.cover[j] = max(self.cover[j] - m, 0)
                shrink = 1 / (1 + self.metric[j] * self.cover[j])
                self.member_squares[at] = self.squares[j] * shrink * shrink
                self.member_metric[at] = self.metric[j] * shrink
            m = ball_multiplier(
                &self.member_squares[0], &self.member_metric[0], size, self.radii[g], m
            )
            self.multipliers[g] = m
            for at in range(start, start + size):
                j = self.indices[at]
                self.cover[j] += m
                self.projected[j] = self.projected_square(j)

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        self.read_target(coef, K)
        self.add_up_cover()
        self.improve_each()
        return self.write_projection(coef, K)

    cdef double measure(self) noexcept nogil:
        # Set `shrink` and `descent`, and return the relative error in the optimality conditions.
        cdef int64_t g, j
        cdef double worst = 0, slack = 0, total = 1e-300, radius2
        self.add_up_cover()
        for j in range(self.p):
            self.shrink[j] = 1 / (1 + self.metric[j] * self.cover[j])
            self.projected[j] = self.projected_square(j)
        for g in range(self.groups):
            self.descent[g], radius2 = self.excess(g), self.radii[g] * self.radii[g]
            worst = max(worst, self.descent[g] / radius2)
            slack += self.multipliers[g] * fabs(self.descent[g])
            total += self.multipliers[g] * radius2
        return max(worst, slack / total)

    cdef int number_active(self) noexcept nogil:
        cdef int64_t g
        cdef int count = 0
        for g in range(self.groups):
            self.position[g] = count if self.multipliers[g] > 0 else -1
            count += self.multipliers[g] > 0
        return count

    cdef void couple(self, const double* weights, double* matrix, int64_t count) noexcept nogil:
        cdef int64_t j, at, a, b, active
        cdef int64_t* listed = &self.listed[0]
        cdef double* row
        memset(matrix, 0, count * count * sizeof(double))
        for j in range(self.p):
            active = 0
            for at in range(self.owners_indptr[j], self.owners_indptr[j + 1]):
                listed[active] = self.position[self.owners[at]]
                active += listed[active] >= 0
            for a in range(active):
                row = matrix + listed[a] * count
                for b in range(active):
                    row[listed[b]] += weights[j]
        for a in range(count):  # repeated groups make it singular
            matrix[a * count + a] = matrix[a * count + a] * (1 + 1e-12) + 1e-300

    def coupling(self, const double[::1] weights):
        """Return for each pair of active groups the sum of `weights` over their common features."""
        cdef int64_t count = self.number_active()
        result = np.empty((count, count))
        cdef double[:, ::1] matrix = result
        if count:
            with nogil:
                self.couple(&weights[0], &matrix[0, 0], count)
        return result

    cdef bint newton_step(self) noexcept nogil:
        # Call this after `measure`. It returns whether the step lowered the objective.
        cdef int count = self.number_active(), one = 1, failed = 0
        cdef int64_t g, j
        cdef double boundary = 1
        if count == 0 or count > NEWTON_GROUPS:
            return False
        cdef double* matrix = <double*> malloc(count * count * sizeof(double))
        if matrix == NULL:
            return False
        for j in range(self.p):
            self.weights[j] = 2 * self.projected[j] * self.metric[j] * self.shrink[j]
        for g in range(self.groups):
            self.previous[g] = self.multipliers[g]
            if self.position[g] >= 0:
                self.direction[self.position[g]] = self.descent[g]
        self.couple(&self.weights[0], matrix, count)
        dposv("L", &count, &one, matrix, &count, &self.direction[0], &count, &failed)
        free(matrix)
        if failed:
            return False
        for g in range(self.groups):
            if self.position[g] >= 0 and self.direction[self.position[g]] < 0:
                boundary = min(boundary, -self.previous[g] / self.direction[self.position[g]])
        if self.descends(1) or self.descends(0.3) or self.descends(boundary):
            return True
        self.descends(0)
        return False

    cdef bint descends(self, double length) noexcept nogil:
        # Step from `previous`, and compare the objectives in a form that does not cancel.
        cdef int64_t g, at, j
        cdef double change = 0, m, mixed
        for g in range(self.groups):
            if self.position[g] >= 0:
                m = self.previous[g] + length * self.direction[self.position[g]]
                self.multipliers[g] = m if m > 1e-14 * self.previous[g] else 0
        self.add_up_cover()
        for g in range(self.groups):
            if self.position[g] >= 0:
                mixed = 0
                for at in range(self.indptr[g], self.indptr[g + 1]):
                    j = self.indices[at]
                    mixed += self.squares[j] * self.shrink[j] / (1 + self.metric[j] * self.cover[j])
                mixed = self.radii[g] * self.radii[g] - mixed
                change += (self.multipliers[g] - self.previous[g]) * mixed
        return change < 0

    def project(self, double[:, ::1] coef):
        """Sweep, but solve the block to rounding."""
        cdef int attempt, _, stagnant = 0
        cdef double moved, error, least = 1e300
        with nogil:
            self.read_target(&coef[0, 0], coef.shape[1])
            self.add_up_cover()
            self.improve_each()
            for attempt in range(60):
                error = self.measure()
                stagnant = stagnant + 1 if error > 0.9 * least else 0
                least = min(least, error)
                if error < 4e-15 or (least < 1e-11 and stagnant > 1):
                    break
                for _ in range(1 if self.newton_step() else 2 + attempt):
                    self.improve_each()
            self.add_up_cover()
            moved = self.write_projection(&coef[0, 0], coef.shape[1])
        return moved

    def gains(self):
        """Return metric / (1 + metric * cover), as of the last projection."""
        metric = np.asarray(self.metric)[:self.p]
        return metric / (1 + metric * np.asarray(self.cover))
