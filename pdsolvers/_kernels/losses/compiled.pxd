# Every loss, for one sample. `z` holds its K predictions and `theta` its K dual variables.
#
# A function that depends on the kind names each, and gives NaN for one that it does not know.
# The piecewise losses are one kind, BOX, known by its conjugate
#     loss*(theta) = y theta + gamma / 2 theta^2   on   low <= theta <= high.
# For a classifier (`mirrored`) the box is that of y = +1, and y < 0 takes its mirror image.

from libc.math cimport NAN, copysign, exp, expm1, fabs, log, log1p
from libc.stdint cimport int64_t


cdef extern from "losses/elementary.h" nogil:
    void exp_each "pd_exp_each"(double* x, int64_t count)
    void log_each "pd_log_each"(double base, double* x, int64_t count)


cpdef enum LossKind:
    BOX
    LOGISTIC
    SOFTMAX
    POISSON


cdef enum:
    # Far beyond any count, and yet a wild step leaves the slopes' squares finite.
    LARGEST_LOG_MEAN = 300


cdef struct LossSpec:
    LossKind kind
    bint mirrored
    double gamma
    double low
    double high


cdef class LossKernel:
    cdef LossSpec spec


cdef inline double clip(double x, double low, double high) noexcept nogil:
    x = x if x > low else low
    return x if x < high else high


cdef inline double into_box(const LossSpec* loss, double y, double theta) noexcept nogil:
    # Multiplying by the label's sign avoids a branch that cannot be predicted.
    cdef double side = copysign(1.0, y) if loss.mirrored else 1.0
    return side * clip(side * theta, loss.low, loss.high)


cdef inline double box_slope(
    const LossSpec* loss, double y, double residual, double gamma
) noexcept nogil:
    # The maximiser of theta residual - gamma / 2 theta^2 in the box.
    return into_box(loss, y, residual / gamma if gamma > 0 else residual * 1e300)


cdef inline double box_value(const LossSpec* loss, double y, double z) noexcept nogil:
    cdef double slope = box_slope(loss, y, z - y, loss.gamma)
    return slope * (z - y - 0.5 * loss.gamma * slope)


cdef inline double box_conjugate(const LossSpec* loss, double y, double theta) noexcept nogil:
    return theta * (y + 0.5 * loss.gamma * theta)


cdef inline double sigmoid(double t) noexcept nogil:
    return 1 / (1 + exp(-t if t > -700 else 700))


cdef inline double mean_count(double z) noexcept nogil:
    return exp(min(z, <double> LARGEST_LOG_MEAN))


cdef inline double entropy_term(double p) noexcept nogil:
    return p * log(p) if p > 0 else 0


cdef inline double softmax(const double* z, int64_t K, double* out) noexcept nogil:
    # Write the probabilities and return the logarithm of their normaliser.
    cdef int64_t k
    cdef double top = z[0], total = 0
    for k in range(1, K):
        top = z[k] if z[k] > top else top
    for k in range(K):
        out[k] = z[k] - top
    exp_each(out, K)
    for k in range(K):
        total += out[k]
    for k in range(K):
        out[k] *= 1 / total
    return top + log(total)


cdef inline double other_classes(const double* p, int64_t K, int64_t label) noexcept nogil:
    # Return 1 - p[label], without the cancellation.
    cdef int64_t k
    cdef double total = 0
    for k in range(K):
        total += p[k] if k != label else 0
    return total


cdef inline double loss_value(
    const LossSpec* loss, double y, const double* z, int64_t K, double* work
) noexcept nogil:
    # `work` has space for K numbers.
    cdef double t
    if loss.kind == BOX:
        return box_value(loss, y, z[0])
    if loss.kind == LOGISTIC:
        t = -y * z[0]
        return 0.5 * (t + fabs(t)) + log1p(exp(-fabs(t)))
    if loss.kind == POISSON:
        if y == 0:
            return exp(z[0])
        t = z[0] - log(y)
        return y * (expm1(t) - t)
    if loss.kind == SOFTMAX:
        t = softmax(z, K, work) - z[<int64_t> y]
        return t if t > 0.1 else -log1p(-other_classes(work, K, <int64_t> y))
    return NAN


