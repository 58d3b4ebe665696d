"""DSPDC on positive semidefinite blocks: Yu, Lin and Yang, Algorithm 3 and equation (31).

    min over X_j >= 0 of  mean_i loss(y_i, sum_j <D_ij, X_j>)
                          + sum_j <C_j, X_j> + l2_j / 2 |X_j - centre_j I|^2

The state is the blocks X, their extrapolation, the duals theta, and the gradient
C_j + mean_i theta_i D_ij, of which only the symmetric part counts.

The primal steps are taken on Z = X / scales, entry by entry, where each block of `scales` is an
outer product. That maps the cone onto itself.
"""


cdef class BlockDSPDC:
    """The iterations of DSPDC, which update `blocks`, `theta`, `link` and `gradient` in place."""

    cdef BlockRows rows
    cdef LossKernel loss
    cdef Cone cone
    cdef const double[::1] y, l2, centre, scales
    cdef const int64_t[::1] starts
    cdef double[::1] blocks, ahead, gradient, change, theta, link, z, weights
    cdef int64_t[::1] batch
    cdef unsigned char[::1] is_ahead
    cdef double accuracy

    def __init__(
        self, BlockRows rows, LossKernel loss, y, sizes, l2, centre, scales, blocks, theta, link,
        gradient, double accuracy,
    ):
        self.accuracy = accuracy
        self.rows, self.loss, self.y, self.l2, self.centre = rows, loss, y, l2, centre
        self.blocks, self.theta, self.link, self.gradient = blocks, theta, link, gradient
        self.cone, self.starts, self.scales = Cone(sizes), np.append(0, np.cumsum(sizes**2)), scales
        self.ahead, self.change = np.array(blocks), np.empty_like(blocks)
        self.z, self.weights = np.empty((2, len(y)))
        self.batch = np.empty(len(y), np.int64)
        self.is_ahead = np.zeros(len(sizes), np.uint8)

    def iterate(
        self, const int64_t[::1] samples, const int64_t[::1] indptr, const int64_t[:, ::1] groups,
        const int64_t[:, ::1] chosen, const double[::1] inverse_sigma, double tau,
        double extrapolation,
    ):
        """Make one iteration per row of `groups` (the set I) and of `chosen` (the set J).

        Group g is samples[indptr[g]:indptr[g + 1]]. `inverse_sigma` is n / sigma for each sample.
        """
        cdef int64_t t, k, i, count, start
        cdef double lead = (indptr.shape[0] - 1.0) / groups.shape[1]
        with nogil:
            for t in range(groups.shape[0]):
                count = 0
                for k in range(groups.shape[1]):
                    for i in range(indptr[groups[t, k]], indptr[groups[t, k] + 1]):
                        self.batch[count] = samples[i]
                        count += 1
                self.update_duals(count, &inverse_sigma[0])
                for k in range(self.is_ahead.shape[0]):
                    if self.is_ahead[k]:
                        start, count = self.starts[k], self.starts[k + 1] - self.starts[k]
                        memcpy(&self.ahead[start], &self.blocks[start], count * sizeof(double))
                        self.is_ahead[k] = False
                for k in range(chosen.shape[1]):
                    self.update_block(chosen[t, k], tau, lead, extrapolation)
                for k in range(self.change.shape[0]):
                    self.gradient[k] += self.change[k]

    cdef void update_duals(self, int64_t count, const double* inverse_sigma) noexcept nogil:
        # Leaves in `change` what the step on the first `count` of `batch` adds to the gradient.
        cdef int64_t k, i, moved = 0
        cdef double difference
        cdef double work[2]
        self.rows.predict(&self.batch[0], count, &self.ahead[0], &self.z[0])
        for k in range(count):
            i = self.batch[k]
            dual_step(
                &self.loss.spec, self.y[i], &self.z[k], inverse_sigma[i], 1, self.accuracy,
                &self.theta[i], &self.link[i], &difference, work,
            )
            if difference != 0:
                self.batch[moved] = i
                self.weights[moved] = difference / self.y.shape[0]
                moved += 1
        memset(&self.change[0], 0, self.change.shape[0] * sizeof(double))
        self.rows.scatter(&self.batch[0], moved, &self.weights[0], &self.change[0])

    cdef void update_block(
        self, int64_t j, double tau, double lead, double extrapolation
    ) noexcept nogil:
        # Equations (39) and (40). On entry, `ahead` is a copy of the block. The l2 term is replaced
        # by its tightest isotropic bound on Z, which is the term itself if all scales are equal.
        cdef Py_ssize_t d = self.cone.sizes[j], start = self.starts[j], k
        cdef double* block = &self.blocks[start]
        cdef double* ahead = &self.ahead[start]
        cdef const double* gradient = &self.gradient[start]
        cdef const double* change = &self.change[start]
        cdef const double* scales = &self.scales[start]
        cdef double l2 = self.l2[j], largest = 0, slope, step
        for k in range(d):
            largest = max(largest, scales[k * d + k])
        step = tau / (1 + tau * l2 * largest * largest)
        for k in range(d * d):
            slope = gradient[k] + lead * change[k] + l2 * block[k]
            block[k] = block[k] / scales[k] - step * scales[k] * slope
        for k in range(d):
            block[k * d + k] += step * scales[k * d + k] * l2 * self.centre[j]
        self.cone.project_one(block, d)
        for k in range(d * d):
            block[k] *= scales[k]
            ahead[k] = block[k] + extrapolation * (block[k] - ahead[k])
        self.is_ahead[j] = True
