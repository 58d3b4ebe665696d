"""The loss's Hessian over a sample of the scores, for the products of conjugate gradients.

Paper: Xu, Yang, Roosta, Re and Mahoney (2016).

Near a good fit most scores have next to no curvature. A score below a threshold is kept with a
chance in proportion to its curvature, which is then raised to make up for those left out. The draw
is systematic, and so needs no random numbers. Each variable gets a copy of its column over the kept
scores of its class. A softmax compares a sample's classes, so its likeliest goes with any other.

Two rare features can differ only in scores that are left out, and a step would then run far along
their difference. So each step is checked against the whole Hessian. A miss lowers the threshold.
"""

cdef double FIRST_THRESHOLD = 0.5  # as a share of the class's mean curvature
# It is also low enough for so many scores per variable, or the sketch would be nearly singular.
cdef double SCORES_PER_VARIABLE = 30
# A step is a miss if the sketch has less than this share of its curvature.
cdef double LEAST_SEEN = 0.8


@final
cdef class Sketch:
    """The kept scores of class k are firsts[k]:firsts[k + 1]. It has at most `room` entries."""

    cdef Expansion e
    cdef int64_t room, used, size, stamp
    cdef double threshold
    cdef double share  # of the scores that were kept in the last draw
    cdef int64_t[::1] firsts
    cdef int32_t[::1] places, leaders  # by score, its place or -1; by sample, its likeliest class
    cdef int32_t[::1] samples
    cdef double[::1] raised, curvature, scores, masses, means
    # The copy of variable v's column, unless its count is -1.
    cdef int64_t[::1] starts, counts
    cdef double[::1] values
    cdef int32_t[::1] rows

    def __init__(self, Expansion expansion, int64_t room):
        self.e, self.room, self.share = expansion, room, 1
        self.values, self.threshold = np.empty(0), FIRST_THRESHOLD

    cdef int allocate(self) except -1:
        cdef int64_t n = self.e.n, size = self.e.size
        self.firsts, self.leaders = np.zeros(self.e.K + 1, np.int64), np.zeros(n, np.int32)
        self.places, self.samples = np.empty((2, size), np.int32)
        self.raised, self.curvature, self.scores = np.empty((3, size))
        self.masses, self.means = np.zeros((2, n))
        self.starts, self.counts = np.empty((2, self.e.w.shape[0]), np.int64)
        # Only the pages that get written take memory.
        self.values = np.empty(self.room + n)
        self.rows = np.empty(self.room + n if self.e.rows.shape[0] else 1, np.int32)
        return 0

    cdef int draw(self, int64_t variables) except -1 nogil:
        # Choose the scores for so many variables, unless the curvatures have hardly changed.
        cdef int64_t i, k, at, n = self.e.n
        if self.stamp == self.e.stamp:
            return 0
        if not self.values.shape[0]:
            with gil:
                self.allocate()
        self.stamp, self.used, self.size = self.e.stamp, 0, 0
        self.counts[:] = -1
        cdef double* factors = &self.scores[0]
        if self.e.coupled:
            self.find_leaders()
        cdef double sure = min(self.threshold, self.e.size / (SCORES_PER_VARIABLE * variables))
        for k in range(self.e.K):
            self.draw_class(k, sure, factors + k * n)
        for k in range(self.e.K):
            for i in range(n):
                at = k * n + i
                if self.e.coupled and self.leaders[i] == k:
                    factors[at] = self.means[i] > 0
                self.places[at] = self.size if factors[at] else -1
                self.samples[self.size], self.raised[self.size] = i, factors[at]
                self.size += factors[at] > 0
            self.firsts[k + 1] = self.size
        self.share = <double> self.size / self.e.size
        self.e.work += 8 * self.e.size
        return 0

    cdef void find_leaders(self) noexcept nogil:
        cdef int64_t i, k, n = self.e.n
        self.masses[:] = -1
        self.means[:] = 0
        for k in range(self.e.K):
            for i in range(n):
                if self.e.probabilities[k * n + i] > self.masses[i]:
                    self.masses[i], self.leaders[i] = self.e.probabilities[k * n + i], k

    cdef void draw_class(self, int64_t k, double sure, double* factors) noexcept nogil:
        # Write the factor on each curvature, or zero. `means` adds up each sample's factors.
        cdef int64_t i, n = self.e.n
        cdef const double* variances = &self.e.variances[k * n]
        cdef double threshold = 0, owed = 0.5, chance
        for i in range(n):
            threshold += variances[i]
        threshold = sure * threshold / n + 1e-300
        for i in range(n):
            chance = min(variances[i] / threshold, 1.0)
            chance = 0 if self.e.coupled and self.leaders[i] == k else chance
            owed += chance
            factors[i] = 1 / chance if owed >= 1 and chance > 0 else 0
            owed -= factors[i] > 0
            self.means[i] += factors[i]

    cdef bint load(self, const int64_t* variables, int64_t count) except -1 nogil:
        # Take the current curvatures and copy the missing columns. Tell whether they fit.
        cdef int64_t at, k, i
        for at in range(count):
            if self.counts[variables[at]] < 0:
                if self.used > self.room:
                    return False
                self.copy_column(variables[at])
                self.e.pause()
        self.masses[:] = 0
        for k in range(self.e.K):
            for at in range(self.firsts[k], self.firsts[k + 1]):
                i = self.samples[at]
                self.curvature[at] = self.raised[at] * self.e.curvature[k * self.e.n + i]
                self.masses[i] += self.curvature[at]
        return True

    cdef void copy_column(self, int64_t v) noexcept nogil:
        cdef Column column = column_of(self.e, v)
        cdef int64_t k = output_of(self.e, v), t, count = 0
        cdef double* values = &self.values[self.used]
        cdef const int32_t* places = &self.places[k * self.e.n]
        cdef const int32_t* samples = &self.samples[0] + self.firsts[k]
        cdef int32_t* rows
        if column.rows:
            rows = &self.rows[self.used]
            for t in range(column.count):
                values[count], rows[count] = column.values[t], places[column.rows[t]]
                count += rows[count] >= 0
        else:
            count = self.firsts[k + 1] - self.firsts[k]
            for t in range(count):
                values[t] = column.values[samples[t]]
        self.starts[v], self.counts[v] = self.used, count
        self.used += count

    cdef inline Column column(self, int64_t v, int64_t* first) noexcept nogil:
        # Return the variable's column, and write the place that its rows count from.
        cdef Column column = Column(&self.values[self.starts[v]], NULL, self.counts[v], False)
        first[0] = 0
        if self.e.rows.shape[0]:
            column.rows = &self.rows[self.starts[v]]
        else:
            first[0] = self.firsts[output_of(self.e, v)]
        self.e.work += column.count + 8
        return column

    cdef double curve(
        self, const int64_t* variables, int64_t count, const double* vector
    ) except? -1 nogil:
        # Leave the change of the slopes along `vector` in `scores`, and return the curvature.
        cdef int64_t at, first
        cdef double total = 0, change
        cdef Column column
        memset(&self.scores[0], 0, self.size * sizeof(double))
        for at in range(count):
            column = self.column(variables[at], &first)
            self.e.ops.add(column, vector[at], &self.scores[first])
        self.means[:] = 0
        for at in range(self.size if self.e.coupled else 0):
            self.means[self.samples[at]] += self.curvature[at] * self.scores[at]
        for at in range(self.e.n if self.e.coupled else 0):
            self.means[at] /= self.masses[at] + 1e-300
        for at in range(self.size):
            change = self.scores[at] - self.means[self.samples[at]]
            self.scores[at] = self.curvature[at] * change
            total += self.scores[at] * change
        self.e.work += 3 * self.size
        self.e.pause()
        return total

    cdef void correlate(self, const int64_t* variables, int64_t count, double* out) noexcept nogil:
        cdef int64_t at, first
        cdef Column column
        for at in range(count):
            column = self.column(variables[at], &first)
            out[at] = self.e.ops.dot(column, &self.scores[first])

    cdef void judge(self, double seen, double whole) noexcept nogil:
        # Compare its curvature along a step with the whole Hessian's.
        if seen < LEAST_SEEN * whole:
            self.threshold, self.stamp = self.threshold / 4, 0