cdef inline void loss_gradient(
    const LossSpec* loss, double y, const double* z, int64_t K, double* theta
) noexcept nogil:
    if loss.kind == BOX:
        theta[0] = box_slope(loss, y, z[0] - y, loss.gamma)
    elif loss.kind == LOGISTIC:
        theta[0] = -y * sigmoid(-y * z[0])
    elif loss.kind == POISSON:
        theta[0] = mean_count(z[0]) - y
    elif loss.kind == SOFTMAX:
        softmax(z, K, theta)
        theta[<int64_t> y] = -other_classes(theta, K, <int64_t> y)
    else:
        theta[0] = NAN


cdef inline double loss_link(const LossSpec* loss, double y, double t, int64_t k) noexcept nogil:
    # Return a score of output k at which the gradient of a smooth loss is the feasible dual t.
    if loss.kind == BOX:
        return y + loss.gamma * t
    if loss.kind == LOGISTIC:
        t = clip(-y * t, 1e-300, 1 - 1e-16)
        return -y * log(t / (1 - t))
    if loss.kind == POISSON:
        return log(max(y + t, 1e-300))
    return log(max(t + (k == <int64_t> y), 1e-300)) if loss.kind == SOFTMAX else NAN


cdef inline double loss_scaling(const LossSpec* loss, double y, double theta) noexcept nogil:
    # Return the affine scaling of theta: the curvature, or for BOX the distance to an end of its
    # interval, so that a dual at an end stays there.
    cdef double own = theta * copysign(1.0, y) if loss.mirrored else theta
    if loss.kind == BOX:
        return min(min(own - loss.low, loss.high - own), 1 + fabs(theta))
    if loss.kind == POISSON:
        return y + theta
    return fabs(theta) * (1 - fabs(theta)) if loss.kind == LOGISTIC or loss.kind == SOFTMAX else NAN


cdef inline void project_dual(
    const LossSpec* loss, double y, double* theta, int64_t K
) noexcept nogil:
    # Move theta into the domain of the conjugate. A feasible theta stays as it is.
    cdef int64_t k
    cdef double others
    if loss.kind == BOX or loss.kind == LOGISTIC:
        theta[0] = into_box(loss, y, theta[0])
    elif loss.kind == POISSON:
        theta[0] = max(theta[0], -y)
    elif loss.kind == SOFTMAX:
        for k in range(K):
            theta[k] = clip(theta[k], 0, 1)
        others = other_classes(theta, K, <int64_t> y)
        for k in range(K * (others > 1)):
            theta[k] /= others
        theta[<int64_t> y] = -min(others, 1)
    else:
        theta[0] = NAN


cdef inline double binary_entropy_term(double p) noexcept nogil:
    # Return (1 - p) log(1 - p), accurately for small p.
    return (1 - p) * log1p(-p) if p < 1 else 0


cdef inline double loss_conjugate(
    const LossSpec* loss, double y, const double* theta, int64_t K
) noexcept nogil:
    # `theta` must be feasible.
    cdef int64_t k
    cdef double total = 0
    if loss.kind == BOX:
        return box_conjugate(loss, y, theta[0])
    if loss.kind == LOGISTIC:
        return entropy_term(-y * theta[0]) + binary_entropy_term(-y * theta[0])
    if loss.kind == POISSON:
        if y == 0:
            return entropy_term(theta[0]) - theta[0]
        return theta[0] * (log(y) - 1) + y * binary_entropy_term(-theta[0] / y)
    for k in range(K):
        total += binary_entropy_term(-theta[k]) if k == <int64_t> y else entropy_term(theta[k])
    return total if loss.kind == SOFTMAX else NAN


cdef inline void dual_step(
    const LossSpec* loss, double y, const double* z, double q, int64_t K, double accuracy,
    double* theta, double* link, double* change, double* work,
) noexcept nogil:
    # Replace theta by the minimiser over t of  loss*(t) - z t + q / 2 |t - theta|^2,  q >= 0,
    # and write the difference to `change`. `work` has space for 2 K numbers.
    #
    # The curved losses have no closed form. They take Newton steps on `link`, the prediction
    # whose gradient is theta, until one is shorter than `accuracy`. BOX does not read `link`.
    cdef double new = NAN
    if loss.kind == SOFTMAX:
        softmax_step(<int64_t> y, z, q, K, accuracy, theta, link, change, work)
        return
    if loss.kind == BOX:
        new = box_slope(loss, y, z[0] - y + q * theta[0], q + loss.gamma)
    elif loss.kind == LOGISTIC:
        new = logistic_step(y, z[0], q, accuracy, theta[0], link)
    elif loss.kind == POISSON:
        new = poisson_step(z[0], q, accuracy, y + theta[0], link) - y
    change[0] = new - theta[0]
    theta[0] = new


