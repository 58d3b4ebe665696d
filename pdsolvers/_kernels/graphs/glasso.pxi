"""The graphical lasso by block coordinate descent (Friedman, Hastie and Tibshirani 2008).

Problem:  min  trace(S P) - log det P + strength * sum over i != j of |P_ij|.
State:    W, the inverse of P, and in row j of B the lasso regression of feature j on the others,
          which is -P_j / P_jj. Few of its entries are nonzero, and a step reads only their rows.
"""

cdef int64_t MAX_PASSES = 1000


def sweep(
    const double[:, ::1] S, double[:, ::1] W, double[:, ::1] B, double strength, double accuracy,
    check,
):
    """Update each column, and return the largest change in W. S and W have a diagonal of ones.

    `check` is called now and then, and may raise.
    """
    cdef int64_t p = S.shape[0], j, i, a, b, count, work = 0
    cdef int64_t _
    cdef int64_t[::1] active = np.empty(p, np.int64)
    cdef double[::1] fitted = np.empty(p)
    cdef double largest = 0, moved, change, value
    cdef double* beta
    cdef const double* row
    with nogil:
        for j in range(p):
            beta, count = &B[j, 0], 0
            for i in range(p):
                if beta[i] != 0:
                    active[count] = i
                    count += 1
            while True:
                for _ in range(MAX_PASSES):
                    moved = 0
                    for a in range(count):
                        i, value = active[a], S[j, active[a]]
                        for b in range(count):
                            value -= W[i, active[b]] * beta[active[b]]
                        change = soft_threshold(value + beta[i], strength) - beta[i]
                        beta[i] += change
                        moved = max(moved, fabs(change))
                    work += count * count
                    if work > WORK_PER_POLL:
                        work = 0
                        poll(check)
                    if moved <= accuracy:
                        break
                fitted[:] = 0
                for a in range(count):
                    value, row = beta[active[a]], &W[active[a], 0]
                    if value != 0:
                        for i in range(p):
                            fitted[i] += value * row[i]
                work += p * (count + 10)
                if not admit(&S[j, 0], &fitted[0], p, j, strength, &active[0], &count):
                    break
            fitted[j] = 1
            for i in range(p):
                largest = max(largest, fabs(fitted[i] - W[j, i]))
                W[j, i] = W[i, j] = fitted[i]
    return largest


cdef bint admit(
    const double* target, const double* fitted, int64_t p, int64_t own, double strength,
    int64_t* active, int64_t* count,
) noexcept nogil:
    # Add the features that violate their condition by over half as much as the worst so far.
    cdef int64_t i, a, before = count[0]
    cdef double worst = 0, violation
    cdef bint known
    for i in range(p):
        violation = fabs(target[i] - fitted[i]) - strength
        if violation > 0.5 * worst and i != own:
            known = False
            for a in range(before):
                known |= active[a] == i
            if not known:
                worst = max(worst, violation)
                active[count[0]] = i
                count[0] += 1
    return count[0] > before
