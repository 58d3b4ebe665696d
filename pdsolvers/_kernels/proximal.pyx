"""Convex functions that a splitting method knows by their proximal maps.

apply(v, metric, t, start, stop) replaces v[start:stop] by the minimiser over x of
    function(x) + sum (x[j] - v[j])^2 / (2 t metric[j]).
The range must not cut through a group, a sample's outputs or a caller's block.
"""

import numpy as np

from libc.stdint cimport int64_t

from pdsolvers._kernels.losses cimport BOX, LossKernel, LossSpec, box_slope, clip, dual_step
from pdsolvers._kernels.prox cimport ball_multiplier, row_dual_prox, soft_threshold


cdef class Prox:
    """The zero function."""

    def __init__(self, int64_t size):
        self.size = size

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        return 0

    def __call__(self, point, const double[::1] metric, double t=1):
        """The map at a whole vector. Entries beyond `size` pass through."""
        result = np.array(point, np.float64)
        cdef double[::1] v = result
        if min(v.shape[0], metric.shape[0]) < self.size:
            raise ValueError("The vector is shorter than the function's argument.")
        with nogil:
            self.apply(&v[0], &metric[0], t, 0, self.size)
        return result


cdef void separable_prox(
    Vector v, ConstVector metric, double t, ConstVector linear, ConstVector quadratic,
    ConstVector l1, ConstVector low, ConstVector high, int64_t start, int64_t stop,
) noexcept nogil:
    cdef int64_t j
    cdef double step, free
    for j in range(start, stop):
        step = t * metric[j]
        free = soft_threshold(v[j] - step * linear[j], step * l1[j]) / (1 + step * quadratic[j])
        v[j] = clip(free, low[j], high[j])


cdef class Separable(Prox):
    """The sum of linear x + quadratic / 2 x^2 + l1 |x| on [low, high]: the rows of `table`."""

    cdef const double[:, ::1] table

    def __init__(self, table):
        super().__init__(table.shape[1])
        self.table = table

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        separable_prox(
            v, metric, t, &self.table[0, 0], &self.table[1, 0], &self.table[2, 0],
            &self.table[3, 0], &self.table[4, 0], start, stop,
        )
        return 0


