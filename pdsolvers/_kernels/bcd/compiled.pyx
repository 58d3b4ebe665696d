"""Proximal Newton iterations on a working set of blocks, for one strength after another.

Problem: that of `expansion.pxi`, on the blocks of the working set.
State:   the variables, the last two solutions, and a factor of the active set's Hessian.
Paper:   Tseng and Yun (2009); Yuan, Ho and Lin (2012).

An iteration expands the loss, sweeps over the blocks to find which are nonzero, takes Newton steps
on those, and searches along the whole move.
"""

import numpy as np

from cpython.object cimport PyObject
from cython cimport final
from libc.math cimport INFINITY, NAN, copysign, fabs, hypot, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from pdsolvers._kernels.losses.loss_chunks cimport (
    CHUNK, chunk_scalings, chunk_slopes, chunk_values, chunks,
)
from pdsolvers._kernels.losses.compiled cimport (
    BOX, LOGISTIC, SOFTMAX, LossKernel, LossSpec, clip, loss_gradient, loss_value,
)
from pdsolvers._kernels.common.polling cimport WORK_PER_POLL, poll
from pdsolvers._kernels.common.shrinkage cimport ball_multiplier, soft_threshold

include "../common/triangular.pxi"
include "expansion.pxi"
include "sketch.pxi"
include "active_set.pxi"
include "active_factors.pxi"
include "sample_system.pxi"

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
# A group whose dual is off by this share of its radius may turn or vanish, so it gets a sweep.
cdef double DUAL_MISFIT = 0.05
# The curvature of the log loss hardly changes while no score moves further than this.
cdef double SHORT_MOVE = 0.25
# These multiply the relative gap, to give a Newton step's accuracy and an expansion's caution.
cdef double FORCING = 0.3, CAUTION = 0.25
# A factor in the samples stays useful this many times as long as one in the features.
cdef double LONGER_LIFE = 4
# A product with a fresh, exact factor is expected to shrink the squared residual by this much.
cdef double FRESH_CONTRACTION = 1e-8
# As shares of the objective: a change that is rounding, and a rise that rejects an extrapolation.
cdef double ROUNDING = 4e-15, WORSE_GUESS = 1e-4


cdef enum:
    BLOCKWISE
    BY_FEATURES
    BY_SAMPLES
    BY_CLASSES


cdef struct Guide:
    double reach, quadratic, ratio


cdef inline double continued(const double* past, Guide guide) noexcept nogil:
    # Extrapolate by divided differences, where the last step is `ratio` times the one before.
    cdef double step = past[0] - past[1], new = past[0] + guide.reach * step
    if past[1] and past[2]:
        new += guide.quadratic * (step - guide.ratio * (past[1] - past[2]))
    return new


