cimport cython

from ddhalo.signal.tables cimport ResponseTables


cdef enum Movement:
    STILL = 0
    MOVED = 1  # within the segments that the planes hold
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
    cdef Py_ssize_t n_variations  # that move responses, or 0 if none acts on these
    cdef Py_ssize_t n_planes
    cdef Py_ssize_t first_moved, n_moved  # the only sources that the slopes hold
    # For each variation: the breakpoint between its two segments, how far from that it
    # is, and on which side its present slope lies.
    cdef Py_ssize_t[::1] centre
    cdef double[::1] offsets
    cdef Py_ssize_t[::1] side
    cdef Py_ssize_t[::1] is_held  # whether each plane is
    cdef double[::1] shares  # of each plane in the signal
    cdef double[:, ::1] weights  # as [plane, component]
    cdef Py_ssize_t[::1] is_needed  # whether any plane holds each component
    cdef Py_ssize_t n_crossings  # how often those have been set anew
    cdef double state  # a number for the centres and held planes ...
    cdef bint has_states  # ... if a double has room for all of them
    cdef bint adds  # whether the differences of several variations add up in a channel
    cdef bint is_folded  # whether the first plane is the signal, which no state tells

    cdef double _n_states(self) noexcept nogil
    cdef Movement move(self, const double* values) noexcept nogil
    cdef double _weight(self, Py_ssize_t k) noexcept nogil
    cdef bint _fold_if_cancelled(self) noexcept nogil
    cdef double share(
        self, Py_ssize_t plane, Py_ssize_t by, Py_ssize_t also_by
    ) noexcept nogil
    cdef void _weigh(self) noexcept nogil
    cdef double _product(self, Py_ssize_t product, Py_ssize_t plane) noexcept nogil
    cdef double product_at(
        self, Py_ssize_t product, const double* values
    ) noexcept nogil
    cdef void combine(
        self, const double* planes, Py_ssize_t size, const double* least, double* out
    ) noexcept nogil

    cdef inline bint moves(self, Py_ssize_t source) noexcept nogil:
        return 0 <= source - self.first_moved < self.n_moved
