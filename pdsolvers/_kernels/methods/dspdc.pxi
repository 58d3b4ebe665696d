"""DSPDC for linear problems: Yu, Lin and Yang, Algorithms 1 and 2, and equation (29).

    min over coef of  sum_i weights_i loss(y_i, (A coef)_i) + l2 / 2 |w|^2 + l1 |w|_1

with A = U V, and w all of coef but its last row. The state is coef, the duals theta, and the
extrapolated products u = U' (weights * theta) and v = V coef. Algorithm 1 is the case in which
one factor is the identity. `PrimalBlocks` replaces the penalty by any sum over blocks of w.
"""

cimport cython


cdef inline void read(
    const RowView* factor, int64_t row, const double* vector, int64_t K, double* out
) noexcept nogil:
    # out = factor[row] @ vector, where NULL is the identity.
    cdef int64_t k
    if factor != NULL:
        row_dot(factor, row, vector, K, out)
    else:
        for k in range(K):
            out[k] = vector[row * K + k]


cdef inline void add(
    const RowView* factor, int64_t row, double scale, const double* change, int64_t K,
    double* vector, double* work,
) noexcept nogil:
    # vector += scale * outer(factor[row], change)
    cdef int64_t k
    if factor == NULL:
        for k in range(K):
            vector[row * K + k] += scale * change[k]
    elif scale != 0 and not all_zero(change, K):
        for k in range(K):
            work[k] = scale * change[k]
        row_add(factor, row, work, NULL, vector, K)


@cython.final
cdef class PrimalBlocks:
    """The primal blocks. Block b is the rows members[starts[b]:starts[b + 1]] of coef.

    The penalty is l2 with the strengths `ridge`, plus the function of `prox`. These two, and the
    scratch arrays, list the coefficients in the order of `members`.
    """

    cdef const int64_t[::1] members, starts
    cdef const double[::1] ridge
    cdef Prox prox
    cdef double[::1] trial, steps, ahead

    def __init__(self, members, starts, ridge, Prox prox):
        self.members, self.starts, self.ridge, self.prox = members, starts, ridge, prox
        self.trial, self.steps, self.ahead = np.zeros((3, prox.size))


