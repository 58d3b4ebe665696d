"""The variables that are off every kink, on which the objective is smooth.

It provides the gradient and Hessian for a Newton step on them, and takes that step: a variable or
group that would pass through zero or a bound stays there.
"""

cdef enum:
    STEPS_PAST_KINKS = 3
    MAX_STEPS = 30
    SKETCH_PRODUCTS = 2  # to copy the columns and score the direction costs about so many

# A group whose length changes by less than this share moves in a straight line.
cdef double STRAIGHT = 0.05


cdef enum Outcome:
    STUCK
    SHORT  # the step met a kink, or overshot
    FULL


cdef inline double damped(double curvature) noexcept nogil:
    # Return the damping of the diagonal. Along collinear columns a step then runs to a kink.
    return 1e-11 * curvature


cdef inline double inner(const double* a, const double* b, int64_t size) noexcept nogil:
    cdef double first = 0, second = 0
    cdef int64_t k
    for k in range(size // 2):
        first += a[2 * k] * b[2 * k]
        second += a[2 * k + 1] * b[2 * k + 1]
    return first + second + (a[size - 1] * b[size - 1] if size % 2 else 0)


cdef class ActiveSet:
    cdef Expansion e
    # Its block k is the expansion's blocks[k], and has the places indptr[k]:indptr[k + 1].
    cdef int64_t size, count, entries
    cdef bint grouped
    cdef Sketch sketch
    cdef bint sketched  # the products use the sketch, and then leave no `scores`
    cdef int64_t[::1] variables, blocks, indptr
    # A group's norm has the Hessian tangential * (I - units units'): its curvature across w.
    cdef double[::1] tangentials, units, gradient
    cdef double[::1] old, clipped
    # For sparse columns, the place of each variable's intercept and the column's weighted mean.
    cdef int64_t[::1] anchors, intercepts
    cdef double[::1] means, diagonal
    cdef double[::1] scores, slopes  # scratch, K rows of n

    def __init__(self, Expansion expansion, int64_t largest):
        self.e, self.sketch = expansion, Sketch(expansion, largest * largest)
        self.scores, self.slopes = np.empty((2, expansion.size))
        self.intercepts = np.empty(expansion.K, np.int64)

    cdef void reserve(self, int64_t size):
        self.variables, self.blocks, self.indptr, self.anchors = np.empty((4, size + 1), np.int64)
        self.means, self.diagonal = np.empty((2, size + 1))
        self.tangentials, self.units, self.gradient = np.empty((3, size + 1))
        self.old, self.clipped = np.empty((2, size + 1))

    cdef int gather(
        self, const int64_t* blocks, int64_t count, const double* known
    ) except -1 nogil:
        # Collect the active variables of these blocks, and their gradient. Unless it is NULL,
        # `known` has the loss's gradient in each variable.
        cdef int64_t k, b, v, at = 0
        cdef double radius, norm, slope
        self.count = self.entries = self.indptr[0] = 0
        self.grouped = False
        for k in range(count):
            b = blocks[k]
            radius = self.e.alpha * self.e.radii[b]
            norm = sqrt(squared_norm(self.e, b)) if radius else 1
            if not norm:
                continue
            for v in range(self.e.indptr[b], self.e.indptr[b + 1]):
                if (self.e.w[v] or not l1_of(self.e, v)) and not is_held(self.e, v):
                    self.variables[at], self.units[at] = v, self.e.w[v] / norm if radius else 1
                    self.old[at] = radius * self.units[at] + copysign(l1_of(self.e, v), self.e.w[v])
                    self.entries += self.e.counts[feature_of(self.e, v)] + 16
                    at += 1
            if at > self.indptr[self.count]:
                self.grouped |= at > self.indptr[self.count] + 1
                self.blocks[self.count], self.tangentials[self.count] = b, radius / norm
                self.count += 1
                self.indptr[self.count] = at
        self.size = at
        if known == NULL:
            self.e.correlate(&self.variables[0], self.size, &self.e.slopes[0], &self.gradient[0])
        for at in range(self.size):
            v = self.variables[at]
            slope = self.gradient[at] if known == NULL else known[v]
            self.gradient[at] = slope + self.old[at] + ridge_slope(self.e, v)
        self.centre()
        return 0

    cdef void centre(self) noexcept nogil:
        # Centre sparse columns in the preconditioner. Conjugate gradients would otherwise have to
        # find their common mean class by class.
        cdef int64_t at, cell, anchor, K = self.e.K, last = self.e.diagonal.shape[0] - K
        self.intercepts[:] = -1
        for at in range(self.size):
            self.diagonal[at] = self.e.own_curvature(self.variables[at])
            if self.e.cells[self.variables[at]] >= last:
                self.intercepts[self.e.cells[self.variables[at]] - last] = at
        for at in range(self.size):
            cell = self.e.cells[self.variables[at]]
            anchor = self.intercepts[cell % K if K > 1 else 0]
            self.anchors[at], self.means[at] = at, 0
            if anchor >= 0 and cell < last:
                self.anchors[at] = anchor
                self.means[at] = self.e.couplings[cell] / self.diagonal[anchor]
                self.diagonal[at] = max(
                    self.diagonal[at] - self.means[at] * self.e.couplings[cell],
                    1e-6 * self.diagonal[at],
                )

    cdef int choose_products(self, int expected) except -1 nogil:
        # Use the sketch if it saves more on so many products than it costs.
        cdef bint is_uneven = self.e.loss.kind != BOX and not self.e.couples_samples
        self.sketched = False
        if is_uneven and not self.e.shared and expected > SKETCH_PRODUCTS:
            self.sketch.draw(self.size)
            if expected * (1 - self.sketch.share) > SKETCH_PRODUCTS:
                self.sketched = self.sketch.load(&self.variables[0], self.size)
        return 0

    cdef double curve(self, const double* vector, double* scores) except? -1 nogil:
        # Write the scores of `vector`, and their change of the `slopes`. Return the curvature.
        memset(scores, 0, self.e.size * sizeof(double))
        self.e.multiply(&self.variables[0], self.size, vector, scores)
        self.e.curve_exactly(scores, &self.slopes[0])
        return inner(scores, &self.slopes[0], self.e.size)

    cdef int score_sketched(self, const double* direction, double* scores) except -1 nogil:
        # Write the scores of a direction that the sketch has found, and judge the sketch by them.
        cdef double whole = self.curve(direction, scores)
        self.sketch.judge(self.sketch.curve(&self.variables[0], self.size, direction), whole)
        return 0

    cdef double begin_product(self, const double* vector, double* out) except? -1 nogil:
        # Begin the product of the Hessian and `vector`, and return the curvature along it. Its
        # scores stay in `scores`, and `out` lacks the loss's part until `end_product`.
        cdef int64_t k, at, v, first, stop
        cdef double along, of_loss
        if self.sketched:
            of_loss = self.sketch.curve(&self.variables[0], self.size, vector)
        else:
            of_loss = self.curve(vector, &self.scores[0])
        if self.e.shared and self.e.l2:
            for at in range(self.size):
                self.e.per_cell[self.e.cells[self.variables[at]]] = 0
            for at in range(self.size):
                self.e.per_cell[self.e.cells[self.variables[at]]] += vector[at]
        for at in range(self.size):
            v = self.variables[at]
            out[at] = damped(self.e.own_curvature(v)) * vector[at]
            if self.e.l2:
                along = self.e.per_cell[self.e.cells[v]] if self.e.shared else vector[at]
                out[at] += l2_of(self.e, v) * along
        for k in range(self.count):
            first, stop = self.indptr[k], self.indptr[k + 1]
            if stop > first + 1:
                along = inner(&self.units[first], vector + first, stop - first)
                for at in range(first, stop):
                    out[at] += self.tangentials[k] * (vector[at] - along * self.units[at])
        return inner(vector, out, self.size) + of_loss

    cdef int end_product(self, double* out) except -1 nogil:
        cdef int64_t at
        if self.sketched:
            self.sketch.correlate(&self.variables[0], self.size, &self.clipped[0])
        else:
            self.e.correlate(&self.variables[0], self.size, &self.slopes[0], &self.clipped[0])
        for at in range(self.size):
            out[at] += self.clipped[at]
        return 0

    cdef void solve_blocks(self, const double* rhs, double* out) noexcept nogil:
        # Solve with the penalty's Hessian plus the loss's diagonal, by Sherman and Morrison.
        cdef int64_t k, at
        cdef double along, rest, inverse, tangential
        for at in range(self.size):
            out[at] = rhs[at] - self.means[at] * rhs[self.anchors[at]]
        for k in range(self.count):
            along, rest, tangential = 0, 0, self.tangentials[k]
            if self.indptr[k + 1] == self.indptr[k] + 1:
                out[self.indptr[k]] /= self.diagonal[self.indptr[k]]
                continue
            for at in range(self.indptr[k], self.indptr[k + 1]):
                inverse = self.units[at] / (self.diagonal[at] + tangential)
                along += inverse * out[at]
                rest += inverse * self.units[at] * self.diagonal[at]
            for at in range(self.indptr[k], self.indptr[k + 1]):
                out[at] += tangential * along / rest * self.units[at]
                out[at] /= self.diagonal[at] + tangential
        for at in range(self.size):
            if self.means[at]:
                out[self.anchors[at]] -= self.means[at] * out[at]

    cdef double first_kink(self, const double* direction) noexcept nogil:
        # Set `clipped` to the step at which each variable vanishes, and return the shortest step to
        # a kink or a bound.
        cdef int64_t k, at, first, stop
        cdef double least = INFINITY, whole, inwards
        for k in range(self.count):
            first, stop, whole = self.indptr[k], self.indptr[k + 1], INFINITY
            inwards = -inner(&self.units[first], direction + first, stop - first)
            if self.tangentials[k] and inwards > 0:
                whole = sqrt(squared_norm(self.e, self.blocks[k])) / inwards
            for at in range(first, stop):
                self.clipped[at] = whole
                if self.old[at] * direction[at] < 0 and l1_of(self.e, self.variables[at]):
                    self.clipped[at] = min(whole, -self.old[at] / direction[at])
                least = min(least, self.clipped[at], self.step_to_bound(at, direction[at]))
        return least

    cdef inline double step_to_bound(self, int64_t at, double direction) noexcept nogil:
        if not (self.e.bounded and direction):
            return INFINITY
        return (limit_towards(self.e, self.variables[at], direction) - self.old[at]) / direction

    cdef void place(self, const double* direction, double step) noexcept nogil:
        # Set the variables, and `clipped` to what their kinks and turns add to the step.
        cdef int64_t at, k, v
        cdef double value, new
        for at in range(self.size):
            self.e.w[self.variables[at]] = self.old[at]
        self.first_kink(direction)
        for at in range(self.size):
            v, value = self.variables[at], self.old[at] + step * direction[at]
            new = value if step < self.clipped[at] else 0
            if self.step_to_bound(at, direction[at]) <= min(step, self.clipped[at]):
                new = limit_towards(self.e, v, direction[at])
            self.e.w[v] = within(self.e, v, new)
            self.clipped[at] = self.e.w[v] - value
        for k in range(self.count):
            if self.indptr[k + 1] > self.indptr[k] + 1:
                self.turn(k, direction, step)

    cdef void turn(self, int64_t k, const double* direction, double step) noexcept nogil:
        # The step's part across a group says where its dual will point, and the part along it
        # how long it will be. A straight move gets both right only if the length changes little.
        cdef int64_t first = self.indptr[k], size = self.indptr[k + 1] - first, at
        cdef double norm = inner(&self.units[first], &self.old[first], size), value
        cdef double along = step * inner(&self.units[first], direction + first, size)
        if not (norm + along > 0 and fabs(along) > STRAIGHT * norm):
            return
        cdef double across = step * step * inner(direction + first, direction + first, size)
        cdef double stretch = (norm + along) / sqrt(norm * norm + max(across - along * along, 0))
        for at in range(first, first + size):
            value = stretch * (self.old[at] + step * direction[at] - along * self.units[at])
            if l1_of(self.e, self.variables[at]) and (self.clipped[at] or value * self.old[at] < 0):
                value = 0
            value = 0 if is_held(self.e, self.variables[at]) else value
            value = self.e.w[self.variables[at]] = within(self.e, self.variables[at], value)
            self.clipped[at] = value - (self.old[at] + step * direction[at])

    cdef int advance(
        self, const double* direction, const double* scores, double rounding
    ) except -1 nogil:
        # Move along a direction that has these scores, and return the Outcome.
        cdef int64_t at, i, size = self.e.size
        cdef int attempt
        cdef double decrement = -inner(&self.gradient[0], direction, self.size)
        cdef double before = self.e.penalty(&self.blocks[0], self.count), step = 1, change, safe
        if not 0 < decrement < INFINITY:
            return STUCK
        for at in range(self.size):
            self.old[at] = self.e.w[self.variables[at]]
        cdef double kink = self.first_kink(direction)
        for attempt in range(MAX_STEPS):
            self.place(direction, step)
            for i in range(size):
                self.scores[i] = step * scores[i]
            self.e.multiply(&self.variables[0], self.size, &self.clipped[0], &self.scores[0])
            self.e.curve_exactly(&self.scores[0], &self.slopes[0])
            change = self.e.penalty(&self.blocks[0], self.count) - before
            change += inner(&self.e.slopes[0], &self.scores[0], size)
            change += inner(&self.slopes[0], &self.scores[0], size) / 2
            # Past a kink, it must do about as well as stopping there.
            safe = 0.5 * kink if step > kink else 1e-3 * step
            if change <= rounding - safe * decrement:
                for i in range(size):
                    self.e.slopes[i] += self.slopes[i]
                    self.e.change[i] += self.scores[i]
                return FULL if step == 1 and kink > 1 else SHORT
            if step > kink:
                step = max(step / 3, kink) if attempt < STEPS_PAST_KINKS else kink
            else:
                step /= 3
        for at in range(self.size):
            self.e.w[self.variables[at]] = self.old[at]
        self.e.add_up(&self.blocks[0], self.count)
        return STUCK
