# Ctrl-C for a loop that cannot return to Python in bounded time.

from cpython.exc cimport PyErr_CheckSignals

cdef enum:
    WORK_PER_POLL = 10000000  # the entries read between two calls of `poll`


cdef inline int poll(object check) except -1 nogil:
    # Raise for Ctrl-C on the main thread. `check` raises for it on the others.
    with gil:
        PyErr_CheckSignals()
        check()
    return 0
