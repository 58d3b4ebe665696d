"""One sample's dual update, as SPDC, BPD and SDCA-ADMM make it."""


cdef inline double sample_step(
    const LossSpec* loss, bint dual_free, double y, const double* z, double q, int64_t K,
    double accuracy, double* theta, double* link, double* change, double* work,
) noexcept nogil:
    # Move theta with the step 1 / q, and write the difference to `change`. `work` has 3 K
    # numbers. A dual-free step moves `link` towards z and takes the gradient there.
    #
    # Returns change times the distance from z to the prediction that the old theta stood for,
    # which is proportional to this sample's part of the duality gap.
    cdef int64_t k
    cdef double gap = 0, share
    cdef double* mismatch = work + 2 * K
    if loss.kind == BOX and not dual_free:
        mismatch[0] = z[0] - y - loss.gamma * theta[0]
    else:
        for k in range(K):
            mismatch[k] = z[k] - link[k]
    if dual_free:
        share = loss.gamma / (loss.gamma + q)
        for k in range(K):
            link[k] += share * mismatch[k]
        loss_gradient(loss, y, link, K, work)
        for k in range(K):
            change[k] = work[k] - theta[k]
            theta[k] = work[k]
    else:
        dual_step(loss, y, z, q, K, accuracy, theta, link, change, work)
    for k in range(K):
        gap += change[k] * mismatch[k]
    return gap
