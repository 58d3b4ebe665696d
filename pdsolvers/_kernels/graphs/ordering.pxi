"""An approximate minimum degree order (Amestoy, Davis and Duff 1996), without supervariables.

SuperLU has such an order, but takes unbounded time over it and cannot be interrupted.

State:    an eliminated node becomes an element, the clique of its neighbours. A node lists the
          nodes and elements that it touches in its own stretch of `lists`, which never overflows.
"""

cdef enum:
    NODE, ELEMENT, GONE


cdef struct Buckets:
    # The nodes of each degree form a doubly linked list.
    int64_t* degree
    int64_t* head
    int64_t* after
    int64_t* before


cdef inline void insert(Buckets* b, int64_t i, int64_t degree) noexcept nogil:
    b.degree[i], b.after[i], b.before[i] = degree, b.head[degree], -1
    if b.head[degree] >= 0:
        b.before[b.head[degree]] = i
    b.head[degree] = i


cdef inline void remove(Buckets* b, int64_t i) noexcept nogil:
    if b.after[i] >= 0:
        b.before[b.after[i]] = b.before[i]
    if b.before[i] >= 0:
        b.after[b.before[i]] = b.after[i]
    else:
        b.head[b.degree[i]] = b.after[i]


def minimum_degree(
    const int64_t[::1] indptr, int64_t[::1] lists, const uint8_t[::1] last, int64_t max_fill, check
):
    """Order a symmetric CSR pattern without repeats, whose indices `lists` are overwritten.

    The nodes marked `last` are left out, and so are those that remain when the factor has
    `max_fill` entries. `check` is called now and then, and may raise.
    """
    cdef int64_t size = last.shape[0], done = 0, used = 0, least = 0, work = 0
    cdef int64_t left = size - np.count_nonzero(last), pivot, at, k, i, j, end, degree
    result = np.empty(size, np.int64)
    cdef int64_t[::1] order = result
    cdef int8_t[::1] state = np.where(last, GONE, NODE).astype(np.int8)
    cdef int64_t[::1] stop = np.array(indptr[1:])
    cdef int[::1] members = np.empty(max_fill + size, np.intc)  # untouched pages cost nothing
    cdef int64_t[:, ::1] table = np.full((8, size + 1), -1, np.int64)
    cdef Buckets buckets = Buckets(&table[0, 0], &table[1, 0], &table[2, 0], &table[3, 0])
    # Each element has a place for its members, and a count of those outside the latest element.
    cdef int64_t* first = &table[4, 0]
    cdef int64_t* count = &table[5, 0]
    cdef int64_t* outside = &table[6, 0]
    cdef int64_t* seen = &table[7, 0]
    with nogil:
        for i in range(size):
            if state[i] == NODE:
                degree = 0
                for at in range(indptr[i], stop[i]):
                    degree += lists[at] != i and state[lists[at]] == NODE
                insert(&buckets, i, degree)
        while left and used < max_fill:
            while buckets.head[least] < 0:
                least += 1
            pivot = order[done] = buckets.head[least]
            remove(&buckets, pivot)
            state[pivot], first[pivot], done, left = GONE, used, done + 1, left - 1
            for at in range(indptr[pivot], stop[pivot]):
                j = lists[at]
                if state[j] == NODE and seen[j] != done:
                    seen[j], members[used], used = done, <int> j, used + 1
                elif state[j] == ELEMENT:
                    state[j] = GONE
                    for k in range(first[j], first[j] + count[j]):
                        i = members[k]
                        if state[i] == NODE and seen[i] != done:
                            seen[i], members[used], used = done, <int> i, used + 1
            count[pivot] = used - first[pivot]
            for k in range(first[pivot], used):
                for at in range(indptr[members[k]], stop[members[k]]):
                    j = lists[at]
                    if state[j] == ELEMENT:
                        outside[j] = (outside[j] if seen[j] == done else count[j]) - 1
                        seen[j] = done
            for k in range(first[pivot], used):
                i = members[k]
                end, degree = indptr[i], count[pivot] - 1
                work += stop[i] - end
                for at in range(indptr[i], stop[i]):
                    j = lists[at]
                    if state[j] == ELEMENT and outside[j] == 0:  # inside the new one
                        state[j] = GONE
                    if state[j] == ELEMENT or (state[j] == NODE and seen[j] != done and j != i):
                        degree += outside[j] if state[j] == ELEMENT else 1
                        lists[end], end = j, end + 1
                lists[end], stop[i] = pivot, end + 1
                degree = min(degree, left - 1, buckets.degree[i] + count[pivot] - 1)
                remove(&buckets, i)
                insert(&buckets, i, degree)
                least = min(least, degree)
            state[pivot] = ELEMENT
            if work > WORK_PER_POLL:
                work = 0
                poll(check)
    return result[:done]
