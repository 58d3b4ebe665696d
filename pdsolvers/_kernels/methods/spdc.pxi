"""The stochastic primal-dual coordinate method (Wang and Xiao 2017, Algorithms 5 and 7).

Problem:  min over w, max over theta, of  sum s_i (theta_i x_i w - loss_i*(theta_i)) + g(w),
          with g(w) = l1 |w|_1 + l2 / 2 |w|^2 on all rows of w but the last.
State:    coef, its extrapolation `ahead`, theta with its `link`, and gradient = X' (s theta).

With steps[j] = tau_j / (1 + tau_j l2), the proximal step along a gradient d is
    w <- soft_threshold(w - steps (d + l2 w), steps l1).
Bounds clip the result. Any other g goes through `ProximalIterate`.
"""


cdef extern from * nogil:
    """
    #include "common/platform.h"

    typedef struct { double l1, l2, momentum; } Primal;
    /* Coordinates side by side. `kick` is the coming change of `gradient`. */
    typedef struct { double *steps, *coef, *ahead, *gradient, *kick, *missed; } Lanes;

    PD_INLINE double pd_within(double x, double limit) {
        x = x > -limit ? x : -limit;
        return x < limit ? x : limit;
    }

    PD_INLINE double pd_one_step(Primal g, double w, double slope, double step) {
        w -= step * (slope + g.l2 * w);
        return w - pd_within(w, step * g.l1);
    }

    /* One step, which sees the kick `boost` times and clears it. */
    PD_INLINE void pd_step(Primal g, Lanes v, int64_t start, int64_t stop, double boost) {
        PD_SIMD for (int64_t j = start; j < stop; j++) {
            double old = v.coef[j], kick = v.kick[j];
            double w = pd_one_step(g, old, v.gradient[j] + boost * kick, v.steps[j]);
            v.gradient[j] += kick, v.kick[j] = 0;
            v.coef[j] = w, v.ahead[j] = w + g.momentum * (w - old);
        }
    }

    /* Make the missed steps in closed form, all but the last, which gives the extrapolation.
     * Lanes that cross zero or have waited very long keep their `missed`. */
    PD_INLINE void pd_skip(Primal g, Lanes v, int64_t count) {
        PD_SIMD for (int64_t j = 0; j < count; j++) {
            double old = v.coef[j], ahead = v.ahead[j], gradient = v.gradient[j], step = v.steps[j];
            double missed = v.missed[j], decay = step * g.l2;
            /* (1 - (1 - decay)^t) / decay: a binomial series for t / 64, then six doublings. */
            double t = (missed - 1) / 64, x = t * decay, sum = 1 - (x - 5 * decay) * (1.0 / 6);
            sum = 1 - (x - 4 * decay) * (1.0 / 5) * sum;
            sum = 1 - (x - 3 * decay) * (1.0 / 4) * sum;
            sum = 1 - (x - 2 * decay) * (1.0 / 3) * sum;
            sum = t * (1 - (x - decay) * 0.5 * sum);
            sum *= 2 - decay * sum, sum *= 2 - decay * sum, sum *= 2 - decay * sum;
            sum *= 2 - decay * sum, sum *= 2 - decay * sum, sum *= 2 - decay * sum;
            /* At zero, this subgradient of l1 cancels as much of the gradient as it can. */
            double side = pd_within(old * 1e300 - gradient, g.l1);
            double before = old - step * sum * (gradient + g.l2 * old + side);
            double w = pd_one_step(g, before, gradient, step);
            double left = (before * old * g.l1 < 0) | (x + 2.5 * decay > 0.05) ? missed : 0;
            v.coef[j] = missed > left ? w : old;
            v.ahead[j] = missed > left ? w + g.momentum * (w - before) : ahead;
            v.missed[j] = left;
        }
    }

    #define PD_LANE_LOOPS(isa, attribute)                                                     \\
        attribute static void step_##isa(Primal g, Lanes v, int64_t i, int64_t n, double b) { \\
            pd_step(g, v, i, n, b); }                                                         \\
        attribute static void skip_##isa(Primal g, Lanes v, int64_t n) { pd_skip(g, v, n); }
    PD_EACH_ISA(PD_LANE_LOOPS)
    """
    ctypedef struct Primal:
        double l1
        double l2
        double momentum

    ctypedef struct Lanes:
        double* steps
        double* coef
        double* ahead
        double* gradient
        double* kick
        double* missed

    double one_step "pd_one_step"(Primal, double w, double slope, double step)
    void step_lanes "PD_WIDEST(step)"(Primal, Lanes, int64_t start, int64_t stop, double boost)
    void step_few "pd_step"(Primal, Lanes, int64_t start, int64_t stop, double boost)
    void skip_lanes "PD_WIDEST(skip)"(Primal, Lanes, int64_t count)