cdef class Grouped(Prox):
    """Disjoint groups, listed in the order of their smallest members."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const int64_t[::1] groups_before
    cdef const double[::1] radii
    cdef double[::1] multipliers
    cdef double[::1] squares
    cdef double[::1] steps

    def __init__(self, int64_t size, indptr, indices, radii):
        super().__init__(size)
        self.indptr, self.indices, self.radii = indptr, indices, radii
        smallest = np.minimum.reduceat(indices, indptr[:len(radii)])
        self.groups_before = np.searchsorted(smallest, np.arange(size + 1)).astype(np.int64)
        self.multipliers = np.zeros(len(radii))
        self.squares, self.steps = np.empty((2, np.diff(indptr).max()))

    cdef inline double multiplier(self, int64_t g) noexcept nogil:
        # Projects on group g's ball the vector that `squares` and `steps` describe.
        self.multipliers[g] = ball_multiplier(
            &self.squares[0], &self.steps[0], self.indptr[g + 1] - self.indptr[g],
            self.radii[g], self.multipliers[g],
        )
        return self.multipliers[g]


cdef class GroupNorms(Grouped):
    """A separable function plus the sum of radius |x_g|. Bounds in a group are 0 or infinite."""

    cdef Separable separable

    def __init__(self, Separable separable, indptr, indices, radii):
        super().__init__(separable.size, indptr, indices, radii)
        self.separable = separable

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t g, at, j
        cdef double m
        cdef const int64_t* members
        self.separable.apply(v, metric, t, start, stop)
        for g in range(self.groups_before[start], self.groups_before[stop]):
            members = &self.indices[self.indptr[g]]
            for at in range(self.indptr[g + 1] - self.indptr[g]):
                j = members[at]
                self.steps[at] = 1 / (t * metric[j]) + self.separable.table[1, j]
                self.squares[at] = (self.steps[at] * v[j]) * (self.steps[at] * v[j])
            m = self.multiplier(g)
            for at in range(self.indptr[g + 1] - self.indptr[g]):
                v[members[at]] *= m * self.steps[at] / (1 + m * self.steps[at])
        return 0


cdef class Balls(Grouped):
    """The conjugate of the sum of radius |x_g|, for consecutive groups."""

    def __init__(self, indptr, radii):
        size = indptr[len(radii)]
        super().__init__(size, indptr, np.arange(size, dtype=np.int64), radii)

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t g, at, first
        cdef double m
        cdef double* steps = &self.steps[0]
        cdef double* squares = &self.squares[0]
        for g in range(self.groups_before[start], self.groups_before[stop]):
            first = self.indptr[g]
            for at in range(self.indptr[g + 1] - first):
                steps[at] = t * metric[first + at]
                squares[at] = v[first + at] * v[first + at]
            m = self.multiplier(g)
            if m > 0:
                for at in range(self.indptr[g + 1] - first):
                    v[first + at] /= 1 + m * steps[at]
        return 0


cdef class RowConjugate(Prox):
    """The conjugate of the sum of radius |x| + quadratic x^2."""

    cdef const double[::1] radii
    cdef const double[::1] quadratic
    cdef bint curved

    def __init__(self, radii, quadratic):
        super().__init__(len(radii))
        self.radii, self.quadratic, self.curved = radii, quadratic, quadratic.any()

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t j
        cdef const double* radii = &self.radii[0]
        if self.curved:
            for j in range(start, stop):
                v[j] = row_dual_prox(v[j], radii[j], self.quadratic[j], t * metric[j])
        else:
            for j in range(start, stop):
                v[j] = clip(v[j], -radii[j], radii[j])
        return 0


cdef class LossConjugate(Prox):
    """The conjugate of the sum of weights[i] loss_i, whose argument is weights * theta.

    The weights are positive. The logistic losses start their Newton steps from the last answer,
    at first from the feasible `theta`.
    """

    cdef LossSpec loss
    cdef const double[::1] y
    cdef const double[::1] weights
    cdef double[:, ::1] theta
    cdef double[:, ::1] link
    cdef double[::1] scratch

    def __init__(self, LossKernel loss_kernel, y, weights, theta):
        super().__init__(theta.size)
        self.loss, self.y, self.weights = loss_kernel.spec, y, weights
        if self.loss.kind != BOX:
            self.theta, self.link = theta.copy(), loss_kernel.link(y, theta).clip(-50, 50)
            self.scratch = np.empty(4 * theta.shape[1])

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef LossSpec loss = self.loss
        cdef int64_t i, k, K
        cdef double s, step
        cdef double* z
        if loss.kind == BOX:
            for i in range(start, stop):
                s, step = self.weights[i], t * metric[i]
                v[i] = s * box_slope(
                    &loss, self.y[i], v[i] - step * self.y[i], s + step * loss.gamma
                )
            return 0
        K, z = self.theta.shape[1], &self.scratch[0]
        for i in range(start // K, stop // K):
            s, step = self.weights[i], t * metric[i * K]
            for k in range(K):
                z[k] = (v[i * K + k] - s * self.theta[i, k]) / step
            dual_step(
                &loss, self.y[i], z, s / step, K, 1e-4, &self.theta[i, 0], &self.link[i, 0],
                z + K, z + 2 * K,
            )
            for k in range(K):
                v[i * K + k] = s * self.theta[i, k]
        return 0


cdef class Stack(Prox):
    """One function of the first coordinates plus another of the rest."""

    cdef Prox head
    cdef Prox tail

    def __init__(self, Prox head, Prox tail):
        super().__init__(head.size + tail.size)
        self.head, self.tail = head, tail

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t split = self.head.size
        if start < split:
            self.head.apply(v, metric, t, start, min(stop, split))
        if stop > split:
            self.tail.apply(v + split, metric + split, t, max(start - split, 0), stop - split)
        return 0


cdef class Conjugate(Prox):
    """The conjugate of `function`, by Moreau's identity. `argument` is the primal answer."""

    cdef Prox function
    cdef double[::1] primal
    cdef double[::1] inverse_steps

    def __init__(self, Prox function):
        super().__init__(function.size)
        self.function = function
        self.primal, self.inverse_steps = np.zeros((2, function.size))

    @property
    def argument(self):
        return np.array(self.primal)

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t j
        cdef double* primal = &self.primal[0]
        cdef double* inverse_steps = &self.inverse_steps[0]
        for j in range(start, stop):
            inverse_steps[j] = 1 / (t * metric[j])
            primal[j] = v[j] * inverse_steps[j]
        self.function.apply(primal, inverse_steps, 1, start, stop)
        for j in range(start, stop):
            v[j] -= t * metric[j] * primal[j]
        return 0


cdef class Callback(Prox):
    """prox(v, step, start) returns the map at v, the range that begins at `start`.

    The metric must be constant on each of the caller's blocks; `step` has an entry per coordinate.
    """

    cdef object prox

    def __init__(self, int64_t size, prox):
        super().__init__(size)
        self.prox = prox

    cdef int apply(
        self, double* v, const double* metric, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        with gil:
            self.call(v + start, metric + start, t, start, stop - start)
        return 0

    cdef call(self, double* v, const double* metric, double t, int64_t start, int64_t count):
        cdef double[:, ::1] arguments = np.empty((2, count))
        cdef int64_t j
        for j in range(count):
            arguments[0, j], arguments[1, j] = v[j], t * metric[j]
        cdef const double[::1] result = self.prox(*np.asarray(arguments), start)
        for j in range(count):
            v[j] = result[j]
