# Proximal maps of the penalties' pieces and of their conjugates.

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from pdsolvers._kernels.losses.compiled cimport clip


cdef inline double soft_threshold(double x, double threshold) noexcept nogil:
    return x - clip(x, -threshold, threshold)


cdef inline double outer_share(double quadratic, double step) noexcept nogil:
    # The slope of `row_dual_prox` outside [-radius, radius].
    return 2 * quadratic / (2 * quadratic + step)


cdef inline double row_dual_prox(
    double t, double radius, double quadratic, double step
) noexcept nogil:
    # The proximal map at t of step h*, where h(d) = radius |d| + quadratic d^2.
    cdef double inside = clip(t, -radius, radius)
    return inside if quadratic == 0 else inside + (t - inside) * outer_share(quadratic, step)


cdef inline double ball_multiplier(
    const double* squares, const double* steps, int64_t size, double radius, double guess
) noexcept nogil:
    # The smallest m >= 0 with  sum squares[j] / (1 + m steps[j])^2 <= radius^2.  Then
    # t[j] / (1 + m steps[j]) is the projection of t on the ball, in the metric 1 / steps.
    cdef double norm2 = 0, slope, shrink, term, m = guess, ratio
    cdef int64_t j
    cdef int _
    for j in range(size):
        norm2 += squares[j]
    if norm2 <= radius * radius:
        return 0
    # Newton on the reciprocal norm, which is concave in m, and linear if the steps are equal.
    for _ in range(60):
        norm2 = slope = 0
        for j in range(size):
            shrink = 1 / (1 + m * steps[j])
            term = squares[j] * shrink * shrink
            norm2 += term
            slope += term * shrink * steps[j]
        ratio = sqrt(norm2) / radius - 1
        m = max(m + ratio * norm2 / slope, 0)
        if fabs(ratio) < 1e-8:
            break
    return m


cdef inline double secant_share(
    double t, double projection, double guess, double half_width
) noexcept nogil:
    # Return the share of the sharpness that is left as curvature, which is 1 inside the interval.
    cdef double doubt = fabs(projection - guess)
    if t == projection:
        return half_width > 0
    return min(doubt / (min(doubt, half_width) + fabs(t - projection)), 1)