@cython.final
cdef class LinearDSPDC:
    """The inner loop, which updates `coef`, `theta`, `link`, `u` and `v` in place.

    `left` holds the rows of U and `right` the columns of V. None is the identity. With `blocks`,
    a primal coordinate is one of those, and `l1` and `l2` are ignored.
    """

    cdef Rows left, right
    cdef LossKernel loss
    cdef const double[::1] y, weights
    cdef double l1, l2, accuracy
    cdef PrimalBlocks blocks
    cdef double[:, ::1] coef, theta, link, u, v

    def __init__(
        self, Rows left, Rows right, LossKernel loss, const double[::1] y,
        const double[::1] weights, double l1, double l2, double[:, ::1] coef,
        double[:, ::1] theta, double[:, ::1] link, double[:, ::1] u, double[:, ::1] v,
        double accuracy, PrimalBlocks blocks,
    ):
        self.left, self.right, self.loss, self.y, self.weights = left, right, loss, y, weights
        self.l1, self.l2, self.accuracy, self.blocks = l1, l2, accuracy, blocks
        self.coef, self.theta, self.link, self.u, self.v = coef, theta, link, u, v

    def iterate(
        self, const int64_t[::1] samples, const int64_t[::1] sample_starts,
        const int64_t[::1] coordinates, const int64_t[::1] coordinate_starts,
        const double[::1] inverse_sigma, const double[::1] steps, double dual_lead,
        double primal_lead, double[:, ::1] dual_change, double[:, ::1] primal_change,
        int64_t[::1] last_chosen,
    ):
        """Make one iteration per entry of the starts.

        Its sets I and J are the windows of `samples` and `coordinates` that begin there, as long
        as `dual_change` and `primal_change`. `inverse_sigma` is n / sigma for each sample, `steps`
        is tau for each row of coef, and the leads are n / m and the extrapolation. `primal_change`
        and `last_chosen` carry the extrapolation of v from one call to the next.
        """
        cdef const RowView* left = NULL
        cdef const RowView* right = NULL
        if self.left is not None:
            left = &self.left.view
        if self.right is not None:
            right = &self.right.view
        cdef int64_t K = self.coef.shape[1], m = dual_change.shape[0], q = primal_change.shape[0]
        cdef int64_t t, slot, i, first
        cdef double[::1] buffer = np.empty(3 * K)
        cdef double* product = &buffer[0]
        cdef double* work = &buffer[K]
        cdef double* u = &self.u[0, 0]
        cdef double* v = &self.v[0, 0]
        with nogil:
            for t in range(sample_starts.shape[0]):
                first = sample_starts[t]
                for slot in range(m):
                    i = samples[first + slot]
                    if left != NULL:
                        prefetch_rows(left, &samples[0], first + slot, samples.shape[0])
                    read(left, i, v, K, product)
                    dual_step(
                        &self.loss.spec, self.y[i], product, inverse_sigma[i], K, self.accuracy,
                        &self.theta[i, 0], &self.link[i, 0], &dual_change[slot, 0], work,
                    )
                    add(left, i, dual_lead * self.weights[i], &dual_change[slot, 0], K, u, work)
                if self.blocks is not None:
                    self.block_step(
                        right, K, &coordinates[coordinate_starts[t]], q, &steps[0], primal_lead,
                        &last_chosen[0], product,
                    )
                elif K == 1 and right == NULL:  # constant arguments let the compiler unroll
                    self.primal_step(
                        NULL, 1, &coordinates[coordinate_starts[t]], q, &steps[0], primal_lead,
                        &primal_change[0, 0], &last_chosen[0], product,
                    )
                else:
                    self.primal_step(
                        right, K, &coordinates[coordinate_starts[t]], q, &steps[0], primal_lead,
                        &primal_change[0, 0], &last_chosen[0], product,
                    )
                for slot in range(m):
                    i = samples[first + slot]
                    add(
                        left, i, (1 - dual_lead) * self.weights[i], &dual_change[slot, 0], K, u,
                        work,
                    )

    cdef inline void primal_step(
        self, const RowView* right, int64_t K, const int64_t* chosen, int64_t q,
        const double* steps, double lead, double* ahead, int64_t* last_chosen, double* work,
    ) noexcept nogil:
        # Apply equations (23) to (25). `ahead` is what the last step added to coef within v.
        cdef int64_t slot, j, k, intercept = self.coef.shape[0] - 1
        cdef double* coef = &self.coef[0, 0]
        cdef double* v = &self.v[0, 0]
        cdef const double* u = &self.u[0, 0]
        cdef double l1 = self.l1, l2 = self.l2, new
        for slot in range(q):
            add(right, last_chosen[slot], -1, &ahead[slot * K], K, v, work)
            j = last_chosen[slot] = chosen[slot]
            read(right, j, u, K, work)
            for k in range(K):
                new = coef[j * K + k] - steps[j] * work[k]
                if j != intercept:
                    new = soft_threshold(new, steps[j] * l1) / (1 + steps[j] * l2)
                ahead[slot * K + k] = new - coef[j * K + k]
                coef[j * K + k] = new
            add(right, j, 1 + lead, &ahead[slot * K], K, v, work)
            for k in range(K):
                ahead[slot * K + k] *= lead

    cdef void block_step(
        self, const RowView* right, int64_t K, const int64_t* chosen, int64_t q,
        const double* tau, double lead, int64_t* last_chosen, double* work,
    ) noexcept nogil:
        # Do as primal_step does, with equation (29) in place of (23).
        cdef const int64_t* members = &self.blocks.members[0]
        cdef const int64_t* starts = &self.blocks.starts[0]
        cdef const double* ridge = &self.blocks.ridge[0]
        cdef double* trial = &self.blocks.trial[0]
        cdef double* steps = &self.blocks.steps[0]
        cdef double* ahead = &self.blocks.ahead[0]
        cdef double* coef = &self.coef[0, 0]
        cdef double* v = &self.v[0, 0]
        cdef int64_t slot, first, stop, at, j, k
        cdef double step
        for slot in range(q):
            for at in range(starts[last_chosen[slot]], starts[last_chosen[slot] + 1]):
                add(right, members[at], -1, &ahead[at * K], K, v, work)
        for slot in range(q):
            last_chosen[slot] = chosen[slot]
            first, stop = starts[chosen[slot]], starts[chosen[slot] + 1]
            for at in range(first, stop):
                j = members[at]
                step = tau[j] / (1 + tau[j] * ridge[at])
                read(right, j, &self.u[0, 0], K, work)
                for k in range(K):
                    steps[at * K + k] = step
                    trial[at * K + k] = (
                        coef[j * K + k] - step * (work[k] + ridge[at] * coef[j * K + k])
                    )
            self.blocks.prox.apply(trial, steps, 1, first * K, stop * K)
            for at in range(first, stop):
                j = members[at]
                for k in range(K):
                    ahead[at * K + k] = trial[at * K + k] - coef[j * K + k]
                    coef[j * K + k] = trial[at * K + k]
                add(right, j, 1 + lead, &ahead[at * K], K, v, work)
                for k in range(K):
                    ahead[at * K + k] *= lead
