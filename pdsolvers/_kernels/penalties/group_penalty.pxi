"""Sums of group norms: sweeps on their dual, proximal maps, and Newton's smoothed form."""


cdef class GroupBlocks(Blocks):
    """The sweep for the sum over groups of radius |w_g|, whose dual has a row per membership."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const double[::1] radii
    cdef double[::1] multipliers
    cdef double[::1] squares
    cdef double[::1] member_metric

    def __init__(self, metric, dual, indptr, indices, radii, multipliers):
        super().__init__(metric, dual)
        self.indptr, self.indices, self.radii = indptr, indices, radii
        self.multipliers = multipliers
        self.squares = np.empty(len(metric))
        self.member_metric = np.empty(len(metric))

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        # A constant K lets the compiler drop the innermost loops.
        return self.sweep_groups(coef, 1) if K == 1 else self.sweep_groups(coef, K)

    cdef inline double sweep_groups(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t g, k, at, j, size
        cdef double moved = 0, t, total, m, shrink, change
        cdef double* dual
        cdef const int64_t* members
        cdef double* squares = &self.squares[0]
        cdef double* metric = &self.member_metric[0]
        cdef const double* whole_metric = &self.metric[0]
        cdef const double* steps = &self.steps[0]
        for g in range(self.radii.shape[0]):
            size = self.indptr[g + 1] - self.indptr[g]
            members, dual = &self.indices[self.indptr[g]], &self.dual[self.indptr[g] * K]
            for at in range(size):
                j = members[at]
                metric[at] = whole_metric[j]
                total = 0
                for k in range(K):
                    t = dual[at * K + k] + metric[at] * coef[j * K + k]
                    total += t * t
                squares[at] = total
            m = ball_multiplier(squares, metric, size, self.radii[g], self.multipliers[g])
            self.multipliers[g] = m
            for at in range(size):
                j = members[at]
                shrink = 1 / (1 + m * metric[at]) if m > 0 else 1
                for k in range(K):
                    t = shrink * (dual[at * K + k] + metric[at] * coef[j * K + k])
                    change = t - dual[at * K + k]
                    dual[at * K + k] = t
                    coef[j * K + k] = m * t
                    moved += change * change * steps[j]
        return moved


cdef class Grouped(Prox):
    """The base of the proximal maps on disjoint groups, listed by their smallest members."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const int64_t[::1] groups_before
    cdef const double[::1] radii
    cdef double[::1] multipliers
    cdef double[::1] squares
    cdef double[::1] steps

    def __init__(self, int64_t size, indptr, indices, radii):
        super().__init__(size)
        self.indptr, self.indices, self.radii = indptr, indices, radii
        smallest = np.minimum.reduceat(indices, indptr[:len(radii)])
        self.groups_before = np.searchsorted(smallest, np.arange(size + 1)).astype(np.int64)
        self.multipliers = np.zeros(len(radii))
        self.squares, self.steps = np.empty((2, np.diff(indptr).max()))

    cdef inline double multiplier(self, int64_t g) noexcept nogil:
        # Return the multiplier that projects on group g's ball what `squares` and `steps` describe.
        self.multipliers[g] = ball_multiplier(
            &self.squares[0], &self.steps[0], self.indptr[g + 1] - self.indptr[g],
            self.radii[g], self.multipliers[g],
        )
        return self.multipliers[g]


cdef class GroupNorms(Grouped):
    """A separable function plus the sum of radius |x_g|.

    Bounds of zero commute with shrinking a group. A group with any other bound is `boxed`: the
    separable map leaves it unclipped, and `shrink_in_box` applies its `limits`.
    """

    cdef Elementwise separable
    cdef const double[:, ::1] limits
    cdef const unsigned char[::1] boxed

    def __init__(self, Elementwise separable, indptr, indices, radii):
        super().__init__(separable.size, indptr, indices, radii)
        table = np.array(separable.table)
        limits = table[3:].copy()
        awkward = (np.isfinite(limits) & (limits != 0)).any(axis=0)
        boxed = np.logical_or.reduceat(awkward[indices], indptr[:len(radii)])
        table[3:, indices[boxed.repeat(np.diff(indptr))]] = [[-np.inf], [np.inf]]
        self.separable, self.limits, self.boxed = Elementwise(table), limits, boxed.view(np.uint8)

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t g, at, j
        cdef double m
        cdef const int64_t* members
        self.separable.apply(v, rates, t, start, stop)
        for g in range(self.groups_before[start], self.groups_before[stop]):
            members = &self.indices[self.indptr[g]]
            for at in range(self.indptr[g + 1] - self.indptr[g]):
                j = members[at]
                self.steps[at] = 1 / (t * rates[j]) + self.separable.table[1, j]
                self.squares[at] = (self.steps[at] * v[j]) * (self.steps[at] * v[j])
            if self.boxed[g]:
                self.shrink_in_box(v, g)
                continue
            m = self.multiplier(g)
            for at in range(self.indptr[g + 1] - self.indptr[g]):
                v[members[at]] *= m * self.steps[at] / (1 + m * self.steps[at])
        return 0

    cdef void shrink_in_box(self, double* v, int64_t g) noexcept nogil:
        # The answer is x(m) = clip(v m steps / (1 + m steps)), at the m with |x(m)| = radius m.
        # |x(m)| / m falls with m, so Newton's method on its reciprocal can keep a bracket.
        cdef const int64_t* members = &self.indices[self.indptr[g]]
        cdef const double* lower = &self.limits[0, 0]
        cdef const double* upper = &self.limits[1, 0]
        cdef const double* steps = &self.steps[0]
        cdef int64_t at, j, size = self.indptr[g + 1] - self.indptr[g]
        cdef double radius = self.radii[g], m = self.multipliers[g], low = 0, high = 0
        cdef double norm2 = 0, slope, free, x, ratio, new
        cdef bint may_vanish = True
        cdef int _
        for at in range(size):
            j = members[at]
            x = clip(v[j], lower[j], upper[j])
            high += x * x
            norm2 += self.squares[at] if x != 0 else 0
            may_vanish &= lower[j] <= 0 <= upper[j]
        high = 0 if may_vanish and norm2 <= radius * radius else sqrt(high) / radius
        m = m if 0 < m < high else high
        for _ in range(200 if high > 0 else 0):
            norm2 = slope = 0
            for at in range(size):
                j = members[at]
                free = v[j] * m * steps[at] / (1 + m * steps[at])
                x = clip(free, lower[j], upper[j])
                norm2 += x * x
                slope += x * x * (steps[at] / (1 + m * steps[at]) if x == free else 1 / m)
            ratio = sqrt(norm2) / (radius * m) - 1
            if fabs(ratio) < 1e-14:
                break
            low, high = (m, high) if ratio > 0 else (low, m)
            new = m + ratio * norm2 / slope
            m = new if low < new <= high else 0.5 * (low + high)
        self.multipliers[g] = m
        for at in range(size):
            j = members[at]
            v[j] = clip(v[j] * m * steps[at] / (1 + m * steps[at]), lower[j], upper[j])