# A lazy coefficient's numbers lie together, for the cache. `clock` counts the steps it has made.
cdef struct Record:
    double step
    double coef
    double ahead
    double gradient
    double clock


cdef inline double geometric_sum(double count, double decay) noexcept nogil:
    # Return the sum of (1 - decay)^k over k < count.
    return -expm1(count * log1p(-decay)) / decay if count > 1 and decay > 0 else count


cdef double many_steps(Primal g, double w, double slope, double step, double count) noexcept nogil:
    # Make `count` steps at a constant slope. The map is monotone, and affine on each side of 0.
    cdef double decay = step * g.l2, first, move, last, taken
    while count > 0:
        first = one_step(g, w, slope, step)
        move = first - w
        last = w + geometric_sum(count, decay) * move
        if g.l1 == 0 or (first != 0 and (last > 0) == (first > 0)):
            return last
        if fabs(slope) <= g.l1:
            return 0
        taken = 1
        if first != 0:
            taken = -w / move
            if decay > 0:
                taken = log1p(-decay * taken) / log1p(-decay)
            taken = clip(floor(taken), 1, count)
        w = first if taken == 1 else w + geometric_sum(taken, decay) * move
        count -= taken
    return w


cdef void catch_up(Primal g, Lanes v, int64_t count) noexcept nogil:
    cdef int64_t j
    cdef double before
    skip_lanes(g, v, count)
    for j in range(count):
        if v.missed[j] > 0:
            before = many_steps(g, v.coef[j], v.gradient[j], v.steps[j], v.missed[j] - 1)
            v.coef[j] = one_step(g, before, v.gradient[j], v.steps[j])
            v.ahead[j] = v.coef[j] + g.momentum * (v.coef[j] - before)


cdef inline void confine(Primal g, Lanes v, int64_t j, double lower, double upper) noexcept nogil:
    # Steps at a constant slope all go one way, so clipping each is the same as clipping the last.
    cdef double w = v.coef[j], before
    if w < lower or w > upper:
        before = clip(w - (v.ahead[j] - w) / g.momentum, lower, upper)
        v.coef[j] = clip(w, lower, upper)
        v.ahead[j] = v.coef[j] + g.momentum * (v.coef[j] - before)


cdef double* first_entry(double[:, ::1] array):
    return &array[0, 0]


