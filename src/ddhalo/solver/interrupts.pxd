# Compiled loops run without the GIL, so they have to ask whether Ctrl-C was pressed.

from cpython.exc cimport PyErr_CheckSignals


cdef enum:
    # Multiplications between two looks, which take some tens of milliseconds. Fewer
    # would make threads queue for the GIL, and more would make Ctrl-C sluggish.
    WORK_BETWEEN_LOOKS = 10_000_000


cdef inline int look_for_signals() except -1 with gil:
    return PyErr_CheckSignals()


cdef inline int spend(Py_ssize_t* spent, Py_ssize_t work) except -1 nogil:
    """Count work that was done, and now and then let a signal's handler raise."""
    spent[0] += work
    if spent[0] < WORK_BETWEEN_LOOKS:
        return 0
    spent[0] = 0
    return look_for_signals()
