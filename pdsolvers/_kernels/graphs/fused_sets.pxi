"""A primal active-set method for a graph of a few thousand nodes at most.

Problem:  minimise  loss(sum_j v_j column_j) + sum_j (ridge_j v_j^2 / 2 + l1_j |v_j|)
                    + sum over edges of (capacity |jump| + quadratic jump^2),  lower <= v <= upper.
State:    a partition into sets of equal value, the side of its kink on which each other edge and
          node lies, and a Cholesky factor of the Hessian in the free sets. A set is held, and not
          free, while some member rests on zero or on a bound.
Step:     a Newton direction, and an exact search along it that passes kinks for as long as that
          pays. If it ends on one, two sets merge or one is held.
Pricing:  at a stationary point, a maximum flow along the edges inside the sets. Either it balances
          the gradient, which proves optimality, or its cuts show which pieces should split off.
"""

cdef enum:
    HELD = -1  # the label of a node in no free set
    IDLE_STEPS = 2  # a descent ends after so many steps whose decrement is rounding and stays
    FUTILE_SPLITS = 8  # the method ends after so many splits in a row whose gain may be rounding

cpdef enum Outcome:
    DONE  # at the optimum, or as near as was asked for
    PAUSED  # the work allowed is done
    CROWDED  # the sets outnumber the capacity

# The factor has this share of the curvature added, since a singular system is the rule without l2.
cdef double FIRST_DAMPING = 1e-11
# The search has this share of that, or rounding would carry it far along a flat direction.
cdef double SEARCH_DAMPING = 0.1
cdef double GAIN_NOISE = 1e-16  # the share of the objective that a gain may owe to rounding
# The rounding of a set's gradient, as a share of its terms. A piece's excess must be well above it.
cdef double GRADIENT_NOISE = 2e-15, EXCESS_NOISE = 1e-13
cdef double FLAT_SHARE = 1e-2  # a search passes a kink only with this share of its first slope left
# The factor is renewed if a step leaves this share of the decrement.
cdef double SLOW_DECREASE = 0.1
cdef double EARLY_PRICING = 2e-3  # a descent may stop when its decrement is this share of its gain
cdef double ENTERING_SHARE = 0.1  # a piece splits off if it promises this share of the best gain
# While no score moves further, a curved loss is close enough to its quadratic model.
cdef double SAFE_MOVE = 0.25
cdef double WORK_PER_CALL = 3e8  # entries read, before a pause


cdef struct Piece:
    int32_t first, stop  # in `members`
    int8_t side
    double gain