cdef inline double logistic_step(
    double y, double z, double q, double accuracy, double theta, double* link
) noexcept nogil:
    # Solve t + q (sigmoid(t) - p0) = -y z, whose root lies between the old t and -y z.
    cdef double t = -y * link[0], goal = -y * z, start = -y * theta
    cdef double low = min(t, goal), high = max(t, goal), p = start
    cdef double miss, step, last = 1e300
    cdef int _
    for _ in range(100):
        miss = goal - t - q * (p - start)
        step = miss / (1 + q * p * (1 - p))
        if fabs(step) <= accuracy:
            t += step
            p = sigmoid(t)
            break
        if miss > 0:
            low = t
        else:
            high = t
        # Newton can bounce across the inflection point; bisect when it does not close in.
        if not low <= t + step <= high or fabs(step) > 0.9 * last:
            step = 0.5 * (low + high) - t
        last = fabs(step)
        t += step
        p = sigmoid(t)
    link[0] = -y * t
    return -y * p


cdef inline double poisson_step(
    double z, double q, double accuracy, double mean, double* link
) noexcept nogil:
    # Solve t + q (exp(t) - mean) = z, and return exp(t). From above, Newton's steps only fall.
    cdef double t = link[0] + (z - link[0]) / (1 + q * mean), goal = z + q * mean
    cdef double step = t - link[0]
    cdef int _
    if step > 1 and q > 0:  # far above, they would fall slowly
        t = min(t, log(max(goal + log(q), 1) / q))
    for _ in range(100):
        mean = mean_count(t)
        if fabs(step) <= accuracy:
            break
        step = (goal - t - q * mean) / (1 + q * mean)
        t += step
    link[0] = t
    return mean


cdef inline void softmax_step(
    int64_t label, const double* z, double q, int64_t K, double accuracy,
    double* theta, double* link, double* change, double* work,
) noexcept nogil:
    # Solve link + q (softmax(link) - p0) = z + constant. `change` holds p0 meanwhile.
    cdef double* p = work
    cdef double* step = work + K
    cdef double mass, shift, damping, size, chance, rise, fall, length
    cdef int64_t k
    cdef int _
    for k in range(K):
        p[k] = theta[k]
    p[label] = max(1 + theta[label], 0)
    for k in range(K):
        change[k] = p[k]
    for _ in range(200):
        mass = shift = 0
        for k in range(K):
            damping = 1 / (1 + q * p[k])
            step[k] = z[k] - link[k] - q * (p[k] - change[k])
            shift += p[k] * damping * step[k]
            mass += p[k] * damping
        size = 0
        length = 1
        for k in range(K):
            step[k] = (step[k] - shift / mass) / (1 + q * p[k])
            # A class whose probability stays below 0.1 / q may move any distance.
            if step[k] > accuracy:
                # A dual of exactly zero, as at a cold start, still has a finite link.
                chance = p[k] if p[k] > 0 else exp(min(link[k] - link[label], 0.0))
                rise = log(0.1 / (q * chance + 1e-300)) if q * chance < 0.03 else 1
                length = min(length, rise / step[k])
                size = max(size, step[k] if step[k] > rise - 2 or accuracy < 0.1 else 0)
            elif step[k] < -accuracy:
                fall = -step[k] if q * p[k] > 0.1 or accuracy < 0.1 else 0
                if q * p[k] > 0.1:
                    length = min(length, 2 / fall)
                size = max(size, fall)
        for k in range(K):
            link[k] += length * step[k]
        softmax(link, K, p)
        if size <= accuracy:
            break
    p[label] = -other_classes(p, K, label)
    for k in range(K):
        change[k] = p[k] - theta[k]
        theta[k] = p[k]
