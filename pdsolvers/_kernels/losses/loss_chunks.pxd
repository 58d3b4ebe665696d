# A loss over consecutive samples, in vector lanes. The softmax has its classes in them.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from pdsolvers._kernels.losses.compiled cimport (
    BOX, LARGEST_LOG_MEAN, LOGISTIC, POISSON, LossSpec, box_conjugate, box_slope, box_value,
    exp_each, log_each, loss_conjugate, loss_gradient, loss_scaling, loss_value,
)


cdef enum:
    CHUNK = 256  # fits on the stack


cdef inline int64_t chunks(int64_t count) noexcept nogil:
    return (count + CHUNK - 1) // CHUNK


cdef inline void chunk_slopes(
    LossSpec loss, const double* y, const double* z, int64_t count, int64_t K, double* theta
) noexcept nogil:
    cdef int64_t i
    if loss.kind == LOGISTIC:
        for i in range(count):
            theta[i] = -fabs(z[i])
        exp_each(theta, count)
        for i in range(count):
            theta[i] = -y[i] * (theta[i] if y[i] * z[i] > 0 else 1) / (1 + theta[i])
    elif loss.kind == POISSON:
        for i in range(count):
            theta[i] = min(z[i], <double> LARGEST_LOG_MEAN)
        exp_each(theta, count)
        for i in range(count):
            theta[i] -= y[i]
    elif loss.kind == BOX:
        for i in range(count):
            theta[i] = box_slope(&loss, y[i], z[i] - y[i], loss.gamma)
    else:
        for i in range(count):
            loss_gradient(&loss, y[i], z + i * K, K, theta + i * K)


cdef inline void chunk_scalings(
    LossSpec loss, const double* y, const double* theta, int64_t count, double* scalings
) noexcept nogil:
    # The branches are alike, but each tells the compiler the kind, so that it can use vector lanes.
    cdef int64_t i
    if loss.kind == BOX:
        for i in range(count):
            scalings[i] = loss_scaling(&loss, y[i], theta[i])
    elif loss.kind == LOGISTIC:
        for i in range(count):
            scalings[i] = loss_scaling(&loss, y[i], theta[i])
    else:
        for i in range(count):
            scalings[i] = loss_scaling(&loss, y[i], theta[i])


cdef inline void chunk_values(
    LossSpec loss, const double* y, const double* z, int64_t count, int64_t K, double* values,
    double* work,
) noexcept nogil:
    cdef int64_t i
    if loss.kind == BOX:
        for i in range(count):
            values[i] = box_value(&loss, y[i], z[i])
    elif loss.kind == LOGISTIC:
        for i in range(count):
            values[i] = -fabs(z[i])
        exp_each(values, count)
        log_each(1, values, count)
        for i in range(count):
            values[i] += 0.5 * (fabs(z[i]) - y[i] * z[i])
    elif loss.kind == POISSON:
        poisson_values(loss, y, z, count, values)
    else:
        for i in range(count):
            values[i] = loss_value(&loss, y[i], z + i * K, K, work)


cdef inline void poisson_values(
    LossSpec loss, const double* y, const double* z, int64_t count, double* values
) noexcept nogil:
    cdef double[CHUNK] errors
    cdef int64_t i
    for i in range(count):
        errors[i] = y[i] + (y[i] == 0)
    log_each(0, errors, count)
    for i in range(count):
        errors[i] = z[i] - errors[i]
        values[i] = min(errors[i], 700.0)
    exp_each(values, count)
    for i in range(count):
        values[i] = y[i] * (values[i] - 1 - errors[i]) + (y[i] == 0) * values[i]
    for i in range(count):
        if not 0.03 < fabs(errors[i]) < 700:  # the difference has lost digits, or met the cap
            values[i] = loss_value(&loss, y[i], z + i, 1, NULL)


cdef inline void chunk_conjugates(
    LossSpec loss, const double* y, const double* theta, double scale, int64_t count, int64_t K,
    double* values, double* work,
) noexcept nogil:
    # Write each sample's conjugate at scale * theta to `values`.
    cdef double[CHUNK] others
    cdef double own
    cdef int64_t i, k
    if loss.kind == BOX:
        for i in range(count):
            values[i] = box_conjugate(&loss, y[i], scale * theta[i])
    elif loss.kind == LOGISTIC:
        for i in range(count):
            others[i] = scale * y[i] * theta[i]
            values[i] = -others[i]
        log_each(0, values, count)
        log_each(1, others, count)
        for i in range(count):
            own = -scale * y[i] * theta[i]
            values[i] = own * values[i] + (1 - own) * others[i]
    elif loss.kind == POISSON:
        for i in range(count):
            own = scale * theta[i]
            values[i] = y[i] + (y[i] == 0) * own
            others[i] = (y[i] != 0) * own / (y[i] + (y[i] == 0))
        log_each(0, values, count)
        log_each(1, others, count)
        for i in range(count):
            own = scale * theta[i]
            values[i] = own * (values[i] - 1) + (y[i] + own) * others[i]
    else:
        for i in range(count):
            for k in range(K):
                work[k] = scale * theta[i * K + k]
            values[i] = loss_conjugate(&loss, y[i], work, K)
