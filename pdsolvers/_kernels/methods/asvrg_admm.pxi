"""Accelerated variance-reduced stochastic ADMM (Liu, Shang and Cheng): lines 4 to 10 of
Algorithms 1 and 2.

Problem:  min  sum s_i loss_i(x_i w) + sum ridge_j w_j^2 / 2 + h(A w) + sum radius_j |w_j|.
State:    z, and for A and for the l1 term a "split": the subgradient that the last y-step found,
          the product with the z before, the penalty parameter beta, and a running sum.
          By Moreau's identity  beta * multiplier = subgradient + beta A (z - z before),
          so the paper's y and lambda need not be stored. Nor is its x: only x_i w is read.
"""

cdef enum:
    SUBGRADIENT, PRODUCT, BETA, TOTAL  # the rows of a split


cdef class Operator:
    """The term h(A w), for a CSR matrix A and the conjugate of h."""

    cdef const int64_t[::1] indptr
    cdef const int64_t[::1] indices
    cdef const double[::1] values
    cdef Prox conjugate
    cdef double[:, ::1] split

    def __init__(self, indptr, indices, values, Prox conjugate, split):
        self.indptr, self.indices, self.values = indptr, indices, values
        self.conjugate, self.split = conjugate, split

    cdef inline int step(self, const double* z, double* gradient, int64_t K) except -1 nogil:
        # Run lines 9 and 6, and then the penalty's share of line 7.
        cdef const int64_t* indptr = &self.indptr[0]
        cdef const int64_t* indices = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef double* u = &self.split[<int> SUBGRADIENT, 0]
        cdef double* before = &self.split[<int> PRODUCT, 0]
        cdef const double* beta = &self.split[<int> BETA, 0]
        cdef double* total = &self.split[<int> TOTAL, 0]
        cdef int64_t r, k, at, n_rows = self.indptr.shape[0] - 1
        cdef double product, multiplier
        for r in range(n_rows):
            for k in range(K):
                product = 0
                for at in range(indptr[r], indptr[r + 1]):
                    product += values[at] * z[indices[at] * K + k]
                u[r * K + k] += beta[r * K + k] * (2 * product - before[r * K + k])
                before[r * K + k] = product
        self.conjugate.apply(u, beta, 1, 0, n_rows * K)
        for r in range(n_rows):
            for k in range(K):
                multiplier = u[r * K + k]
                total[r * K + k] += multiplier
                for at in range(indptr[r], indptr[r + 1]):
                    gradient[indices[at] * K + k] += values[at] * multiplier
        return 0


cdef void l1_step(
    Vector u, Vector before, ConstVector beta, Vector total, ConstVector z, Vector gradient,
    ConstVector radii, int64_t size,
) noexcept nogil:
    # Do as Operator.step does, for A = I.
    cdef int64_t j
    for j in range(size):
        u[j] = clip(u[j] + beta[j] * (2 * z[j] - before[j]), -radii[j], radii[j])
        before[j] = z[j]
        total[j] += u[j]
        gradient[j] += u[j]


cdef void bounded_l1_step(
    Vector u, Vector before, ConstVector beta, Vector total, ConstVector z, Vector gradient,
    ConstVector radii, ConstVector lower, ConstVector upper, int64_t size,
) noexcept nogil:
    # Do as l1_step does, where y = (t - u) / beta must also keep within its bounds.
    cdef int64_t j
    cdef double t
    for j in range(size):
        t = u[j] + beta[j] * (2 * z[j] - before[j])
        u[j] = clip(clip(t, -radii[j], radii[j]), t - beta[j] * upper[j], t - beta[j] * lower[j])
        before[j] = z[j]
        total[j] += u[j]
        gradient[j] += u[j]


cdef void descend(
    Vector z, Vector total, Vector gradient, ConstVector steps, ConstVector base,
    ConstVector ridge, int64_t size,
) noexcept nogil:
    # Run line 7, and leave in `gradient` the part of the next one that no sample adds.
    cdef int64_t j
    for j in range(size):
        z[j] -= steps[j] * gradient[j]
        total[j] += z[j]
        gradient[j] = base[j] + ridge[j] * z[j]


def asvrg_admm_iterate(
    Rows rows, LossKernel loss_kernel, const int64_t[::1] order, const int64_t[::1] batch_ends,
    int64_t position, double momentum, double[:, ::1] samples, double[:, ::1] features,
    Operator operator, const double[::1] l1_radii, double[:, ::1] l1_split,
    const double[:, ::1] bounds,
):
    """Take a step for each batch of `order`, from `position` to the last of `batch_ends`.

    A row of `samples` is the target, the factor of the sample's gradient, and K numbers each of:
    (1 - momentum) times the snapshot's prediction, the snapshot's slope, the sum of the slopes'
    changes. The rows of `features` are z, its sum, the steps, and `base` and `ridge`, where
    base + ridge z is the snapshot's gradient of the losses plus that of the l2 term at x.
    `l1_radii` has an entry for each entry of w, and so have the two rows of `bounds`, if there
    are any. With neither l1 nor bounds, `l1_split` is None.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t size = features.shape[1], K = size // (X.p + 1), length = order.shape[0]
    cdef int64_t batch, k
    cdef double[::1] scratch = np.empty(2 * K)
    cdef double* prediction = &scratch[0]
    cdef double* slope = prediction + K
    cdef double* z = &features[0, 0]
    cdef double* sample
    cdef double[::1] gradient = np.asarray(features[3]) + np.multiply(features[4], features[0])
    with nogil:
        for batch in range(batch_ends.shape[0]):
            while position < batch_ends[batch]:
                if position + 12 < length:
                    X.ops.prefetch(X, order[position + 6], order[position + 12])
                    prefetch(&samples[order[position + 6], 0])
                    prefetch(&samples[order[position + 6], 1 + 3 * K])
                sample = &samples[order[position], 0]
                row_dot(X, order[position], z, K, prediction)
                for k in range(K):
                    prediction[k] = sample[2 + k] + momentum * prediction[k]
                loss_gradient(&loss, sample[0], prediction, K, slope)
                for k in range(K):
                    slope[k] -= sample[2 + K + k]
                    sample[2 + 2 * K + k] += slope[k]
                    slope[k] *= sample[1]
                if not all_zero(slope, K):
                    row_add(X, order[position], slope, NULL, &gradient[0], K)
                position += 1
            if operator is not None:
                if K == 1:  # lets the compiler drop the inner loops
                    operator.step(z, &gradient[0], 1)
                else:
                    operator.step(z, &gradient[0], K)
            if bounds is not None:
                bounded_l1_step(
                    &l1_split[0, 0], &l1_split[1, 0], &l1_split[2, 0], &l1_split[3, 0],
                    z, &gradient[0], &l1_radii[0], &bounds[0, 0], &bounds[1, 0], size - K,
                )
            elif l1_split is not None:
                l1_step(
                    &l1_split[0, 0], &l1_split[1, 0], &l1_split[2, 0], &l1_split[3, 0],
                    z, &gradient[0], &l1_radii[0], size - K,
                )
            descend(
                z, &features[1, 0], &gradient[0], &features[2, 0], &features[3, 0],
                &features[4, 0], size,
            )
