"""Proximal Newton iterations on a working set of blocks, for one strength after another.

An iteration expands the loss, sweeps over the blocks to find which are nonzero, takes Newton steps
on those, and searches along the whole move (Tseng and Yun, 2009; Yuan, Ho and Lin, 2012).
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from pdsolvers._kernels.active_factors cimport Factor, FeatureFactor, SampleFactor
from pdsolvers._kernels.active_set cimport FULL, SHORT, STUCK, ActiveSet, inner
from pdsolvers._kernels.expansion cimport (
    Expansion, feature_of, l1_of, ridge_slope, squared_norm,
)
from pdsolvers._kernels.losses cimport BOX
from pdsolvers._kernels.prox cimport soft_threshold

cdef enum:
    MAX_SWEEPS = 2
    # Conjugate gradients take this many products far from the optimum, and more as it nears.
    FIRST_PRODUCTS = 8
    MAX_PRODUCTS = 200
    MAX_HALVINGS = 60
    # Newton steps in one iteration, if they keep meeting kinks. With a factor they are cheap.
    STEPS_WITHOUT_FACTOR = 2
    STEPS_WITH_FACTOR = 50

# Sweeps go on while this share of the blocks enters or leaves.
cdef double UNSETTLED = 0.02
# A group whose dual is off by this share of its radius may have to turn or vanish: a sweep's job.
cdef double ASTRAY = 0.05
# No score moves further than this before the curvature of the log loss is noticeably another.
cdef double SHORT_MOVE = 0.25
# Times the relative gap: the accuracy of a Newton step, and the caution of an expansion.
cdef double FORCING = 0.3, CAUTION = 0.25
# Shares of the objective.
cdef double ROUNDING = 4e-15, WORSE_GUESS = 1e-4


cdef enum:
    BLOCKWISE
    BY_FEATURES
    BY_SAMPLES


cdef class Descent:
    """`history` has the two solutions before w, later first. No matrix exceeds `largest` rows."""

    cdef Expansion e
    cdef ActiveSet active
    cdef Factor factor, blockwise, by_features, by_samples
    cdef double overspent  # on conjugate gradients, for want of a fresh factor
    cdef double drift  # of the scores since the columns' curvatures were taken
    cdef double objective, last_loss, constant, caution
    cdef int limit
    cdef bint cut_short
    cdef double[::1] aims
    cdef const int64_t[::1] blocks, variables
    # The blocks that are nonzero or want to be, and those of them that need a sweep.
    cdef int64_t[::1] moving, entering
    cdef int64_t n_moving, n_entering
    cdef double[:, ::1] history
    cdef double[::1] start, gradient, work, scores
    cdef double[::1] direction, residual, search, image, preconditioned

    def __init__(self, Expansion expansion, history, double constant, int largest):
        """`constant` is the part of the loss that the expansion's samples leave out."""
        self.e, self.history, self.constant = expansion, history, constant
        self.active, self.scores = ActiveSet(expansion), np.empty(expansion.size)
        self.factor = self.blockwise = Factor(self.active, largest)
        self.by_features = FeatureFactor(self.active, largest)
        self.caution, self.aims = CAUTION, np.zeros(len(expansion.w))
        self.by_samples = SampleFactor(self.active, largest)

    def walk(
        self, const int64_t[::1] blocks, const int64_t[::1] variables,
        const double[:, ::1] strengths, const double[:, ::1] guides, bint resume,
        double tol, int max_iter,
    ):
        """Solve on some blocks for each row (l1, l2, alpha) of `strengths`.

        The blocks rise, hold all nonzeros and have these `variables`. Each solve starts from a
        parabola through the last three solutions, given by its row of `guides`; see `extrapolate`.
        With `resume`, the first goes on from w instead.
        Returns the variables, the iterations and the estimated duality gap for each.
        """
        cdef int64_t size = len(variables), count = len(strengths), s, at
        results = np.empty((count, size)), np.zeros(count, np.int64), np.empty(count)
        cdef double[:, ::1] solutions = results[0]
        cdef int64_t[::1] iterations = results[1]
        cdef double[::1] errors = results[2]
        self.blocks, self.variables = blocks, variables
        self.moving, self.entering = np.empty((2, len(blocks)), np.int64)
        self.start, self.gradient, self.direction, self.residual = np.empty((4, size))
        self.search, self.image, self.preconditioned = np.empty((3, size))
        self.work = np.empty(5 * size)
        self.active.reserve(size)
        with nogil:
            for s in range(count):
                self.e.l1, self.e.l2 = strengths[s, 0], strengths[s, 1]
                self.e.alpha = strengths[s, 2]
                if s or not resume:
                    self.predict(guides[s, 0], guides[s, 1], guides[s, 2])
                else:
                    self.score_afresh()
                iterations[s] = self.solve(tol, max_iter, &errors[s])
                self.last_loss = self.objective - self.penalty()
                for at in range(size):
                    solutions[s, at] = self.e.w[variables[at]]
        return results

    def sweep_once(self, strengths):
        """Over the blocks of the last walk, on the expansion around w: what the twin checks."""
        self.e.l1, self.e.l2, self.e.alpha = strengths
        self.score_afresh()
        self.e.expand(0)
        self.e.renew_curvatures()
        self.e.sweep(&self.blocks[0], self.blocks.shape[0], &self.work[0])

    cdef int score_afresh(self) except -1 nogil:
        cdef int64_t at, i, size = self.variables.shape[0]
        for at in range(size):
            self.start[at] = self.e.w[self.variables[at]]
        for i in range(self.e.size):
            self.e.change[i] = -self.e.z[i]
        self.e.multiply(&self.variables[0], size, &self.start[0], &self.e.change[0])
        self.objective = self.constant + self.e.loss_at(1) + self.penalty()
        self.accept(1, self.longest_move())
        return 0

    cdef double penalty(self) noexcept nogil:
        return self.e.penalty(&self.blocks[0], self.blocks.shape[0])

    cdef int predict(self, double reach, double bend, double ratio) except -1 nogil:
        cdef int64_t at
        cdef double unmoved = self.last_loss + self.penalty()
        self.extrapolate(reach, bend, ratio)
        self.score_afresh()
        # Among collinear columns the solution can jump, which makes for a wild guess.
        if self.objective > unmoved * (1 + WORSE_GUESS):
            for at in range(self.variables.shape[0]):
                self.e.w[self.variables[at]] = self.history[0, self.variables[at]]
            self.score_afresh()
        return 0

    cdef void extrapolate(self, double reach, double bend, double ratio) noexcept nogil:
        # By Newton's divided differences, where the last step is `ratio` times the one before.
        # A path has a kink where a variable or a group reaches zero, so the guess stops there.
        cdef int64_t k, b, v
        cdef double last, before, first, new, along
        for k in range(self.blocks.shape[0]):
            b, along = self.blocks[k], 0
            for v in range(self.e.bounds[b], self.e.bounds[b + 1]):
                last, before, first = self.e.w[v], self.history[0, v], self.history[1, v]
                new = last + reach * (last - before)
                if first and before:
                    new += bend * (last - before - ratio * (before - first))
                self.history[0, v], self.history[1, v] = last, before
                self.e.w[v] = 0 if new * last <= 0 and l1_of(self.e, v) else new
                along += new * last
            if self.e.radii[b] and along <= 0:
                for v in range(self.e.bounds[b], self.e.bounds[b + 1]):
                    self.e.w[v] = 0

    cdef int solve(self, double tol, int max_iter, double* error) except -1 nogil:
        cdef int iteration = 0, idle = 0
        cdef double least = INFINITY, before, accuracy, products
        while True:
            self.e.expand(self.caution)
            if self.drift > 2 * SHORT_MOVE or not self.e.stamp:
                self.drift = 0
                self.e.renew_curvatures()
            error[0] = self.measure()
            self.caution = CAUTION * min(error[0] / (self.objective + 1e-300), 1)
            if error[0] <= tol * self.objective or iteration == max_iter or idle > 1:
                return iteration
            iteration += 1
            # The expansion is no better than the error, and the answer need be no better than tol.
            accuracy = min(0.1, FORCING * error[0] / self.objective)
            products = FIRST_PRODUCTS * sqrt(sqrt(self.objective / error[0]))
            self.limit = <int> min(products, MAX_PRODUCTS)
            before = self.objective
            self.iterate(max(accuracy, 0.2 * tol * self.objective / error[0]))
            if error[0] < 0.5 * least or self.objective < before * (1 - 10 * ROUNDING):
                idle = 0
            else:
                idle += 1
            least = min(least, error[0])

    cdef double measure(self) except -1 nogil:
        # Lists the blocks to move, and estimates the gap. The duals must shrink by the largest
        # relative violation of a block's optimality, which costs that share of the penalty.
        cdef int64_t k, b, v, at = 0
        cdef double worst = 0, radius, norm, slope, squares, limit
        cdef bint asks
        self.e.correlate(
            &self.variables[0], self.variables.shape[0], &self.e.slopes[0], &self.gradient[0]
        )
        self.e.add_up(&self.blocks[0], self.blocks.shape[0])
        self.n_moving = self.n_entering = 0
        for k in range(self.blocks.shape[0]):
            b = self.blocks[k]
            limit = radius = self.e.alpha * self.e.radii[b]
            norm, squares, asks = sqrt(squared_norm(self.e, b)), 0, False
            for v in range(self.e.bounds[b], self.e.bounds[b + 1]):
                slope = self.gradient[at] + ridge_slope(self.e, v)
                at += 1
                if self.e.w[v]:
                    slope += copysign(l1_of(self.e, v), self.e.w[v]) + radius * self.e.w[v] / norm
                else:
                    slope = soft_threshold(slope, l1_of(self.e, v))
                    asks |= slope != 0
                squares += slope * slope
            if not (norm or squares > radius * radius):
                continue
            if not radius:
                v = self.e.bounds[b]
                limit = l1_of(self.e, v)
                if not limit:
                    limit = 0.1 * sqrt(self.e.scales[feature_of(self.e, v)] * self.objective)
            worst = max(worst, (sqrt(squares) - (0 if norm else radius)) / (limit + 1e-300))
            self.moving[self.n_moving] = self.entering[self.n_entering] = b
            self.n_moving += 1
            self.n_entering += asks or (radius > 0 and squares > ASTRAY**2 * radius * radius)
        worst = min(worst, 1)
        return worst * (2 * self.e.penalty(&self.moving[0], self.n_moving) + worst * self.objective)

    cdef int iterate(self, double accuracy) except -1 nogil:
        cdef int64_t at, v, size = self.variables.shape[0]
        cdef int step, outcome
        cdef double penalty = self.e.penalty(&self.moving[0], self.n_moving)
        for at in range(size):
            self.start[at] = self.e.w[self.variables[at]]
        memset(&self.e.change[0], 0, self.e.size * sizeof(double))
        if self.n_entering:
            self.find_support()
        for step in range(STEPS_WITH_FACTOR):
            self.active.gather(&self.moving[0], self.n_moving)
            if not self.active.size:
                break
            self.find_direction(accuracy)
            for at in range(self.active.size):
                v = self.active.variables[at]
                self.aims[v] = self.e.w[v] + self.direction[at]
            outcome = self.active.advance(
                &self.direction[0], &self.scores[0], ROUNDING * self.objective
            )
            self.cut_short = outcome == SHORT
            if outcome == STUCK:
                self.choose(BLOCKWISE)
                self.e.sweep(&self.moving[0], self.n_moving, &self.work[0])
                self.score_move()
            if outcome == FULL or outcome == STUCK:
                break
            if self.factor is not self.by_features and step + 1 >= STEPS_WITHOUT_FACTOR:
                break
        return self.search_line(penalty)

    cdef int find_support(self) except -1 nogil:
        cdef int _
        cdef double few = UNSETTLED * self.n_moving
        if self.factor is not self.blockwise or self.n_entering < few:
            self.e.sweep(&self.entering[0], self.n_entering, &self.work[0])
        else:
            for _ in range(MAX_SWEEPS):
                if self.e.sweep(&self.moving[0], self.n_moving, &self.work[0]) <= few:
                    break
        return self.score_move()

    cdef int score_move(self) except -1 nogil:
        # Sweeps keep the slopes only, from which the change of the scores cannot be read.
        cdef int64_t at, size = self.variables.shape[0]
        for at in range(size):
            self.work[at] = self.e.w[self.variables[at]] - self.start[at]
        memset(&self.e.change[0], 0, self.e.size * sizeof(double))
        return self.e.multiply(&self.variables[0], size, &self.work[0], &self.e.change[0])

    cdef int find_direction(self, double accuracy) except -1 nogil:
        # Once conjugate gradients have overspent the price of a fresh factor, buy it.
        cdef bint by_samples = self.by_samples.forming_cost() < self.by_features.forming_cost()
        cdef double product = 2 * self.active.entries + 4 * self.e.size + 500, price, ideal
        if by_samples:
            price, ideal = self.by_samples.forming_cost(), self.by_samples.solving_cost()
        else:
            price, ideal = self.by_features.forming_cost(), self.by_features.solving_cost()
        ideal = 2 * (product + ideal)
        cdef bint had_one = self.factor is not self.blockwise
        if not self.factor.follow():
            self.choose(BLOCKWISE)
        cdef double cost = product + self.factor.solving_cost()
        cdef double affordable = (price - self.overspent + ideal) / cost
        cdef int count = 0, limit = <int> min(affordable, self.limit)
        if self.overspent < price and not (had_one and self.factor is self.blockwise):
            count = self.conjugate_gradients(accuracy, max(limit, 1))
            self.overspent += max(count * cost - ideal, 0)
            if count <= limit or limit == self.limit:
                return 0
        self.choose(BLOCKWISE if price == INFINITY else BY_SAMPLES if by_samples else BY_FEATURES)
        self.overspent = 0
        if not self.factor.form():
            self.choose(BLOCKWISE)
        self.conjugate_gradients(accuracy, self.limit)
        return 0

    cdef void choose(self, int kind) noexcept with gil:
        self.factor = (self.blockwise, self.by_features, self.by_samples)[kind]

    cdef void extend(self, double length) noexcept nogil:
        # Add a multiple of `search`, which was the last to be multiplied, to the direction.
        cdef int64_t at, i
        for at in range(self.active.size):
            self.direction[at] += length * self.search[at]
            self.residual[at] -= length * self.image[at]
        for i in range(self.e.size):
            self.scores[i] += length * self.active.scores[i]

    cdef int resume_direction(self) except -1 nogil:
        # Start from what is left of a step that met a kink.
        cdef int64_t at, v, size = self.active.size
        for at in range(size):
            v = self.active.variables[at]
            self.search[at] = self.aims[v] - self.e.w[v] if self.aims[v] * self.e.w[v] > 0 else 0
        self.active.product(&self.search[0], &self.image[0])
        cdef double bend = inner(&self.search[0], &self.image[0], size)
        if bend > 0:
            self.extend(inner(&self.search[0], &self.residual[0], size) / bend)
        return 0

    cdef int conjugate_gradients(self, double accuracy, int limit) except -1 nogil:
        # Sets `direction` and its `scores`. Returns the products taken, or limit + 1 if too few.
        cdef int64_t at, size = self.active.size
        cdef int count
        cdef double bend, new
        memset(&self.scores[0], 0, self.e.size * sizeof(double))
        for at in range(size):
            self.direction[at], self.residual[at] = 0, -self.active.gradient[at]
        self.active.solve_blocks(&self.residual[0], &self.preconditioned[0])
        cdef double goal = accuracy**2 * inner(&self.residual[0], &self.preconditioned[0], size)
        if self.cut_short and self.factor is self.blockwise:
            self.resume_direction()
        self.factor.solve(&self.residual[0], &self.search[0])
        cdef double old = inner(&self.residual[0], &self.search[0], size)
        for count in range(1, limit + 1):
            self.active.product(&self.search[0], &self.image[0])
            bend = inner(&self.search[0], &self.image[0], size)
            if not (bend > 0 and old > 0):
                return count
            self.extend(old / bend)
            self.active.solve_blocks(&self.residual[0], &self.preconditioned[0])
            if inner(&self.residual[0], &self.preconditioned[0], size) <= goal:
                return count
            if self.factor is not self.blockwise:
                self.factor.solve(&self.residual[0], &self.preconditioned[0])
            new = inner(&self.residual[0], &self.preconditioned[0], size)
            for at in range(size):
                self.search[at] = self.preconditioned[at] + new / old * self.search[at]
            old = new
        return limit + 1

    cdef double longest_move(self) noexcept nogil:
        # How much the change of the scores can alter the logarithm of a curvature.
        cdef int64_t i
        cdef double longest = 0
        if self.e.loss.kind == BOX:
            return 0
        for i in range(self.e.size):
            longest = max(longest, fabs(self.e.change[i]))
        return longest * min(self.e.K, 2)

    cdef void accept(self, double step, double move) noexcept nogil:
        cdef int64_t i
        for i in range(self.e.size):
            self.e.z[i] += step * self.e.change[i]
        self.drift += step * move

    cdef int search_line(self, double old_penalty) except -1 nogil:
        cdef int64_t at, v, size = self.variables.shape[0]
        cdef int _
        cdef double move = self.longest_move(), step = 1, linear = 0, trial
        cdef double penalty = self.e.penalty(&self.moving[0], self.n_moving)
        for at in range(size):
            linear += self.gradient[at] * (self.e.w[self.variables[at]] - self.start[at])
        if move <= SHORT_MOVE:  # the expansion holds, and its gain is the mean of its two slopes
            linear += inner(&self.e.slopes[0], &self.e.change[0], self.e.size)
            self.objective = max(self.objective + linear / 2 + penalty - old_penalty, penalty)
            self.accept(1, move)
            return 0
        cdef double promised = min(linear + penalty - old_penalty, 0)
        cdef double before = self.constant + self.e.loss_at(0) + old_penalty
        for _ in range(MAX_HALVINGS):
            trial = self.constant + self.e.loss_at(step) + penalty
            if trial <= before * (1 + ROUNDING) + 0.01 * step * promised:
                self.objective = trial
                self.accept(step, move)
                return 0
            step /= 2
            for at in range(size):
                v = self.variables[at]
                self.e.w[v] = (self.e.w[v] + self.start[at]) / 2
            penalty = self.e.penalty(&self.moving[0], self.n_moving)
            self.e.pause()
        for at in range(size):
            self.e.w[self.variables[at]] = self.start[at]
        return 0
