"""Dual block ascent on a penalty.

Each class keeps  coef = anchor - (A' dual) / steps  while it maximises the dual of
    min  penalty(A w) + 1/2 sum steps[j] (w[j] - anchor[j])^2
exactly over one block after another. Repeated sweeps therefore give the penalty's proximal map.
A sweep returns the sum of the squared moves of coef, in the metric `steps`.
"""

import numpy as np

from libc.stdint cimport int64_t

from pdsolvers._kernels.losses cimport clip
from pdsolvers._kernels.prox cimport ball_multiplier, row_dual_prox


cdef class Blocks:
    def __init__(self, steps, dual):
        self.steps = steps
        self.inverse_steps = 1 / steps
        self.dual = dual

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        return 0

    def run(self, double[:, ::1] coef, int64_t sweeps=1):
        """Sweep, and return the movement of the last sweep."""
        cdef double moved = 0
        cdef int64_t _
        with nogil:
            for _ in range(sweeps):
                moved = self.sweep(&coef[0, 0], coef.shape[1])
        return moved


cdef class L1Blocks(Blocks):
    """Sum over the features of radius |w_j|_1, with a (p, K) dual."""

    cdef const double[::1] radii

    def __init__(self, steps, dual, radii):
        super().__init__(steps, dual)
        self.radii = radii

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t j, k
        cdef double moved = 0, t, new, change
        cdef const double* radii = &self.radii[0]
        cdef double* dual = &self.dual[0]
        cdef const double* steps = &self.steps[0]
        cdef const double* inverse_steps = &self.inverse_steps[0]
        for k in range(K):
            for j in range(self.steps.shape[0] - 1):
                t = dual[j * K + k] + steps[j] * coef[j * K + k]
                new = clip(t, -radii[j], radii[j])
                change = new - dual[j * K + k]
                dual[j * K + k] = new
                coef[j * K + k] = (t - new) * inverse_steps[j]
                moved += change * change * inverse_steps[j]
        return moved


cdef class RowBlocks(Blocks):
    """Sum over the rows d of a CSR matrix of radius |d w| + quadratic (d w)^2; (m, K) dual."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const double[::1] values
    cdef const double[::1] radii
    cdef const double[::1] quadratic
    cdef const double[::1] row_steps

    def __init__(self, steps, dual, indptr, indices, values, radii, quadratic, row_steps):
        super().__init__(steps, dual)
        self.indptr, self.indices, self.values = indptr, indices, values
        self.radii, self.quadratic, self.row_steps = radii, quadratic, row_steps

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t e, k, at, j, start, stop
        cdef double moved = 0, product, change, step, new
        cdef double* dual = &self.dual[0]
        cdef const int64_t* indices = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef const double* inverse_steps = &self.inverse_steps[0]
        for e in range(self.radii.shape[0]):
            step = self.row_steps[e]
            start, stop = self.indptr[e], self.indptr[e + 1]
            for k in range(K):
                product = 0
                for at in range(start, stop):
                    product += values[at] * coef[indices[at] * K + k]
                new = row_dual_prox(
                    dual[e * K + k] + step * product, self.radii[e], self.quadratic[e], step
                )
                change = new - dual[e * K + k]
                dual[e * K + k] = new
                moved += change * change / step
                for at in range(start, stop):
                    j = indices[at]
                    coef[j * K + k] -= change * values[at] * inverse_steps[j]
        return moved


cdef class GroupBlocks(Blocks):
    """Sum over groups of radius |w_g|; the dual has a row per membership."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const double[::1] radii
    cdef double[::1] multipliers
    cdef double[::1] squares
    cdef double[::1] member_steps

    def __init__(self, steps, dual, indptr, indices, radii, multipliers):
        super().__init__(steps, dual)
        self.indptr, self.indices, self.radii = indptr, indices, radii
        self.multipliers = multipliers
        self.squares = np.empty(len(steps))
        self.member_steps = np.empty(len(steps))

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        # A constant K lets the compiler drop the innermost loops.
        return self.sweep_groups(coef, 1) if K == 1 else self.sweep_groups(coef, K)

    cdef inline double sweep_groups(self, double* coef, int64_t K) noexcept nogil:
        cdef int64_t g, k, at, j, size
        cdef double moved = 0, t, total, m, shrink, change
        cdef double* dual
        cdef const int64_t* members
        cdef double* squares = &self.squares[0]
        cdef double* steps = &self.member_steps[0]
        cdef const double* all_steps = &self.steps[0]
        cdef const double* inverse_steps = &self.inverse_steps[0]
        for g in range(self.radii.shape[0]):
            size = self.indptr[g + 1] - self.indptr[g]
            members, dual = &self.indices[self.indptr[g]], &self.dual[self.indptr[g] * K]
            for at in range(size):
                j = members[at]
                steps[at] = all_steps[j]
                total = 0
                for k in range(K):
                    t = dual[at * K + k] + steps[at] * coef[j * K + k]
                    total += t * t
                squares[at] = total
            m = ball_multiplier(squares, steps, size, self.radii[g], self.multipliers[g])
            self.multipliers[g] = m
            for at in range(size):
                j = members[at]
                shrink = 1 / (1 + m * steps[at]) if m > 0 else 1
                for k in range(K):
                    t = shrink * (dual[at * K + k] + steps[at] * coef[j * K + k])
                    change = t - dual[at * K + k]
                    dual[at * K + k] = t
                    coef[j * K + k] = m * t
                    moved += change * change * inverse_steps[j]
        return moved
