"""Penalties that are sums of  radius |d w| + quadratic (d w)^2:  l1, graphs and operators."""


cdef class L1Blocks(Blocks):
    """The sweep for the sum of radius |w_j|_1 within (p, 1) bounds, whose dual is (p, K)."""

    cdef const double[::1] radii, lower, upper
    cdef bint bounded

    def __init__(self, metric, dual, radii, lower=None, upper=None):
        super().__init__(metric, dual)
        self.radii, self.bounded = radii, lower is not None
        if self.bounded:
            self.lower, self.upper = lower.ravel(), upper.ravel()

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t j, k
        cdef double moved = 0, t, new, change
        cdef bint bounded = self.bounded
        cdef const double* radii = &self.radii[0]
        cdef double* dual = &self.dual[0]
        cdef const double* metric = &self.metric[0]
        cdef const double* steps = &self.steps[0]
        for k in range(K):
            for j in range(self.metric.shape[0] - 1):
                t = dual[j * K + k] + metric[j] * coef[j * K + k]
                new = clip(t, -radii[j], radii[j])
                if bounded:
                    new = clip(new, t - metric[j] * self.upper[j], t - metric[j] * self.lower[j])
                change = new - dual[j * K + k]
                dual[j * K + k] = new
                coef[j * K + k] = (t - new) * steps[j]
                moved += change * change * steps[j]
        return moved


cdef class RowBlocks(Blocks):
    """The sweep for the sum of radius |d w| + quadratic (d w)^2 over CSR rows d."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const double[::1] values
    cdef const double[::1] radii
    cdef const double[::1] quadratic
    cdef const double[::1] row_steps

    def __init__(self, metric, dual, indptr, indices, values, radii, quadratic, row_steps):
        super().__init__(metric, dual)
        self.indptr, self.indices, self.values = indptr, indices, values
        self.radii, self.quadratic, self.row_steps = radii, quadratic, row_steps

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t e, k, at, j, start, stop
        cdef double moved = 0, product, change, step, new
        cdef double* dual = &self.dual[0]
        cdef const int64_t* indices = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef const double* steps = &self.steps[0]
        for e in range(self.radii.shape[0]):
            step = self.row_steps[e]
            start, stop = self.indptr[e], self.indptr[e + 1]
            for k in range(K):
                product = 0
                for at in range(start, stop):
                    product += values[at] * coef[indices[at] * K + k]
                new = row_dual_prox(
                    dual[e * K + k] + step * product, self.radii[e], self.quadratic[e], step
                )
                change = new - dual[e * K + k]
                dual[e * K + k] = new
                moved += change * change / step
                for at in range(start, stop):
                    j = indices[at]
                    coef[j * K + k] -= change * values[at] * steps[j]
        return moved


cdef class RowGroupBlocks(Blocks):
    """The sweep for the sum of radius |D w| over groups D of consecutive rows, per output."""

    cdef const int64_t[::1] indptr, indices, groups
    cdef const double[::1] values, group_steps
    cdef double[::1] trial
    cdef double radius

    def __init__(self, metric, dual, indptr, indices, values, groups, radius, group_steps):
        super().__init__(metric, dual)
        self.indptr, self.indices, self.values, self.groups = indptr, indices, values, groups
        self.radius, self.group_steps = radius, group_steps
        self.trial = np.empty(np.diff(groups).max())

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t g, e, k, at, j, first, stop
        cdef double moved = 0, product, change, step, squares, shrink, own
        cdef double* dual = &self.dual[0]
        cdef double* trial = &self.trial[0]
        cdef const int64_t* indptr = &self.indptr[0]
        cdef const int64_t* indices = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef const double* steps = &self.steps[0]
        for g in range(self.group_steps.shape[0]):
            step, first, stop = self.group_steps[g], self.groups[g], self.groups[g + 1]
            for k in range(K):
                squares = own = 0
                for e in range(first, stop):
                    product = 0
                    for at in range(indptr[e], indptr[e + 1]):
                        product += values[at] * coef[indices[at] * K + k]
                    trial[e - first] = dual[e * K + k] + step * product
                    squares += trial[e - first] * trial[e - first]
                shrink = self.radius / sqrt(squares) if squares > self.radius**2 else 1
                for e in range(first, stop):
                    change = shrink * trial[e - first] - dual[e * K + k]
                    dual[e * K + k] = shrink * trial[e - first]
                    own += change * change
                    for at in range(indptr[e], indptr[e + 1]):
                        j = indices[at]
                        coef[j * K + k] -= change * values[at] * steps[j]
                moved += own / step
        return moved


cdef class RowConjugate(Prox):
    """The conjugate of the sum of radius |x| + quadratic x^2."""

    cdef const double[::1] radii
    cdef const double[::1] quadratic
    cdef bint curved

    def __init__(self, radii, quadratic):
        super().__init__(len(radii))
        self.radii, self.quadratic, self.curved = radii, quadratic, quadratic.any()

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t j
        cdef const double* radii = &self.radii[0]
        if self.curved:
            for j in range(start, stop):
                v[j] = row_dual_prox(v[j], radii[j], self.quadratic[j], t * rates[j])
        else:
            for j in range(start, stop):
                v[j] = clip(v[j], -radii[j], radii[j])
        return 0


def row_line(
    const double[::1] radii, const double[::1] quadratic, const double[::1] sharpness,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] dual,
):
    """Return the derivatives of the terms radius |d| + quadratic d^2, and set their dual."""
    cdef int64_t e, k
    cdef double slope = 0, second = 0, t, d, share
    with nogil:
        for e in range(dual.shape[0]):
            for k in range(dual.shape[1]):
                d = direction[e, k]
                t = sharpness[e] * (argument[e, k] + step * d)
                dual[e, k] = row_dual_prox(t, radii[e], quadratic[e], sharpness[e])
                share = fabs(t) <= radii[e]
                if quadratic[e] != 0:
                    share = max(share, outer_share(quadratic[e], sharpness[e]))
                slope += dual[e, k] * d
                second += share * sharpness[e] * d * d
    return slope, second


def row_move(
    const double[::1] radii, const double[::1] quadratic, const double[::1] sharpness,
    double[:, ::1] argument, const double[:, ::1] direction, double step, double margin,
    double[:, ::1] guess, double[:, ::1] curvature,
):
    """Take the step, and set the curvature. Guesses stay a share `margin` inside their radii."""
    cdef int64_t e, k
    cdef double t, share, radius, inner
    with nogil:
        for e in range(guess.shape[0]):
            radius, inner = radii[e], radii[e] * (1 - margin)
            for k in range(guess.shape[1]):
                if step != 0:
                    t = clip(sharpness[e] * argument[e, k], -radius, radius)
                    guess[e, k] = t + curvature[e, k] * direction[e, k]
                    argument[e, k] += step * direction[e, k]
                guess[e, k] = clip(guess[e, k], -inner, inner)
                t = sharpness[e] * argument[e, k]
                share = secant_share(t, clip(t, -radius, radius), guess[e, k], radius)
                if quadratic[e] != 0:
                    share = max(share, outer_share(quadratic[e], sharpness[e]))
                curvature[e, k] = sharpness[e] * share
