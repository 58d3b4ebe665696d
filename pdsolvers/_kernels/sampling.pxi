"""Random orders. The seed comes from the fit's own generator, so there is no global state."""


cdef inline uint64_t next_random(uint64_t* state) noexcept nogil:
    # SplitMix64 (Steele, Lea and Flood 2014)
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = state[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


def shuffled(array, rng):
    """`array`, permuted in place; several times faster than NumPy, which shows on short rows."""
    cdef int64_t[::1] order = array
    cdef uint64_t seed = rng.integers(2**63)
    cdef int64_t i, j
    cdef double unit = 1.0 / 9007199254740992.0
    with nogil:
        for i in range(order.shape[0] - 1, 0, -1):
            j = min(<int64_t> (<int64_t> (next_random(&seed) >> 11) * unit * (i + 1)), i)
            order[i], order[j] = order[j], order[i]
    return array
