"""Randomized block-coordinate primal-dual method (Tran-Dinh and Liu, Algorithm 1 and Section 3.5).

Problem:  min  h(x) + sum f_i(x_i) + g(w)  subject to  K x - w = b, with g known by its conjugate.
State:    x_tilde, and x = x_tilde + decay * lag, so that a step writes to one block only;
          the multipliers y_hat, y and y_bar; and, each times the rows' rates,
          u = K x - b,  u_tilde = K x_tilde - b  and  residual = K x - w - b.
Column j of K is row j of `head`, or of `tail` after those. A coordinate holds `width` numbers.
"""


cdef inline void load_row(const RowView* X, int64_t j, int64_t later) noexcept nogil:
    # Start to fetch row j, and the pointer to row `later`.
    if j < X.n and later < X.n:
        X.ops.prefetch(X, j, X.subset[later] if X.subset != NULL else later)


cdef class Gradient:
    """The gradient of h, one block at a time. This base class is h = 0."""

    cdef int add(
        self, double* out, const double* x_tilde, const double* lag, double decay,
        int64_t start, int64_t stop,
    ) except -1 nogil:
        return 0

    cdef void follow(self, int64_t j, const double* move, double drag) noexcept nogil:
        # Coordinate j of x_tilde has changed by `move`, and that of lag by `drag` times as much.
        pass

    cdef void load(self, int64_t j, int64_t later) noexcept nogil:
        # Coordinate j has its turn soon, and `later` after that.
        pass

    def reset(self, x):
        """Learn that x_tilde is x, and lag is zero."""

    def __call__(self, const double[::1] x):
        result = np.zeros(x.shape[0])
        cdef double[::1] out = result
        with nogil:
            self.add(&out[0], &x[0], &x[0], 0, 0, x.shape[0])
        return result


cdef class QuadraticGradient(Gradient):
    """The gradient Q x + linear, on the first coordinates."""

    cdef Rows matrix
    cdef const double[::1] linear

    def __init__(self, Rows matrix, linear):
        self.matrix, self.linear = matrix, linear

    cdef int add(
        self, double* out, const double* x_tilde, const double* lag, double decay,
        int64_t start, int64_t stop,
    ) except -1 nogil:
        cdef const RowView* Q = &self.matrix.view
        cdef int64_t j
        for j in range(start, min(stop, Q.n)):
            out[j] += self.linear[j] + Q.ops.dot(Q, j, x_tilde) + decay * Q.ops.dot(Q, j, lag)
        return 0


cdef class CallbackGradient(Gradient):
    """The gradient that a Python function gives, on the first `size` coordinates."""

    cdef object gradient
    cdef int64_t size

    def __init__(self, int64_t size, gradient):
        self.size, self.gradient = size, gradient

    cdef int add(
        self, double* out, const double* x_tilde, const double* lag, double decay,
        int64_t start, int64_t stop,
    ) except -1 nogil:
        if start < self.size:
            with gil:
                self.call(out, x_tilde, lag, decay, start, min(stop, self.size))
        return 0

    cdef call(
        self, double* out, const double* x_tilde, const double* lag, double decay,
        int64_t start, int64_t stop,
    ):
        cdef double[::1] x = np.empty(self.size)
        cdef int64_t j
        for j in range(self.size):
            x[j] = x_tilde[j] + decay * lag[j]
        cdef const double[::1] result = self.gradient(np.asarray(x))
        for j in range(start, stop):
            out[j] += result[j]


cdef class FactoredGradient(Gradient):
    """The gradient A diag(scales) A' x, where x has a coordinate for each row of A.

    `images` is diag(scales) A' [x_tilde, lag], so that a step costs as much as its rows.
    """

    cdef Rows matrix
    cdef const double[::1] scales
    cdef double[:, ::1] images
    cdef double[::1] scratch

    def __init__(self, Rows matrix, scales, images):
        self.matrix, self.scales, self.images = matrix, scales, images
        self.scratch = np.empty(images.shape[1])

    cdef int add(
        self, double* out, const double* x_tilde, const double* lag, double decay,
        int64_t start, int64_t stop,
    ) except -1 nogil:
        cdef int64_t K = self.images.shape[1] // 2, j, k
        cdef double* dots = &self.scratch[0]
        for j in range(start, stop):
            row_dot(&self.matrix.view, j, &self.images[0, 0], 2 * K, dots)
            for k in range(K):
                out[j * K + k] += dots[k] + decay * dots[K + k]
        return 0

    cdef void follow(self, int64_t j, const double* move, double drag) noexcept nogil:
        cdef int64_t K = self.images.shape[1] // 2, k
        cdef double* moves = &self.scratch[0]
        for k in range(K):
            moves[k], moves[K + k] = move[k], drag * move[k]
        row_add(&self.matrix.view, j, moves, &self.scales[0], &self.images[0, 0], 2 * K)

    cdef void load(self, int64_t j, int64_t later) noexcept nogil:
        load_row(&self.matrix.view, j, later)


