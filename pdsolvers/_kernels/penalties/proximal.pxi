"""Convex functions that a method knows by their proximal maps, in closed form or by sweeps.

Prox.apply(v, rates, t, start, stop) replaces v[start:stop] by the minimiser over x of
    function(x) + sum (x[j] - v[j])^2 / (2 t rates[j]).
The range must not cut through a group, a sample's outputs or a caller's block.
"""


cdef class Blocks:
    """Keeps  coef = anchor - (A' dual) / metric  while it maximises the dual of

        min  penalty(A w) + 1/2 sum metric[j] (w[j] - anchor[j])^2

    exactly over one block after another. So repeated sweeps give the penalty's proximal map. A
    sweep returns the sum of the squared moves of coef, in the metric.
    """

    def __init__(self, metric, dual):
        self.metric = metric
        self.steps = 1 / metric
        self.dual = dual

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        return 0

    def run(self, double[:, ::1] coef, int64_t sweeps=1):
        """Sweep, and return the movement of the last sweep."""
        cdef double moved = 0
        cdef int64_t _
        with nogil:
            for _ in range(sweeps):
                moved = self.sweep(&coef[0, 0], coef.shape[1])
        return moved

    def project(self, coef):
        """Sweep, but solve each block to rounding."""
        return self.run(coef)


cdef class BothBlocks(Blocks):
    """The blocks of two penalties in turn."""

    cdef Blocks first, second

    def __init__(self, Blocks first, Blocks second):
        self.first, self.second = first, second

    cdef double sweep(self, double* coef, int64_t K) noexcept nogil:
        cdef double moved = self.first.sweep(coef, K)
        return moved + self.second.sweep(coef, K)

    def project(self, coef):
        return self.first.project(coef) + self.second.project(coef)


cdef class Prox:
    """The zero function."""

    def __init__(self, int64_t size):
        self.size = size

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        return 0

    def __call__(self, point, const double[::1] rates, double t=1):
        """Return the proximal map at a whole vector. Entries beyond `size` pass through."""
        result = np.array(point, np.float64)
        cdef double[::1] v = result
        if min(v.shape[0], rates.shape[0]) < self.size:
            raise ValueError("The vector is shorter than the function's argument.")
        with nogil:
            self.apply(&v[0], &rates[0], t, 0, self.size)
        return result


cdef void separable_prox(
    Vector v, ConstVector rates, double t, ConstVector linear, ConstVector quadratic,
    ConstVector l1, ConstVector low, ConstVector high, int64_t start, int64_t stop,
) noexcept nogil:
    cdef int64_t j
    cdef double step, free
    for j in range(start, stop):
        step = t * rates[j]
        free = soft_threshold(v[j] - step * linear[j], step * l1[j]) / (1 + step * quadratic[j])
        v[j] = clip(free, low[j], high[j])


cdef class Elementwise(Prox):
    """The sum of linear x + quadratic / 2 x^2 + l1 |x| on [low, high]: the rows of `table`."""

    def __init__(self, table):
        super().__init__(table.shape[1])
        self.table = table

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        separable_prox(
            v, rates, t, &self.table[0, 0], &self.table[1, 0], &self.table[2, 0],
            &self.table[3, 0], &self.table[4, 0], start, stop,
        )
        return 0


cdef class LossConjugate(Prox):
    """The conjugate of the sum of weights[i] loss_i, whose argument is weights * theta.

    The weights are positive. The logistic losses start their Newton steps from the last answer,
    at first from the feasible `theta`, and end after one below `accuracy`.
    """

    cdef LossSpec loss
    cdef const double[::1] y
    cdef const double[::1] weights
    cdef double[:, ::1] theta
    cdef double[:, ::1] link
    cdef double[::1] scratch
    cdef double accuracy

    def __init__(self, LossKernel loss_kernel, y, weights, theta, double accuracy):
        super().__init__(theta.size)
        self.loss, self.y, self.weights, self.accuracy = loss_kernel.spec, y, weights, accuracy
        if self.loss.kind != BOX:
            self.theta, self.link = theta.copy(), loss_kernel.link(y, theta).clip(-50, 50)
            self.scratch = np.empty(4 * theta.shape[1])

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef LossSpec loss = self.loss
        cdef int64_t i, k, K
        cdef double s, step
        cdef double* z
        if loss.kind == BOX:
            for i in range(start, stop):
                s, step = self.weights[i], t * rates[i]
                v[i] = s * box_slope(
                    &loss, self.y[i], v[i] - step * self.y[i], s + step * loss.gamma
                )
            return 0
        K, z = self.theta.shape[1], &self.scratch[0]
        for i in range(start // K, stop // K):
            s, step = self.weights[i], t * rates[i * K]
            for k in range(K):
                z[k] = (v[i * K + k] - s * self.theta[i, k]) / step
            dual_step(
                &loss, self.y[i], z, s / step, K, self.accuracy, &self.theta[i, 0],
                &self.link[i, 0], z + K, z + 2 * K,
            )
            for k in range(K):
                v[i * K + k] = s * self.theta[i, k]
        return 0


cdef class Stack(Prox):
    """One function of the first coordinates plus another of the rest."""

    cdef Prox head
    cdef Prox tail

    def __init__(self, Prox head, Prox tail):
        super().__init__(head.size + tail.size)
        self.head, self.tail = head, tail

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t split = self.head.size
        if start < split:
            self.head.apply(v, rates, t, start, min(stop, split))
        if stop > split:
            self.tail.apply(v + split, rates + split, t, max(start - split, 0), stop - split)
        return 0


cdef class Conjugate(Prox):
    """The conjugate of `function`, by Moreau's identity. `argument` is the primal answer."""

    cdef Prox function
    cdef double[::1] primal
    cdef double[::1] inverse_steps

    def __init__(self, Prox function):
        super().__init__(function.size)
        self.function = function
        self.primal, self.inverse_steps = np.zeros((2, function.size))

    @property
    def argument(self):
        return np.array(self.primal)

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        cdef int64_t j
        cdef double* primal = &self.primal[0]
        cdef double* inverse_steps = &self.inverse_steps[0]
        for j in range(start, stop):
            inverse_steps[j] = 1 / (t * rates[j])
            primal[j] = v[j] * inverse_steps[j]
        self.function.apply(primal, inverse_steps, 1, start, stop)
        for j in range(start, stop):
            v[j] -= t * rates[j] * primal[j]
        return 0


cdef class Callback(Prox):
    """A caller's function, whose prox(v, step, start) maps the range v that begins at `start`.

    The rates must be constant on each of the caller's blocks; `step` has an entry per coordinate.
    """

    cdef object prox

    def __init__(self, int64_t size, prox):
        super().__init__(size)
        self.prox = prox

    cdef int apply(
        self, double* v, const double* rates, double t, int64_t start, int64_t stop
    ) except -1 nogil:
        with gil:
            self.call(v + start, rates + start, t, start, stop - start)
        return 0

    cdef call(self, double* v, const double* rates, double t, int64_t start, int64_t count):
        cdef double[:, ::1] arguments = np.empty((2, count))
        cdef int64_t j
        for j in range(count):
            arguments[0, j], arguments[1, j] = v[j], t * rates[j]
        cdef const double[::1] result = self.prox(*np.asarray(arguments), start)
        for j in range(count):
            v[j] = result[j]