cdef class Iterate:
    """The primal variables, which change in place. Every coordinate steps at every visit."""

    cdef Primal g
    cdef Lanes whole
    cdef int64_t K
    cdef list arrays
    cdef const double[:, ::1] bounds

    def __init__(
        self, coef, ahead, gradient, steps, double l1, double l2, double momentum, bounds=None
    ):
        """Keep the arrays. `bounds` has a row (lower, upper) per feature, which `coef` obeys."""
        self.g, self.bounds = Primal(l1, l2, momentum), bounds
        self.K = coef.shape[1]
        steps = np.repeat(steps[:, None], self.K, axis=1)
        self.arrays = []
        self.whole = self.lanes([steps, coef, ahead, gradient, *np.zeros((2, *coef.shape))])

    cdef Lanes lanes(self, a):
        self.arrays.append(a)  # keeps the pointers alive
        return Lanes(
            first_entry(a[0]), first_entry(a[1]), first_entry(a[2]),
            first_entry(a[3]), first_entry(a[4]), first_entry(a[5]),
        )

    cdef void step(self, Lanes v, int64_t features, double boost) noexcept nogil:
        # The intercept follows the features.
        cdef int64_t last = features * self.K
        step_lanes(self.g, v, 0, last, boost)
        step_few(Primal(0, 0, self.g.momentum), v, last, last + self.K, boost)

    cdef void confine_all(self) noexcept nogil:
        cdef int64_t j, k
        for k in range(self.K):
            for j in range(self.bounds.shape[0]):
                confine(self.g, self.whole, j * self.K + k, self.bounds[j, 0], self.bounds[j, 1])

    cdef void begin(self) noexcept nogil:
        pass

    cdef void finish(self) noexcept nogil:
        pass

    cdef void predict(self, const RowView* X, int64_t i, double* z) noexcept nogil:
        row_dot(X, i, self.whole.ahead, self.K, z)

    cdef void advance(
        self, const RowView* X, int64_t i, const double* change, double boost
    ) noexcept nogil:
        # gradient moves by outer(x_i, change), and the step sees that move `boost` times.
        if not all_zero(change, self.K):
            row_add(X, i, change, NULL, self.whole.kick, self.K)
        self.step(self.whole, X.p, boost)
        if self.bounds is not None:
            self.confine_all()


cdef class ProximalIterate(Iterate):
    """The iterate for an l2 that varies by coefficient, and any rest of g with a proximal map."""

    cdef Prox prox
    cdef const double[::1] ridge

    def __init__(self, coef, ahead, gradient, steps, ridge, Prox prox, double momentum):
        super().__init__(coef, ahead, gradient, steps, 0, 0, momentum)
        self.ridge, self.prox = ridge.repeat(self.K), prox

    cdef void step(self, Lanes v, int64_t features, double boost) noexcept nogil:
        cdef int64_t j, size = self.ridge.shape[0]
        cdef const double* ridge = &self.ridge[0]
        cdef double momentum = self.g.momentum
        for j in range(size):
            v.ahead[j] = v.coef[j]
            v.coef[j] -= v.steps[j] * (v.gradient[j] + boost * v.kick[j] + ridge[j] * v.coef[j])
        self.prox.apply(v.coef, v.steps, 1, 0, size)
        for j in range(size):
            v.gradient[j] += v.kick[j]
            v.kick[j] = 0
        for j in range(size):
            v.ahead[j] = v.coef[j] + momentum * (v.coef[j] - v.ahead[j])