cdef struct Cursor:
    int64_t position  # in the order of the blocks
    int64_t column


cdef class Columns:
    """The matrix K, with its columns cut into blocks at `indptr`."""

    cdef Rows head
    cdef Rows tail
    cdef const int64_t[::1] indptr
    cdef int64_t width

    def __init__(self, Rows head, Rows tail, indptr, int64_t width):
        self.head, self.tail, self.indptr, self.width = head, tail, indptr, width

    cdef inline void dot(self, int64_t j, const double* y, int64_t K, double* out) noexcept nogil:
        if j < self.head.view.n:
            row_dot(&self.head.view, j, y, K, out)
        else:
            row_dot(&self.tail.view, j - self.head.view.n, y, K, out)

    cdef inline void add(self, int64_t j, const double* a, int64_t K, double* out) noexcept nogil:
        if j < self.head.view.n:
            row_add(&self.head.view, j, a, NULL, out, K)
        else:
            row_add(&self.tail.view, j - self.head.view.n, a, NULL, out, K)

    cdef inline void load(self, int64_t j, int64_t later) noexcept nogil:
        load_row(&self.head.view, j, later)

    cdef inline int64_t walk(self, Cursor* cursor, const int64_t[::1] order) noexcept nogil:
        # Move to the next column that `order` visits, if there is one.
        if cursor.column + 1 < self.indptr[order[cursor.position] + 1]:
            cursor.column += 1
        elif cursor.position + 1 < order.shape[0]:
            cursor.position += 1
            cursor.column = self.indptr[order[cursor.position]]
        return cursor.column

    def block_norms(
        self, const double[::1] rates, const double[::1] scales, double[::1] vector,
        double[::1] out, int64_t first, int64_t last,
    ):
        """Write the squared norms of blocks of diag(rates)^1/2 K diag(scales), by power iteration.

        `vector` is the start, and is overwritten. The estimates are from below.
        """
        cdef double[::1] image = np.empty(rates.shape[0])
        cdef int64_t i, j, r
        cdef double a, before, after, estimate, previous
        cdef int _
        with nogil:
            for i in range(first, last):
                estimate = 0
                for _ in range(20):
                    memset(&image[0], 0, image.shape[0] * sizeof(double))
                    before = after = 0
                    for j in range(self.indptr[i], self.indptr[i + 1]):
                        self.load(j + 2, j + 4)
                        before += vector[j] * vector[j]
                        a = scales[j] * vector[j]
                        self.add(j, &a, 1, &image[0])
                    for r in range(image.shape[0]):
                        image[r] *= rates[r]
                    for j in range(self.indptr[i], self.indptr[i + 1]):
                        self.dot(j, &image[0], 1, &a)
                        vector[j] = scales[j] * a
                        after += vector[j] * vector[j]
                    previous, estimate = estimate, sqrt(after / before) if after > 0 else 0
                    if estimate <= 1.02 * previous:
                        break
                out[i] = estimate


cdef class Schedule:
    """The sequences tau_k and rho_k, the second of which starts at `rho`.

    tau_k = pace / (k + pace / tau_0), or the recursion of Theorem 3.2 if `pace` is 0.
    rho_k grows as 1 / tau_k, or as its square if `strongly_convex`.
    """

    cdef readonly double tau_0, rho_0, tau, rho, decay
    cdef double pace
    cdef bint strongly_convex
    cdef int64_t k

    def __init__(self, double tau, double rho, double pace, bint strongly_convex):
        self.tau_0 = self.tau = tau
        self.rho_0 = self.rho = rho
        self.pace, self.strongly_convex = pace, strongly_convex
        self.k, self.decay = 0, 1

    cdef inline void advance(self) noexcept nogil:
        self.k += 1
        if self.pace:
            self.tau = self.pace / (self.k + self.pace / self.tau_0)
        else:
            self.tau *= 0.5 * (sqrt(self.tau * self.tau + 4) - self.tau)
        cdef double growth = self.tau_0 / self.tau
        self.rho = self.rho_0 * growth * (growth if self.strongly_convex else 1)