@final
cdef class FusedSets:
    """The method's state, which lasts from one `solve` to the next.

    `terms` has a row each for the nodes' ridge, l1, lower and upper bounds, and masses. A mass is
    about the mean square of a column. The edges' ends must have been checked.
    """

    cdef SetSamples samples
    cdef UpdatedCholesky factor
    cdef Network network
    cdef object check
    cdef int size, n_edges, capacity, n_pieces, n_passed, futile
    cdef int curved  # the number of samples in the factor
    cdef const int64_t[::1] tails, heads
    cdef const double[::1] ridge, l1, lower, upper, masses, norms, capacities, quadratic
    cdef bint curved_edges, node_kinks, fresh, broken, paused
    cdef double damping, curvature, gained, dual_size
    cdef double work, pause_at  # in entries read since `solve` began
    # These have an entry per node. `pulls` are the slopes of the kinks of its edges.
    cdef double[::1] values, pulls, moves, excess, noise
    cdef int32_t[::1] labels, members
    cdef int64_t[::1] everyone
    cdef int8_t[::1] signs, marks
    cdef int8_t[::1] sides  # for each edge, the sign of its jump, or 0 inside a set
    cdef int32_t[::1] listed  # the edges that a search may close
    # These have an entry per set; `ordered` is in the factor's order.
    cdef double[::1] gradient, direction, ordered
    cdef double[::1] slopes  # the smooth terms' part of the gradient
    cdef bint carried  # whether the last step has brought those up to date
    cdef int32_t[::1] counts, places, order
    cdef Piece* pieces
    cdef Breakpoint* passed
    cdef Heap heap
    cdef readonly double gain  # how far the last `solve` lowered the objective

    def __init__(
        self, SetSamples samples, const double[:, ::1] terms, tails, heads, capacities, quadratic,
        values, check,
    ):
        cdef int size = len(values), n_edges = len(tails), capacity = len(samples.columns)
        self.samples, self.check = samples, check
        self.size, self.n_edges, self.capacity = size, n_edges, capacity
        self.ridge, self.l1, self.lower, self.upper = terms[0], terms[1], terms[2], terms[3]
        self.masses, self.norms, self.tails, self.heads = terms[4], np.sqrt(terms[4]), tails, heads
        self.capacities, self.quadratic, self.curved_edges = capacities, quadratic, quadratic.any()
        self.node_kinks = np.any(self.l1) or np.isfinite(terms[2:4]).any()
        self.network = Network(size, tails, heads, capacities)
        self.factor = UpdatedCholesky(capacity)
        self.values, self.everyone = np.array(values), np.arange(size, dtype=np.int64)
        self.pulls, self.moves, self.excess, self.noise = np.zeros((4, size))
        self.labels, self.members = np.zeros(size, np.int32), np.zeros(2 * size, np.int32)
        self.signs, self.marks = np.zeros((2, size), np.int8)
        self.sides, self.listed = np.zeros(n_edges, np.int8), np.empty(n_edges, np.int32)
        self.gradient, self.direction, self.ordered, self.slopes = np.zeros((4, capacity + 1))
        self.counts, self.places, self.order = np.zeros((3, capacity + 1), np.int32)
        self.pieces = <Piece*> calloc(2 * size, sizeof(Piece))
        self.passed = <Breakpoint*> calloc(n_edges + size, sizeof(Breakpoint))
        self.heap.items = <Breakpoint*> calloc(
            2 * (samples.n + size) + n_edges, sizeof(Breakpoint)
        )
        if self.pieces == NULL or self.passed == NULL or self.heap.items == NULL:
            raise MemoryError
        self.damping, self.broken = FIRST_DAMPING, True
        with nogil:
            samples.place(&self.values[0])
            self.find_sets()

    def __dealloc__(self):
        free(self.pieces)
        free(self.passed)
        free(self.heap.items)

    def solution(self):
        """Return a copy of the nodes' values."""
        return np.array(self.values)

    @property
    def n_sets(self):
        return self.samples.n_sets

    def solve(self, double curvature, double scale, double accuracy, double enough):
        """Go on from the last point, after the samples' smoothing may have changed.

        `curvature` is about the loss's curvature, and `scale` the objective. The flows may end
        unbalanced by the share `accuracy` of an edge's capacity. It also ends once a split has
        gained less than the share `enough` of the whole gain. A pause loses nothing.
        """
        cdef Outcome outcome
        if not self.paused:
            self.curvature, self.broken, self.futile = curvature, True, 0
            self.gain = self.work = 0
        self.pause_at = self.work + WORK_PER_CALL
        with nogil:
            outcome = <Outcome> self.alternate(scale, accuracy, enough)
        self.paused = outcome == PAUSED
        return outcome

    def step_once(self, bint split):
        """Split some sets if asked to, and take one step, for tests against the NumPy twin.

        Returns each node's place in the factor, the factor, the samples' curvatures and
        probabilities in it, and the sets' slopes in its order if the step has carried them.
        """
        self.curvature = 1
        self.samples.differentiate()
        if split:
            self.price(1e-9)
            self.split_pieces()
        self.pause_at = self.work
        self.descend(0, 0, 1)
        order = np.asarray(self.order)[:self.factor.order]
        return (
            np.array([self.place_of(j) for j in range(self.size)]),
            np.triu(np.asarray(self.factor.upper)[:len(order), :len(order)]),
            np.array(self.samples.held),
            np.array(self.samples.probabilities),
            np.asarray(self.slopes)[order] if self.carried else None,
        )

    cdef int alternate(self, double scale, double accuracy, double enough) except -1 nogil:
        cdef double least = 1e-4 * accuracy * accuracy * scale, left
        cdef bint rough = True, was_split = False
        self.samples.differentiate()
        self.dual_size = self.samples.dual_size()
        if self.samples.n_sets == self.capacity:
            return CROWDED
        while True:
            self.gained = 0
            left = self.descend(least, EARLY_PRICING if rough else 0, scale)
            self.gain += self.gained
            if self.work > self.pause_at:
                return PAUSED
            if was_split and self.gained < enough * self.gain:
                return DONE
            if was_split:
                self.futile = 0 if self.gained > GAIN_NOISE * scale else self.futile + 1
            self.price(accuracy)
            was_split = self.n_pieces and self.futile < FUTILE_SPLITS
            if not (was_split or left):
                return DONE
            rough = was_split
            if was_split and not self.split_pieces():
                return CROWDED

    # The sets

    cdef void find_sets(self) noexcept nogil:
        # Form the sets from the connected nodes of equal value.
        cdef int e, j, k, count
        cdef double jump
        cdef bint held
        for e in range(self.n_edges):
            jump = self.values[self.tails[e]] - self.values[self.heads[e]]
            self.set_side(e, (jump > 0) - (jump < 0))
        self.open_inner_edges()
        for j in range(self.size):
            self.signs[j] = 1 if self.values[j] > 0 else -1
            self.marks[j] = 1
        for j in range(self.size):
            if not self.marks[j]:
                continue
            count, held = self.gather(j, 0), self.samples.n_sets == self.capacity
            for k in range(count):
                held |= self.rests(self.members[k])
                self.labels[self.members[k]] = HELD
            if not held:
                self.new_set(0, count)

    cdef inline bint rests(self, int j) noexcept nogil:
        cdef double value = self.values[j]
        return (value == 0 and self.l1[j] > 0) or value <= self.lower[j] or value >= self.upper[j]

    cdef int gather(self, int start, int first) noexcept nogil:
        # List the marked nodes that inner edges join to `start`, and unmark them. Return the end.
        cdef int stop = first + 1, a, u
        self.members[first], self.marks[start] = start, 0
        while first < stop:
            u = self.members[first]
            for a in range(self.network.nodes[u].first, self.network.nodes[u + 1].first):
                if self.marks[self.network.arcs[a].head]:
                    self.members[stop] = self.network.arcs[a].head
                    self.marks[self.members[stop]] = 0
                    stop += 1
            first += 1
        return stop

    cdef int new_set(self, int first, int stop) noexcept nogil:
        cdef int k, label = self.samples.n_sets
        self.samples.new_set(self.members[first])
        for k in range(first, stop):
            self.samples.add_atom(self.members[k], 1, &self.samples.columns[label, 0])
            self.labels[self.members[k]] = label
        self.counts[label] = stop - first
        self.work += (stop - first) * self.samples.atom_entries / self.size
        return label

    cdef void set_side(self, int e, int8_t side) noexcept nogil:
        # An edge that closes keeps its flow, as the start of the next pricing.
        cdef Arc* arc = &self.network.arcs[self.network.forward[e]]
        cdef double change = (side - self.sides[e]) * arc.capacity
        self.pulls[self.tails[e]] += change
        self.pulls[self.heads[e]] -= change
        self.sides[e] = side
        if side:
            arc.flow = side * arc.capacity
            self.network.arcs[arc.sister].flow = -arc.flow

    cdef void open_inner_edges(self) noexcept nogil:
        cdef int e
        for e in range(self.n_edges):
            self.network.open_edge(e, not self.sides[e])

    cdef void absorb(self, int label, int other, double value) noexcept nogil:
        # Merge a set into `other`, or hold it, at `value`.
        cdef int j, e, last = self.samples.n_sets - 1, place = self.places[label], later
        cdef int64_t tail, head
        if other != HELD:
            self.samples.add_set(label, 1, &self.samples.columns[other, 0])
            self.counts[other] += self.counts[label]
            self.slopes[other] += self.slopes[label]
            place, later = min(place, self.places[other]), max(place, self.places[other])
            self.broken, self.order[later] = not self.factor.merge(place, later), other
        else:
            self.broken = not self.factor.remove(place)
        self.samples.drop_set(label)
        self.counts[label], self.slopes[label] = self.counts[last], self.slopes[last]
        for j in range(self.size):
            if self.labels[j] == label:
                self.labels[j], self.values[j] = other, value
            if self.labels[j] == last:
                self.labels[j] = label
        for j in range(last):
            e = self.order[j + (j >= place)]
            self.order[j] = label if e == last else e
            self.places[self.order[j]] = j
        for e in range(self.n_edges):
            tail, head = self.tails[e], self.heads[e]
            if (self.values[tail] == self.values[head]) & (self.sides[e] != 0):
                if self.labels[tail] == self.labels[head]:
                    self.set_side(e, 0)
        self.fresh = False

    # The factor

    cdef inline double added_curvature(self, int j) noexcept nogil:
        return self.damping * self.curvature * self.masses[j]

    cdef inline double own_curvature(self, int j) noexcept nogil:
        return self.ridge[j] + self.added_curvature(j)

    cdef double factorising_cost(self, double rows, double kept=0) noexcept nogil:
        # Return the cost of the factor, if it has the first `kept` sets already.
        cdef double order = self.samples.n_sets
        rows *= 1 + (self.samples.n_outputs > 1)
        cdef double products = (order * order - kept * kept) * (rows / 2 + order / 3)
        return 2 * rows * order + products / BLAS_SPEEDUP + self.samples.n

    cdef int factorise(self) except -1 nogil:
        # Add the sets that the factor lacks, or all of them if it is broken.
        cdef int j
        while True:
            if self.broken:
                self.curved, self.factor.order = self.samples.hold_curvature(), 0
                for j in range(self.samples.n_sets):
                    self.places[j] = self.order[j] = j
            self.fresh = self.broken
            self.work += self.factorising_cost(self.curved, self.factor.order)
            self.samples.add_hessian(self.factor, &self.order[0], self.check)
            self.add_own_hessian()
            self.broken = not (self.factor.extend() or (self.fresh and self.damping > 1))
            if not self.broken:
                return 0
            self.damping *= 100 if self.fresh else 1

    cdef inline int place_of(self, int64_t j) noexcept nogil:
        return HELD if self.labels[j] == HELD else self.places[self.labels[j]]

    cdef void add_own_hessian(self) noexcept nogil:
        # Add the curvature of the nodes and of the quadratic edges to the factor's new columns.
        cdef int j, e, first, second
        for j in range(self.size):
            self.factor.add_entry(self.place_of(j), self.place_of(j), self.own_curvature(j))
        for e in range(self.n_edges if self.curved_edges else 0):
            first, second = self.place_of(self.tails[e]), self.place_of(self.heads[e])
            if first != second:
                self.factor.add_entry(first, first, 2 * self.quadratic[e])
                self.factor.add_entry(second, second, 2 * self.quadratic[e])
            if first != second and min(first, second) != HELD:
                self.factor.add_entry(first, second, -2 * self.quadratic[e])

    cdef void follow_samples(self) noexcept nogil:
        # Give the factor the curvatures of a piecewise loss, or mark it as broken.
        cdef int k, i, r, order = self.factor.order
        cdef int count = self.samples.list_changes(&self.curved)
        cdef double wanted, root, cost = count * order * (order + 40.0) / 3
        cdef bint entering
        self.broken |= cost > self.factorising_cost(self.curved)
        for entering in range(1, -1, -1):  # first, so that the matrix stays far from singular
            for k in range(count):
                i = self.samples.changed[k]
                wanted = self.samples.curvature(i)
                if self.broken or (wanted > 0) != entering:
                    continue
                root = sqrt(wanted + self.samples.held[i])
                for r in range(order):
                    self.ordered[r] = root * self.samples.columns[self.order[r], i]
                self.broken = not self.factor.modify(&self.ordered[0], 1 if entering else -1)
                self.samples.held[i], self.fresh = wanted, False
                self.work += order * order

    cdef void take_out(self, int label) noexcept nogil:
        # Remove a set whose column changes from the factor, and put it last in the order.
        cdef int k, place = self.places[label], last = self.samples.n_sets - 1
        if self.broken or place >= self.factor.order:
            return
        self.broken = not self.factor.remove(place)
        for k in range(place, last + 1):
            self.order[k] = self.order[k + 1] if k < last else label
            self.places[self.order[k]] = k
        self.work += self.factor.order * (self.factor.order - place)

    # The descent

    cdef double descend(self, double least, double share, double scale) except -1 nogil:
        # Step until the decrement is `least`. Stop early at that `share` of the gain, and only then
        # return the decrement.
        cdef double decrement, lowest = INFINITY
        cdef int idle = 0, before
        self.carried = False
        while self.samples.n_sets and self.work <= self.pause_at:
            if self.samples.piecewise() and not self.broken:
                self.follow_samples()
            if self.broken or self.factor.order < self.samples.n_sets:
                self.factorise()
            decrement = self.newton_direction()
            if self.carried and not decrement > max(least, GAIN_NOISE * scale):
                self.carried = False  # carried slopes have too much rounding to end the descent
                continue
            if not decrement > least:
                break
            if decrement < share * self.gained:
                return decrement
            if decrement > SLOW_DECREASE * lowest:
                idle += decrement < GAIN_NOISE * scale
                if idle > IDLE_STEPS:
                    break
                if not self.fresh and (idle or not self.samples.piecewise()):
                    self.broken, lowest = True, INFINITY
                    continue
            before, lowest = self.samples.n_sets, min(lowest, decrement)
            self.step(decrement)
            if self.samples.n_sets < before or self.n_passed:
                lowest = INFINITY
        return 0

    cdef void add_smooth_slopes(self, double[::1] out) noexcept nogil:
        # Add each node's slope of the ridge and of the quadratic edges.
        cdef int j, e
        cdef double slope
        for j in range(self.size):
            out[j] += self.ridge[j] * self.values[j]
        for e in range(self.n_edges if self.curved_edges else 0):
            slope = self.values[self.tails[e]] - self.values[self.heads[e]]
            slope *= 2 * self.quadratic[e]
            out[self.tails[e]] += slope
            out[self.heads[e]] -= slope

    cdef void measure_slopes(self) noexcept nogil:
        cdef int j
        self.samples.correlate(self.samples.weighted, &self.labels[0], &self.slopes[0])
        self.excess[:] = 0
        self.add_smooth_slopes(self.excess)
        for j in range(self.size):
            if self.labels[j] != HELD:
                self.slopes[self.labels[j]] += self.excess[j]

    cdef double newton_direction(self) noexcept nogil:
        # Find the direction, and return the decrement, or zero if the gradient is rounding.
        cdef int j, order = self.samples.n_sets
        cdef bint stationary = True
        cdef double decrement, kinks, terms
        if not self.carried:
            self.measure_slopes()
        for j in range(order):
            self.gradient[j], self.direction[j] = self.slopes[j], 0
        for j in range(self.size):
            if self.labels[j] != HELD:
                kinks = self.pulls[j] + self.signs[j] * self.l1[j]
                self.gradient[self.labels[j]] += kinks
                terms = fabs(kinks + self.excess[j]) + self.dual_size * self.norms[j]
                self.direction[self.labels[j]] += terms
        for j in range(order):
            stationary &= fabs(self.gradient[j]) <= GRADIENT_NOISE * self.direction[j]
            self.ordered[j] = -self.gradient[self.order[j]]
        if stationary:
            return 0
        decrement = self.factor.solve(&self.ordered[0])
        for j in range(order):
            self.direction[self.order[j]] = self.ordered[j]
        self.work += 2 * self.samples.product_cost() + 2 * order * order
        self.work += 10 * (self.n_edges + self.size + self.samples.n * self.samples.n_outputs)
        return decrement

    cdef void step(self, double decrement) noexcept nogil:
        cdef int j, e
        cdef double bend = 0, loss_bend = 0, fastest = 0, step, jump, linear_gain, above, own
        cdef Breakpoint met
        self.samples.aim(&self.direction[0], &self.labels[0])
        for j in range(self.size):
            self.moves[j] = 0 if self.labels[j] == HELD else self.direction[self.labels[j]]
            own = self.ridge[j] + SEARCH_DAMPING * self.added_curvature(j)
            bend += own * self.moves[j] * self.moves[j]
        for e in range(self.n_edges if self.curved_edges else 0):
            jump = self.moves[self.tails[e]] - self.moves[self.heads[e]]
            bend += 2 * self.quadratic[e] * jump * jump
        if self.samples.piecewise():
            self.samples.find_knots()
        else:
            loss_bend = self.samples.second_derivative(&fastest)
        while True:
            step = self.search(-decrement, bend + loss_bend, &met, &linear_gain)
            if not step * fastest > SAFE_MOVE:
                break
            # The curvature must not have grown so much that most of the gain is lost.
            above = self.samples.above_tangent(step)
            linear_gain += loss_bend * step * step / 2
            if above <= 0.75 * linear_gain:
                break
            loss_bend = max(2 * loss_bend, min(2 * above, 10 * linear_gain) / (step * step))
        self.gained += linear_gain
        # By Newton's equation, the Hessian times the direction is minus the gradient.
        for j in range(self.samples.n_sets):
            self.slopes[j] -= step * self.gradient[j]
        for j in range(self.size):
            self.values[j] += step * self.moves[j]
            if self.labels[j] != HELD:
                self.slopes[self.labels[j]] -= step * self.added_curvature(j) * self.moves[j]
        cdef int knots = self.samples.advance(step, &self.slopes[0])
        # A step that meets nothing ends at the minimum, which only fresh slopes can confirm.
        self.carried = knots > 0 or (knots == 0 and (met.index >= 0 or self.n_passed > 0))
        self.fresh &= self.samples.piecewise()
        for j in range(self.n_passed):
            e = self.passed[j].index
            if self.passed[j].kind == CLOSES:
                self.set_side(e, -self.sides[e])
            else:
                self.signs[e] = -self.signs[e]
        if met.index >= 0:
            self.stop_at(met)

    cdef void stop_at(self, Breakpoint met) noexcept nogil:
        cdef int64_t j = met.index, other
        if met.kind == CLOSES:
            j, other = self.tails[met.index], self.heads[met.index]
            if self.labels[j] == HELD:
                j, other = other, j
            self.absorb(self.labels[j], self.labels[other], self.values[other])
        elif met.kind == VANISHES:
            self.absorb(self.labels[j], HELD, 0)
        else:
            self.absorb(self.labels[j], HELD, self.upper[j] if self.moves[j] > 0 else self.lower[j])

    cdef void offer_kinks(self) noexcept nogil:
        cdef int e, j, k, count = 0
        cdef double closing, move, distance, reach = 2 * self.heap.horizon
        cdef Heap* heap = &self.heap
        cdef const double* moves = &self.moves[0]
        cdef const double* values = &self.values[0]
        cdef bint beyond = False
        for e in range(self.n_edges):  # without a branch, which would be hard to predict
            closing = self.sides[e] * (moves[self.heads[e]] - moves[self.tails[e]])
            distance = self.sides[e] * (values[self.tails[e]] - values[self.heads[e]])
            beyond |= closing > 0
            self.listed[count] = e
            count += (distance < reach * closing) & (closing > 0)
        heap.beyond |= beyond
        for k in range(count):
            e = self.listed[k]
            distance = values[self.tails[e]] - values[self.heads[e]]
            offer(heap, distance / (moves[self.heads[e]] - moves[self.tails[e]]), e, CLOSES)
        for j in range(self.size if self.node_kinks else 0):
            move = self.moves[j]
            if self.signs[j] * move < 0 and self.l1[j] > 0:
                offer(heap, -self.values[j] / move, j, VANISHES)
            if move != 0:
                distance = (self.upper[j] if move > 0 else self.lower[j]) - self.values[j]
                offer(heap, distance / move, j, BOUNDED)

    cdef double slope_jump(self, Breakpoint kink) noexcept nogil:
        cdef int64_t k = kink.index
        cdef double closing
        if kink.kind == CLOSES:
            closing = self.moves[self.tails[k]] - self.moves[self.heads[k]]
            return 2 * self.capacities[k] * fabs(closing)
        return 2 * self.l1[k] * fabs(self.moves[k]) if kink.kind == VANISHES else INFINITY

    cdef double search(
        self, double slope, double smooth_bend, Breakpoint* met, double* gain
    ) noexcept nogil:
        # Minimise a piecewise quadratic along the direction. Most searches end before the first
        # horizon, and never look at what lies beyond it. `met` has the index -1, or is a kink.
        cdef Heap* heap = &self.heap
        cdef double step = 0, flat_slope = FLAT_SHARE * slope, bend, following, length
        cdef Breakpoint event
        heap.start, heap.horizon, self.n_passed, met.index, gain[0] = 0, 1.25, 0, -1, 0
        while True:
            heap.size, heap.beyond = 0, False
            bend = smooth_bend + (self.samples.offer_knots(heap) if self.samples.piecewise() else 0)
            self.offer_kinks()
            arrange(heap)
            while True:
                following = heap.items[0].step if heap.size else heap.horizon
                if not (heap.size or heap.beyond):
                    following = INFINITY if bend > 0 else step  # nothing is left to gain
                length = following - step
                if not slope + bend * length < 0 or not (heap.size or heap.beyond):
                    length = -slope / bend if bend > 0 else 0
                    gain[0] -= slope * length / 2
                    return step + length
                gain[0] -= (slope + bend * length / 2) * length
                step, slope = following, slope + bend * length
                if not heap.size:
                    break
                event = pop(heap)
                if event.kind == ENTERS:
                    bend += self.samples.bend(event.index)
                elif event.kind == LEAVES:
                    bend = max(bend - self.samples.bend(event.index), smooth_bend)
                else:
                    slope += self.slope_jump(event)
                    if slope >= flat_slope:
                        met[0] = event
                        return step
                    self.passed[self.n_passed] = event
                    self.n_passed += 1
            if heap.horizon > 1e100:
                return step
            heap.start, heap.horizon = heap.horizon, 8 * heap.horizon * heap.horizon

    # The pricing

    cdef int price(self, double accuracy) except -1 nogil:
        # List the pieces that would rise, and then those that would fall.
        cdef int j, e, label
        cdef bint any_held = False
        cdef double flow
        cdef Search search
        search.nodes, search.arcs = self.network.nodes, self.network.arcs
        search.excess, search.work = &self.excess[0], 0
        self.open_inner_edges()
        self.gradient[:] = 0
        self.direction[:] = 0
        for j in range(self.size):
            self.excess[j], self.pulls[j] = self.samples.atom_product(j, self.samples.weighted), 0
            self.noise[j] = fabs(self.excess[j]) + self.l1[j]
        self.add_smooth_slopes(self.excess)
        for e in range(self.n_edges):
            flow = self.network.arcs[self.network.forward[e]].flow
            self.excess[self.tails[e]] += flow
            self.excess[self.heads[e]] -= flow
            self.noise[self.tails[e]] += fabs(flow)
            self.noise[self.heads[e]] += fabs(flow)
            self.pulls[self.tails[e]] += flow * (self.sides[e] != 0)
            self.pulls[self.heads[e]] -= flow * (self.sides[e] != 0)
        for j in range(self.size):
            self.excess[j] = -self.excess[j] - self.own_slope(j, 1)
            any_held |= self.labels[j] == HELD
            if self.labels[j] != HELD:
                self.gradient[self.labels[j]] += self.excess[j]
                self.direction[self.labels[j]] += self.masses[j]
        for j in range(self.size):  # a set's total excess is for the descent to remove
            label = self.labels[j]
            if label != HELD:
                self.excess[j] -= self.gradient[label] * self.masses[j] / self.direction[label]
        self.n_pieces = 0
        maximise(&search, &self.everyone[0], self.size, 0, self.check)
        self.list_pieces(1, accuracy)
        if any_held:
            for j in range(self.size):
                self.excess[j] += self.own_slope(j, 1) - self.own_slope(j, -1)
            maximise(&search, &self.everyone[0], self.size, 0, self.check)
        self.list_pieces(-1, accuracy)
        self.work += self.samples.atom_entries + 50 * (self.n_edges + self.size)
        return 0

    cdef double own_slope(self, int j, int side) noexcept nogil:
        # Return the slope of a node's l1 and bounds, just above or below its value. A bound is a
        # kink too steep to cross.
        cdef double value = self.values[j], barrier = 0
        cdef int a
        if self.labels[j] != HELD:
            return self.signs[j] * self.l1[j]
        if value >= self.upper[j] if side > 0 else value <= self.lower[j]:
            barrier = self.noise[j] + self.ridge[j] * fabs(value)
            for a in range(self.network.nodes[j].first, self.network.nodes[j + 1].first):
                barrier += 2 * self.network.arcs[a].capacity
        return 2 * side * barrier + self.l1[j] * (side if value == 0 else 1 if value > 0 else -1)

    cdef void list_pieces(self, int8_t side, double accuracy) noexcept nogil:
        cdef int j, k, a, u, first = self.pieces[self.n_pieces - 1].stop if self.n_pieces else 0
        cdef int stop
        cdef double excess, mass, noise, size
        for j in range(self.size):
            self.marks[j] = self.network.nodes[j].tree == side
        for j in range(self.size):
            if not self.marks[j]:
                continue
            stop = self.gather(j, first)
            excess = mass = noise = size = 0
            for k in range(first, stop):
                u = self.members[k]
                excess, noise = excess + fabs(self.excess[u]), noise + self.noise[u]
                size += self.dual_size * self.norms[u]
                mass += self.curvature * self.masses[u] + self.ridge[u]
            if excess > EXCESS_NOISE * (noise + size) + accuracy * noise / (stop - first):
                self.pieces[self.n_pieces] = Piece(first, stop, side, excess * excess / mass)
                self.n_pieces, first = self.n_pieces + 1, stop

    cdef bint split_pieces(self) noexcept nogil:
        # Free the best pieces, or after a futile split the very best. Tell whether they all fit.
        cdef int k, count = 0
        cdef double least = 0
        for k in range(self.n_pieces):
            least = max(least, self.pieces[k].gain * (1 if self.futile else ENTERING_SHARE))
        for k in range(self.n_pieces):
            if self.pieces[k].gain >= least and not (count and self.futile):
                self.pieces[count] = self.pieces[k]
                count += 1
        self.broken |= 4 * count > self.samples.n_sets  # few sets would stay in the factor
        for k in range(count):
            if self.samples.n_sets + 1 >= self.capacity:
                return False
            self.split(self.pieces[k])
        return True

    cdef void split(self, Piece piece) noexcept nogil:
        cdef int k, j, e, label, parent = self.labels[self.members[piece.first]]
        if parent != HELD and self.counts[parent] == piece.stop - piece.first:
            return
        label = self.new_set(piece.first, piece.stop)
        self.order[label] = self.places[label] = label
        if parent != HELD:
            self.take_out(parent)
            self.counts[parent] -= self.counts[label]
            self.samples.add_set(label, -1, &self.samples.columns[parent, 0])
        for k in range(piece.first, piece.stop):
            j = self.members[k]
            if parent == HELD:
                self.signs[j] = (self.values[j] > 0) - (self.values[j] < 0) or piece.side
        for e in range(self.n_edges):
            j = (self.labels[self.tails[e]] == label) - (self.labels[self.heads[e]] == label)
            if j and not self.sides[e]:
                self.set_side(e, j * piece.side)
