"""DSPDC on positive semidefinite blocks: Yu, Lin and Yang, Algorithm 3 and equation (31).

    min over X_j >= 0 of  mean_i loss(y_i, sum_j <D_ij, X_j>)
                          + sum_j <C_j, X_j> + l2_j / 2 |X_j - centre_j I|^2

The state is the blocks X, their extrapolation, the duals theta, and the gradient
C_j + mean_i theta_i D_ij, of which only the symmetric part counts.
"""

cdef enum:
    PANEL = 128  # triplets in one matrix product


cdef class BlockRows:
    """The matrices D_ij, of which the loop needs two products."""

    cdef void predict(
        self, const int64_t* batch, int64_t count, const double* blocks, double* out
    ) noexcept nogil:
        # out[k] = sum_j <D_ij, blocks[j]> for i = batch[k]
        pass

    cdef void scatter(
        self, const int64_t* batch, int64_t count, const double* weights, double* out
    ) noexcept nogil:
        # out[j] += sum_k weights[k] D_ij for i = batch[k]
        pass


cdef class MatrixRows(BlockRows):
    """Matrices that are stored in full: one flat row per sample."""

    cdef const double[:, ::1] rows

    def __init__(self, const double[:, ::1] rows):
        if rows.shape[1] >= 2**31:
            raise ValueError("BLAS cannot index a sample of 2**31 entries or more.")
        self.rows = rows

    cdef void predict(
        self, const int64_t* batch, int64_t count, const double* blocks, double* out
    ) noexcept nogil:
        cdef int size = self.rows.shape[1], one = 1
        cdef int64_t k
        for k in range(count):
            out[k] = ddot(&size, <double*> &self.rows[batch[k], 0], &one, <double*> blocks, &one)

    cdef void scatter(
        self, const int64_t* batch, int64_t count, const double* weights, double* out
    ) noexcept nogil:
        cdef int size = self.rows.shape[1], one = 1
        cdef int64_t k
        for k in range(count):
            daxpy(&size, <double*> &weights[k], <double*> &self.rows[batch[k], 0], &one, out, &one)


cdef class TripletRows(BlockRows):
    """Triplets (u, v, w) of rows. Each acts on block 0 and, unless that is 0, on `own_block[u]`.

    Its matrix is the symmetric part of a b', with a = 2 x_u - x_v - x_w and b = x_v - x_w, and
    is never formed. Batches are fastest when sorted by task.
    """

    cdef const double[:, ::1] rows
    cdef const int64_t[:, ::1] triplets
    cdef const int64_t[::1] own_block
    cdef double[:, ::1] left, right, mapped
    cdef double[::1] matrix

    def __init__(
        self, const double[:, ::1] rows, const int64_t[:, ::1] triplets,
        const int64_t[::1] own_block,
    ):
        self.rows = rows
        self.triplets = triplets
        self.own_block = own_block
        self.left, self.right, self.mapped = np.empty((3, PANEL, rows.shape[1]))
        self.matrix = np.empty(rows.shape[1] * rows.shape[1])

    cdef int gather(self, const int64_t* batch, int64_t count, int64_t* block) noexcept nogil:
        # Load a and b of the leading triplets that share a block, and return their number.
        cdef int size = 0
        cdef Py_ssize_t k
        cdef const double* u
        cdef const double* v
        cdef const double* w
        block[0] = self.own_block[self.triplets[batch[0], 0]]
        while size < min(count, PANEL):
            if self.own_block[self.triplets[batch[size], 0]] != block[0]:
                break
            u = &self.rows[self.triplets[batch[size], 0], 0]
            v = &self.rows[self.triplets[batch[size], 1], 0]
            w = &self.rows[self.triplets[batch[size], 2], 0]
            for k in range(self.rows.shape[1]):
                self.left[size, k] = (u[k] - v[k]) + (u[k] - w[k])
                self.right[size, k] = v[k] - w[k]
            size += 1
        return size

    cdef void predict(
        self, const int64_t* batch, int64_t count, const double* blocks, double* out
    ) noexcept nogil:
        cdef int d = self.rows.shape[1], size, one = 1
        cdef int64_t done = 0, block, loaded = -1, k, area = self.matrix.shape[0]
        cdef double unit = 1, zero = 0
        while done < count:
            size = self.gather(batch + done, count - done, &block)
            if block != loaded:
                for k in range(area):
                    self.matrix[k] = blocks[k] + (blocks[block * area + k] if block else 0)
                loaded = block
            dgemm(
                b"N", b"N", &d, &size, &d, &unit, &self.matrix[0], &d, &self.left[0, 0], &d,
                &zero, &self.mapped[0, 0], &d,
            )
            for k in range(size):
                out[done + k] = ddot(&d, &self.mapped[k, 0], &one, &self.right[k, 0], &one)
            done += size

    cdef void scatter(
        self, const int64_t* batch, int64_t count, const double* weights, double* out
    ) noexcept nogil:
        cdef int d = self.rows.shape[1], size
        cdef int64_t done = 0, block, i, k, area = self.matrix.shape[0]
        cdef double unit = 1, zero = 0
        while done < count:
            size = self.gather(batch + done, count - done, &block)
            for i in range(size):
                for k in range(d):
                    self.left[i, k] *= weights[done + i]
            dgemm(
                b"N", b"T", &d, &d, &size, &unit, &self.left[0, 0], &d, &self.right[0, 0], &d,
                &zero, &self.matrix[0], &d,
            )
            for k in range(area):
                out[k] += self.matrix[k]
            if block:
                for k in range(area):
                    out[block * area + k] += self.matrix[k]
            done += size

    def squared_norms(self, const int64_t[::1] batch):
        """The squared Frobenius norm of each listed triplet's matrix."""
        result = np.empty(batch.shape[0])
        cdef double[::1] out = result
        cdef int d = self.rows.shape[1], one = 1
        cdef int64_t i, block
        cdef double* a = &self.left[0, 0]
        cdef double* b = &self.right[0, 0]
        cdef double cross
        with nogil:
            for i in range(batch.shape[0]):
                self.gather(&batch[i], 1, &block)
                cross = ddot(&d, a, &one, b, &one)
                out[i] = 0.5 * (
                    ddot(&d, a, &one, a, &one) * ddot(&d, b, &one, b, &one) + cross * cross
                )
        return result


