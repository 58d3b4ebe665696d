# A loss over consecutive samples. The binary log loss runs in vector lanes, any other one by one.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from pdsolvers._kernels.losses cimport LOGISTIC, LossSpec, loss_gradient, loss_value


cdef extern from "elementary.h" nogil:
    void exp_each "pd_exp_each"(double* x, int64_t count)
    void log_each "pd_log_each"(double base, double* x, int64_t count)


cdef enum:
    CHUNK = 256  # fits on the stack


cdef inline int64_t chunks(int64_t count) noexcept nogil:
    return (count + CHUNK - 1) // CHUNK


cdef inline void chunk_slopes(
    LossSpec loss, const double* y, const double* z, int64_t count, int64_t K, double* theta
) noexcept nogil:
    cdef int64_t i
    if loss.kind != LOGISTIC:
        for i in range(count):
            loss_gradient(&loss, y[i], z + i * K, K, theta + i * K)
        return
    for i in range(count):
        theta[i] = -fabs(z[i])
    exp_each(theta, count)
    for i in range(count):
        theta[i] = -y[i] * (theta[i] if y[i] * z[i] > 0 else 1) / (1 + theta[i])


cdef inline void chunk_values(
    LossSpec loss, const double* y, const double* z, int64_t count, int64_t K, double* values,
    double* work,
) noexcept nogil:
    cdef int64_t i
    if loss.kind != LOGISTIC:
        for i in range(count):
            values[i] = loss_value(&loss, y[i], z + i * K, K, work)
        return
    for i in range(count):
        values[i] = -fabs(z[i])
    exp_each(values, count)
    log_each(1, values, count)
    for i in range(count):
        values[i] += 0.5 * (fabs(z[i]) - y[i] * z[i])


cdef inline void logistic_conjugates(
    const double* y, const double* theta, double scale, int64_t count, double* values
) noexcept nogil:
    cdef double[CHUNK] others
    cdef double chance
    cdef int64_t i
    for i in range(count):
        others[i] = scale * y[i] * theta[i]
        values[i] = -others[i]
    log_each(0, values, count)
    log_each(1, others, count)
    for i in range(count):
        chance = -scale * y[i] * theta[i]
        values[i] = chance * values[i] + (1 - chance) * others[i]
