"""The dual norm of each block of a penalty, over that block's radius.

Groups that overlap share each feature's gradient, so that as few as possible exceed one. Group g
takes the share weights[g] / cover[j] of feature j, where cover sums the weights of j's groups. The
best split has that form, with infinite ratios between the weights. Here log(weight) = -log(norm) /
SOFTNESS instead, which damped Newton steps solve for all groups at once.
"""

# The softness above, and the damping and the longest step of the logarithm of a weight.
cdef double SOFTNESS = 0.02, DAMPING = 0.8, LONGEST_STEP = 1.5
# Weights stay within this factor of one, so that they can soon turn round.
cdef double RANGE = 1e7


def block_dual_norms(
    const double[:, ::1] slopes, const int64_t[::1] indptr, const int64_t[::1] cells,
    const double[::1] radii, const double[::1] factors, const double[::1] l1,
    const double[::1] alpha,
):
    """Return each block's dual norm over its radius for each strength, and the largest of those.

    `slopes` has a row per cell, and `factors` a number. An unpenalised block gets zero.
    """
    cdef int64_t count = slopes.shape[1], b, v, s
    results = np.empty((len(radii), count)), np.zeros(count)
    cdef double[:, ::1] norms = results[0]
    cdef double[::1] largest = results[1]
    cdef double[::1] per_l1 = np.divide(1, l1, out=np.zeros(count), where=np.greater(l1, 0))
    cdef double rate, excess
    cdef const double* row
    cdef double* out
    with nogil:
        for b in range(radii.shape[0]):
            out = &norms[b, 0]
            if radii[b]:
                for s in range(count):
                    out[s] = 0
                for v in range(indptr[b], indptr[b + 1]):
                    row, rate = &slopes[cells[v], 0], factors[cells[v]]
                    for s in range(count):
                        excess = max(fabs(row[s]) - rate * l1[s], 0)
                        out[s] += excess * excess
                for s in range(count):
                    out[s] = sqrt(out[s]) / (radii[b] * alpha[s])
            else:
                row, rate = &slopes[cells[indptr[b]], 0], factors[cells[indptr[b]]]
                rate = 1 / rate if rate else 0
                for s in range(count):
                    out[s] = fabs(row[s]) * rate * per_l1[s]
            for s in range(count):
                largest[s] = max(largest[s], out[s])
    return results


def share_out(
    const int64_t[::1] indptr, const int64_t[::1] indices, const double[::1] radii,
    const int64_t[::1] groups, const double[::1] squares, double[::1] weights,
    double enough, int max_sweeps,
):
    """Adapt the `weights` of some groups until no dual norm over its radius exceeds `enough`.

    `squares` has each feature's squared gradient. Returns those groups' norms and the inverse of
    the cover, which is zero for a feature in none of them.
    """
    results = np.empty(len(groups)), np.empty(len(squares))
    cdef double[::1] norms = results[0], inverse = results[1], responses = np.empty(len(groups))
    cdef int64_t k, g, at, j
    cdef int sweep
    cdef double worst, load, own, term, step
    with nogil:
        for sweep in range(1, max_sweeps + 1):
            inverse[:] = 0
            for k in range(groups.shape[0]):
                g = groups[k]
                for at in range(indptr[g], indptr[g + 1]):
                    inverse[indices[at]] += weights[g]
            for j in range(inverse.shape[0]):
                inverse[j] = (inverse[j] > 0) / max(inverse[j], 1e-100)
            worst = 0
            for k in range(groups.shape[0]):
                g, load, own = groups[k], 0, 0
                for at in range(indptr[g], indptr[g + 1]):
                    j = indices[at]
                    term = squares[j] * inverse[j] * inverse[j]
                    load += term
                    own += term * inverse[j]
                norms[k] = weights[g] * sqrt(load) / radii[g]
                responses[k] = 1 - weights[g] * own / (load + 1e-300) + SOFTNESS
                worst = max(worst, norms[k])
            if worst <= enough or sweep == max_sweeps:
                break
            for k in range(groups.shape[0]):
                g = groups[k]
                step = -(log(norms[k] + 1e-300) + SOFTNESS * log(weights[g])) / responses[k]
                step = exp(clip(DAMPING * step, -LONGEST_STEP, LONGEST_STEP))
                weights[g] = clip(weights[g] * step, 1 / RANGE, RANGE)
    return results
