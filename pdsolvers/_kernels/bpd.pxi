"""The pass over the data of the batch primal-dual method (Wang and Xiao 2017, Algorithms 1, 6).

Problem:  min over w, max over theta, of  sum s_i (theta_i x_i w - loss_i*(theta_i)) + g(w).
State:    the extrapolated coefficients `ahead`, and theta with its `link`.
"""


def dual_pass(
    Rows rows, LossKernel loss_kernel, const double[::1] y, const double[::1] weights,
    const double[:, ::1] ahead, double[:, ::1] theta, double[:, ::1] link, double q,
    bint dual_free, double accuracy, double[:, ::1] out, int64_t start, int64_t stop,
):
    """Step theta[start:stop] by 1 / q, reading each row once.

    `out` is (p + 2, K). It gains the change of X' (s theta), and in out[-1, 0] the weighted sum
    of what `sample_step` returns.
    """
    cdef const RowView* X = &rows.view
    cdef LossSpec loss = loss_kernel.spec
    cdef int64_t K = theta.shape[1], i, k
    cdef double[::1] scratch = np.empty(5 * K)
    cdef double* z = &scratch[0]
    cdef double* change = z + K
    cdef double gaps = 0
    with nogil:
        for i in range(start, stop):
            if weights[i] == 0:
                continue
            row_dot(X, i, &ahead[0, 0], K, z)
            gaps += weights[i] * sample_step(
                &loss, dual_free, y[i], z, q, K, accuracy, &theta[i, 0], &link[i, 0], change,
                change + K,
            )
            if not all_zero(change, K):
                for k in range(K):
                    change[k] *= weights[i]
                row_add(X, i, change, NULL, &out[0, 0], K)
        out[X.p + 1, 0] += gaps