cdef class Descent:
    """The solver's state between calls.

    `history` has the two solutions before w, the later first. No matrix exceeds `largest` rows,
    but the factor in the variables, which needs no others beside it, may have `longest`.
    """

    cdef Expansion e
    cdef ActiveSet active
    cdef Factor blockwise, by_features, by_classes
    cdef SampleFactor by_samples
    cdef (PyObject*)[4] factors  # the four factors above, indexed by kind
    cdef int kind  # the kind of the factor in use
    cdef double spent_by_classes
    # The residual of an iteration's first step sets the goal of its later steps.
    cdef double first_error
    cdef double contraction  # the factor by which the last product shrank the squared residual
    cdef double overspent  # work of conjugate gradients that a fresh factor would have saved
    cdef double drift  # how far the scores have moved since the columns' curvatures were taken
    cdef double objective, last_loss, constant, caution
    cdef int limit, products  # of conjugate gradients: the most, and those of the last solve
    cdef bint cut_short
    cdef double[::1] aims, measured  # by variable: where a step was heading, and the loss's slope
    cdef const int64_t[::1] blocks, variables
    # The blocks that are nonzero or violate their conditions, and those of them that need a sweep.
    cdef int64_t[::1] moving, entering
    cdef int64_t n_moving, n_entering
    cdef double[:, ::1] history
    cdef double[::1] start, gradient, work, scores
    cdef double[::1] direction, residual, search, image, preconditioned

    def __init__(self, Expansion expansion, history, double constant, int largest, int longest):
        """Set up the factors. `constant` is the part of the loss that the samples leave out."""
        self.e, self.history, self.constant = expansion, history, constant
        self.active, self.scores = ActiveSet(expansion, largest), np.empty(expansion.size)
        self.blockwise = Factor(self.active, largest)
        self.by_features = FeatureFactor(self.active, longest)
        self.by_samples = SampleFactor(self.active, largest)
        self.by_classes = ClassFactor(self.active, largest)
        for kind, factor in enumerate(
            (self.blockwise, self.by_features, self.by_samples, self.by_classes)
        ):
            self.factors[kind] = <PyObject*> factor
        self.caution, self.contraction = CAUTION, 1
        self.aims, self.measured = np.zeros((2, len(expansion.w)))

    def walk(
        self, const int64_t[::1] blocks, const int64_t[::1] variables,
        const double[:, ::1] strengths, const double[:, ::1] guides, bint resume,
        double tol, int max_iter,
    ):
        """Solve on some blocks for each row (l1, l2, alpha) of `strengths`.

        The blocks rise, hold all nonzeros and have these `variables`. Each solve starts from a
        parabola through the last three solutions, given by its row of `guides`; see `continued`.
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
                    self.predict(Guide(guides[s, 0], guides[s, 1], guides[s, 2]))
                else:
                    self.score_afresh()
                iterations[s] = self.solve(tol, max_iter, &errors[s])
                self.last_loss = self.objective - self.penalty()
                for at in range(size):
                    solutions[s, at] = self.e.w[variables[at]]
        return results

    def scores_of(self, const double[:, ::1] solutions):
        """Return the scores of the last walk's solutions, computed afresh: K rows of n each."""
        result = np.zeros((solutions.shape[0], self.e.size))
        cdef double[:, ::1] scores = result
        cdef int64_t s
        with nogil:
            for s in range(solutions.shape[0]):
                self.e.multiply(
                    &self.variables[0], solutions.shape[1], &solutions[s, 0], &scores[s, 0]
                )
        return result

    def sweep_once(self, strengths):
        """Sweep the last walk's blocks once around w, for tests against the NumPy twin."""
        self.e.l1, self.e.l2, self.e.alpha = strengths
        self.score_afresh()
        self.e.expand(0)
        self.e.renew_curvatures()
        self.e.sweep(&self.blocks[0], self.blocks.shape[0], &self.work[0])

    def sketch_once(self, const double[::1] direction):
        """Return the sketch's share of the scores, and its curvature along `direction`, for tests.

        The direction has an entry for each of the last walk's variables.
        """
        cdef Sketch sketch = self.active.sketch
        cdef int64_t size = self.variables.shape[0]
        self.e.expand(0)
        self.e.renew_curvatures()
        sketch.draw(size)
        if not sketch.load(&self.variables[0], size):
            return sketch.share, None
        return sketch.share, sketch.curve(&self.variables[0], size, &direction[0])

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

    cdef int predict(self, Guide guide) except -1 nogil:
        cdef int64_t at
        cdef double unmoved = self.last_loss + self.penalty()
        self.extrapolate(guide)
        self.score_afresh()
        # Among collinear columns the solution can jump, which makes for a wild guess.
        if self.objective > unmoved * (1 + WORSE_GUESS):
            for at in range(self.variables.shape[0]):
                self.e.w[self.variables[at]] = self.history[0, self.variables[at]]
            self.score_afresh()
        return 0

    cdef void extrapolate(self, Guide guide) noexcept nogil:
        # A group's length and its direction go on separately. A path has a kink where a variable
        # or a group reaches zero, so the guess stops there.
        cdef int64_t k, b, v, first, size, age
        cdef double[3] lengths
        cdef double[3] past
        cdef double length, new
        for k in range(self.blocks.shape[0]):
            b, length = self.blocks[k], 1
            first, size = self.e.indptr[b], self.e.indptr[b + 1] - self.e.indptr[b]
            lengths[0] = lengths[1] = lengths[2] = 1
            if self.e.radii[b]:
                lengths[0] = sqrt(squared_norm(self.e, b))
                for age in range(2):
                    lengths[age + 1] = sqrt(
                        inner(&self.history[age, first], &self.history[age, first], size)
                    )
                length = max(continued(lengths, guide), 0) if lengths[0] else 0
            for v in range(first, first + size):
                past[0], past[1], past[2] = self.e.w[v], self.history[0, v], self.history[1, v]
                self.history[0, v], self.history[1, v] = past[0], past[1]
                for age in range(3):
                    past[age] /= lengths[age] + 1e-300
                new = length * (continued(past, guide) if lengths[1] else past[0])
                new = 0 if new * past[0] <= 0 and l1_of(self.e, v) else new
                self.e.w[v] = within(self.e, v, new)

    cdef int solve(self, double tol, int max_iter, double* error) except -1 nogil:
        cdef int iteration = 0, idle = 0
        cdef double least = INFINITY, expected = INFINITY, before, accuracy, products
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
            if error[0] > 3 * expected:  # the last step was less accurate than it seemed
                self.contraction = 1
            # The expansion is no better than the error, and the answer need be no better than tol.
            accuracy = min(0.1, FORCING * error[0] / self.objective)
            products = FIRST_PRODUCTS * sqrt(sqrt(self.objective / error[0]))
            self.limit = <int> min(products, MAX_PRODUCTS)
            before = self.objective
            expected = max(accuracy * error[0], 0.2 * tol * self.objective)
            self.iterate(expected / error[0])
            if error[0] < 0.5 * least or self.objective < before * (1 - 10 * ROUNDING):
                idle = 0
            else:
                idle += 1
            least = min(least, error[0])

    cdef double measure(self) except -1 nogil:
        # List the blocks to move, and return an estimate of the gap. The duals must shrink by the
        # largest relative violation of a block's optimality, which costs that share of the penalty.
        # A variable without a kink leaves its violation to l2.
        cdef int64_t k, b, v, at = 0
        cdef double worst = 0, by_ridge = 0, radius, norm, slope, squares, limit
        cdef bint enters
        self.e.correlate(
            &self.variables[0], self.variables.shape[0], &self.e.slopes[0], &self.gradient[0]
        )
        self.e.add_up(&self.blocks[0], self.blocks.shape[0])
        self.n_moving = self.n_entering = 0
        for k in range(self.blocks.shape[0]):
            b = self.blocks[k]
            limit = radius = self.e.alpha * self.e.radii[b]
            norm, squares, enters = sqrt(squared_norm(self.e, b)), 0, False
            for v in range(self.e.indptr[b], self.e.indptr[b + 1]):
                self.measured[v] = self.gradient[at]
                slope = self.gradient[at] + ridge_slope(self.e, v)
                at += 1
                if self.e.w[v]:
                    slope += copysign(l1_of(self.e, v), self.e.w[v]) + radius * self.e.w[v] / norm
                else:
                    slope = soft_threshold(slope, l1_of(self.e, v))
                if is_held(self.e, v) and limit_towards(self.e, v, -slope) == self.e.w[v]:
                    slope = 0
                enters |= slope != 0 and (is_held(self.e, v) or not self.e.w[v])
                squares += slope * slope
            if not (norm or squares > radius * radius):
                continue
            if not radius:
                v = self.e.indptr[b]
                limit = l1_of(self.e, v)
                if not limit and l2_of(self.e, v):
                    limit, by_ridge = INFINITY, by_ridge + squares / (2 * l2_of(self.e, v))
                elif not limit:
                    limit = 0.1 * sqrt(self.e.scales[feature_of(self.e, v)] * self.objective)
            worst = max(worst, (sqrt(squares) - (0 if norm else radius)) / (limit + 1e-300))
            self.moving[self.n_moving] = self.entering[self.n_entering] = b
            self.n_moving += 1
            self.n_entering += enters or (radius > 0 and squares > DUAL_MISFIT**2 * radius * radius)
        worst = min(worst, 1)
        cdef bint kinked = self.e.l1 or self.e.radii[0]
        cdef double penalty = self.e.penalty(&self.moving[0], self.n_moving) if kinked else 0
        return worst * (2 * penalty + worst * self.objective) + min(by_ridge, self.objective)

    cdef int iterate(self, double accuracy) except -1 nogil:
        cdef int64_t at, v, size = self.variables.shape[0]
        cdef int step, outcome
        cdef double penalty = self.e.penalty(&self.moving[0], self.n_moving)
        for at in range(size):
            self.start[at] = self.e.w[self.variables[at]]
        memset(&self.e.change[0], 0, self.e.size * sizeof(double))
        self.first_error = self.by_samples.decrement = 0
        cdef bint sweeping = self.n_entering or (self.cut_short and not self.has_factor())
        if sweeping:
            self.find_support()
        for step in range(STEPS_WITH_FACTOR):
            self.active.gather(
                &self.moving[0], self.n_moving, NULL if step or sweeping else &self.measured[0]
            )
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
                self.kind = BLOCKWISE
                self.e.sweep(&self.moving[0], self.n_moving, &self.work[0])
                self.score_move()
            if outcome == FULL or outcome == STUCK:
                break
            if self.kind != BY_FEATURES and step + 1 >= STEPS_WITHOUT_FACTOR:
                break
        return self.search_line(penalty)

    cdef bint has_factor(self) noexcept nogil:
        return self.kind == BY_FEATURES or self.kind == BY_SAMPLES

    cdef int find_support(self) except -1 nogil:
        cdef int _
        cdef double few = UNSETTLED * self.n_moving
        if self.has_factor() or (self.n_entering < few and not self.cut_short):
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
        self.e.multiply(&self.variables[0], size, &self.work[0], &self.e.change[0])
        return self.e.follow_change()

    cdef int cheapest(self) noexcept nogil:
        # Return the kind of factor to form next. The classes' blocks serve until they have cost as
        # much as a whole factor.
        cdef double whole = self.by_features.forming_cost()
        if self.by_samples.forming_cost() < LONGER_LIFE * whole:
            return BY_SAMPLES
        if max(self.by_classes.forming_cost(), self.spent_by_classes) < whole:
            return BY_CLASSES
        return BY_FEATURES if whole < INFINITY else BLOCKWISE

    cdef int find_direction(self, double accuracy) except -1 nogil:
        # Find the Newton direction. Form a fresh factor once the lack of one has cost as much.
        cdef int kind = self.cheapest()
        cdef double product = 2 * self.active.entries + 4 * self.e.size + 500
        cdef double price = (<Factor> self.factors[kind]).forming_cost()
        cdef double ideal = 2 * (product + (<Factor> self.factors[kind]).solving_cost())
        if not (<Factor> self.factors[self.kind]).follow():
            self.kind = BLOCKWISE
            self.overspent = price if price < self.limit * product else 0
        if kind == BY_CLASSES == self.kind:  # a fresh one is no sure gain, so it must be cheap
            price = 0 if price < self.limit * product / 4 else INFINITY
        if kind == BLOCKWISE or price == INFINITY:
            price, self.overspent = INFINITY, 0
        cdef double cost = product + (<Factor> self.factors[self.kind]).solving_cost()
        cdef int count, limit
        if self.overspent < price:
            limit = <int> min((price - self.overspent + ideal) / cost, self.limit)
            count = self.conjugate_gradients(accuracy, max(limit, 1))
            self.overspent += max(count * cost - ideal, 0)
            self.spent_by_classes += (self.kind == BY_CLASSES) * count * cost
            if count <= limit or limit == self.limit:
                return 0
        self.kind = kind if (<Factor> self.factors[kind]).form() else BLOCKWISE
        cdef bint exact = self.kind == BY_FEATURES and not self.e.couples_samples
        self.overspent, self.contraction = 0, FRESH_CONTRACTION if exact else 1
        count = self.conjugate_gradients(accuracy, self.limit)
        self.spent_by_classes += (self.kind == BY_CLASSES) * (price + count * cost)
        return 0

    cdef void extend(self, double length) noexcept nogil:
        # Add a multiple of `search`, which was the last to be multiplied, to the direction.
        cdef int64_t at, i
        for at in range(self.active.size):
            self.direction[at] += length * self.search[at]
            self.residual[at] -= length * self.image[at]
        for i in range(0 if self.active.sketched else self.e.size):
            self.scores[i] += length * self.active.scores[i]

    cdef int resume_direction(self) except -1 nogil:
        # Start from what is left of a step that met a kink.
        cdef int64_t at, v, size = self.active.size
        for at in range(size):
            v = self.active.variables[at]
            self.search[at] = self.aims[v] - self.e.w[v] if self.aims[v] * self.e.w[v] > 0 else 0
        cdef double curvature = self.active.begin_product(&self.search[0], &self.image[0])
        self.active.end_product(&self.image[0])
        if curvature > 0:
            self.extend(inner(&self.search[0], &self.residual[0], size) / curvature)
        return 0

    cdef int conjugate_gradients(self, double accuracy, int limit) except -1 nogil:
        # Set `direction` and its `scores`. Return the products taken, or limit + 1 if too few.
        cdef int64_t at, size = self.active.size
        memset(&self.scores[0], 0, self.e.size * sizeof(double))
        for at in range(size):
            self.direction[at], self.residual[at] = 0, -self.active.gradient[at]
        # An l2 term ties together the parts of a coefficient, which that system cannot express.
        cdef bint inexact = (self.e.shared and self.e.l2) or self.e.couples_samples
        if self.kind == BY_SAMPLES and not inexact:
            return self.solve_by_samples(accuracy)
        self.by_samples.accuracy = 0.1 * accuracy
        self.active.choose_products(0 if self.has_factor() else min(self.products, limit))
        self.products = self.reduce_residual(accuracy, limit)
        if self.active.sketched:
            self.active.score_sketched(&self.direction[0], &self.scores[0])
        return self.products

    cdef int reduce_residual(self, double accuracy, int limit) except -1 nogil:
        cdef int64_t at, size = self.active.size
        cdef int count
        cdef double curvature, new
        cdef double error = self.squared_residual(), before
        self.first_error = max(self.first_error, error)
        cdef double goal = accuracy**2 * self.first_error
        if self.cut_short and self.kind == BLOCKWISE:
            self.resume_direction()
        (<Factor> self.factors[self.kind]).solve(&self.residual[0], &self.search[0])
        cdef double old = inner(&self.residual[0], &self.search[0], size)
        for count in range(1, limit + 1):
            curvature = self.active.begin_product(&self.search[0], &self.image[0])
            if not (curvature > 0 and old > 0):
                return count
            if 2 * self.contraction * error <= goal:  # the last residual is not worth a pass
                self.contraction *= 10
                self.extend(old / curvature)
                return count
            self.active.end_product(&self.image[0])
            self.extend(old / curvature)
            before, error = error, self.squared_residual()
            self.contraction = max(error / before, 1e-30)
            if error <= goal:
                return count
            if self.kind != BLOCKWISE:
                (<Factor> self.factors[self.kind]).solve(&self.residual[0], &self.preconditioned[0])
            new = inner(&self.residual[0], &self.preconditioned[0], size)
            for at in range(size):
                self.search[at] = self.preconditioned[at] + new / old * self.search[at]
            old = new
        return limit + 1

    cdef double squared_residual(self) noexcept nogil:
        self.active.solve_blocks(&self.residual[0], &self.preconditioned[0])
        return inner(&self.residual[0], &self.preconditioned[0], self.active.size)

    cdef int solve_by_samples(self, double accuracy) except -1 nogil:
        self.by_samples.accuracy = accuracy
        self.by_samples.solve(&self.residual[0], &self.direction[0])
        cdef double decrement = inner(&self.residual[0], &self.direction[0], self.active.size)
        self.by_samples.decrement = max(self.by_samples.decrement, decrement)
        memcpy(&self.scores[0], &self.by_samples.scores[0], self.e.size * sizeof(double))
        return 1

    cdef double longest_move(self) noexcept nogil:
        # Return how much the change of the scores can alter the logarithm of a curvature.
        cdef int64_t i
        cdef double longest = 0
        if self.e.loss.kind == BOX:
            return 0
        for i in range(self.e.size):
            longest = max(longest, fabs(self.e.change[i]))
        return longest * (1 + (self.e.coupled or self.e.couples_samples)) / self.e.spread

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
