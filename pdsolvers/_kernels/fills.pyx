"""How much of its dual ball each block of a separable penalty takes, at several strengths."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t


def block_fills(
    const double[:, ::1] slopes, const int64_t[::1] bounds, const int64_t[::1] cells,
    const double[::1] radii, const double[::1] factors, const double[::1] l1,
    const double[::1] alpha,
):
    """`slopes` has a row per cell and `factors` one number. The fills have a row per block.

    Also returns the largest for each strength. An unpenalised block has the fill zero.
    """
    cdef int64_t count = slopes.shape[1], b, v, s
    results = np.empty((len(radii), count)), np.zeros(count)
    cdef double[:, ::1] fills = results[0]
    cdef double[::1] largest = results[1]
    cdef double[::1] per_l1 = np.divide(1, l1, out=np.zeros(count), where=np.greater(l1, 0))
    cdef double rate, excess
    cdef const double* row
    cdef double* out
    with nogil:
        for b in range(radii.shape[0]):
            out = &fills[b, 0]
            if radii[b]:
                for s in range(count):
                    out[s] = 0
                for v in range(bounds[b], bounds[b + 1]):
                    row, rate = &slopes[cells[v], 0], factors[cells[v]]
                    for s in range(count):
                        excess = max(fabs(row[s]) - rate * l1[s], 0)
                        out[s] += excess * excess
                for s in range(count):
                    out[s] = sqrt(out[s]) / (radii[b] * alpha[s])
            else:
                row, rate = &slopes[cells[bounds[b]], 0], factors[cells[bounds[b]]]
                rate = 1 / rate if rate else 0
                for s in range(count):
                    out[s] = fabs(row[s]) * rate * per_l1[s]
            for s in range(count):
                largest[s] = max(largest[s], out[s])
    return results
