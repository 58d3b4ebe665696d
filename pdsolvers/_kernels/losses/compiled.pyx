"""The losses over all samples. `weights` are the sample weights, which sum to one."""

import numpy as np

from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memset

from pdsolvers._kernels.losses.loss_chunks cimport (
    CHUNK, chunk_conjugates, chunk_scalings, chunk_slopes, chunk_values, chunks,
)
from pdsolvers._kernels.common.shrinkage cimport secant_share

include "newton.pxi"


cdef enum:
    LANES = 8  # sums that do not wait for each other


# A compensated sum, so that a gap of 1e-14 between two sums over millions of rows is meaningful.
cdef struct Sum:
    double[LANES] totals
    double[LANES] lost


cdef inline Sum empty_sum() noexcept nogil:
    cdef Sum running
    memset(&running, 0, sizeof(Sum))
    return running


cdef inline void add(Sum* running, int64_t lane, double term) noexcept nogil:
    cdef double corrected = term - running.lost[lane]
    cdef double total = running.totals[lane] + corrected
    running.lost[lane] = (total - running.totals[lane]) - corrected
    running.totals[lane] = total


cdef inline void add_weighted(
    Sum* running, const double* weights, const double* values, int64_t count
) noexcept nogil:
    # A sample without weight may have overflowed.
    cdef double[CHUNK] terms
    cdef int64_t i, lane
    for i in range(count):
        terms[i] = weights[i] * values[i]
        terms[i] = terms[i] if weights[i] != 0 else 0
    for i in range(count // LANES):
        for lane in range(LANES):
            add(running, lane, terms[i * LANES + lane])
    for lane in range(count % LANES):
        add(running, lane, terms[count - 1 - lane])


cdef inline double total_of(Sum running) noexcept nogil:
    cdef int64_t lane
    for lane in range(1, LANES):
        add(&running, 0, running.totals[lane])
        add(&running, 0, -running.lost[lane])
    return running.totals[0]


cdef class LossKernel:
    def __init__(self, LossKind kind, bint mirrored, double gamma, double low, double high):
        self.spec = LossSpec(kind, mirrored, gamma, low, high)

    def value(self, const double[::1] y, const double[::1] weights, const double[:, ::1] z):
        """Return the weighted sum of the losses at the predictions `z`."""
        cdef int64_t chunk, count, i, K = z.shape[1]
        cdef double[::1] work = np.empty(K)
        cdef Sum running = empty_sum()
        cdef double[CHUNK] values
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                i, count = chunk * CHUNK, min(CHUNK, y.shape[0] - chunk * CHUNK)
                chunk_values(self.spec, &y[i], &z[i, 0], count, K, values, &work[0])
                add_weighted(&running, &weights[i], values, count)
        return total_of(running)

    def conjugate(
        self, const double[::1] y, const double[::1] weights, const double[:, ::1] theta,
        double scale,
    ):
        """Return the weighted sum of the conjugates at a feasible `scale * theta`."""
        cdef int64_t chunk, first, count, K = theta.shape[1]
        cdef double[::1] scaled = np.empty(K)
        cdef Sum running = empty_sum()
        cdef double[CHUNK] values
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                first, count = chunk * CHUNK, min(CHUNK, y.shape[0] - chunk * CHUNK)
                chunk_conjugates(
                    self.spec, &y[first], &theta[first, 0], scale, count, K, values, &scaled[0]
                )
                add_weighted(&running, &weights[first], values, count)
        return total_of(running)

    def gradient(self, const double[::1] y, const double[:, ::1] z):
        """Return a subgradient of each sample's loss."""
        result = np.empty((z.shape[0], z.shape[1]))
        cdef double[:, ::1] theta = result
        if y.shape[0]:
            with nogil:
                chunk_slopes(self.spec, &y[0], &z[0, 0], y.shape[0], z.shape[1], &theta[0, 0])
        return result

    def project(self, const double[::1] y, theta):
        """Return a feasible copy of `theta`, with the same values if they are feasible."""
        result = np.array(theta, order="C")
        cdef double[:, ::1] out = result
        cdef LossSpec loss = self.spec
        cdef int64_t i
        with nogil:
            for i in range(y.shape[0]):
                project_dual(&loss, y[i], &out[i, 0], out.shape[1])
        return result

    def link(self, const double[::1] y, const double[:, ::1] theta):
        """Return predictions at which the gradient of a smooth loss is the feasible `theta`."""
        result = np.empty((theta.shape[0], theta.shape[1]))
        cdef double[:, ::1] z = result
        cdef int64_t i, k
        with nogil:
            for i in range(y.shape[0]):
                for k in range(theta.shape[1]):
                    z[i, k] = loss_link(&self.spec, y[i], theta[i, k], k)
        return result

    def affine_scaling(self, const double[::1] y, const double[:, ::1] theta):
        """Return the `loss_scaling` of each entry of a feasible theta."""
        result = np.empty((theta.shape[0], theta.shape[1]))
        cdef double[:, ::1] out = result
        cdef LossSpec loss = self.spec
        cdef int64_t i, k, K = theta.shape[1]
        with nogil:
            if K == 1 and y.shape[0]:
                chunk_scalings(loss, &y[0], &theta[0, 0], y.shape[0], &out[0, 0])
            for i in range(y.shape[0] if K > 1 else 0):
                for k in range(K):
                    out[i, k] = loss_scaling(&loss, y[i], theta[i, k])
        return result

    def imbalance(self, const double[::1] y, const double[::1] weights, const double[:, ::1] theta):
        """Return the weighted sums of one output's theta, its affine scaling and its size."""
        cdef Sum excess = empty_sum(), capacity = empty_sum(), size = empty_sum()
        cdef double[CHUNK] scalings, sizes
        cdef const double* own
        cdef LossSpec loss = self.spec
        cdef int64_t chunk, first, count, i
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                first, count = chunk * CHUNK, min(CHUNK, y.shape[0] - chunk * CHUNK)
                own = &theta[first, 0]
                chunk_scalings(loss, &y[first], own, count, scalings)
                for i in range(count):
                    sizes[i] = fabs(own[i])
                add_weighted(&excess, &weights[first], own, count)
                add_weighted(&capacity, &weights[first], scalings, count)
                add_weighted(&size, &weights[first], sizes, count)
        return np.array([total_of(excess), total_of(capacity), total_of(size)])

    def dual_steps(
        self, const double[::1] y, const double[:, ::1] z, const double[::1] q, double accuracy,
        double[:, ::1] theta, double[:, ::1] link,
    ):
        """Apply `dual_step` to every sample, in place."""
        cdef int64_t i, K = theta.shape[1]
        cdef double[::1] work = np.empty(3 * K)
        with nogil:
            for i in range(y.shape[0]):
                dual_step(
                    &self.spec, y[i], &z[i, 0], q[i], K, accuracy,
                    &theta[i, 0], &link[i, 0], &work[0], &work[K],
                )
