"""Select the nearest neighbours from a strip of inner products."""


# Distances closer than this are tied, and the earlier row wins. Rounding, and with it the
# unit of X, then has no say in which of two equidistant rows is chosen.
cdef double RELATIVE_TIE = 1e-9
cdef double NORM_TIE = 1e-13
# An impostor is distant if its squared distance is over this many times the farthest target's.
cdef double REACH = 2


cdef inline double insert(
    double distance, int64_t row, double slack, double* kept, int64_t* rows, Py_ssize_t size
) noexcept nogil:
    """Put `row` into a sorted list, and return the distance that the next one must beat."""
    cdef Py_ssize_t slot = size - 1
    while slot > 0 and distance < kept[slot - 1] * (1 - RELATIVE_TIE) - slack:
        kept[slot] = kept[slot - 1]
        rows[slot] = rows[slot - 1]
        slot -= 1
    kept[slot] = distance
    rows[slot] = row
    return kept[size - 1] * (1 - RELATIVE_TIE) - slack


def select_nearest(
    const double[:, ::1] products,
    const double[::1] query_norms,
    const double[::1] norms,
    const int64_t[::1] own_row,
    const int64_t[::1] labels,
    int64_t[:, ::1] alike,
    int64_t[:, ::1] unlike,
    Py_ssize_t n_distant,
    double[::1] scratch,
):
    """List each query's nearest rows with its own label, and those with another.

    `products` holds the inner products of queries and rows, the norms are squared. A query
    never finds its `own_row`; where that is -1, every row counts as alike. Slots that cannot
    be filled get -1. `scratch` has one entry per column of `alike` and `unlike`.

    The last `n_distant` of the unlike rows are the nearest whose squared distance is over
    REACH times that of the farthest alike row, if there are that many.
    """
    cdef Py_ssize_t n_alike = alike.shape[1], n_unlike = unlike.shape[1], query, row, slot
    cdef double distance, slack, alike_bar, unlike_bar, reach
    cdef int64_t own
    cdef int64_t[::1] distant = np.empty(n_distant, dtype=np.int64)
    cdef Py_ssize_t n_near = n_unlike - n_distant
    with nogil:
        for query in range(products.shape[0]):
            own = own_row[query]
            slack = NORM_TIE * query_norms[query]
            for slot in range(n_alike + n_unlike):
                scratch[slot] = INFINITY
            for slot in range(n_alike):
                alike[query, slot] = -1
            for slot in range(n_unlike):
                unlike[query, slot] = -1
            alike_bar = INFINITY if n_alike else -INFINITY
            unlike_bar = INFINITY if n_unlike else -INFINITY
            for row in range(products.shape[1]):
                distance = query_norms[query] + norms[row] - 2 * products[query, row]
                if (distance >= alike_bar and distance >= unlike_bar) or row == own:
                    continue
                if own < 0 or labels[row] == labels[own]:
                    if distance < alike_bar:
                        alike_bar = insert(
                            distance, row, slack, &scratch[0], &alike[query, 0], n_alike
                        )
                elif distance < unlike_bar:
                    unlike_bar = insert(
                        distance, row, slack, &scratch[n_alike], &unlike[query, 0], n_unlike
                    )
            reach = 0
            for slot in range(n_alike):
                if alike[query, slot] >= 0:
                    reach = REACH * (scratch[slot] * (1 + RELATIVE_TIE) + slack)
            if n_distant == 0 or scratch[n_alike + n_near] > reach:
                continue
            for slot in range(n_distant):
                scratch[slot] = INFINITY
            unlike_bar = INFINITY
            for row in range(products.shape[1]):
                distance = query_norms[query] + norms[row] - 2 * products[query, row]
                if distance < unlike_bar and distance > reach and labels[row] != labels[own]:
                    unlike_bar = insert(distance, row, slack, &scratch[0], &distant[0], n_distant)
            if unlike_bar < INFINITY:
                for slot in range(n_distant):
                    unlike[query, n_near + slot] = distant[slot]