cdef class Balls(Grouped):
    """The conjugate of the sum of radius |x_g|, for consecutive groups."""

    def __init__(self, indptr, radii):
        size = indptr[len(radii)]
        super().__init__(size, indptr, np.arange(size, dtype=np.int64), radii)

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t g, at, first
        cdef double m
        cdef double* steps = &self.steps[0]
        cdef double* squares = &self.squares[0]
        for g in range(self.groups_before[start], self.groups_before[stop]):
            first = self.indptr[g]
            for at in range(self.indptr[g + 1] - first):
                steps[at] = t * rates[first + at]
                squares[at] = v[first + at] * v[first + at]
            m = self.multiplier(g)
            if m > 0:
                for at in range(self.indptr[g + 1] - first):
                    v[first + at] /= 1 + m * steps[at]
        return 0


def group_line(
    const int64_t[::1] indptr, const double[::1] radii, const double[::1] sharpness,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] dual, double[::1] multipliers, double[::1] diagonal, double[:, ::1] normals,
):
    """Return the derivatives of group norms, and set their dual and their Hessian.

    A group's Hessian is diag(diagonal) - outer(normal, normal); inside its ball normal is zero.
    """
    cdef int64_t g, at, k, start, stop, K = dual.shape[1]
    cdef double slope = 0, second = 0, m, shrink, mass, along, d
    with nogil:
        for g in range(radii.shape[0]):
            start, stop = indptr[g], indptr[g + 1]
            for at in range(start, stop):
                mass = 0
                for k in range(K):
                    dual[at, k] = sharpness[at] * (argument[at, k] + step * direction[at, k])
                    mass += dual[at, k] * dual[at, k]
                diagonal[at] = mass
            m = ball_multiplier(
                &diagonal[start], &sharpness[start], stop - start, radii[g], multipliers[g]
            )
            multipliers[g] = m
            mass = along = 0
            for at in range(start, stop):
                shrink = 1 / (1 + m * sharpness[at]) if m > 0 else 1
                diagonal[at] = sharpness[at] * shrink
                for k in range(K):
                    d = direction[at, k]
                    dual[at, k] *= shrink
                    normals[at, k] = diagonal[at] * dual[at, k]
                    mass += normals[at, k] * dual[at, k]
                    along += normals[at, k] * d
                    slope += dual[at, k] * d
                    second += diagonal[at] * d * d
            shrink = 1 / sqrt(mass) if m > 0 else 0
            second -= (along * shrink) * (along * shrink)
            for at in range(start, stop):
                for k in range(K):
                    normals[at, k] *= shrink
    return slope, second


def group_guess(
    const int64_t[::1] indptr, const double[::1] radii, const double[:, ::1] direction,
    const double[:, ::1] dual, const double[::1] diagonal, const double[:, ::1] normals,
    double[:, ::1] guess,
):
    """Set `guess` to the linearised duals after a full step, pulled into their balls."""
    cdef int64_t g, at, k, K = dual.shape[1]
    cdef double along, norm2, shrink
    with nogil:
        for g in range(radii.shape[0]):
            along = norm2 = 0
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    along += normals[at, k] * direction[at, k]
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    guess[at, k] = (
                        dual[at, k] + diagonal[at] * direction[at, k] - along * normals[at, k]
                    )
                    norm2 += guess[at, k] * guess[at, k]
            if norm2 > radii[g] * radii[g]:
                shrink = radii[g] / sqrt(norm2)
                for at in range(indptr[g], indptr[g + 1]):
                    for k in range(K):
                        guess[at, k] *= shrink


def soften_normals(
    const int64_t[::1] indptr, const double[::1] radii, const double[:, ::1] dual,
    const double[:, ::1] guess, double margin, double[:, ::1] normals,
):
    """Leave each group some radial curvature, as far as its guess and its dual disagree."""
    cdef int64_t g, at, k, K = dual.shape[1]
    cdef double agreement
    with nogil:
        for g in range(radii.shape[0]):
            agreement = 0
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    agreement += guess[at, k] * dual[at, k]
            agreement = sqrt(clip(agreement / (radii[g] * radii[g]), 0, 1 - margin))
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    normals[at, k] *= agreement
