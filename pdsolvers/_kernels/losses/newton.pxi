"""The smoothed losses of the augmented Lagrangian. The penalties' kernels smooth theirs alike.

A kink is smoothed into the projection of t = sharpness * argument on an interval or a ball. Plain
semismooth Newton gives it no curvature outside, and so keeps stepping across narrow ones. As in
Chan, Golub and Mulet (1999), each kink also keeps a `guess` of its dual that follows the
linearised equations; while guess and projection disagree, the kink keeps the secant's curvature.

The *_line functions return the first and second derivative along a direction.
"""


def box_line(
    LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    const double[:, ::1] argument, const double[:, ::1] direction, double step, double sharpness,
    int64_t start, int64_t stop,
):
    """Return the derivatives of a BOX loss, where 1 / gamma is `sharpness`, at a residual."""
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t i
    cdef const double* residuals = &argument[0, 0]
    cdef const double* moves = &direction[0, 0]
    cdef double slope = 0, second = 0, t, theta, weighted
    with nogil:
        for i in range(start, stop):
            t = sharpness * (residuals[i] + step * moves[i])
            theta = into_box(&loss, y[i], t)
            weighted = weights[i] * moves[i]
            slope += weighted * theta
            second += weighted * moves[i] * (theta == t)
    return slope, sharpness * second


def box_move(
    LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    double[:, ::1] argument, const double[:, ::1] direction, double step, double sharpness,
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


def curved_line(
    LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    const double[:, ::1] argument, const double[:, ::1] direction, double step,
    double[:, ::1] theta, double[::1] curvature, int64_t start, int64_t stop,
):
    """Return a curved loss's derivatives. Set theta and, but for a softmax, the curvature."""
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t i, k, K = theta.shape[1]
    cdef double[::1] z = np.empty(K)
    cdef double slope = 0, second = 0, d, own, mean, square
    cdef double[CHUNK] scores
    cdef int64_t chunk, first, last
    with nogil:
        if loss.kind != SOFTMAX:
            for chunk in range(chunks(stop - start)):
                first = start + chunk * CHUNK
                last = min(first + CHUNK, stop)
                for i in range(first, last):
                    scores[i - first] = argument[i, 0] + step * direction[i, 0]
                chunk_slopes(loss, &y[first], scores, last - first, 1, &theta[first, 0])
                for i in range(first, last):
                    own, d = theta[i, 0], direction[i, 0]
                    curvature[i] = weights[i] * loss_scaling(&loss, y[i], own)
                    slope += weights[i] * own * d
                    second += curvature[i] * d * d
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
                second += weights[i] * (square - mean * mean)
    return slope, second


def stale_rows(
    const double[::1] curvature, const double[::1] held, double slack, double negligible
):
    """Return the rows whose `held` curvature is off beyond the slack, and how many have any."""
    found = np.empty(curvature.shape[0] + 1, np.int64)
    cdef int64_t[::1] rows = found
    cdef int64_t chunk, first, count, i, stale = 0, active = 0
    cdef double[CHUNK] excess
    cdef double missing, allowed
    with nogil:
        # In two loops, neither of which has a branch to mispredict.
        for chunk in range(chunks(curvature.shape[0])):
            first, count = chunk * CHUNK, min(CHUNK, curvature.shape[0] - chunk * CHUNK)
            for i in range(count):
                missing = curvature[first + i] - held[first + i]
                # Too much curvature is never negligible: it would push a dual off its box.
                allowed = slack * curvature[first + i] + (negligible if missing > 0 else 0)
                excess[i] = fabs(missing) - allowed
            for i in range(count):
                rows[stale] = first + i
                stale += excess[i] > 0
                active += curvature[first + i] > negligible
    return found[:stale], active
