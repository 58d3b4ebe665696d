"""The loss as the active-set method sees it: through the summed column of each free set.

A piecewise loss is smoothed around multipliers. With the residual z - y, a sample's dual is

    theta = clip((residual + softness * anchor) / (gamma + softness), low, high),

and it has curvature while that lies strictly inside. Costs are in entries of X read.
"""

cdef double SPARSE_COST = 2.5  # the cost of an entry of a sparse column
cdef double STRIDED_COST = 16  # and of one in a sample's row, which lies across the columns


@final
cdef class SetSamples:
    """The samples' scores and duals, and the summed column of each free set.

    `atoms` has a row for the column of each node, and that node adds to the output `classes`.
    """

    cdef Rows atoms
    cdef LossSpec loss
    cdef const int64_t[::1] classes
    cdef const double[::1] y, weights
    cdef int n, n_outputs, n_sets, n_atoms
    cdef double atom_entries, softness
    cdef double[:, ::1] columns, panel
    cdef int64_t[::1] set_classes
    # These are (n, n_outputs). A piecewise loss has residuals as scores, to keep digits at a kink.
    cdef double[:, ::1] scores, theta, probabilities, trial
    cdef double[:, ::1] weighted, rates  # (n_outputs, n): weights * theta, and the scores' change
    cdef double[::1] shifts, lows, highs  # softness * anchor, and the ends of the duals' range
    cdef double[::1] held  # the weighted curvatures that the factor has
    cdef double[:, ::1] knots  # (n, 2)
    cdef int32_t[::1] changed

    def __init__(
        self, Rows atoms, double atom_entries, classes, LossKernel kernel, y, weights,
        int n_outputs, int capacity,
    ):
        cdef int i, n = len(y)
        self.atoms, self.atom_entries, self.classes = atoms, atom_entries, classes
        self.loss, self.y, self.weights = kernel.spec, y, weights
        self.n, self.n_outputs, self.n_atoms = n, n_outputs, len(classes)
        self.columns, self.panel = np.empty((capacity, n)), np.empty((capacity, min(PANEL, n)))
        self.set_classes, self.changed = np.zeros(capacity, np.int64), np.empty(n, np.int32)
        self.scores, self.theta, self.probabilities, self.trial = np.zeros((4, n, n_outputs))
        self.weighted, self.rates = np.zeros((2, n_outputs, n))
        self.shifts, self.lows, self.highs, self.held = np.zeros((4, n))
        self.knots = np.empty((n, 2))
        for i in range(n):
            self.lows[i] = into_box(&self.loss, self.y[i], -INFINITY)
            self.highs[i] = into_box(&self.loss, self.y[i], INFINITY)

    def smooth(self, const double[::1] anchor, double softness):
        """Smooth a piecewise loss around these multipliers."""
        self.shifts, self.softness = softness * np.asarray(anchor), softness

    def duals(self):
        """Return a copy of the (n, n_outputs) duals."""
        return np.array(self.theta)

    def predictions(self):
        """Return a copy of the (n, n_outputs) scores."""
        return np.asarray(self.scores) + self.piecewise() * np.asarray(self.y)[:, None]

    cdef inline bint piecewise(self) noexcept nogil:
        return self.loss.kind == BOX

    cdef inline double width(self) noexcept nogil:
        return self.loss.gamma + self.softness

    cdef inline bint by_atoms(self) noexcept nogil:
        return SPARSE_COST * self.atom_entries < <double> self.n * self.n_sets

    cdef double product_cost(self) noexcept nogil:
        return min(SPARSE_COST * self.atom_entries, <double> self.n * self.n_sets)

    cdef inline void add_atom(self, int64_t atom, double factor, double* out) noexcept nogil:
        self.atoms.view.ops.axpy(&self.atoms.view, atom, factor, NULL, out)

    cdef inline double atom_product(self, int64_t atom, double[:, ::1] vectors) noexcept nogil:
        return self.atoms.view.ops.dot(&self.atoms.view, atom, &vectors[self.classes[atom], 0])

    cdef void new_set(self, int64_t atom) noexcept nogil:
        # Append an empty set, in the class of this atom.
        memset(&self.columns[self.n_sets, 0], 0, self.n * sizeof(double))
        self.set_classes[self.n_sets] = self.classes[atom]
        self.n_sets += 1

    cdef void add_set(self, int source, double factor, double* out) noexcept nogil:
        cdef int one = 1
        daxpy(&self.n, &factor, &self.columns[source, 0], &one, out, &one)

    cdef void drop_set(self, int dropped) noexcept nogil:
        # Drop a set, and give its number to the last one.
        self.n_sets -= 1
        memmove(&self.columns[dropped, 0], &self.columns[self.n_sets, 0], self.n * sizeof(double))
        self.set_classes[dropped] = self.set_classes[self.n_sets]

    cdef void correlate(
        self, double[:, ::1] vectors, const int32_t* labels, double* out
    ) noexcept nogil:
        # Multiply each set's column with the row of `vectors` that belongs to its class.
        cdef int s, one = 1
        cdef double unit = 1, zero = 0
        if self.by_atoms():
            memset(out, 0, self.n_sets * sizeof(double))
            for s in range(self.n_atoms):
                if labels[s] >= 0:
                    out[labels[s]] += self.atom_product(s, vectors)
        elif self.n_outputs == 1 and self.n_sets:
            dgemv(
                "T", &self.n, &self.n_sets, &unit, &self.columns[0, 0], &self.n, &vectors[0, 0],
                &one, &zero, out, &one,
            )
        else:
            for s in range(self.n_sets):
                out[s] = ddot(
                    &self.n, &self.columns[s, 0], &one, &vectors[self.set_classes[s], 0], &one
                )

    cdef void aim(self, double* direction, const int32_t* labels) noexcept nogil:
        # Find the scores' rates along a direction of the sets.
        cdef int s, one = 1
        cdef double unit = 1
        memset(&self.rates[0, 0], 0, self.n_outputs * self.n * sizeof(double))
        if self.by_atoms():
            for s in range(self.n_atoms):
                if labels[s] >= 0:
                    self.add_atom(s, direction[labels[s]], &self.rates[self.classes[s], 0])
        elif self.n_outputs == 1:
            dgemv(
                "N", &self.n, &self.n_sets, &unit, &self.columns[0, 0], &self.n, direction, &one,
                &unit, &self.rates[0, 0], &one,
            )
        else:
            for s in range(self.n_sets):
                self.add_set(s, direction[s], &self.rates[self.set_classes[s], 0])

    cdef void place(self, const double* values) noexcept nogil:
        # Compute the scores at these values of the atoms.
        cdef int i
        memset(&self.rates[0, 0], 0, self.n_outputs * self.n * sizeof(double))
        for i in range(self.n_atoms):
            if values[i] != 0:
                self.add_atom(i, values[i], &self.rates[self.classes[i], 0])
        self.scores[:, :] = 0
        for i in range(self.n if self.piecewise() else 0):
            self.scores[i, 0] = -self.y[i]
        self.move(1, self.scores)

    cdef void move(self, double step, double[:, ::1] out) noexcept nogil:
        # Write the scores after a step along `rates`.
        cdef int i, k, n = self.n, K = self.n_outputs
        cdef const double* scores = &self.scores[0, 0]
        cdef const double* rates = &self.rates[0, 0]
        cdef double* moved = &out[0, 0]
        if K == 1:
            for i in range(n):
                moved[i] = scores[i] + step * rates[i]
            return
        for i in range(n):
            for k in range(K):
                moved[i * K + k] = scores[i * K + k] + step * rates[k * n + i]

    cdef void differentiate(self) noexcept nogil:
        # Bring `theta` and `weighted` up to date with the scores.
        cdef int i, k, n = self.n, K = self.n_outputs
        cdef const double* scores = &self.scores[0, 0]
        cdef const double* weights = &self.weights[0]
        cdef const double* shifts = &self.shifts[0]
        cdef const double* lows = &self.lows[0]
        cdef const double* highs = &self.highs[0]
        cdef double* theta = &self.theta[0, 0]
        cdef double* weighted = &self.weighted[0, 0]
        cdef double sharpness
        if self.piecewise():
            sharpness = 1 / self.width()
            for i in range(n):
                theta[i] = clip((scores[i] + shifts[i]) * sharpness, lows[i], highs[i])
        else:
            chunk_slopes(self.loss, &self.y[0], scores, n, K, theta)
        for k in range(K):
            for i in range(n):
                weighted[k * n + i] = weights[i] * theta[i * K + k]

    cdef int advance(self, double step, double* slopes) noexcept nogil:
        # Take a step. Return the number of samples of a piecewise loss that have passed a knot, and
        # add to the sets' `slopes` what the held curvatures have not foreseen; or return -1.
        cdef int i, k, count = 0, one = 1
        cdef double* before = &self.trial[0, 0]
        cdef const double* theta = &self.theta[0, 0]
        cdef double surprise
        cdef bint curved, inside
        self.move(step, self.scores)
        if not self.piecewise():
            self.differentiate()
            return -1
        memcpy(before, theta, self.n * sizeof(double))
        self.differentiate()
        for i in range(self.n):
            curved, inside = self.held[i] > 0, self.inside(i)
            self.changed[count] = i
            count += (curved & (not inside)) | ((not curved) & (theta[i] != before[i]))
        if STRIDED_COST * count * self.n_sets > self.product_cost():
            return -1
        for k in range(count):
            i = self.changed[k]
            surprise = self.weights[i] * (theta[i] - before[i])
            surprise -= step * self.held[i] * self.rates[0, i]
            daxpy(&self.n_sets, &surprise, &self.columns[0, i], &self.n, slopes, &one)
        return count

    cdef inline bint inside(self, int i) noexcept nogil:
        # Tell whether a sample of a piecewise loss has curvature.
        cdef double theta = self.theta[i, 0]
        return (self.lows[i] < theta) & (theta < self.highs[i]) & (self.weights[i] > 0)

    cdef double dual_size(self) noexcept nogil:
        # Return the weighted root mean square of theta.
        cdef int i, k
        cdef double total = 0
        for k in range(self.n_outputs):
            for i in range(self.n):
                total += self.weighted[k, i] * self.theta[i, k]
        return sqrt(total)

    cdef inline double curvature(self, int i) noexcept nogil:
        # Return a sample's weighted curvature. The softmax keeps the rest in `probabilities`.
        cdef double theta = self.theta[i, 0]
        if self.piecewise():
            return self.weights[i] / self.width() if self.inside(i) else 0
        if self.loss.kind == SOFTMAX:
            return self.weights[i]
        return self.weights[i] * loss_scaling(&self.loss, self.y[i], theta)

    cdef inline double probability(self, int i, int k) noexcept nogil:
        return self.theta[i, k] + (k == <int> self.y[i])

    cdef int list_changes(self, int* curved) noexcept nogil:
        # List the samples of a piecewise loss whose curvature is not the factor's, and count those
        # that have any.
        cdef int i, count = 0, total = 0
        cdef bint inside
        for i in range(self.n):
            inside = self.inside(i)
            total += inside
            self.changed[count] = i
            count += inside != (self.held[i] > 0)
        curved[0] = total
        return count

    cdef int hold_curvature(self) noexcept nogil:
        # Store the current curvatures, and return the number of samples that have any.
        cdef int i, k, count = 0
        for i in range(self.n):
            self.held[i] = self.curvature(i)
            count += self.held[i] > 0
            for k in range(self.n_outputs if self.loss.kind == SOFTMAX else 0):
                self.probabilities[i, k] = max(self.probability(i, k), 0.0)
        return count

    cdef int add_hessian(
        self, UpdatedCholesky matrix, const int32_t* order, object check
    ) except -1 nogil:
        # Write the Hessian at the held curvatures into the new columns, for sets in that order.
        cdef int s, t
        matrix.widen(self.n_sets)
        if self.loss.kind != SOFTMAX:
            return self.add_gram(matrix, order, 0, check)
        # The Hessian is diag(p) within each class, less p p' across all of them.
        self.add_gram(matrix, order, 1, check)
        for s in range(self.n_sets):
            for t in range(max(s, matrix.order), self.n_sets):
                matrix.upper[s, t] *= self.set_classes[order[s]] == self.set_classes[order[t]]
        return self.add_gram(matrix, order, 2, check)

    cdef int add_gram(
        self, UpdatedCholesky matrix, const int32_t* order, int power, object check
    ) except -1 nogil:
        # Add a Gram matrix, with each column scaled by its class's probability to `power` / 2.
        cdef int[PANEL] rows
        cdef int i, s, k, length = 0
        cdef int64_t work = 0
        cdef const double* roots
        cdef const double* column
        cdef double* gathered
        for i in range(self.n):
            if self.held[i] > 0:
                rows[length] = i
                for k in range(self.n_outputs):
                    self.rates[k, length] = sqrt(self.held[i] * self.probabilities[i, k] ** power)
                length += 1
            if length == PANEL or (length and i == self.n - 1):
                for s in range(self.n_sets):
                    roots = &self.rates[self.set_classes[order[s]], 0]
                    column, gathered = &self.columns[order[s], 0], &self.panel[s, 0]
                    for k in range(length):
                        gathered[k] = column[rows[k]] * roots[k]
                matrix.add_products(self.panel, length, -1 if power == 2 else 1)
                work += <int64_t> length * self.n_sets * (1 + self.n_sets // BLAS_SPEEDUP)
                length = 0
                if work > WORK_PER_POLL:
                    work = poll(check)
        return 0

    cdef inline double bend(self, int i) noexcept nogil:
        # Return a piecewise sample's curvature along the line, where it has any.
        return self.weights[i] * self.rates[0, i] * self.rates[0, i] / self.width()

    cdef void find_knots(self) noexcept nogil:
        # Find the steps between which each sample of a piecewise loss has curvature. Without a
        # rate they are infinite or NaN.
        cdef int i
        cdef double width = self.width(), slowness, argument, first, last
        cdef const double* rates = &self.rates[0, 0]
        cdef const double* scores = &self.scores[0, 0]
        cdef const double* shifts = &self.shifts[0]
        cdef const double* lows = &self.lows[0]
        cdef const double* highs = &self.highs[0]
        cdef double* knots = &self.knots[0, 0]
        for i in range(self.n):
            slowness, argument = 1 / rates[i], scores[i] + shifts[i]
            first = (width * lows[i] - argument) * slowness
            last = (width * highs[i] - argument) * slowness
            knots[2 * i], knots[2 * i + 1] = min(first, last), max(first, last)

    cdef double offer_knots(self, Heap* heap) noexcept nogil:
        # List where a piecewise loss's curvature changes. Return it just before the heap's start.
        cdef int i, k, count = 0
        cdef double first, last, total = 0, start = heap.start, horizon = heap.horizon
        cdef const double* knots = &self.knots[0, 0]
        cdef int32_t* listed = &self.changed[0]
        cdef bint beyond = False
        for i in range(self.n):  # without a branch, which would be hard to predict
            first, last, listed[count] = knots[2 * i], knots[2 * i + 1], i
            count += (first < horizon) & (last > 0) & (last >= start)
            beyond |= (first >= horizon) & (first < INFINITY)
        for k in range(count):
            i = listed[k]
            first, last = knots[2 * i], knots[2 * i + 1]
            if first <= 0 or first < start:
                total += self.bend(i)
            else:
                offer(heap, first, i, ENTERS)
            offer(heap, last, i, LEAVES)
        heap.beyond |= beyond
        return total

    cdef double second_derivative(self, double* fastest) noexcept nogil:
        # Return a curved loss's curvature along the line, and write the largest rate of a score.
        cdef int i, k
        cdef double total = 0, mean, square, rate
        fastest[0] = 0
        for i in range(self.n):
            if self.weights[i] == 0:
                continue
            mean = square = 0
            for k in range(self.n_outputs):
                fastest[0] = max(fastest[0], fabs(self.rates[k, i]))
                mean += self.probability(i, k) * self.rates[k, i] if self.n_outputs > 1 else 0
            for k in range(self.n_outputs):
                rate = self.rates[k, i] - mean
                square += rate * rate * (self.probability(i, k) if self.n_outputs > 1 else 1)
            total += self.curvature(i) * square
        return total

    cdef double above_tangent(self, double step) noexcept nogil:
        # Return by how much a curved loss exceeds its linear model after this step.
        cdef double[CHUNK] before, after
        cdef double* spare = &self.panel[0, 0]
        cdef int i, k, chunk, first, count, K = self.n_outputs
        cdef double total = 0
        self.move(step, self.trial)
        for chunk in range(chunks(self.n)):
            first, count = chunk * CHUNK, min(CHUNK, self.n - chunk * CHUNK)
            chunk_values(self.loss, &self.y[first], &self.scores[first, 0], count, K, before, spare)
            chunk_values(self.loss, &self.y[first], &self.trial[first, 0], count, K, after, spare)
            for i in range(count):
                if self.weights[first + i] > 0:
                    total += self.weights[first + i] * (after[i] - before[i])
        for k in range(K):
            for i in range(self.n):
                total -= step * self.weighted[k, i] * self.rates[k, i]
        return total
