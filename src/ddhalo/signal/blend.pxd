cimport cython

from ddhalo.signal.tables cimport ResponseTables


cdef enum Movement:
    STILL = 0
    MOVED = 1  # within the same segments
    CROSSED = 2  # into another, which makes the planes stale


cdef inline Py_ssize_t segment_of(
    ResponseTables tables, Py_ssize_t variation, double value
) noexcept nogil:
    """The breakpoint at the lower end of the segment that holds a variation's value."""
    cdef Py_ssize_t k = tables.first_breakpoint[variation]
    cdef Py_ssize_t last = tables.first_breakpoint[variation + 1] - 2
    while k < last and value >= tables.breakpoints[k + 1]:
        k += 1
    return k


@cython.final
cdef class Blend:
    cdef ResponseTables tables
    cdef Py_ssize_t n_variations  # 0 if none acts on these components
    cdef Py_ssize_t[::1] segment  # for each variation: its lower breakpoint ...
    cdef double[::1] offset  # ... and how far above that it is
    cdef double[:, ::1] weights  # as [plane, component]

    cdef Movement move(self, const double* values) noexcept nogil
    cdef bint needs(self, Py_ssize_t component) noexcept nogil
    cdef void combine(
        self, const double* planes, Py_ssize_t size, double* out
    ) noexcept nogil
