"""Dual coordinate ascent with the alternating direction method (Suzuki 2014, Algorithm 1).

Problem:  min over theta and u of  sum s_i loss_i*(theta_i) + g*(u_0) + h*(u_1)
          subject to  r = X' (s theta) + u_0 + A' u_1 = 0,
          where g is the elastic net and h(A w) the structured penalty. The multiplier is coef.
State:    theta with its `link`, the duals u, coef, and  excess = rho r,  with a rho per feature.
          The blocks see the multiplier as  trial = coef - excess.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from pdsolvers._kernels.blocks cimport Blocks
from pdsolvers._kernels.losses cimport LossKernel, LossSpec, clip
from pdsolvers._kernels.rows cimport (
    Rows, RowView, all_zero, prefetch, prefetch_rows, row_add, row_dot,
)
from pdsolvers._kernels.saddle cimport sample_step


cdef class ElasticNet:
    """The block u_0 of the features. `l1_dual` gets the part of it that belongs to l1."""

    cdef const double[::1] rho
    cdef const double[::1] inverse_rho
    cdef const double[::1] shrink
    cdef double[::1] dual
    cdef double[::1] l1_dual
    cdef double l1
    cdef double l2

    def __init__(self, rho, dual, l1_dual, double l1, double l2):
        self.rho = flat = np.repeat(rho, dual.shape[1])
        self.inverse_rho, self.shrink = 1 / flat, 1 / (1 + flat * l2)
        self.dual, self.l1_dual = dual.ravel(), l1_dual.ravel()
        self.l1, self.l2 = l1, l2

    cdef void minimise(self, double* trial) noexcept nogil:
        cdef int64_t j
        cdef double t, inside, w, l1 = self.l1, l2 = self.l2
        cdef double* dual = &self.dual[0]
        cdef double* l1_dual = &self.l1_dual[0]
        cdef const double* rho = &self.rho[0]
        cdef const double* inverse_rho = &self.inverse_rho[0]
        cdef const double* shrink = &self.shrink[0]
        for j in range(self.dual.shape[0]):
            t = dual[j] + trial[j] * inverse_rho[j]
            inside = clip(t, -l1, l1)
            w = (t - inside) * rho[j] * shrink[j]
            trial[j], dual[j], l1_dual[j] = w, inside + l2 * w, inside


def epoch(
    Rows rows, LossKernel loss_kernel, const double[::1] y, const double[:, ::1] samples,
    const int64_t[::1] order, const int64_t[::1] bounds, const double[::1] rho,
    double[:, ::1] coef, double[:, ::1] excess, double[:, ::1] theta, double[:, ::1] link,
    Blocks structure, ElasticNet elastic_net, double relaxation, double memory, double accuracy,
):
    """Make one iteration for each batch order[bounds[b]:bounds[b + 1]].

    samples[i] holds the weight s_i and the reciprocal of the dual step. In the paper's terms,
    `relaxation` is n gamma and `memory` is 1 - 1 / K.

    Returns the weighted sum of what `sample_step` returns, and the squared moves of the
    structure's dual.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t K = coef.shape[1], size = coef.shape[0] * K, length = order.shape[0]
    cdef int64_t batch, position, first, i, j, k, later
    cdef double[::1] scratch = np.empty((4 + np.diff(bounds).max()) * K)
    cdef double[:, ::1] trial_buffer = np.subtract(coef, excess)
    cdef double* trial = &trial_buffer[0, 0]
    cdef double* w = &coef[0, 0]
    cdef double* old = &excess[0, 0]
    cdef double* z = &scratch[0]
    cdef double* changes = z + 4 * K
    cdef double* change
    cdef double gaps = 0, moved = 0, new
    with nogil:
        for batch in range(bounds.shape[0] - 1):
            if structure is not None:
                moved += structure.sweep(trial, K)
            if elastic_net is not None:
                elastic_net.minimise(trial)
            first = bounds[batch]
            for position in range(first, bounds[batch + 1]):
                i, change = order[position], changes + (position - first) * K
                prefetch_rows(X, &order[0], position, length)
                if position + 4 < length:
                    later = order[position + 4]
                    prefetch(&y[later])
                    prefetch(&samples[later, 0])
                    prefetch(&theta[later, 0])
                    prefetch(&link[later, 0])
                row_dot(X, i, trial, K, z)
                gaps += samples[i, 0] * sample_step(
                    &loss, False, y[i], z, samples[i, 1], K, accuracy, &theta[i, 0], &link[i, 0],
                    change, z + K,
                )
                for k in range(K):
                    change[k] *= -samples[i, 0]
            for position in range(first, bounds[batch + 1]):
                change = changes + (position - first) * K
                if not all_zero(change, K):
                    row_add(X, order[position], change, &rho[0], trial, K)
            for j in range(size):
                new = w[j] - trial[j]
                w[j] -= relaxation * (new - memory * old[j])
                old[j] = new
                trial[j] = w[j] - new
    return gaps, moved


def power_step(
    Rows rows, const int64_t[::1] order, const int64_t[::1] bounds, const double[::1] metric,
    const double[::1] inverse_norms, double[::1] vector, double[::1] growth,
):
    """One power iteration on the Gram matrix of each batch's normalised rows.

    `vector` has an entry per sample, and leaves with unit length in each batch. If it came so,
    growth[b] is a lower bound on the largest eigenvalue of batch b.
    """
    cdef const RowView* X = &rows.view
    cdef double[::1] image = np.empty(X.p + 1)
    cdef int64_t batch, position, i
    cdef double entry, total
    with nogil:
        for batch in range(bounds.shape[0] - 1):
            memset(&image[0], 0, (X.p + 1) * sizeof(double))
            for position in range(bounds[batch], bounds[batch + 1]):
                i = order[position]
                prefetch_rows(X, &order[0], position, order.shape[0])
                entry = vector[i] * inverse_norms[i]
                row_add(X, i, &entry, &metric[0], &image[0], 1)
            total = 0
            for position in range(bounds[batch], bounds[batch + 1]):
                i = order[position]
                row_dot(X, i, &image[0], 1, &entry)
                vector[i] = entry * inverse_norms[i]
                total += vector[i] * vector[i]
            growth[batch] = sqrt(total)
            if total > 0:
                for position in range(bounds[batch], bounds[batch + 1]):
                    vector[order[position]] /= growth[batch]
