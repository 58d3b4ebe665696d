"""The second-order expansion of a smooth loss, read by columns, and block coordinate sweeps on it.

Problem:  loss(X coef) + l2 / 2 |coef|^2 + l1 |w|_1 + alpha sum over blocks of radius |w_block|,
          where variable v of w adds to the entry cells[v] of the flattened (p + 1, K) coef.
State:    `slopes` is the expansion's gradient in the scores, and follows each move of a variable.
          A move under the softmax changes all K rows of it. During a sweep the part that is common
          to them waits in `shift`, so that a move costs no more than its column.
"""

# A column's curvature is at least this share of its mean square, which keeps its step finite.
cdef double FLATTEST = 1e-14


cdef extern from "bcd/column_ops.h" nogil:
    ctypedef struct Column:
        const double* values
        const int32_t* rows
        int64_t count
        bint indicator

    ctypedef struct ColumnOps:
        double (*dot)(Column, const double*) noexcept nogil
        # This returns x' (a - b * shift).
        double (*shifted_dot)(Column, const double*, const double*, const double*) noexcept nogil
        double (*square)(Column, const double*) noexcept nogil
        void (*add)(Column, double, double*) noexcept nogil
        void (*add_scaled)(Column, double, const double*, double*) noexcept nogil
        # These take four dense columns of the given length.
        void (*dot_four)(const double**, int64_t, const double*, double*) noexcept nogil
        void (*add_four)(const double**, int64_t, const double*, double*) noexcept nogil

    const ColumnOps* pd_select_column_ops()


cdef enum:
    QUEUES = 16  # classes beyond so many share them


# A queue holds dense columns of one class, so that four can be read together.
cdef struct Queue:
    int size
    int64_t offset
    (const double*)[4] columns
    double[4] numbers
    (double*)[4] targets


cdef inline int64_t feature_of(Expansion e, int64_t v) noexcept nogil:
    return e.cells[v] if e.K == 1 else <int32_t> e.cells[v] // <int32_t> e.K


cdef inline int64_t output_of(Expansion e, int64_t v) noexcept nogil:
    return 0 if e.K == 1 else <int32_t> e.cells[v] % <int32_t> e.K


cdef inline int64_t offset_of(Expansion e, int64_t v) noexcept nogil:
    # Return the place at which the row of the variable's class begins.
    return output_of(e, v) * e.n


cdef inline Column column_at(Expansion e, int64_t j) noexcept nogil:
    cdef Column column
    column.values, column.rows, column.count = &e.values[0] + e.starts[j], NULL, e.counts[j]
    column.indicator = False
    if e.rows.shape[0]:
        column.rows, column.indicator = &e.rows[0] + e.starts[j], e.indicators[j]
        if column.indicator:
            column.values = &e.ones[0]
    return column


cdef inline Column column_of(Expansion e, int64_t v) noexcept nogil:
    cdef Column column = column_at(e, feature_of(e, v))
    e.work += column.count + 8
    return column


cdef inline double l1_of(Expansion e, int64_t v) noexcept nogil:
    return e.l1 * e.l1_factors[feature_of(e, v)]


cdef inline double l2_of(Expansion e, int64_t v) noexcept nogil:
    return e.l2 * e.l2_factors[feature_of(e, v)]


cdef inline double within(Expansion e, int64_t v, double value) noexcept nogil:
    return clip(value, e.lower[feature_of(e, v)], e.upper[feature_of(e, v)]) if e.bounded else value


cdef inline double limit_towards(Expansion e, int64_t v, double direction) noexcept nogil:
    return e.upper[feature_of(e, v)] if direction > 0 else e.lower[feature_of(e, v)]


cdef inline bint is_held(Expansion e, int64_t v) noexcept nogil:
    # Tell whether the variable is on a bound.
    return e.bounded and not e.lower[feature_of(e, v)] < e.w[v] < e.upper[feature_of(e, v)]