cdef class BlockDSPDC:
    """The loop. It updates `blocks`, `theta`, `link` and `gradient` in place."""

    cdef BlockRows rows
    cdef LossKernel loss
    cdef Cone cone
    cdef const double[::1] y, l2, centre
    cdef double[:, :, ::1] blocks, ahead, gradient, change
    cdef double[::1] theta, link
    cdef unsigned char[::1] is_ahead

    def __init__(
        self, BlockRows rows, LossKernel loss, const double[::1] y, const double[::1] l2,
        const double[::1] centre, double[:, :, ::1] blocks, double[::1] theta, double[::1] link,
        double[:, :, ::1] gradient,
    ):
        self.rows, self.loss, self.y, self.l2, self.centre = rows, loss, y, l2, centre
        self.blocks, self.theta, self.link, self.gradient = blocks, theta, link, gradient
        self.cone = Cone(blocks.shape[1])
        self.ahead = np.array(blocks)
        self.change = np.empty_like(blocks)
        self.is_ahead = np.zeros(blocks.shape[0], dtype=np.uint8)

    def iterate(
        self, const int64_t[:, ::1] samples, const int64_t[:, ::1] chosen,
        const double[::1] inverse_sigma, const double[::1] steps, double extrapolation,
    ):
        """Make one iteration per row of `samples` (the set I) and of `chosen` (the set J).

        `inverse_sigma` is n / sigma for each sample and `steps` is tau for each block.
        """
        cdef int64_t m = samples.shape[1], n = self.y.shape[0], t, k, i, moved
        cdef int64_t area = self.blocks.shape[1] * self.blocks.shape[2]
        cdef double[::1] z = np.empty(m), weights = np.empty(m), work = np.empty(2)
        cdef int64_t[::1] movers = np.empty(m, dtype=np.int64)
        cdef double* change = &self.change[0, 0, 0]
        cdef double* gradient = &self.gradient[0, 0, 0]
        cdef double difference
        with nogil:
            for t in range(samples.shape[0]):
                self.rows.predict(&samples[t, 0], m, &self.ahead[0, 0, 0], &z[0])
                moved = 0
                for k in range(m):
                    i = samples[t, k]
                    dual_step(
                        &self.loss.spec, self.y[i], &z[k], inverse_sigma[i], 1, 1e-3,
                        &self.theta[i], &self.link[i], &difference, &work[0],
                    )
                    if difference != 0:
                        movers[moved] = i
                        weights[moved] = difference / n
                        moved += 1
                memset(change, 0, self.blocks.shape[0] * area * sizeof(double))
                self.rows.scatter(&movers[0], moved, &weights[0], change)
                for k in range(self.blocks.shape[0]):
                    if self.is_ahead[k]:
                        memcpy(&self.ahead[k, 0, 0], &self.blocks[k, 0, 0], area * sizeof(double))
                        self.is_ahead[k] = False
                for k in range(chosen.shape[1]):
                    self.update(chosen[t, k], steps[chosen[t, k]], <double> n / m, extrapolation)
                for k in range(self.blocks.shape[0] * area):
                    gradient[k] += change[k]

    cdef void update(
        self, int64_t j, double step, double lead, double extrapolation
    ) noexcept nogil:
        # Equations (39) and (40). On entry, `ahead` is a copy of the block.
        cdef Py_ssize_t d = self.blocks.shape[1], k
        cdef double* block = &self.blocks[j, 0, 0]
        cdef double* ahead = &self.ahead[j, 0, 0]
        cdef const double* gradient = &self.gradient[j, 0, 0]
        cdef const double* change = &self.change[j, 0, 0]
        cdef double shrink = 1 / (1 + step * self.l2[j])
        for k in range(d * d):
            block[k] = shrink * (block[k] - step * (gradient[k] + lead * change[k]))
        for k in range(d):
            block[k * d + k] += shrink * step * self.l2[j] * self.centre[j]
        self.cone.project_one(block)
        for k in range(d * d):
            ahead[k] = block[k] + extrapolation * (block[k] - ahead[k])
        self.is_ahead[j] = True
