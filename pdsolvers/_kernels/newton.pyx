"""The smoothed terms of the augmented Lagrangian.

A kink is smoothed into the projection of t = sharpness * argument on an interval or a ball. Plain
semismooth Newton gives it no curvature outside, and so keeps stepping across narrow ones. As in
Chan, Golub and Mulet (1999), each kink also keeps a `guess` of its dual that follows the
linearised equations; while guess and projection disagree, the kink keeps the secant's curvature.

The *_line functions return the first and second derivative along a direction.
"""

import numpy as np

from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from pdsolvers._kernels.logistic cimport CHUNK, chunks, logistic_slopes
from pdsolvers._kernels.losses cimport (
    LOGISTIC, LossKernel, LossSpec, clip, into_box, loss_gradient,
)
from pdsolvers._kernels.prox cimport ball_multiplier, outer_share, row_dual_prox


cdef inline double secant_share(
    double t, double projection, double guess, double half_width
) noexcept nogil:
    # The share of the sharpness that is left as curvature: 1 inside the interval.
    cdef double doubt = fabs(projection - guess)
    if t == projection:
        return half_width > 0
    return min(doubt / (min(doubt, half_width) + fabs(t - projection)), 1)


def box_line(
    LossKernel loss_kernel, double sharpness, const double[::1] y, const double[::1] weights,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    int64_t start, int64_t stop,
):
    """A BOX loss. `argument` is the residual, and `sharpness` stands for 1 / gamma."""
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t i
    cdef const double* residuals = &argument[0, 0]
    cdef const double* moves = &direction[0, 0]
    cdef double slope = 0, bend = 0, t, theta, weighted
    with nogil:
        for i in range(start, stop):
            t = sharpness * (residuals[i] + step * moves[i])
            theta = into_box(&loss, y[i], t)
            weighted = weights[i] * moves[i]
            slope += weighted * theta
            bend += weighted * moves[i] * (theta == t)
    return slope, sharpness * bend


def box_move(
    LossKernel loss_kernel, double sharpness, const double[::1] y, const double[::1] weights,
    double[:, ::1] argument, const double[:, ::1] direction, double step,
    const double[:, ::1] anchor, double[:, ::1] guess, double[:, ::1] theta, double[::1] curvature,
    int64_t start, int64_t stop,
):
    """Take the step, and set theta and the weighted curvature. `guess` is None without kinks.

    Returns the weighted sums of |theta - anchor| squared, and times the size of the duals.
    """
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t i
    cdef double half_width = 0.5 * (loss.high - loss.low), squares = 0, products = 0
    cdef bint bounded = isfinite(half_width)
    cdef double t, new, share, change
    with nogil:
        for i in range(start, stop):
            argument[i, 0] += step * direction[i, 0]
            t = sharpness * argument[i, 0]
            new = into_box(&loss, y[i], t)
            share = new == t
            if guess is not None:
                if step != 0:
                    guess[i, 0] = theta[i, 0]
                    if curvature[i] != 0:
                        change = curvature[i] / weights[i] * direction[i, 0]
                        guess[i, 0] = into_box(&loss, y[i], theta[i, 0] + change)
                if new != guess[i, 0]:
                    share = secant_share(t, new, guess[i, 0], half_width)
                    share = share if share > 1e-6 else 0  # not worth a row of the Hessian
                change = fabs(new - anchor[i, 0])
                squares += weights[i] * change * change
                products += weights[i] * change * (half_width if bounded else fabs(new))
            theta[i, 0] = new
            curvature[i] = weights[i] * sharpness * share
    return squares, products


def logistic_line(
    LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] theta, double[::1] curvature, int64_t start, int64_t stop,
):
    """The log loss. Also sets theta and, unless it is the softmax, the weighted curvature."""
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t i, k, K = theta.shape[1]
    cdef double[::1] z = np.empty(K)
    cdef double slope = 0, bend = 0, d, own, mean, square
    cdef double[CHUNK] scores
    cdef int64_t chunk, first, last
    with nogil:
        if loss.kind == LOGISTIC:
            for chunk in range(chunks(stop - start)):
                first = start + chunk * CHUNK
                last = min(first + CHUNK, stop)
                for i in range(first, last):
                    scores[i - first] = argument[i, 0] + step * direction[i, 0]
                logistic_slopes(&y[first], scores, last - first, &theta[first, 0])
                for i in range(first, last):
                    own, d = theta[i, 0], direction[i, 0]
                    curvature[i] = weights[i] * fabs(own) * (1 - fabs(own))
                    slope += weights[i] * own * d
                    bend += curvature[i] * d * d
        else:
            for i in range(start, stop):
                for k in range(K):
                    z[k] = argument[i, k] + step * direction[i, k]
                loss_gradient(&loss, y[i], &z[0], K, &theta[i, 0])
                mean = square = 0
                for k in range(K):
                    # Measured from the true class, whose own term then drops out.
                    d = direction[i, k] - direction[i, <int64_t> y[i]]
                    mean += theta[i, k] * d
                    square += theta[i, k] * d * d
                slope += weights[i] * mean
                bend += weights[i] * (square - mean * mean)
    return slope, bend


def stale_rows(
    const double[::1] curvature, const double[::1] held, double slack, double negligible
):
    """The rows whose `held` curvature is off by more than the slack, and how many have any."""
    found = np.empty(curvature.shape[0] + 1, np.int64)
    cdef int64_t[::1] rows = found
    cdef int64_t i, stale = 0, active = 0
    cdef double allowed
    with nogil:
        for i in range(curvature.shape[0]):
            rows[stale] = i
            # Too much curvature is never negligible: it would push a predicted dual off its box.
            allowed = slack * curvature[i] + negligible * (held[i] < curvature[i])
            stale += fabs(curvature[i] - held[i]) > allowed
            active += curvature[i] > negligible
    return found[:stale], active


