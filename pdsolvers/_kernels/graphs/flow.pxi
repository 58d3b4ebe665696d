"""Maximum flows with floating-point capacities, by the method of Boykov and Kolmogorov (2004).

Problem:  move as much as possible from the nodes with excess > 0 to those with excess < 0, along
          undirected edges that already carry a flow.
State:    a search tree from each node that has an excess of either sign. Where trees of opposite
          signs touch, flow moves from root to root; the subtrees that this cuts off are adopted
          again or freed. In the end the rising trees are the least set that the excess cannot
          leave, and the falling trees the least set that cannot be reached.

A network falls apart into regions as it is cut. They share no memory, so threads can take one each.
"""

cdef enum:
    NONE = -1  # no node, or the parent of a node that is free or orphaned
    ROOT = -2
    # An orphan that has found a parent looks for a better one among this many arcs only.
    PATIENCE = 16

MAX_SIZE = 2**30 - 1


cdef struct Arc:
    int32_t head  # a cut arc has its own tail here
    int32_t sister
    double flow
    double capacity


cdef struct Node:
    int32_t first  # its arcs end where the next node's begin
    int32_t parent  # the arc to the parent
    int32_t above  # the parent node; for an orphan, the arc to its last parent
    int32_t next_active
    int32_t next_orphan
    int32_t depth  # the distance from the root, as of `stamp`
    int64_t stamp
    int8_t tree  # 1 rising, -1 falling, 0 free
    uint8_t listed  # whether it is in the queue of active nodes


cdef struct Search:
    Node* nodes
    Arc* arcs
    double* excess
    int32_t first_active, last_active, first_orphan, last_orphan
    int64_t clock, work


cdef inline double residual(const Arc* arc, double direction) noexcept nogil:
    return arc.capacity - direction * arc.flow


cdef inline bint push(Arc* arcs, int32_t a, double direction, double amount) noexcept nogil:
    # Add flow to an arc, and tell whether it is now saturated, which it then is exactly.
    cdef Arc* arc = &arcs[a]
    cdef double flow = direction * arc.flow + amount
    cdef bint full = amount >= residual(arc, direction) or flow >= arc.capacity
    arc.flow = direction * (arc.capacity if full else flow)
    arcs[arc.sister].flow = -arc.flow
    return full


cdef inline void activate(Search* s, int32_t v) noexcept nogil:
    if s.nodes[v].listed:
        return
    s.nodes[v].listed, s.nodes[v].next_active = True, NONE
    if s.first_active == NONE:
        s.first_active = v
    else:
        s.nodes[s.last_active].next_active = v
    s.last_active = v


cdef inline void orphan(Search* s, int32_t v) noexcept nogil:
    cdef Node* node = &s.nodes[v]
    node.above = node.first if node.parent == ROOT else node.parent
    node.parent, node.next_orphan = NONE, NONE
    if s.first_orphan == NONE:
        s.first_orphan = v
    else:
        s.nodes[s.last_orphan].next_orphan = v
    s.last_orphan = v


cdef inline double bottleneck(Search* s, int32_t v, double amount) noexcept nogil:
    cdef double side = s.nodes[v].tree
    while s.nodes[v].parent != ROOT:
        amount = min(amount, residual(&s.arcs[s.nodes[v].parent], -side))
        v = s.nodes[v].above
        s.work += 1
    return min(amount, side * s.excess[v])


cdef inline void drain(Search* s, int32_t v, double amount) noexcept nogil:
    # Move `amount` between v and its root.
    cdef double side = s.nodes[v].tree
    cdef int32_t above
    while s.nodes[v].parent != ROOT:
        above = s.nodes[v].above
        if push(s.arcs, s.nodes[v].parent, -side, amount):
            orphan(s, v)
        v = above
    s.excess[v] -= side * amount
    if s.excess[v] == 0:
        orphan(s, v)


cdef inline int32_t rooted_depth(Search* s, int32_t start) noexcept nogil:
    # Return the depth of a node, or NONE if it hangs from an orphan. Cache it along the way.
    cdef Node* nodes = s.nodes
    cdef int32_t v = start, depth = 0, below
    while nodes[v].stamp != s.clock:
        if nodes[v].parent == NONE:
            s.work += depth
            return NONE
        if nodes[v].parent == ROOT:
            nodes[v].stamp, nodes[v].depth = s.clock, 0
            break
        v = nodes[v].above
        depth += 1
    s.work += depth
    depth += nodes[v].depth
    v, below = start, depth
    while nodes[v].stamp != s.clock:
        nodes[v].stamp, nodes[v].depth = s.clock, below
        v = nodes[v].above
        below -= 1
    return depth