cdef void before_block(
    Vector u, Vector y, ConstVector u_tilde, ConstVector y_hat, double tau, double rho, int64_t size
) noexcept nogil:
    # Run step 5, and form the argument of step 6.
    cdef int64_t r
    for r in range(size):
        u[r] += tau * (u_tilde[r] - u[r])
        y[r] = y_hat[r] + rho * u[r]


cdef void after_block(
    Vector u, Vector u_tilde, Vector residual, Vector y_hat, Vector y_bar, Vector change,
    ConstVector y, ConstVector rates, double tau, double stride, double rho, int64_t size,
) noexcept nogil:
    # Run steps 7, 10 and 11. `change` is K times the move of x_tilde, and is cleared.
    cdef int64_t r
    cdef double moved, new, inverse_rho = 1 / rho
    for r in range(size):
        moved = rates[r] * change[r]
        change[r] = 0
        u_tilde[r] += moved
        u[r] += stride * moved
        new = (y[r] - y_hat[r]) * inverse_rho + stride * moved
        y_hat[r] += 0.5 * rho * (new - (1 - tau) * residual[r])
        residual[r] = new
        y_bar[r] += tau * (y[r] - y_bar[r])


def rbpd_iterate(
    Columns columns, Prox f, Prox g_conjugate, Gradient h, Schedule schedule,
    const int64_t[::1] order, const double[::1] rates, const double[:, ::1] majorants,
    double[:, ::1] primal, double[:, ::1] dual,
):
    """Update the blocks in `order`.

    The rows of `primal` are x_tilde, lag and two of scratch; those of `dual` are u, u_tilde,
    residual, y_hat, y_bar, y and one of zeros. The two rows of `majorants` are diagonal
    majorants of the blocks of the Hessian of h and of K' diag(rates) K.
    """
    cdef int64_t K = columns.width, size = dual.shape[1], length = order.shape[0]
    cdef int64_t position, start, stop, j, at, ahead
    cdef const int64_t* subset = columns.head.view.subset
    cdef Cursor near = Cursor(0, columns.indptr[order[0]]), far = near
    cdef double* x_tilde = &primal[0, 0]
    cdef double* lag = &primal[1, 0]
    cdef double* trial = &primal[2, 0]
    cdef double* steps = &primal[3, 0]
    cdef double* y = &dual[5, 0]
    cdef double* change = &dual[6, 0]
    cdef double tau, rho, stride, drag, new
    cdef int _
    with nogil:
        for _ in range(4):
            columns.walk(&near, order)
        for _ in range(8):
            columns.walk(&far, order)
        for position in range(length):
            start, stop = columns.indptr[order[position]], columns.indptr[order[position] + 1]
            if position + 16 < length:
                prefetch(&columns.indptr[order[position + 16]])
                ahead = columns.indptr[order[position + 12]]
                if subset != NULL and ahead < columns.head.view.n:
                    prefetch(subset + ahead)
                ahead = columns.indptr[order[position + 2]]
                for at in range(4):
                    prefetch(&primal[at, ahead * K])
                prefetch(&majorants[0, ahead * K])
                prefetch(&majorants[1, ahead * K])
            tau, rho = schedule.tau, schedule.rho
            stride = tau / schedule.tau_0
            if schedule.k:  # at first lag is zero, and tau may be 1
                schedule.decay *= 1 - tau
            before_block(&dual[0, 0], y, &dual[1, 0], &dual[3, 0], tau, rho, size)
            g_conjugate.apply(y, &rates[0], rho, 0, g_conjugate.size)

            for j in range(start, stop):
                columns.load(columns.walk(&near, order), columns.walk(&far, order))
                h.load(near.column, far.column)
                columns.dot(j, y, K, trial + j * K)
            h.add(trial, x_tilde, lag, schedule.decay, start, stop)
            for at in range(start * K, stop * K):
                steps[at] = 1 / (stride * (majorants[0, at] + 2 * rho * majorants[1, at]))
                trial[at] = x_tilde[at] - steps[at] * trial[at]
            f.apply(trial, steps, 1, start * K, stop * K)
            drag = (stride - 1) / schedule.decay
            for j in range(start, stop):
                for at in range(j * K, (j + 1) * K):
                    new = trial[at]
                    trial[at] -= x_tilde[at]
                    x_tilde[at] = new
                    lag[at] += drag * trial[at]
                if not all_zero(trial + j * K, K):
                    columns.add(j, trial + j * K, K, change)
                    h.follow(j, trial + j * K, drag)

            after_block(
                &dual[0, 0], &dual[1, 0], &dual[2, 0], &dual[3, 0], &dual[4, 0], change,
                y, &rates[0], tau, stride, rho, size,
            )
            schedule.advance()
