"""The smoothed terms of the augmented Lagrangian along a search direction.

Each function evaluates one term at `argument + step * direction`, writes its gradient (the next
multiplier) and its generalised curvature, and returns the first and second derivative in `step`.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from pdsolvers._kernels.losses cimport (
    BOX, LOGISTIC, LossKernel, LossSpec, into_box, loss_gradient,
)
from pdsolvers._kernels.prox cimport ball_multiplier, outer_share, row_dual_prox


def sample_terms(
    LossKernel loss_kernel, double sharpness, const double[::1] y, const double[::1] weights,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] theta, double[::1] curvature, int64_t start, int64_t stop,
):
    """The losses. For BOX, `argument` is the residual and `sharpness` stands for 1 / gamma.

    `curvature` includes the sample weight. Softmax leaves it alone: theta holds its Hessian.
    """
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t i, k, K = theta.shape[1]
    cdef double[::1] z = np.empty(K)
    cdef double slope = 0, bend = 0, t, d, own, mean, square
    with nogil:
        if loss.kind == BOX:
            for i in range(start, stop):
                d = direction[i, 0]
                t = sharpness * (argument[i, 0] + step * d)
                own = into_box(&loss, y[i], t)
                theta[i, 0] = own
                curvature[i] = weights[i] * sharpness * (own == t)
                slope += weights[i] * own * d
                bend += curvature[i] * d * d
        elif loss.kind == LOGISTIC:
            for i in range(start, stop):
                d = direction[i, 0]
                t = argument[i, 0] + step * d
                loss_gradient(&loss, y[i], &t, 1, &own)
                theta[i, 0] = own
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


def row_terms(
    const double[::1] radii, const double[::1] quadratic, const double[::1] sharpness,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] dual, double[:, ::1] curvature,
):
    """Terms radius |d| + quadratic d^2: edges, operator rows and l1."""
    cdef int64_t e, k
    cdef double slope = 0, bend = 0, t, d
    with nogil:
        for e in range(dual.shape[0]):
            for k in range(dual.shape[1]):
                d = direction[e, k]
                t = sharpness[e] * (argument[e, k] + step * d)
                dual[e, k] = row_dual_prox(t, radii[e], quadratic[e], sharpness[e])
                curvature[e, k] = sharpness[e]
                if fabs(t) > radii[e]:
                    curvature[e, k] *= outer_share(quadratic[e], sharpness[e])
                slope += dual[e, k] * d
                bend += curvature[e, k] * d * d
    return slope, bend


def group_terms(
    const int64_t[::1] indptr, const double[::1] radii, const double[::1] sharpness,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] dual, double[::1] multipliers, double[::1] diagonal, double[:, ::1] normals,
):
    """Group norms, with a row per membership.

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
