"""The points on a line at which a piecewise quadratic function changes, in a binary heap."""

cdef enum Kind:
    # A sample gains or loses its curvature; an edge closes; a node meets zero or a bound.
    ENTERS
    LEAVES
    CLOSES
    VANISHES
    BOUNDED


cdef struct Breakpoint:
    double step
    int32_t index
    int32_t kind


cdef struct Heap:
    Breakpoint* items
    int64_t size
    double start, horizon  # only the steps from the first up to the second are listed
    bint beyond  # whether some lie further


cdef inline void offer(Heap* heap, double step, int64_t index, Kind kind) noexcept nogil:
    # List a breakpoint if it is in range. The heap has no order until `arrange`.
    step = max(step, 0.0)
    if step >= heap.horizon:
        heap.beyond |= step < INFINITY
    elif step >= heap.start:
        heap.items[heap.size] = Breakpoint(step, <int32_t> index, kind)
        heap.size += 1


cdef inline void sift_down(Heap* heap, int64_t place) noexcept nogil:
    cdef Breakpoint item = heap.items[place]
    cdef int64_t child = 2 * place + 1
    while child < heap.size:
        child += child + 1 < heap.size and heap.items[child + 1].step < heap.items[child].step
        if heap.items[child].step >= item.step:
            break
        heap.items[place], place, child = heap.items[child], child, 2 * child + 1
    heap.items[place] = item


cdef inline void arrange(Heap* heap) noexcept nogil:
    cdef int64_t place
    for place in range(heap.size // 2 - 1, -1, -1):
        sift_down(heap, place)


cdef inline Breakpoint pop(Heap* heap) noexcept nogil:
    cdef Breakpoint first = heap.items[0]
    heap.size -= 1
    heap.items[0] = heap.items[heap.size]
    sift_down(heap, 0)
    return first
