"""The stochastic primal-dual coordinate method (Wang and Xiao 2017, Algorithms 5 and 7).

Problem:  min over w, max over theta, of  sum s_i (theta_i x_i w - loss_i*(theta_i)) + g(w),
          with g(w) = l1 |w|_1 + l2 / 2 |w|^2 on all rows of w but the last.
State:    coef, its extrapolation `ahead`, theta with its `link`, and pull = X' (s theta).

With steps[j] = tau_j / (1 + tau_j l2), the proximal step along a gradient d is
    w <- soft_threshold(w - steps (d + l2 w), steps l1).
"""

import numpy as np

from libc.math cimport expm1, fabs, floor, log1p
from libc.stdint cimport int64_t

from pdsolvers._kernels.losses cimport LossKernel, LossSpec, clip
from pdsolvers._kernels.prox cimport soft_threshold
from pdsolvers._kernels.rows cimport (
    Rows, RowView, all_zero, prefetch, prefetch_rows, row_add, row_dot, row_unpack,
)
from pdsolvers._kernels.saddle cimport sample_step


cdef extern from * nogil:
    """
    #include "platform.h"

    /* The primal step on every coordinate. `kick` is the change of `pull`, and is cleared. */
    #define PD_STEP_ALL(name, attribute)                                                        \\
        attribute static void name(                                                             \\
            int64_t count, const double *PD_RESTRICT steps, double l1, double l2, double boost, \\
            double momentum, double *PD_RESTRICT kick, double *PD_RESTRICT pull,                \\
            double *PD_RESTRICT coef, double *PD_RESTRICT ahead) {                              \\
            PD_SIMD for (int64_t j = 0; j < count; j++) {                                       \\
                double old = coef[j], limit = steps[j] * l1;                                    \\
                double w = old - steps[j] * (pull[j] + boost * kick[j] + l2 * old);             \\
                double inside = w > -limit ? w : -limit;                                        \\
                w -= inside < limit ? inside : limit;                                           \\
                pull[j] += kick[j];                                                             \\
                kick[j] = 0;                                                                    \\
                coef[j] = w;                                                                    \\
                ahead[j] = w + momentum * (w - old);                                            \\
            }                                                                                   \\
        }
    PD_STEP_ALL(step_all_base, )
    #ifdef PD_X86
    PD_STEP_ALL(step_all_avx2, PD_AVX2)
    #define step_all (pd_vector_level() ? step_all_avx2 : step_all_base)
    #else
    #define step_all step_all_base
    #endif
    """
    void step_all(
        int64_t, const double*, double, double, double, double, double*, double*, double*, double*
    )


cdef struct Primal:
    double l1
    double l2
    double momentum


# A lazy feature is one record, so that it lies in one or two cache lines: these two numbers,
# then an Entry per output.
cdef enum:
    STEP = 0
    CLOCK = 1
    HEADER = 2


cdef struct Entry:
    double coef
    double ahead
    double pull


cdef inline double binomial_series(double count, double decay) noexcept nogil:
    # (1 - (1 - decay)^count) / decay, for any real count with a small count * decay.
    cdef double x = count * decay, total = 1 - (x - 5 * decay) * (1.0 / 6)
    total = 1 - (x - 4 * decay) * (1.0 / 5) * total
    total = 1 - (x - 3 * decay) * (1.0 / 4) * total
    total = 1 - (x - 2 * decay) * (1.0 / 3) * total
    return count * (1 - (x - decay) * 0.5 * total)


cdef inline double geometric_sum(double count, double decay) noexcept nogil:
    # The sum of (1 - decay)^k over k < count. Few waits are long enough to need libm.
    cdef double total
    cdef int _
    if count * decay <= 0.05:
        return binomial_series(count, decay)
    if count * decay > 1.6 or decay > 0.005:
        return -expm1(count * log1p(-decay)) / decay if count > 1 else count
    total = binomial_series(count * (1.0 / 32), decay)
    for _ in range(5):
        total *= 2 - decay * total  # doubles the count
    return total


cdef inline double one_step(const Primal* g, double w, double slope, double step) noexcept nogil:
    return soft_threshold(w - step * (slope + g.l2 * w), step * g.l1)


cdef double across_zero(
    const Primal* g, double w, double pull, double step, double count
) noexcept nogil:
    # `count` steps at a constant pull. The map is affine on each side of zero, and monotone.
    cdef double decay = step * g.l2, first, move, last, taken
    while count > 0:
        first = one_step(g, w, pull, step)
        move = first - w
        last = w + geometric_sum(count, decay) * move
        if first != 0 and (last > 0) == (first > 0):
            return last
        if fabs(pull) <= g.l1:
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


cdef inline void catch_up(const Primal* g, double* record, int64_t K, double now) noexcept nogil:
    # Make the steps that a feature missed. The last is made apart, for the extrapolation.
    cdef Entry* entry = <Entry*> (record + HEADER)
    cdef double step = record[STEP], missed = now - record[CLOCK] - 1, reach, w, before, side
    cdef int64_t k
    if missed < 0:
        return
    reach = step * geometric_sum(missed, step * g.l2)
    for k in range(K):
        w = entry[k].coef
        if g.l1 == 0:
            before = w - reach * (entry[k].pull + g.l2 * w)
        else:
            # At zero, this subgradient cancels as much of the pull as it can.
            side = clip(w * 1e300 - entry[k].pull, -g.l1, g.l1)
            before = w - reach * (entry[k].pull + g.l2 * w + side)
            if before * w < 0:
                before = across_zero(g, w, entry[k].pull, step, missed)
        w = one_step(g, before, entry[k].pull, step)
        entry[k].coef = w
        entry[k].ahead = w + g.momentum * (w - before)


