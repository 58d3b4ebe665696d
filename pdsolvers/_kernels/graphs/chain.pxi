"""The proximal map of a chain's penalty in linear time, by dynamic programming (Johnson 2013).

Problem:  min  sum masses w^2 / 2 - excess w + capacities[k] |w[k] - w[k + 1]|,  for masses > 0.
State:    the derivative of the best cost of w[:k + 1] as a function of w[k]. It is piecewise linear
          and rising, and is kept as its knots with the changes of slope and offset there.
"""


def chain_prox(const double[::1] excess, const double[::1] masses, const double[::1] capacities):
    """Return w. There is a capacity for each node, and the last is zero."""
    cdef int64_t size = excess.shape[0], k, first = size, stop = size
    result = np.empty(size)
    cdef double[::1] w = result  # at first, the least value that each node can take
    cdef double[::1] highest = np.empty(size)
    cdef double[:, ::1] knots = np.empty((2 * size, 3))
    cdef double before = 0, capacity, slope, offset
    with nogil:
        for k in range(size):
            # The next edge clips the derivative to its capacity, which removes the outer knots.
            capacity = capacities[k]
            slope, offset = masses[k], -excess[k] - before
            while first < stop and slope * knots[first, 0] + offset < -capacity:
                slope, offset = slope + knots[first, 1], offset + knots[first, 2]
                first += 1
            w[k] = (-capacity - offset) / slope
            first -= 1
            knots[first, 0], knots[first, 1], knots[first, 2] = w[k], slope, offset + capacity
            slope, offset = masses[k], -excess[k] + before
            while stop > first + 1 and slope * knots[stop - 1, 0] + offset > capacity:
                stop -= 1
                slope, offset = slope - knots[stop, 1], offset - knots[stop, 2]
            highest[k] = (capacity - offset) / slope
            knots[stop, 0], knots[stop, 1], knots[stop, 2] = highest[k], -slope, capacity - offset
            stop += 1
            before = capacity
        for k in range(size - 2, -1, -1):
            w[k] = clip(w[k + 1], w[k], highest[k])
    return result