cdef inline void adopt(Search* s, int32_t v) noexcept nogil:
    # Find the orphan v a parent, or free it and orphan its children.
    cdef Node* nodes = s.nodes
    cdef Node* node = &nodes[v]
    cdef int32_t first = node.first, stop = nodes[v + 1].first
    cdef int32_t a = node.above, u, seen, depth, best = NONE, least = 0
    cdef double side = node.tree
    # Going on from the last parent keeps a hub from reading all its arcs every time.
    for seen in range(stop - first):
        a = a + 1 if a + 1 < stop else first
        u = s.arcs[a].head
        if nodes[u].tree == node.tree and residual(&s.arcs[a], -side) > 0:
            depth = rooted_depth(s, u)
            if depth != NONE and (best == NONE or depth < least):
                best, least = a, depth
        s.work += 1
        if best != NONE and (least == 0 or seen >= PATIENCE):
            break
    if best != NONE:
        node.parent, node.above = best, s.arcs[best].head
        node.stamp, node.depth = s.clock, least + 1
        return
    node.tree = 0
    for a in range(first, stop):
        u = s.arcs[a].head
        if nodes[u].tree == side:
            if residual(&s.arcs[a], -side) > 0:
                activate(s, u)
            if nodes[u].parent >= 0 and nodes[u].above == v:
                orphan(s, u)


cdef inline void augment(Search* s, int32_t v, int32_t bridge) noexcept nogil:
    cdef int32_t u = s.arcs[bridge].head
    cdef double side = s.nodes[v].tree
    cdef double amount = bottleneck(s, u, bottleneck(s, v, residual(&s.arcs[bridge], side)))
    push(s.arcs, bridge, side, amount)
    drain(s, v, amount)
    drain(s, u, amount)
    s.clock += 1
    while s.first_orphan != NONE:
        u = s.first_orphan
        s.first_orphan = s.nodes[u].next_orphan
        adopt(s, u)


cdef int maximise(
    Search* s, const int64_t* region, int64_t size, int8_t passive, object check
) except -1 nogil:
    # Maximise the flow in a region. Trees of the sign `passive`, if any, do not grow.
    cdef Node* nodes = s.nodes
    cdef Node* node
    cdef Node* other
    cdef Arc* arc
    cdef int64_t k
    cdef int32_t v, a, stop
    cdef int8_t side
    s.first_active = s.first_orphan = NONE
    s.clock = 0
    for k in range(size):
        v = <int32_t> region[k]
        node = &nodes[v]
        node.tree = (s.excess[v] > 0) - (s.excess[v] < 0)
        node.parent = ROOT if node.tree else NONE
        node.stamp, node.depth, node.listed = 0, 0, False
        if node.tree and node.tree != passive:
            activate(s, v)
    while s.first_active != NONE:
        v = s.first_active
        node = &nodes[v]
        s.first_active, node.listed = node.next_active, False
        a, stop, side = node.first, nodes[v + 1].first, node.tree
        while a < stop and node.tree:
            s.work += 1
            if s.work > WORK_PER_POLL:
                s.work = 0
                poll(check)
            arc = &s.arcs[a]
            other = &nodes[arc.head]
            if residual(arc, side) > 0:
                if other.tree == -side:
                    augment(s, v, a)
                    continue
                if not other.tree:
                    activate(s, arc.head)
                # Joining a shallower parent keeps the paths short.
                if not other.tree or (other.stamp <= node.stamp and other.depth > node.depth + 1):
                    other.tree, other.parent, other.above = side, arc.sister, v
                    other.stamp, other.depth = node.stamp, node.depth + 1
            a += 1
    return 0


cdef void pool(Search* s, const int64_t* region, int64_t size) noexcept nogil:
    # Pass each excess on to neighbours that come earlier, so that most of it cancels on the way.
    cdef Node* nodes = s.nodes
    cdef int64_t k
    cdef int32_t v, u, a
    cdef double side, amount
    for k in range(size):
        nodes[region[k]].depth = <int32_t> k
    for k in range(size - 1, 0, -1):
        v = <int32_t> region[k]
        side = 1 if s.excess[v] > 0 else -1
        for a in range(nodes[v].first, nodes[v + 1].first):
            u = s.arcs[a].head
            amount = min(side * s.excess[v], residual(&s.arcs[a], side))
            if amount > 0 and nodes[u].depth < k:
                push(s.arcs, a, side, amount)
                s.excess[v] -= side * amount
                s.excess[u] += side * amount


cdef void separate(
    Search* s, const int64_t* region, int64_t size, const uint8_t* chosen, bint both,
    int64_t* pieces, uint8_t* starts,
) noexcept nogil:
    # Cut the arcs between the chosen nodes and the others, and list the connected pieces: on `both`
    # sides, or else with all the others as one last piece.
    cdef Node* nodes = s.nodes
    cdef int64_t k, done = 0, count = 0
    cdef int32_t v, u, a
    for k in range(size):
        if nodes[region[k]].listed or not (both or chosen[region[k]]):
            continue
        nodes[region[k]].listed = True
        pieces[count], starts[count] = region[k], True
        count += 1
        while done < count:
            v = <int32_t> pieces[done]
            done += 1
            for a in range(nodes[v].first, nodes[v + 1].first):
                u = s.arcs[a].head
                if chosen[u] != chosen[v]:
                    s.arcs[a].head, s.arcs[s.arcs[a].sister].head = v, u
                elif not nodes[u].listed:
                    nodes[u].listed = True
                    pieces[count], starts[count] = u, False
                    count += 1
    for k in range(size):
        if not nodes[region[k]].listed:
            pieces[count], starts[count] = region[k], count == done
            count += 1


