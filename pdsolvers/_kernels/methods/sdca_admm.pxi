"""Dual coordinate ascent with the alternating direction method (Suzuki 2014, Algorithm 1).

Problem:  min over theta and u of  sum s_i loss_i*(theta_i) + g*(u_0) + h*(u_1)
          subject to  r = X' (s theta) + u_0 + A' u_1 = 0,
          where g is the elastic net and h(A w) the structured penalty. The multiplier is coef.
State:    theta with its `link`, the duals u, coef, and  excess = rho r,  with a rho per feature.
          The blocks see the multiplier as  trial = coef - excess.
"""


cdef extern from * nogil:
    """
    #include "common/platform.h"

    /* The loops over all features that every iteration makes. */
    #define PD_FEATURE_LOOPS(isa, attribute)                                                   \\
        attribute static void net_step_##isa(                                                  \\
            int64_t count, const double *inverse_rho, const double *steps, const double *l1,   \\
            const double *l2, double *dual, double *l1_dual, double *trial) {                  \\
            PD_SIMD for (int64_t j = 0; j < count; j++) {                                      \\
                double t = dual[j] + trial[j] * inverse_rho[j], radius = l1[j];                \\
                double above = t > -radius ? t : -radius;                                      \\
                double inside = above < radius ? above : radius;                               \\
                double w = (t - inside) * steps[j];                                            \\
                trial[j] = w, dual[j] = inside + l2[j] * w, l1_dual[j] = inside;               \\
            }                                                                                  \\
        }                                                                                      \\
        attribute static void keep_share_##isa(                                                \\
            int64_t count, double share, const double *coef, const double *excess,             \\
            double *trial) {                                                                   \\
            PD_SIMD for (int64_t j = 0; j < count; j++)                                        \\
                trial[j] = share * trial[j] + (1 - share) * (coef[j] - excess[j]);             \\
        }                                                                                      \\
        attribute static void multiplier_step_##isa(                                           \\
            int64_t count, double relaxation, double memory, double *coef, double *excess,     \\
            double *trial) {                                                                   \\
            PD_SIMD for (int64_t j = 0; j < count; j++) {                                      \\
                double now = coef[j] - trial[j];                                               \\
                double w = coef[j] - relaxation * (now - memory * excess[j]);                  \\
                coef[j] = w, excess[j] = now, trial[j] = w - now;                              \\
            }                                                                                  \\
        }
    PD_EACH_ISA(PD_FEATURE_LOOPS)
    """
    void net_step "PD_WIDEST(net_step)"(
        int64_t, const double*, const double*, const double*, const double*, double*, double*,
        double*,
    )
    void keep_share "PD_WIDEST(keep_share)"(int64_t, double, const double*, const double*, double*)
    void multiplier_step "PD_WIDEST(multiplier_step)"(
        int64_t, double, double, double*, double*, double*
    )


cdef class ElasticNet:
    """The block u_0 of the features. `l1_dual` gets the part of it that belongs to l1.

    `rho`, `l1` and `l2` have an entry for each feature.
    """

    cdef const double[::1] inverse_rho
    cdef const double[::1] steps
    cdef double[::1] dual
    cdef double[::1] l1_dual
    cdef const double[::1] l1
    cdef const double[::1] l2

    def __init__(self, rho, dual, l1_dual, l1, l2):
        inverse_rho, l1, l2 = np.repeat([1 / rho, l1, l2], dual.shape[1], axis=1)
        self.inverse_rho, self.steps = inverse_rho, 1 / (inverse_rho + l2)
        self.dual, self.l1_dual = dual.ravel(), l1_dual.ravel()
        self.l1, self.l2 = l1, l2

    cdef void minimise(self, double* trial) noexcept nogil:
        net_step(
            self.dual.shape[0], &self.inverse_rho[0], &self.steps[0], &self.l1[0], &self.l2[0],
            &self.dual[0], &self.l1_dual[0], trial,
        )


cdef class BoundedElasticNet(ElasticNet):
    """The block u_0 within (p, 1) bounds, whose multipliers join `l1_dual`."""

    cdef const double[::1] lower, upper

    def __init__(self, rho, dual, l1_dual, l1, l2, lower, upper):
        super().__init__(rho, dual, l1_dual, l1, l2)
        self.lower, self.upper = lower.repeat(dual.shape[1]), upper.repeat(dual.shape[1])

    cdef void minimise(self, double* trial) noexcept nogil:
        cdef int64_t j
        cdef double w
        ElasticNet.minimise(self, trial)
        for j in range(self.dual.shape[0]):
            w = clip(trial[j], self.lower[j], self.upper[j])
            self.dual[j] += (trial[j] - w) * self.inverse_rho[j]
            self.l1_dual[j] += (trial[j] - w) / self.steps[j]
            trial[j] = w