cdef inline void step_entries(
    const Primal* g, double* record, int64_t K, double x, const double* change, double boost
) noexcept nogil:
    cdef Entry* entry = <Entry*> (record + HEADER)
    cdef double old, w, kick, step = record[STEP]
    cdef int64_t k
    for k in range(K):
        old, kick = entry[k].coef, x * change[k]
        w = one_step(g, old, entry[k].pull + boost * kick, step)
        entry[k].pull += kick
        entry[k].coef = w
        entry[k].ahead = w + g.momentum * (w - old)


cdef class Iterate:
    """The primal variables, with every coordinate stepped at every visit. All arrays are flat."""

    cdef Primal g
    cdef int64_t K
    cdef double[::1] coef
    cdef double[::1] ahead
    cdef double[::1] pull
    cdef const double[::1] steps
    cdef double[::1] kick

    def __init__(self, coef, ahead, pull, steps, double l1, double l2, double momentum):
        self.g = Primal(l1, l2, momentum)
        self.K = coef.shape[1]
        self.coef, self.ahead, self.pull = coef.ravel(), ahead.ravel(), pull.ravel()
        self.allocate(steps)

    cdef allocate(self, steps):
        self.steps = np.repeat(steps, self.K)
        self.kick = np.zeros(self.coef.shape[0])

    cdef void begin(self) noexcept nogil:
        pass

    cdef void finish(self) noexcept nogil:
        pass

    cdef void predict(self, const RowView* X, int64_t i, double* z) noexcept nogil:
        row_dot(X, i, &self.ahead[0], self.K, z)

    cdef void advance(
        self, const RowView* X, int64_t i, const double* change, double boost
    ) noexcept nogil:
        # pull moves by outer(x_i, change), and the step sees that move `boost` times.
        cdef int64_t last = X.p * self.K
        cdef double* kick = &self.kick[0]
        if not all_zero(change, self.K):
            row_add(X, i, change, NULL, kick, self.K)
        step_all(
            last, &self.steps[0], self.g.l1, self.g.l2, boost, self.g.momentum,
            kick, &self.pull[0], &self.coef[0], &self.ahead[0],
        )
        step_all(
            self.K, &self.steps[last], 0, 0, boost, self.g.momentum,
            kick + last, &self.pull[last], &self.coef[last], &self.ahead[last],
        )


cdef class LazyIterate(Iterate):
    """The same iterates, but a feature is brought up to date only when a row holds it."""

    cdef double[:, ::1] records
    cdef double[::1] values
    cdef int64_t[::1] columns
    cdef int64_t count
    cdef double now

    cdef allocate(self, steps):
        records = np.empty((len(steps), HEADER + 3 * self.K))
        records[:, STEP] = steps
        self.records = records
        self.values = np.empty(len(steps))
        self.columns = np.empty(len(steps), np.int64)

    cdef void begin(self) noexcept nogil:
        cdef int64_t j, k, at
        self.now = 0
        for j in range(self.records.shape[0]):
            self.records[j, CLOCK] = 0
            for k in range(self.K):
                at = j * self.K + k
                (<Entry*> &self.records[j, HEADER])[k] = Entry(
                    self.coef[at], self.ahead[at], self.pull[at]
                )

    cdef void finish(self) noexcept nogil:
        cdef int64_t j, k, at
        cdef Entry entry
        for j in range(self.records.shape[0]):
            catch_up(&self.g, &self.records[j, 0], self.K, self.now)
            for k in range(self.K):
                at, entry = j * self.K + k, (<Entry*> &self.records[j, HEADER])[k]
                self.coef[at], self.ahead[at], self.pull[at] = entry.coef, entry.ahead, entry.pull

    cdef void predict(self, const RowView* X, int64_t i, double* z) noexcept nogil:
        cdef Primal g = self.g
        cdef double* values = &self.values[0]
        cdef int64_t* columns = &self.columns[0]
        cdef double* records = &self.records[0, 0]
        cdef double* record
        cdef int64_t at, k, K = self.K, count = row_unpack(X, i, values, columns)
        cdef double now = self.now, total = 0
        self.count = count
        for at in range(count):
            prefetch(records + columns[at] * (HEADER + 3 * K) + 2)
        if K == 1:  # with a constant K the compiler drops the inner loops
            for at in range(count):
                record = records + columns[at] * (HEADER + 3)
                catch_up(&g, record, 1, now)
                total += values[at] * (<Entry*> (record + HEADER)).ahead
            z[0] = total
            return
        for k in range(K):
            z[k] = 0
        for at in range(count):
            record = records + columns[at] * (HEADER + 3 * K)
            catch_up(&g, record, K, now)
            for k in range(K):
                z[k] += values[at] * (<Entry*> (record + HEADER))[k].ahead

    cdef void advance(
        self, const RowView* X, int64_t i, const double* change, double boost
    ) noexcept nogil:
        cdef Primal g = self.g, unpenalised = Primal(0, 0, self.g.momentum)
        cdef const double* values = &self.values[0]
        cdef const int64_t* columns = &self.columns[0]
        cdef double* records = &self.records[0, 0]
        cdef double* record
        cdef int64_t at, K = self.K
        cdef double now = self.now + 1
        for at in range(self.count - 1):
            record = records + columns[at] * (HEADER + 3 * K)
            record[CLOCK] = now
            if K == 1:
                step_entries(&g, record, 1, values[at], change, boost)
            else:
                step_entries(&g, record, K, values[at], change, boost)
        record = &self.records[X.p, 0]
        record[CLOCK] = self.now = now
        step_entries(&unpenalised, record, K, X.constant, change, boost)


def epoch(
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
