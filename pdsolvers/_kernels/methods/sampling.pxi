"""Random orders. The seed comes from the fit's own generator, so there is no global state."""


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    # SplitMix64 (Steele, Lea and Flood 2014)
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = state[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline int64_t random_below(uint64_t* state, int64_t limit) noexcept nogil:
    cdef double unit = 1.0 / 9007199254740992.0
    return min(<int64_t> (<int64_t> (next_random(state) >> 11) * unit * limit), limit - 1)


def shuffled(array, rng):
    """Permute `array` in place and return it. NumPy is slower, which shows on short rows."""
    cdef int64_t[::1] order = array
    cdef uint64_t seed = rng.integers(2**63)
    cdef int64_t i, j
    with nogil:
        for i in range(order.shape[0] - 1, 0, -1):
            j = random_below(&seed, i + 1)
            order[i], order[j] = order[j], order[i]
    return array


def random_subsets(pool, int64_t size, int64_t count, rng):
    """Return `count` independent, uniformly drawn subsets of `pool`, as the rows of an array."""
    if not 0 < size <= len(pool):
        raise ValueError(f"Cannot draw {size} of {len(pool)} indices.")
    result = np.empty((count, size), np.int64)
    cdef int64_t[:, ::1] subsets = result
    cdef int64_t[::1] order = np.array(pool, np.int64)
    cdef uint64_t seed = rng.integers(2**63)
    cdef int64_t t, i, j
    with nogil:
        for t in range(count):
            for i in range(size):
                j = i + random_below(&seed, order.shape[0] - i)
                order[i], order[j] = order[j], order[i]
                subsets[t, i] = order[i]
    return result
