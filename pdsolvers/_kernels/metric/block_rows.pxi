"""The samples of a semidefinite problem, as the stochastic loop reads them."""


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
        # out[j] = sum_k weights[k] D_ij for i = batch[k]. It holds zeros on entry.
        pass

    def gram_product(self, const int64_t[::1] batch, const double[::1] steps, vector):
        """Combine a batch's samples by `vector`, scale by `steps`, and return the predictions."""
        result = np.array(vector)
        cdef double[::1] weights = result, blocks = np.zeros(steps.shape[0])
        cdef Py_ssize_t k
        with nogil:
            self.scatter(&batch[0], batch.shape[0], &weights[0], &blocks[0])
            for k in range(steps.shape[0]):
                blocks[k] *= steps[k]
            self.predict(&batch[0], batch.shape[0], &blocks[0], &weights[0])
        return result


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
    """Triplet i predicts the squared length of the pair far[i] minus that of the pair near[i].

    Block 0 measures them on `shared`, and block t + 1 on task t's own rows, if there are any. Those
    lie one after another in `own`. A batch must be sorted by task. Its rows are copied once each,
    so triplets that have rows in common share the O(d^2) work on them.
    """

    cdef const double[:, ::1] shared
    cdef const double[::1] own
    cdef const int64_t[:, ::1] ends
    cdef const int64_t[::1] near, far, row_indptr, pair_indptr, sizes, starts, own_starts
    # The batch's rows and pairs, their slots in those lists, and where each task's begin.
    cdef int64_t[::1] rows, pairs, row_slots, pair_slots, first_rows, first_pairs
    cdef int64_t[:, ::1] links, own_links
    cdef double[::1] copies, work, matrix, values, own_values
    cdef int64_t n_rows, n_pairs

    def __init__(self, shared, own, sizes, ends, near, far, row_indptr, pair_indptr):
        """`ends` lists each pair's rows, counted from the first of its task."""
        self.shared, self.own, self.sizes, self.ends = shared, own, sizes, ends
        self.near, self.far, self.row_indptr, self.pair_indptr = near, far, row_indptr, pair_indptr
        self.starts = np.append(0, np.cumsum(sizes**2))
        self.own_starts = np.append(0, np.cumsum(np.diff(row_indptr) * sizes[1:]))
        self.rows, self.row_slots = np.zeros((2, len(shared)), np.int64)
        self.pairs, self.pair_slots = np.zeros((2, len(ends)), np.int64)
        self.first_rows, self.first_pairs = np.zeros((2, len(row_indptr)), np.int64)
        self.links, self.own_links = np.empty((2, len(ends), 2), np.int64)
        self.copies, self.work = np.empty((2, len(shared) * sizes.max()))
        self.values, self.own_values = np.empty((2, len(ends)))
        self.matrix = np.empty(sizes.max() ** 2)

    cdef inline void add_pair(self, int64_t pair, int64_t task) noexcept nogil:
        cdef int64_t slot = self.pair_slots[pair], end, row
        if slot < self.n_pairs and self.pairs[slot] == pair:
            return
        for end in range(2):
            row = self.row_indptr[task] + self.ends[pair, end]
            slot = self.row_slots[row]
            if slot >= self.n_rows or self.rows[slot] != row:
                slot = self.row_slots[row] = self.n_rows
                self.rows[slot] = row
                self.n_rows += 1
            self.links[self.n_pairs, end] = slot
            self.own_links[self.n_pairs, end] = slot - self.first_rows[task]
        self.pairs[self.n_pairs], self.pair_slots[pair] = pair, self.n_pairs
        self.n_pairs += 1

    cdef void select(self, const int64_t* batch, int64_t count) noexcept nogil:
        cdef int64_t task, k = 0
        self.n_rows = self.n_pairs = 0
        for task in range(self.row_indptr.shape[0] - 1):
            while k < count and self.near[batch[k]] < self.pair_indptr[task + 1]:
                self.add_pair(self.near[batch[k]], task)
                self.add_pair(self.far[batch[k]], task)
                k += 1
            self.first_rows[task + 1], self.first_pairs[task + 1] = self.n_rows, self.n_pairs

    cdef Pairs gather(self, int64_t block) noexcept nogil:
        # Return the selected pairs that a block measures, with copies of their rows.
        cdef int64_t d = self.sizes[block], task = block - 1, offset = 0, k
        cdef const int64_t* rows = &self.rows[0]
        cdef const double* source = &self.shared[0, 0]
        cdef Pairs pairs = Pairs(
            &self.copies[0], &self.work[0], self.n_rows, d, &self.links[0, 0], self.n_pairs
        )
        if block:
            pairs.n = self.first_rows[block] - self.first_rows[task]
            pairs.count = self.first_pairs[block] - self.first_pairs[task]
            pairs.ends = &self.own_links[0, 0] + 2 * self.first_pairs[task]
            rows += self.first_rows[task]
            source, offset = &self.own[self.own_starts[task]], self.row_indptr[task]
        for k in range(pairs.n):
            memcpy(pairs.rows + k * d, source + (rows[k] - offset) * d, sizeof(double) * d)
        return pairs

    cdef void predict(
        self, const int64_t* batch, int64_t count, const double* blocks, double* out
    ) noexcept nogil:
        cdef int64_t block, k
        cdef double* lengths = &self.values[0]
        cdef Pairs pairs
        self.select(batch, count)
        for block in range(self.sizes.shape[0]):
            pairs = self.gather(block)
            if pairs.count == 0:
                continue
            memcpy(&self.matrix[0], blocks + self.starts[block], sizeof(double) * pairs.d * pairs.d)
            measure_pairs(pairs, &self.matrix[0], &self.own_values[0] if block else lengths)
            for k in range(pairs.count if block else 0):
                lengths[self.first_pairs[block - 1] + k] += self.own_values[k]
        for k in range(count):
            out[k] = lengths[self.pair_slots[self.far[batch[k]]]]
            out[k] -= lengths[self.pair_slots[self.near[batch[k]]]]

    cdef void scatter(
        self, const int64_t* batch, int64_t count, const double* weights, double* out
    ) noexcept nogil:
        cdef int64_t block, first, k
        cdef double* net = &self.values[0]
        cdef Pairs pairs
        self.select(batch, count)
        memset(net, 0, sizeof(double) * self.n_pairs)
        for k in range(count):
            net[self.pair_slots[self.far[batch[k]]]] += weights[k]
            net[self.pair_slots[self.near[batch[k]]]] -= weights[k]
        for block in range(self.sizes.shape[0]):
            pairs = self.gather(block)
            if pairs.count:
                first = self.first_pairs[block - 1] if block else 0
                scatter_pairs(pairs, net + first, out + self.starts[block])
