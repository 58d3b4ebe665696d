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


cdef class AnchoredSteps:
    """The rest of an iteration on a kinked loss: a step T, and Halpern's

        z <- (k (2 T z - z) + anchor) / (k + 1).

    The rows of `points` are the anchor, z and T z. Each holds w, X' (s theta) and the dual of l1,
    with p + 1 entries each, and then theta. The rows of `features` are l2, l1, the steps, and
    `ahead`. The steps are those of w, or those of l1's dual if w steps by the matrix `inverse`.
    Without that matrix, a `prox` may take the place of l1.
    """

    cdef double[:, ::1] points
    cdef double[:, ::1] features
    cdef const double[::1] masses
    cdef Rows inverse
    cdef Prox prox
    cdef double length
    cdef readonly int64_t count

    def __init__(self, points, features, masses, Rows inverse, Prox prox):
        """Keep the arrays. `masses` is the metric of theta."""
        self.points, self.features, self.masses, self.inverse = points, features, masses, inverse
        self.prox = prox

    def begin(self):
        """Write T z, up to the `dual_pass`."""
        with nogil:
            memcpy(&self.points[2, 0], &self.points[1, 0], self.points.shape[1] * sizeof(double))
            self.length = self.proximal_step() if self.inverse is None else self.matrix_step()

    cdef double proximal_step(self) noexcept nogil:
        cdef int64_t size = self.features.shape[1], j
        cdef double* w = &self.points[2, 0]
        cdef const double* old = &self.points[1, 0]
        cdef const double* l2 = &self.features[0, 0]
        cdef const double* l1 = &self.features[1, 0]
        cdef const double* steps = &self.features[2, 0]
        cdef double* ahead = &self.features[3, 0]
        cdef double length = 0
        for j in range(size):
            w[j] -= steps[j] * (w[size + j] + l2[j] * w[j])
        if self.prox is None:
            for j in range(size):
                w[j] = soft_threshold(w[j], steps[j] * l1[j])
        else:
            self.prox.apply(w, steps, 1, 0, size)
        for j in range(size):
            ahead[j] = 2 * w[j] - old[j]
            length += (1 / steps[j] - l2[j]) * (w[j] - old[j]) * (w[j] - old[j])
        return length

    cdef double matrix_step(self) noexcept nogil:
        cdef const RowView* inverse = &self.inverse.view
        cdef int64_t size = self.features.shape[1], j
        cdef double* w = &self.points[2, 0]
        cdef const double* old = &self.points[1, 0]
        cdef double* dual = w + 2 * size
        cdef double* slopes = &self.features[3, 0]
        cdef double length = 0, move, kick, l1, step
        for j in range(size):
            slopes[j] = w[size + j] + dual[j] + self.features[0, j] * w[j]
        for j in range(size):
            move = -inverse.ops.dot(inverse, j, slopes)
            w[j] += move
            length -= move * (slopes[j] + self.features[0, j] * move)
        for j in range(size):
            move, l1, step = w[j] - old[j], self.features[1, j], self.features[2, j]
            self.features[3, j] = w[j] + move
            if step > 0:
                dual[j] = clip(dual[j] + step * (w[j] + move), -l1, l1)
                kick = dual[j] - old[2 * size + j]
                length += kick * (kick / step - 2 * move)
        return length

    def finish(self, const double[:, ::1] change):
        """Add the pass's `change` of the gradient, and move z.

        Returns the squared length of T z - z, in the norm in which T does not expand.
        """
        cdef int64_t size = self.features.shape[1], j
        cdef const double* anchor = &self.points[0, 0]
        cdef double* z = &self.points[1, 0]
        cdef double* image = &self.points[2, 0]
        cdef double length = self.length, pull, move
        with nogil:
            for j in range(size):
                image[size + j] += change[j, 0]
                length -= 2 * change[j, 0] * (image[j] - z[j])
            for j in range(self.masses.shape[0]):
                move = image[3 * size + j] - z[3 * size + j]
                length += self.masses[j] * move * move
            self.count += 1
            pull = 1.0 / (self.count + 1)
            for j in range(self.points.shape[1]):
                move = 2 * image[j] - z[j]
                z[j] = move + pull * (anchor[j] - move)
        return length
