"""The losses over all samples. `weights` are the sample weights, which sum to one."""

import numpy as np

from libc.math cimport fabs, log
from libc.stdint cimport int64_t

from pdsolvers._kernels.logistic cimport (
    CHUNK, chunks, logistic_conjugates, logistic_slopes, logistic_values,
)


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
    Sum* running, const double* weights, const double* values, int64_t count
) noexcept nogil:
    # Terms of one sign lose little in sums of eight.
    cdef int64_t first, i
    cdef double part
    for first in range(0, count, 8):
        part = 0
        for i in range(first, min(first + 8, count)):
            part += weights[i] * values[i]
        add(running, part)


cdef inline void fill_rooms(
    LossSpec loss, const double* y, const double* theta, int64_t count, double* out
) noexcept nogil:
    # How far each theta can move either way: zero on a bound, so that kinks stay exact.
    cdef int64_t i
    for i in range(count):
        out[i] = min(theta[i] - lower_bound(&loss, y[i]), upper_bound(&loss, y[i]) - theta[i])
        out[i] = min(out[i], 1 + fabs(theta[i]))


cdef class LossKernel:
    def __init__(self, LossKind kind, bint mirrored, double gamma, double low, double high):
        self.spec = LossSpec(kind, mirrored, gamma, low, high)

    def value(self, const double[::1] y, const double[::1] weights, const double[:, ::1] z):
        """The weighted sum of the losses at the predictions `z`."""
        cdef int64_t i, K = z.shape[1]
        cdef double[::1] work = np.empty(K)
        cdef Sum running = Sum(0, 0)
        cdef double[CHUNK] values
        cdef int64_t chunk, count
        if self.spec.kind == LOGISTIC:
            with nogil:
                for chunk in range(chunks(y.shape[0])):
                    i = chunk * CHUNK
                    count = min(CHUNK, y.shape[0] - i)
                    logistic_values(&y[i], &z[i, 0], count, values)
                    add_weighted(&running, &weights[i], values, count)
            return running.total
        with nogil:
            for i in range(y.shape[0]):
                if weights[i] != 0:
                    add(&running, weights[i] * loss_value(&self.spec, y[i], &z[i, 0], K, &work[0]))
        return running.total

    def conjugate(
        self, const double[::1] y, const double[::1] weights, const double[:, ::1] theta,
        double scale,
    ):
        """The weighted sum of the conjugates at `scale * theta`, which must be feasible."""
        cdef int64_t i, k, K = theta.shape[1]
        cdef double[::1] scaled = np.empty(K)
        cdef Sum running = Sum(0, 0)
        cdef double[CHUNK] values
        cdef int64_t chunk, count
        if self.spec.kind == LOGISTIC:
            with nogil:
                for chunk in range(chunks(y.shape[0])):
                    i = chunk * CHUNK
                    count = min(CHUNK, y.shape[0] - i)
                    logistic_conjugates(&y[i], &theta[i, 0], scale, count, values)
                    add_weighted(&running, &weights[i], values, count)
            return running.total
        with nogil:
            for i in range(y.shape[0]):
                if weights[i] != 0:
                    for k in range(K):
                        scaled[k] = scale * theta[i, k]
                    add(&running, weights[i] * loss_conjugate(&self.spec, y[i], &scaled[0], K))
        return running.total

    def gradient(self, const double[::1] y, const double[:, ::1] z):
        """A (sub)gradient of each sample's loss."""
        result = np.empty((z.shape[0], z.shape[1]))
        cdef double[:, ::1] theta = result
        cdef int64_t i
        with nogil:
            if self.spec.kind == LOGISTIC and y.shape[0]:
                logistic_slopes(&y[0], &z[0, 0], y.shape[0], &theta[0, 0])
            else:
                for i in range(y.shape[0]):
                    loss_gradient(&self.spec, y[i], &z[i, 0], z.shape[1], &theta[i, 0])
        return result

    def project(self, const double[::1] y, const double[:, ::1] theta):
        """A feasible copy of `theta`; the same values if they are feasible."""
        result = np.empty((theta.shape[0], theta.shape[1]))
        cdef double[:, ::1] out = result
        cdef int64_t i, k, K = theta.shape[1]
        cdef double others
        with nogil:
            for i in range(y.shape[0]):
                if self.spec.kind != SOFTMAX:
                    out[i, 0] = into_box(&self.spec, y[i], theta[i, 0])
                    continue
                for k in range(K):
                    out[i, k] = clip(theta[i, k], 0, 1)
                others = other_classes(&out[i, 0], K, <int64_t> y[i])
                if others > 1:
                    for k in range(K):
                        out[i, k] /= others
                out[i, <int64_t> y[i]] = -min(others, 1)
        return result

    def link(self, const double[::1] y, const double[:, ::1] theta):
        """Predictions at which the gradient of a smooth loss is the feasible `theta`."""
        result = np.empty((theta.shape[0], theta.shape[1]))
        cdef double[:, ::1] z = result
        cdef int64_t i, k
        cdef double p, last = -1, logit = 0
        with nogil:
            for i in range(y.shape[0]):
                if self.spec.kind == BOX:
                    z[i, 0] = y[i] + self.spec.gamma * theta[i, 0]
                elif self.spec.kind == LOGISTIC:
                    p = clip(-y[i] * theta[i, 0], 1e-300, 1 - 1e-16)
                    if p != last:  # a cold start repeats one value
                        last, logit = p, log(p / (1 - p))
                    z[i, 0] = -y[i] * logit
                else:
                    for k in range(theta.shape[1]):
                        z[i, k] = log(max(theta[i, k] + (k == <int64_t> y[i]), 1e-300))
        return result

    def imbalance(self, const double[::1] y, const double[::1] weights, const double[:, ::1] theta):
        """For one output, the weighted sums of a feasible theta, of its room and of its size."""
        cdef Sum excess = Sum(0, 0), capacity = Sum(0, 0), size = Sum(0, 0)
        cdef double[CHUNK] values
        cdef int64_t chunk, first, count, i
        with nogil:
            for chunk in range(chunks(y.shape[0])):
                first = chunk * CHUNK
                count = min(CHUNK, y.shape[0] - first)
                add_weighted(&excess, &weights[first], &theta[first, 0], count)
                fill_rooms(self.spec, &y[first], &theta[first, 0], count, values)
                add_weighted(&capacity, &weights[first], values, count)
                for i in range(count):
                    values[i] = fabs(theta[first + i, 0])
                add_weighted(&size, &weights[first], values, count)
        return np.array([excess.total, capacity.total, size.total])

    def rooms(self, const double[::1] y, const double[:, ::1] theta):
        """For one output, the distance of each feasible theta from its nearer bound."""
        result = np.empty((theta.shape[0], 1))
        cdef double[:, ::1] out = result
        if y.shape[0]:
            with nogil:
                fill_rooms(self.spec, &y[0], &theta[0, 0], y.shape[0], &out[0, 0])
        return result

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