def row_line(
    const double[::1] radii, const double[::1] quadratic, const double[::1] sharpness,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] dual,
):
    """Terms radius |d| + quadratic d^2: edges, operator rows and l1. Also sets their dual."""
    cdef int64_t e, k
    cdef double slope = 0, bend = 0, t, d, share
    with nogil:
        for e in range(dual.shape[0]):
            for k in range(dual.shape[1]):
                d = direction[e, k]
                t = sharpness[e] * (argument[e, k] + step * d)
                dual[e, k] = row_dual_prox(t, radii[e], quadratic[e], sharpness[e])
                share = fabs(t) <= radii[e]
                if quadratic[e] != 0:
                    share = max(share, outer_share(quadratic[e], sharpness[e]))
                slope += dual[e, k] * d
                bend += share * sharpness[e] * d * d
    return slope, bend


def row_move(
    const double[::1] radii, const double[::1] quadratic, const double[::1] sharpness,
    double[:, ::1] argument, const double[:, ::1] direction, double step, double margin,
    double[:, ::1] guess, double[:, ::1] curvature,
):
    """Take the step, and set the curvature. Guesses stay a share `margin` inside their bounds."""
    cdef int64_t e, k
    cdef double t, share, radius, inner
    with nogil:
        for e in range(guess.shape[0]):
            radius, inner = radii[e], radii[e] * (1 - margin)
            for k in range(guess.shape[1]):
                if step != 0:
                    t = clip(sharpness[e] * argument[e, k], -radius, radius)
                    guess[e, k] = t + curvature[e, k] * direction[e, k]
                    argument[e, k] += step * direction[e, k]
                guess[e, k] = clip(guess[e, k], -inner, inner)
                t = sharpness[e] * argument[e, k]
                share = secant_share(t, clip(t, -radius, radius), guess[e, k], radius)
                if quadratic[e] != 0:
                    share = max(share, outer_share(quadratic[e], sharpness[e]))
                curvature[e, k] = sharpness[e] * share


def group_line(
    const int64_t[::1] indptr, const double[::1] radii, const double[::1] sharpness,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] dual, double[::1] multipliers, double[::1] diagonal, double[:, ::1] normals,
):
    """Group norms, with a row per membership. Also sets their dual and their Hessian.

    A group's Hessian is diag(diagonal) - outer(normal, normal); inside its ball normal is zero.
    """
    cdef int64_t g, at, k, start, stop, K = dual.shape[1]
    cdef double slope = 0, bend = 0, m, shrink, mass, along, d
    with nogil:
        for g in range(radii.shape[0]):
            start, stop = indptr[g], indptr[g + 1]
            for at in range(start, stop):
                mass = 0
                for k in range(K):
                    dual[at, k] = sharpness[at] * (argument[at, k] + step * direction[at, k])
                    mass += dual[at, k] * dual[at, k]
                diagonal[at] = mass
            m = ball_multiplier(
                &diagonal[start], &sharpness[start], stop - start, radii[g], multipliers[g]
            )
            multipliers[g] = m
            mass = along = 0
            for at in range(start, stop):
                shrink = 1 / (1 + m * sharpness[at]) if m > 0 else 1
                diagonal[at] = sharpness[at] * shrink
                for k in range(K):
                    d = direction[at, k]
                    dual[at, k] *= shrink
                    normals[at, k] = diagonal[at] * dual[at, k]
                    mass += normals[at, k] * dual[at, k]
                    along += normals[at, k] * d
                    slope += dual[at, k] * d
                    bend += diagonal[at] * d * d
            shrink = 1 / sqrt(mass) if m > 0 else 0
            bend -= (along * shrink) * (along * shrink)
            for at in range(start, stop):
                for k in range(K):
                    normals[at, k] *= shrink
    return slope, bend


def group_guess(
    const int64_t[::1] indptr, const double[::1] radii, const double[:, ::1] direction,
    const double[:, ::1] dual, const double[::1] diagonal, const double[:, ::1] normals,
    double[:, ::1] guess,
):
    """The duals that the linearised equations predict for a full step, pulled into their balls."""
    cdef int64_t g, at, k, K = dual.shape[1]
    cdef double along, norm2, shrink
    with nogil:
        for g in range(radii.shape[0]):
            along = norm2 = 0
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    along += normals[at, k] * direction[at, k]
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    guess[at, k] = (
                        dual[at, k] + diagonal[at] * direction[at, k] - along * normals[at, k]
                    )
                    norm2 += guess[at, k] * guess[at, k]
            if norm2 > radii[g] * radii[g]:
                shrink = radii[g] / sqrt(norm2)
                for at in range(indptr[g], indptr[g + 1]):
                    for k in range(K):
                        guess[at, k] *= shrink


def soften_normals(
    const int64_t[::1] indptr, const double[::1] radii, const double[:, ::1] dual,
    const double[:, ::1] guess, double margin, double[:, ::1] normals,
):
    """Leave each group some radial curvature, as far as its guess and its dual disagree."""
    cdef int64_t g, at, k, K = dual.shape[1]
    cdef double agreement
    with nogil:
        for g in range(radii.shape[0]):
            agreement = 0
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    agreement += guess[at, k] * dual[at, k]
            agreement = sqrt(clip(agreement / (radii[g] * radii[g]), 0, 1 - margin))
            for at in range(indptr[g], indptr[g + 1]):
                for k in range(K):
                    normals[at, k] *= agreement
