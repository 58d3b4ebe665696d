"""Make fused coefficients exactly equal."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t


cdef inline int64_t find_root(int64_t* parent, double* sign, int64_t j) noexcept nogil:
    # Union-find where w[j] = sign[j] w[parent[j]]. Afterwards j points at its root.
    cdef int64_t root = j, following
    cdef double total = 1, own
    while parent[root] != root:
        total *= sign[root]
        root = parent[root]
    while j != root:
        following, own = parent[j], sign[j]
        parent[j], sign[j] = root, total
        total *= own
        j = following
    return root


def fuse(
    double[::1] w, const int64_t[:, ::1] ends, const double[::1] signs,
    const uint8_t[::1] tight, const uint8_t[::1] zero, const double[::1] masses,
):
    """Project w, in the metric `masses`, on w[i] = sign w[j] for tight edges and w[zero] = 0."""
    cdef int64_t p = w.shape[0], e, i, j, left, right
    cdef int64_t[::1] parent = np.arange(p, dtype=np.int64)
    cdef double[::1] sign = np.ones(p)
    cdef double[::1] total = np.zeros(p)
    cdef double[::1] mass = np.zeros(p)
    cdef uint8_t[::1] vanishes = np.array(zero)
    cdef double relation
    with nogil:
        for e in range(ends.shape[0]):
            if not tight[e]:
                continue
            i, j = ends[e, 0], ends[e, 1]
            left, right = find_root(&parent[0], &sign[0], i), find_root(&parent[0], &sign[0], j)
            relation = signs[e] * sign[i] * sign[j]
            if left != right:
                parent[left], sign[left] = right, relation
            elif relation < 0:  # a cycle that says w = -w
                vanishes[left] = True
        for j in range(p):
            i = find_root(&parent[0], &sign[0], j)
            total[i] += masses[j] * sign[j] * w[j]
            mass[i] += masses[j]
            vanishes[i] |= vanishes[j]
        for j in range(p):
            i = parent[j]
            w[j] = 0 if vanishes[i] else sign[j] * (total[i] / mass[i])
