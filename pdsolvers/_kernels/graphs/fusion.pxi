"""Union-find on a graph: exact fusion, and spanning forests."""


cdef inline int64_t find_root(int64_t* parent, double* sign, int64_t j) noexcept nogil:
    # Return the root of j, where w[j] = sign[j] w[parent[j]], and point j at it.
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


def spanning_forest(
    int64_t size, const int64_t[::1] tails, const int64_t[::1] heads, const int64_t[::1] order
):
    """Take the edges in `order` unless they close a cycle (Kruskal).

    Returns each node's root, then the other nodes from the leaves inwards, and their edges.
    """
    root_array = np.arange(size, dtype=np.int64)
    found = np.empty((2, size), np.int64)
    cdef int64_t[::1] root = root_array
    cdef int64_t[:, ::1] peeled = found
    cdef double[::1] sign = np.ones(size)
    # A leaf's only edge is the exclusive or of those that it has left.
    cdef int64_t[::1] degree = np.zeros(size, np.int64)
    cdef int64_t[::1] mixed = np.zeros(size, np.int64)
    cdef int64_t k, e, i, j, count = 0
    with nogil:
        for k in range(order.shape[0]):
            e = order[k]
            i, j = find_root(&root[0], &sign[0], tails[e]), find_root(&root[0], &sign[0], heads[e])
            if i != j:
                root[max(i, j)] = min(i, j)
                degree[tails[e]] += 1
                degree[heads[e]] += 1
                mixed[tails[e]] ^= e
                mixed[heads[e]] ^= e
        for k in range(size):
            find_root(&root[0], &sign[0], k)
        for k in range(size):
            i = k
            while degree[i] == 1 and root[i] != i:
                e = mixed[i]
                peeled[0, count], peeled[1, count] = i, e
                count += 1
                degree[i] = 0
                i = tails[e] + heads[e] - i
                degree[i] -= 1
                mixed[i] ^= e
    return root_array, found[0, :count], found[1, :count]


def route(
    const int64_t[::1] tails, const int64_t[::1] heads, const int64_t[::1] nodes,
    const int64_t[::1] edges, double[::1] supply, double[::1] flows,
):
    """Move all `supply` to the roots of a `spanning_forest`, and write its edges' flows."""
    cdef int64_t k, e, i
    with nogil:
        for k in range(nodes.shape[0]):
            i, e = nodes[k], edges[k]
            flows[e] = supply[i] if i == tails[e] else -supply[i]
            supply[tails[e] + heads[e] - i] += supply[i]
            supply[i] = 0