cdef inline double ridge_slope(Expansion e, int64_t v) noexcept nogil:
    return l2_of(e, v) * (e.totals[e.cells[v]] if e.shared else e.w[v]) if e.l2 else 0


cdef inline double squared_norm(Expansion e, int64_t b) noexcept nogil:
    cdef int64_t v
    cdef double total = 0
    for v in range(e.indptr[b], e.indptr[b + 1]):
        total += e.w[v] * e.w[v]
    return total


cdef class Expansion:
    """The loss's expansion around the current scores, with the penalty and the loaded columns.

    Block b is the variables indptr[b]:indptr[b + 1]. Factors, scales and bounds are per feature.
    Several targets are K rows of y.
    """

    cdef const ColumnOps* ops
    cdef LossSpec loss
    cdef int64_t n, K, size, work, earlier_work
    cdef const double[::1] y, weights
    cdef object check
    # A loss that is not compiled has `callbacks`. If it couples the samples, `curvature` majorises
    # its Hessian, and serves for sweeps and factors.
    cdef object callbacks
    cdef bint calls_back, couples_samples
    cdef double spread  # the scale on which the loss's curvature changes with the scores
    cdef double[::1] first_slopes
    # The columns that have been loaded. `rows` is empty if they are dense.
    cdef const double[::1] values
    cdef const int32_t[::1] rows
    cdef const int64_t[::1] starts, counts
    # Sparse columns of ones share their values, which then stay in the cache.
    cdef const uint8_t[::1] indicators
    cdef const double[::1] ones
    # The penalty. Variables are `shared` if some have the same cell.
    cdef const int64_t[::1] indptr, cells
    cdef const double[::1] radii, l1_factors, l2_factors, scales, lower, upper
    cdef bint bounded, coupled  # some feature has a bound; the loss is the softmax
    cdef double l1, l2, alpha
    cdef bint shared
    cdef double[::1] w, totals, per_cell
    # K rows of n: the scores, their change since, and the weighted derivatives of the losses.
    cdef double[::1] z, change, slopes, curvature, probabilities
    cdef double[::1] shift, sample
    # Each cell's curvature and, if sparse, its coupling to the intercept, as of its stamp.
    cdef double[::1] diagonal, couplings, variances
    cdef int64_t[::1] stamps
    cdef int64_t stamp

    def __init__(
        self, loss, y, weights, int64_t K, indptr, cells, radii, bint shared,
        l1_factors, l2_factors, scales, lower, upper, w, check,
    ):
        self.ops, self.check, self.spread = pd_select_column_ops(), check, 1
        self.calls_back = not isinstance(loss, LossKernel)
        if self.calls_back:
            self.callbacks, self.couples_samples = loss, loss.couples_samples
            self.loss.kind, self.spread = LOGISTIC, loss.spread  # for any curved loss of one score
        else:
            self.loss = (<LossKernel> loss).spec
        self.y, self.weights, self.n, self.K = y, weights, len(weights), K
        self.size, self.coupled = K * self.n, self.loss.kind == SOFTMAX
        self.lower, self.upper, self.bounded = lower, upper, np.isfinite([lower, upper]).any()
        self.indptr, self.cells, self.radii, self.shared, self.w = indptr, cells, radii, shared, w
        self.l1_factors, self.l2_factors, self.scales = l1_factors, l2_factors, scales
        self.totals, self.per_cell = np.zeros((2, K * len(scales) if shared else 0))
        self.z, self.change, self.slopes, self.curvature, self.variances = np.zeros((5, self.size))
        self.first_slopes = np.zeros(self.size if self.couples_samples else 1)
        self.probabilities = np.zeros(self.size if self.coupled else 1)
        self.shift, self.ones, self.sample = np.zeros(self.n), np.ones(self.n), np.empty(2 * K)
        self.diagonal, self.couplings = np.empty((2, K * len(scales)))
        self.stamps = np.zeros(K * len(scales), np.int64)

    def load(self, values, rows, starts, counts, indicators):
        """Point at the columns: feature j has the entries starts[j]:starts[j] + counts[j].

        Only the features of the blocks in use need be there. A sparse column's rows are sorted.
        """
        self.values, self.rows, self.starts, self.counts = values, rows, starts, counts
        self.indicators = indicators

    @property
    def spent(self):
        """Return roughly the number of entries read so far."""
        return self.earlier_work + self.work

    cdef int pause(self) except -1 nogil:
        if self.work > WORK_PER_POLL:
            self.work, self.earlier_work = 0, self.earlier_work + self.work
            poll(self.check)
        return 0

    cdef int expand(self, double caution) except -1 nogil:
        # Expand the loss around z. A sample far on the wrong side has a slope but no curvature, and
        # would draw the step without limit. So each gains `caution` times its squared slope over
        # |y|.
        cdef int64_t k, chunk, first
        self.work += 10 * self.size
        if self.calls_back:
            with gil:
                outputs = np.asarray(self.slopes), np.asarray(self.curvature)
                self.callbacks.expand(np.asarray(self.z), caution, *outputs)
            if self.couples_samples:
                self.first_slopes[:] = self.slopes
            return 0
        if self.coupled:
            self.expand_softmax(caution)
            return 0
        for k in range(self.K):
            for chunk in range(chunks(self.n)):
                first = chunk * CHUNK
                self.expand_chunk(k * self.n + first, first, min(CHUNK, self.n - first), caution)
        return 0

    cdef void expand_chunk(
        self, int64_t at, int64_t first, int64_t count, double caution
    ) noexcept nogil:
        # Expand at some scores from `at` on, which are those of the samples from `first` on.
        cdef int64_t i
        cdef double size
        cdef double[CHUNK] theta, variances
        cdef const double* y = &self.y[at]
        cdef const double* z = &self.z[at]
        cdef const double* weights = &self.weights[first]
        cdef double* slopes = &self.slopes[at]
        cdef double* curvature = &self.curvature[at]
        if self.loss.kind == BOX:  # the squared loss is the only BOX loss that gets here
            for i in range(count):
                curvature[i], slopes[i] = weights[i], weights[i] * (z[i] - y[i])
            return
        chunk_slopes(self.loss, y, z, count, 1, theta)
        chunk_scalings(self.loss, y, theta, count, variances)
        for i in range(count):
            size = theta[i] / max(fabs(y[i]), variances[i], 1e-300)
            curvature[i] = weights[i] * (variances[i] + caution * size * theta[i])
            slopes[i] = weights[i] * theta[i]

    cdef void expand_softmax(self, double caution) noexcept nogil:
        cdef int64_t i, k, n = self.n, K = self.K
        cdef double* z = &self.sample[0]
        cdef double* theta = z + K
        cdef double own, inflation = 1 / (1 - caution)
        for i in range(n):
            for k in range(K):
                z[k] = self.z[k * n + i]
            loss_gradient(&self.loss, self.y[i], z, K, theta)
            for k in range(K):
                own = max((1 - caution) * theta[k] + (k == <int64_t> self.y[i]), 0)
                self.slopes[k * n + i] = self.weights[i] * theta[k]
                self.probabilities[k * n + i] = own
                self.curvature[k * n + i] = self.weights[i] * own * inflation

    cdef double loss_at(self, double step) except? -1 nogil:
        # Return the loss itself, at z + step * change.
        cdef int64_t row, chunk, first, at, count, i, k, n = self.n, K = self.K
        cdef double* z = &self.sample[0]
        cdef double[CHUNK] scores, values
        cdef double total = 0, part
        self.work += 20 * self.size
        if self.calls_back:
            with gil:
                return self.callbacks.value(np.asarray(self.z) + step * np.asarray(self.change))
        for row in range(1 if self.coupled else K):
            for chunk in range(chunks(n)):
                first, count, part = chunk * CHUNK, min(CHUNK, n - chunk * CHUNK), 0
                at = row * n + first
                for i in range(count):
                    scores[i] = self.z[at + i] + step * self.change[at + i]
                if not self.coupled:
                    chunk_values(self.loss, &self.y[at], scores, count, 1, values, z)
                for i in range(count if self.coupled else 0):
                    for k in range(K):
                        z[k] = self.z[k * n + at + i] + step * self.change[k * n + at + i]
                    values[i] = loss_value(&self.loss, self.y[at + i], z, K, z + K)
                for i in range(count):
                    part += self.weights[first + i] * values[i] if self.weights[first + i] else 0
                total += part
        return total

    cdef void add_up(self, const int64_t* blocks, int64_t count) noexcept nogil:
        # Set the `totals` of the blocks' cells. No other block may be nonzero.
        cdef int64_t at, v
        if not (self.shared and self.l2):
            return
        for at in range(count):
            for v in range(self.indptr[blocks[at]], self.indptr[blocks[at] + 1]):
                self.totals[self.cells[v]] = 0
        for at in range(count):
            for v in range(self.indptr[blocks[at]], self.indptr[blocks[at] + 1]):
                self.totals[self.cells[v]] += self.w[v]

    cdef double penalty(self, const int64_t* blocks, int64_t count) noexcept nogil:
        cdef int64_t at, b, v
        cdef double total = 0
        self.add_up(blocks, count)
        for at in range(count):
            b = blocks[at]
            if self.radii[b]:
                total += self.alpha * self.radii[b] * sqrt(squared_norm(self, b))
            for v in range(self.indptr[b], self.indptr[b + 1]):
                total += l1_of(self, v) * fabs(self.w[v]) + 0.5 * self.w[v] * ridge_slope(self, v)
        return total

    cdef double own_curvature(self, int64_t v) noexcept nogil:
        cdef int64_t cell = self.cells[v]
        cdef Column column
        cdef const double* variances
        if self.stamps[cell] != self.stamp:
            column, variances = column_of(self, v), &self.variances[offset_of(self, v)]
            self.diagonal[cell] = max(
                self.ops.square(column, variances), FLATTEST * self.scales[feature_of(self, v)]
            )
            self.couplings[cell] = 0 if column.rows == NULL else self.ops.dot(column, variances)
            self.stamps[cell] = self.stamp
        return self.diagonal[cell] + l2_of(self, v)

    cdef void renew_curvatures(self) noexcept nogil:
        cdef int64_t i
        self.stamp += 1
        for i in range(self.size):
            self.variances[i] = self.curvature[i]
            if self.coupled:
                self.variances[i] *= 1 - self.probabilities[i]

    cdef void flush_sums(self, Queue* queue, double* out) noexcept nogil:
        cdef int k
        if queue.size == 4:
            self.ops.add_four(queue.columns, self.n, queue.numbers, out + queue.offset)
        for k in range(queue.size % 4):
            self.ops.add(
                Column(queue.columns[k], NULL, self.n, False), queue.numbers[k], out + queue.offset
            )
        queue.size = 0

    cdef void flush_dots(self, Queue* queue, const double* vectors) noexcept nogil:
        cdef int k
        if queue.size == 4:
            self.ops.dot_four(queue.columns, self.n, vectors + queue.offset, queue.numbers)
        for k in range(queue.size):
            queue.targets[k][0] = queue.numbers[k] if queue.size == 4 else self.ops.dot(
                Column(queue.columns[k], NULL, self.n, False), vectors + queue.offset
            )
        queue.size = 0

    cdef int multiply(
        self, const int64_t* variables, int64_t count, const double* amounts, double* out
    ) except -1 nogil:
        # Add the scores of these amounts of the variables to `out`.
        cdef int64_t at, v, offset
        cdef double amount
        cdef Column column
        cdef Queue[QUEUES] queues
        cdef Queue* queue
        for at in range(min(self.K, QUEUES)):
            queues[at].size = queues[at].offset = 0
        if self.shared:  # read each column once
            for at in range(count):
                self.per_cell[self.cells[variables[at]]] = 0
            for at in range(count):
                self.per_cell[self.cells[variables[at]]] += amounts[at]
        for at in range(count):
            v, amount = variables[at], amounts[at]
            if self.shared:
                amount, self.per_cell[self.cells[v]] = self.per_cell[self.cells[v]], 0
            if not amount:
                continue
            column, offset = column_of(self, v), offset_of(self, v)
            if column.rows:
                self.ops.add(column, amount, out + offset)
                self.pause()
                continue
            queue = &queues[output_of(self, v) % QUEUES]
            if queue.size == 4 or offset != queue.offset:
                self.flush_sums(queue, out)
                self.pause()
            queue.columns[queue.size], queue.numbers[queue.size] = column.values, amount
            queue.size, queue.offset = queue.size + 1, offset
        for at in range(min(self.K, QUEUES)):
            self.flush_sums(&queues[at], out)
        return self.pause()

    cdef int correlate(
        self, const int64_t* variables, int64_t count, const double* vectors, double* out
    ) except -1 nogil:
        # Apply the transpose of `multiply`.
        cdef int64_t at, v, offset
        cdef double* target
        cdef Column column
        cdef Queue[QUEUES] queues
        cdef Queue* queue
        for at in range(min(self.K, QUEUES)):
            queues[at].size = queues[at].offset = 0
        if self.shared:
            for at in range(count):
                self.per_cell[self.cells[variables[at]]] = NAN
        for at in range(count):
            v, target = variables[at], out + at
            if self.shared:
                target = &self.per_cell[self.cells[v]]
                if target[0] == target[0]:  # not NaN, so another variable has computed it
                    continue
                target[0] = 0
            column, offset = column_of(self, v), offset_of(self, v)
            if column.rows:
                target[0] = self.ops.dot(column, vectors + offset)
                self.pause()
                continue
            queue = &queues[output_of(self, v) % QUEUES]
            if queue.size == 4 or offset != queue.offset:
                self.flush_dots(queue, vectors)
                self.pause()
            queue.columns[queue.size], queue.targets[queue.size] = column.values, target
            queue.size, queue.offset = queue.size + 1, offset
        for at in range(min(self.K, QUEUES)):
            self.flush_dots(&queues[at], vectors)
        if self.shared:
            for at in range(count):
                out[at] = self.per_cell[self.cells[variables[at]]]
        return self.pause()

    cdef void curve(
        self, const double* curvature, const double* probabilities, const double* change,
        double* out,
    ) noexcept nogil:
        # Write the change of the slopes for a change of the scores. `out` may be `change`.
        cdef int64_t i, k, n = self.n
        cdef double* mean = &self.shift[0]
        self.work += self.size
        if not self.coupled:
            for i in range(self.size):
                out[i] = curvature[i] * change[i]
            return
        for k in range(self.K):
            for i in range(n):
                mean[i] += probabilities[k * n + i] * change[k * n + i]
        for k in range(self.K):
            for i in range(n):
                out[k * n + i] = curvature[k * n + i] * (change[k * n + i] - mean[i])
        memset(mean, 0, n * sizeof(double))

    cdef int curve_exactly(self, const double* change, double* out) except -1 nogil:
        # Do as `curve` does, with the exact Hessian even if the loss couples the samples.
        if not self.couples_samples:
            self.curve(&self.curvature[0], &self.probabilities[0], change, out)
            return 0
        self.work += 10 * self.size
        with gil:
            vector = np.asarray(<double[:self.size]> <double*> change)
            self.callbacks.curve(vector, np.asarray(<double[:self.size]> out))
        return 0

    cdef int follow_change(self) except -1 nogil:
        # Make the slopes exact after a sweep.
        cdef int64_t i
        if self.couples_samples:
            self.curve_exactly(&self.change[0], &self.slopes[0])
            for i in range(self.size):
                self.slopes[i] += self.first_slopes[i]
        return 0

    cdef double slope(self, int64_t v) noexcept nogil:
        cdef int64_t first = offset_of(self, v)
        cdef Column column = column_of(self, v)
        if not self.coupled:
            return ridge_slope(self, v) + self.ops.dot(column, &self.slopes[first])
        return ridge_slope(self, v) + self.ops.shifted_dot(
            column, &self.slopes[first], &self.curvature[first], &self.shift[0]
        )

    cdef void move(self, int64_t v, double value) noexcept nogil:
        cdef int64_t first = offset_of(self, v)
        cdef double amount = value - self.w[v]
        if not amount:
            return
        cdef Column column = column_of(self, v)
        self.w[v] = value
        if self.shared:
            self.totals[self.cells[v]] += amount
        self.ops.add_scaled(column, amount, &self.curvature[first], &self.slopes[first])
        if self.coupled:
            self.ops.add_scaled(column, amount, &self.probabilities[first], &self.shift[0])

    cdef void step_in_group(self, int64_t b, double* work) noexcept nogil:
        # Take a proximal step in the metric of the Hessian's diagonal, shortened if the columns'
        # correlation makes it too long (Tseng and Yun, 2009). `work` has 5 numbers per variable.
        cdef int64_t first = self.indptr[b], size = self.indptr[b + 1] - first, at
        cdef double* old = work
        cdef double* gradient = work + size
        cdef double* metric = work + 2 * size
        cdef double* target = work + 3 * size
        cdef double* squares = work + 4 * size
        cdef double radius = self.alpha * self.radii[b], assumed = 0, actual = 0, gain = 0, m, step
        for at in range(size):
            old[at], gradient[at] = self.w[first + at], self.slope(first + at)
            metric[at] = self.own_curvature(first + at)
            target[at] = metric[at] * old[at] - gradient[at]
            target[at] = soft_threshold(target[at], l1_of(self, first + at))
            target[at] = within(self, first + at, target[at])  # a group's bounds only fix signs
            squares[at] = target[at] * target[at]
        gain = radius * sqrt(squared_norm(self, b))
        m = ball_multiplier(squares, metric, size, radius, 0)
        for at in range(size):
            self.move(first + at, target[at] * m / (1 + m * metric[at]))
            step = self.w[first + at] - old[at]
            assumed += metric[at] * step * step
        # Unless the loss couples them, the outputs of one feature do not see each other.
        if size == (1 if self.coupled else self.K) or not assumed:
            return
        for at in range(size):
            step = self.w[first + at] - old[at]
            if step:
                actual += step * (self.slope(first + at) - gradient[at])
            gain += l1_of(self, first + at) * fabs(old[at]) - step * gradient[at]
        # A step to zero is worth keeping if it is a descent at all.
        if actual > assumed and not (m == 0 and gain >= actual / 2):
            for at in range(size):
                self.move(first + at, old[at] + assumed / actual * (self.w[first + at] - old[at]))

    cdef int64_t sweep(self, const int64_t* blocks, int64_t count, double* work) except -1 nogil:
        # Take a step in each block, and return how many have entered, left or changed sign.
        cdef int64_t at, b, v, i, k, changes = 0
        cdef double old, metric, new
        cdef bint held
        for at in range(count):
            b = blocks[at]
            if self.radii[b]:
                old = squared_norm(self, b)
                self.step_in_group(b, work)
                changes += (old > 0) != (squared_norm(self, b) > 0)
            else:
                v = self.indptr[b]
                old, metric = self.w[v], self.own_curvature(v)
                new = soft_threshold(metric * old - self.slope(v), l1_of(self, v)) / metric
                held = is_held(self, v)
                self.move(v, within(self, v, new))
                changes += old != self.w[v] and (old * self.w[v] <= 0 or held or is_held(self, v))
            self.pause()
        if self.coupled:
            for k in range(self.K):
                for i in range(self.n):
                    self.slopes[k * self.n + i] -= self.curvature[k * self.n + i] * self.shift[i]
            memset(&self.shift[0], 0, self.n * sizeof(double))
        return changes