cdef class LazyIterate(Iterate):
    """The same iterates, but a feature is brought up to date only when a row holds it.

    The row's features are copied side by side, so that they too are stepped by vector code.
    """

    cdef Lanes row
    cdef double[:, ::1] records
    cdef double[::1] values
    cdef int64_t[::1] columns
    cdef int64_t count
    cdef double now

    def __init__(self, coef, *others):
        super().__init__(coef, *others)
        self.row = self.lanes(np.zeros((6, *coef.shape)))
        self.records = np.empty((coef.size, sizeof(Record) // sizeof(double)))
        self.values = np.empty(len(coef))
        self.columns = np.empty(len(coef), np.int64)

    cdef void begin(self) noexcept nogil:
        cdef Record* records = <Record*> &self.records[0, 0]
        cdef int64_t j
        self.now = 0
        for j in range(self.records.shape[0]):
            records[j].step = self.whole.steps[j]
            store(&self.whole, j, records + j, 0)

    cdef void finish(self) noexcept nogil:
        cdef Record* records = <Record*> &self.records[0, 0]
        cdef int64_t j
        for j in range(self.records.shape[0]):
            load(&self.whole, j, records + j, self.now)
        catch_up(self.g, self.whole, self.records.shape[0])
        if self.bounds is not None:
            self.confine_all()

    cdef void confine_row(self) noexcept nogil:
        cdef int64_t at, j, k
        for k in range(self.K):
            for at in range(self.count - 1):
                j = self.columns[at]
                confine(self.g, self.row, at * self.K + k, self.bounds[j, 0], self.bounds[j, 1])

    cdef void predict(self, const RowView* X, int64_t i, double* z) noexcept nogil:
        cdef Record* records = <Record*> &self.records[0, 0]
        cdef double* values = &self.values[0]
        cdef int64_t* columns = &self.columns[0]
        cdef int64_t at, k, K = self.K, count = row_unpack(X, i, values, columns)
        cdef Lanes row = self.row
        cdef double now = self.now, total
        self.count = count
        for k in range(K):
            for at in range(count):
                load(&row, at * K + k, records + columns[at] * K + k, now)
        catch_up(self.g, row, count * K)
        if self.bounds is not None:
            self.confine_row()
        for k in range(K):
            total = 0
            for at in range(count):
                total += values[at] * row.ahead[at * K + k]
            z[k] = total

    cdef void advance(
        self, const RowView* X, int64_t i, const double* change, double boost
    ) noexcept nogil:
        cdef Record* records = <Record*> &self.records[0, 0]
        cdef const double* values = &self.values[0]
        cdef const int64_t* columns = &self.columns[0]
        cdef int64_t at, k, K = self.K, count = self.count
        cdef Lanes row = self.row
        cdef double now = self.now + 1, factor
        self.now = now
        for k in range(K):
            factor = change[k]
            for at in range(count):
                row.kick[at * K + k] = values[at] * factor
        self.step(row, count - 1, boost)
        if self.bounds is not None:
            self.confine_row()
        for k in range(K):
            for at in range(count):
                store(&row, at * K + k, records + columns[at] * K + k, now)


cdef inline void load(Lanes* v, int64_t j, const Record* record, double now) noexcept nogil:
    v.steps[j], v.coef[j], v.ahead[j] = record.step, record.coef, record.ahead
    v.gradient[j], v.missed[j] = record.gradient, now - record.clock


cdef inline void store(const Lanes* v, int64_t j, Record* record, double now) noexcept nogil:
    record.coef, record.ahead = v.coef[j], v.ahead[j]
    record.gradient, record.clock = v.gradient[j], now


def spdc_epoch(
    Rows rows, LossKernel loss_kernel, const double[::1] y, const double[:, ::1] samples,
    const int64_t[::1] order, Iterate iterate, double[:, ::1] theta, double[:, ::1] link,
    bint dual_free, double accuracy,
):
    """Visit the samples in `order`; return the sum of the visits' estimates of the losses' gap.

    samples[i] holds the weight s_i, the reciprocal of the chance of a visit, and 1 / sigma_i.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t K = theta.shape[1], length = order.shape[0], position, i, k, later
    cdef double[::1] scratch = np.empty(5 * K)
    cdef double* z = &scratch[0]
    cdef double* change = z + K
    cdef double gaps = 0, weight, boost, q
    with nogil:
        iterate.begin()
        for position in range(length):
            i = order[position]
            prefetch_rows(X, &order[0], position, length)
            if position + 4 < length:
                later = order[position + 4]
                prefetch(&y[later])
                prefetch(&samples[later, 0])
                prefetch(&theta[later, 0])
                prefetch(&link[later, 0])
            weight, boost, q = samples[i, 0], samples[i, 1], samples[i, 2]
            iterate.predict(X, i, z)
            gaps += weight * boost * (loss.gamma + q) * sample_step(
                &loss, dual_free, y[i], z, q, K, accuracy, &theta[i, 0], &link[i, 0], change,
                change + K,
            )
            for k in range(K):
                change[k] *= weight
            iterate.advance(X, i, change, boost)
        iterate.finish()
    return gaps / (2 * loss.gamma)
