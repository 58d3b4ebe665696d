"""Dual coordinate ascent (Shalev-Shwartz and Zhang 2013), with penalty blocks as coordinates.

Problem:  min  sum s_i loss_i(x_i w) + penalty(A w) + 1/2 sum metric[j] (w[j] - anchor[j])^2.
State:    theta, the duals of the blocks, and  coef = anchor - (X' (s theta) + A' dual) / metric.
"""


def sdca_epoch(
    Rows rows, LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    const int64_t[::1] order, const double[::1] curvatures,
    const double[::1] steps, bint uniform,
    double[:, ::1] coef, double[:, ::1] theta, double[:, ::1] link, double[::1] activity,
    Blocks structure, Blocks l1, int64_t sweep_interval, double accuracy,
):
    """Visit the samples in `order`, and sweep the blocks every `sweep_interval`, ending on a sweep.

    y has K targets for each sample, unless the loss is the softmax.
    curvatures[i] is s_i sum x_ij^2 steps[j], for steps = 1 / metric;
    `uniform` says that all features share one step.
    activity[i] becomes twice the sample's gain in the dual or, if its dual rests on an end of its
    interval, minus the distance that x_i w can move before it leaves.

    Returns the sum of the squared moves of coef in the metric, that of the positive activities,
    that of the samples' own duality gaps as they were met (to second order for the curved losses),
    and the largest move that a prediction was asked to make.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t K = coef.shape[1], length = order.shape[0]
    cdef int64_t position, i, k, ahead, countdown = length % sweep_interval
    cdef double[::1] scratch = np.empty(5 * K)
    cdef double* z = &scratch[0]
    cdef double* change = z + K
    cdef double* mismatch = z + 2 * K
    cdef double* work = z + 3 * K
    cdef double* w = &coef[0, 0]
    cdef const double* scale = NULL
    cdef double common = steps[0] if uniform else 1
    cdef double intercept_rate = X.constant * steps[X.p]
    cdef double moved = 0, gains = 0, gaps = 0, violation = 0, gain, miss, q, s, target
    cdef double* own
    if countdown == 0:
        countdown = sweep_interval
    if not uniform:
        scale = &steps[0]
    with nogil:
        for position in range(length):
            i = order[position]
            prefetch_rows(X, &order[0], position, length)
            if position + 4 < length:
                ahead = order[position + 4]
                prefetch(&y[ahead])
                prefetch(&weights[ahead])
                prefetch(&curvatures[ahead])
                prefetch(&theta[ahead, 0])
                prefetch(&activity[ahead])
                if loss.kind != BOX:
                    prefetch(&link[ahead, 0])
            q, s = curvatures[i], weights[i]
            row_dot(X, i, w, K, z)
            if loss.kind == SOFTMAX:
                for k in range(K):
                    mismatch[k] = z[k] - link[i, k]
                dual_step(&loss, y[i], z, q, K, accuracy, &theta[i, 0], &link[i, 0], change, work)
            for k in range(0 if loss.kind == SOFTMAX else K):
                target, own = y[i * K + k], &theta[i, k]
                if loss.kind == BOX:
                    mismatch[k] = z[k] - target - loss.gamma * own[0]
                    miss = box_slope(&loss, target, z[k] - target, loss.gamma) - own[0]
                    gaps += s * miss * (mismatch[k] - 0.5 * loss.gamma * miss)
                    dual_step(&loss, target, z + k, q, 1, accuracy, own, NULL, change + k, work)
                else:
                    mismatch[k] = z[k] - link[i, k]
                    dual_step(
                        &loss, target, z + k, q, 1, accuracy, own, &link[i, k], change + k, work
                    )
            if all_zero(change, K):
                activity[i] = -fabs(mismatch[0])
            else:
                gain = 0
                for k in range(K):
                    moved += s * q * change[k] * change[k]
                    gain += s * change[k] * mismatch[k]
                    violation = max(violation, mismatch[k] * mismatch[k])
                    w[X.p * K + k] -= s * change[k] * intercept_rate
                    change[k] *= -s * common
                gains += gain
                activity[i] = gain
                row_add_features(X, i, change, scale, w, K)
            countdown -= 1
            if countdown == 0:
                countdown = sweep_interval
                if structure is not None:
                    moved += structure.sweep(w, K)
                if l1 is not None:
                    moved += l1.sweep(w, K)
    return moved, gains, gaps if loss.kind == BOX else 0.5 * gains, sqrt(violation)


def extrapolate_duals(
    Rows rows, LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    const int64_t[::1] moved, double factor,
    double[:, ::1] theta, double[:, ::1] last, double[:, ::1] velocity, double[:, ::1] change,
):
    """Move the duals of a piecewise loss on by `factor` times their move since `last`.

    `last` and `velocity` are brought up to date. `change` holds that of X' (weights theta), and
    loses the part of the duals that stop at an end of their interval.
    Returns False, and moves nothing, if the move has turned against the one before.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t K = theta.shape[1], position, i, k
    cdef double[::1] cut = np.empty(K)
    cdef double alignment = 0, goal
    with nogil:
        for position in range(moved.shape[0]):
            i = moved[position]
            for k in range(K):
                alignment += velocity[i, k] * (theta[i, k] - last[i, k])
                velocity[i, k], last[i, k] = theta[i, k] - last[i, k], theta[i, k]
        for position in range(moved.shape[0] if alignment >= 0 else 0):
            i = moved[position]
            for k in range(K):
                goal = theta[i, k] + factor * velocity[i, k]
                theta[i, k] = into_box(&loss, y[i * K + k], goal)
                cut[k] = weights[i] * (theta[i, k] - goal)
            if not all_zero(&cut[0], K):
                row_add(X, i, &cut[0], NULL, &change[0, 0], K)
    return alignment >= 0