cdef class LinearisedStep(Blocks):
    """The paper's equation (8a), for one output: a proximal step on the whole penalty's dual.

    The penalty is psi(matrix @ w), for a CSR matrix and the `conjugate` of psi. The step has the
    length 1 / (rho eta), where eta is at least the matrix's squared norm.
    """

    cdef const int64_t[::1] indptr, indices
    cdef const double[::1] values
    cdef double[::1] stepped
    cdef Prox conjugate
    cdef double rho

    def __init__(self, matrix, Prox conjugate, dual, double rho, double eta):
        super().__init__(np.full(len(dual), rho * eta), dual)
        self.indptr, self.indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self.values, self.conjugate, self.rho = matrix.data, conjugate, rho
        self.stepped = np.empty(len(dual))

    cdef double sweep(self, double* trial, int64_t K) noexcept nogil:
        cdef const int64_t* indptr = &self.indptr[0]
        cdef const int64_t* indices = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef double* dual = &self.dual[0]
        cdef double* stepped = &self.stepped[0]
        cdef int64_t r, at, n_rows = self.dual.shape[0]
        cdef double step = self.steps[0], rho = self.rho, moved = 0, product, change
        for r in range(n_rows):
            product = 0
            for at in range(indptr[r], indptr[r + 1]):
                product += values[at] * trial[indices[at]]
            stepped[r] = dual[r] + step * product
        self.conjugate.apply(stepped, &self.steps[0], 1, 0, n_rows)
        for r in range(n_rows):
            change, dual[r] = stepped[r] - dual[r], stepped[r]
            moved += change * change
            for at in range(indptr[r], indptr[r + 1]):
                trial[indices[at]] -= rho * change * values[at]
        return moved / step


def sdca_admm_epoch(
    Rows rows, LossKernel loss_kernel, const double[::1] y, const double[:, ::1] samples,
    const int64_t[::1] order, const int64_t[::1] indptr, const double[::1] rho,
    double[:, ::1] coef, double[:, ::1] excess, double[:, ::1] theta, double[:, ::1] link,
    Blocks structure, ElasticNet elastic_net, double inflation,
    double relaxation, double memory, double accuracy, bint in_turn,
):
    """Make one iteration for each batch order[indptr[b]:indptr[b + 1]].

    samples[i] holds the weight s_i and the reciprocal of the dual step. In the paper's terms,
    `relaxation` is n gamma and `memory` is 1 - 1 / K. The penalty's blocks are set up for
    `inflation` times rho, which shortens their steps as the paper's proximal term Q does.
    A batch's samples step from one residual or, if `in_turn`, join that sweep one after another.

    Returns the weighted sum of what `sample_step` returns, and the squared moves of the
    structure's dual.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t K = coef.shape[1], size = coef.shape[0] * K, length = order.shape[0]
    cdef int64_t batch, position, first, i, k, later
    cdef double[::1] scratch = np.empty((4 + np.diff(indptr).max()) * K)
    cdef double[:, ::1] trial_buffer = np.subtract(coef, excess)
    cdef double* trial = &trial_buffer[0, 0]
    cdef double* z = &scratch[0]
    cdef double* changes = z + 4 * K
    cdef double* change
    cdef double gaps = 0, moved = 0, pull = inflation if in_turn else 1
    with nogil:
        for batch in range(indptr.shape[0] - 1):
            if structure is not None:
                moved += structure.sweep(trial, K)
            if elastic_net is not None:
                elastic_net.minimise(trial)
            if inflation != 1 and not in_turn:
                keep_share(size, 1 / inflation, &coef[0, 0], &excess[0, 0], trial)
            first = indptr[batch]
            for position in range(first, indptr[batch + 1]):
                i, change = order[position], changes + (position - first) * K
                prefetch_rows(X, &order[0], position, length)
                if position + 4 < length:
                    later = order[position + 4]
                    prefetch(&y[later])
                    prefetch(&samples[later, 0])
                    prefetch(&theta[later, 0])
                    prefetch(&link[later, 0])
                row_dot(X, i, trial, K, z)
                gaps += samples[i, 0] * sample_step(
                    &loss, False, y[i], z, samples[i, 1], K, accuracy, &theta[i, 0], &link[i, 0],
                    change, z + K,
                )
                for k in range(K):
                    change[k] *= -samples[i, 0] * pull
                if in_turn and not all_zero(change, K):
                    row_add(X, i, change, &rho[0], trial, K)
            if in_turn:
                keep_share(size, 1 / inflation, &coef[0, 0], &excess[0, 0], trial)
            else:
                for position in range(first, indptr[batch + 1]):
                    change = changes + (position - first) * K
                    if not all_zero(change, K):
                        row_add(X, order[position], change, &rho[0], trial, K)
            multiplier_step(size, relaxation, memory, &coef[0, 0], &excess[0, 0], trial)
    return gaps, moved