@final
cdef class Network:
    """A flow network with checked ends and positive capacities. Flow runs from tail to head."""

    cdef Node* nodes
    cdef Arc* arcs
    cdef const int64_t[::1] tails
    cdef const int64_t[::1] heads
    cdef int32_t[::1] forward  # the arc of each edge

    def __init__(self, int64_t size, tails, heads, const double[::1] capacities):
        cdef int64_t e, v, count = capacities.shape[0]
        cdef int32_t a, b, i, j
        if max(size, count) > MAX_SIZE:
            raise ValueError(f"A flow network has at most {MAX_SIZE} nodes and edges.")
        self.tails, self.heads, self.forward = tails, heads, np.empty(count, np.int32)
        self.nodes = <Node*> calloc(size + 1, sizeof(Node))
        self.arcs = <Arc*> calloc(2 * count + 1, sizeof(Arc))
        if self.nodes == NULL or self.arcs == NULL:
            raise MemoryError
        cdef Node* nodes = self.nodes
        with nogil:
            for e in range(count):
                nodes[self.tails[e]].first += 1
                nodes[self.heads[e]].first += 1
            for v in range(size):
                nodes[v + 1].first += nodes[v].first
            for e in range(count):
                i, j = <int32_t> self.tails[e], <int32_t> self.heads[e]
                nodes[i].first -= 1
                a = nodes[i].first
                nodes[j].first -= 1
                b = nodes[j].first
                self.arcs[a] = Arc(j, b, 0, capacities[e])
                self.arcs[b] = Arc(i, a, 0, capacities[e])
                self.forward[e] = a

    def __dealloc__(self):
        free(self.nodes)
        free(self.arcs)

    def open(self, const double[::1] subgradients, const uint8_t[::1] uncut):
        """Start again with these edges uncut, and these shares of the capacities as flows."""
        cdef int64_t e
        cdef Arc* arc
        with nogil:
            for e in range(self.forward.shape[0]):
                self.open_edge(e, uncut[e])
                arc = &self.arcs[self.forward[e]]
                arc.flow = subgradients[e] * arc.capacity
                self.arcs[arc.sister].flow = -arc.flow

    cdef inline void open_edge(self, int64_t e, bint uncut) noexcept nogil:
        cdef Arc* arc = &self.arcs[self.forward[e]]
        arc.head = <int32_t> (self.heads[e] if uncut else self.tails[e])
        self.arcs[arc.sister].head = <int32_t> (self.tails[e] if uncut else self.heads[e])

    def cut(
        self, const int64_t[::1] order, const int64_t[::1] indptr, double[::1] excess, int side,
        bint balanced, uint8_t[::1] chosen, int64_t[::1] pieces, uint8_t[::1] starts, check,
    ):
        """Maximise the flow in each region order[indptr[r]:indptr[r + 1]], and cut it.

        No uncut edge may leave a region. `excess` keeps what could not move, and `chosen` marks the
        nodes in trees of `side`, 1 or -1; a side of 0 moves nothing and cuts nothing. The same
        places of `pieces` get the nodes again, one connected piece after another, and those of
        `starts` say where each begins. `check` is called now and then, and may raise.

        In a `balanced` region the excess sums to about zero. In any other, few nodes are expected
        on `side`, so only those search, and the rest stay together as one piece.
        """
        cdef Search s
        cdef int64_t r, k, first, size
        s.nodes, s.arcs, s.excess, s.work = self.nodes, self.arcs, &excess[0], 0
        with nogil:
            for r in range(indptr.shape[0] - 1):
                first, size = indptr[r], indptr[r + 1] - indptr[r]
                if side and balanced:
                    pool(&s, &order[first], size)
                if side:
                    maximise(&s, &order[first], size, 0 if balanced else -side, check)
                for k in range(first, first + size):
                    chosen[order[k]] = side and s.nodes[order[k]].tree == side
                    s.nodes[order[k]].listed = False
                separate(
                    &s, &order[first], size, &chosen[0], balanced, &pieces[first], &starts[first]
                )

    def pool(self, const int64_t[::1] nodes, double[::1] excess):
        """Let most of the excess cancel, in linear time. No uncut edge may leave the nodes."""
        cdef Search s
        s.nodes, s.arcs, s.excess = self.nodes, self.arcs, &excess[0]
        with nogil:
            pool(&s, &nodes[0], nodes.shape[0])

    def subgradients(self):
        """Return each edge's flow as a share of its capacity: exactly 1 or -1 if saturated."""
        result = np.empty(len(self.forward))
        cdef double[::1] shares = result
        cdef int64_t e
        with nogil:
            for e in range(shares.shape[0]):
                shares[e] = self.arcs[self.forward[e]].flow / self.arcs[self.forward[e]].capacity
        return result
