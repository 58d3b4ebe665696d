"""The losses over all samples. `weights` are the sample weights, which sum to one."""

import numpy as np

from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t

from pdsolvers._kernels.loss_chunks cimport (
    CHUNK, chunk_slopes, chunk_values, chunks, logistic_conjugates,
)
from pdsolvers._kernels.shrinkage cimport secant_share

include "newton.pxi"


cdef struct Sum:
    double total
    double lost


cdef inline void add(Sum* running, double term) noexcept nogil:
    # Compensated, so that a gap of 1e-14 between two sums over millions of rows means something.
    cdef double corrected = term - running.lost
    cdef double total = running.total + corrected
    running.lost = (total - running.total) - corrected
    running.total = total


cdef inline void add_weighted(
    Sum* running, const double* weights, const double* values, int64_t count, int64_t run=8
) noexcept nogil:
    # Plain sums of a short `run` lose little. A sample without weight may have overflowed.
    cdef int64_t first = 0, i
    cdef double part
    while first < count:
        part = 0
        for i in range(first, min(first + run, count)):
            part += weights[i] * values[i] if weights[i] != 0 else 0
        add(running, part)
        first += run


cdef inline int64_t run_of(LossSpec loss) noexcept nogil:
    # Other losses have values that are exact, and sums that can be.
    return 8 if loss.kind == LOGISTIC else 1


cdef class LossKernel:
    def __init__(self, LossKind kind, bint mirrored, double gamma, double low, double high):
        self.spec = LossSpec(kind, mirrored, gamma, low, high)

    def value(self, const double[::1] y, const double[::1] weights, const double[:, ::1] z):
        """The weighted sum of the losses at the predictions `z`."""
        cdef int64_t chunk, count, i, K = z.shape[1]
        cdef double[::1] work = np.empty(K)
        cdef Sum running = Sum(0, 0)
        cdef double[CHUNK] values
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                i, count = chunk * CHUNK, min(CHUNK, y.shape[0] - chunk * CHUNK)
                chunk_values(self.spec, &y[i], &z[i, 0], count, K, values, &work[0])
                add_weighted(&running, &weights[i], values, count, run_of(self.spec))
        return running.total

    def conjugate(
        self, const double[::1] y, const double[::1] weights, const double[:, ::1] theta,
        double scale,
    ):
        """The weighted sum of the conjugates at `scale * theta`, which must be feasible."""
        cdef int64_t chunk, first, count, i, k, K = theta.shape[1]
        cdef double[::1] scaled = np.empty(K)
        cdef Sum running = Sum(0, 0)
        cdef double[CHUNK] values
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                first, count = chunk * CHUNK, min(CHUNK, y.shape[0] - chunk * CHUNK)
                if self.spec.kind == LOGISTIC:
                    logistic_conjugates(&y[first], &theta[first, 0], scale, count, values)
                else:
                    for i in range(count):
                        for k in range(K):
                            scaled[k] = scale * theta[first + i, k]
                        values[i] = loss_conjugate(&self.spec, y[first + i], &scaled[0], K)
                add_weighted(&running, &weights[first], values, count, run_of(self.spec))
        return running.total

    def gradient(self, const double[::1] y, const double[:, ::1] z):
        """A (sub)gradient of each sample's loss."""
        result = np.empty((z.shape[0], z.shape[1]))
        cdef double[:, ::1] theta = result
        if y.shape[0]:
            with nogil:
                chunk_slopes(self.spec, &y[0], &z[0, 0], y.shape[0], z.shape[1], &theta[0, 0])
        return result

    def project(self, const double[::1] y, theta):
        """A feasible copy of `theta`; the same values if they are feasible."""
        result = np.array(theta, order="C")
        cdef double[:, ::1] out = result
        cdef LossSpec loss = self.spec
        cdef int64_t i
        with nogil:
            for i in range(y.shape[0]):
                project_dual(&loss, y[i], &out[i, 0], out.shape[1])
        return result

    def link(self, const double[::1] y, const double[:, ::1] theta):
        """Predictions at which the gradient of a smooth loss is the feasible `theta`."""
        result = np.empty((theta.shape[0], theta.shape[1]))
        cdef double[:, ::1] z = result
        cdef int64_t i, k
        with nogil:
            for i in range(y.shape[0]):
                for k in range(theta.shape[1]):
                    z[i, k] = loss_link(&self.spec, y[i], theta[i, k], k)
        return result

    def rooms(self, const double[::1] y, const double[:, ::1] theta):
        """The `loss_room` of each entry of a feasible theta."""
        result = np.empty((theta.shape[0], theta.shape[1]))
        cdef double[:, ::1] out = result
        cdef LossSpec loss = self.spec
        cdef int64_t i, k
        with nogil:
            for i in range(y.shape[0]):
                for k in range(theta.shape[1]):
                    out[i, k] = loss_room(&loss, y[i], theta[i, k])
        return result

    def imbalance(self, const double[::1] y, const double[::1] weights, const double[:, ::1] theta):
        """For one output, the weighted sums of a feasible theta, of its room and of its size."""
        cdef Sum excess = Sum(0, 0), capacity = Sum(0, 0), size = Sum(0, 0)
        cdef double[CHUNK] rooms, sizes
        cdef LossSpec loss = self.spec
        cdef int64_t chunk, first, count, i
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                first, count = chunk * CHUNK, min(CHUNK, y.shape[0] - chunk * CHUNK)
                for i in range(count):
                    rooms[i] = loss_room(&loss, y[first + i], theta[first + i, 0])
                    sizes[i] = fabs(theta[first + i, 0])
                add_weighted(&excess, &weights[first], &theta[first, 0], count)
                add_weighted(&capacity, &weights[first], rooms, count)
                add_weighted(&size, &weights[first], sizes, count)
        return np.array([excess.total, capacity.total, size.total])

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
