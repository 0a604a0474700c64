cimport cython

from ddhalo.solver.peaks cimport Samples


cdef inline bint could_reach(
    double upper, double change, double relevant
) noexcept nogil:
    """Between points of a grid, a score may rise by its largest change nearby, and 2.

    A larger margin fills in more intervals, in vain.
    """
    return upper + change + 2.0 > relevant


@cython.final
cdef class Axis:
    cdef const double[::1] grid
    cdef Py_ssize_t parts
    cdef double saturating, doubt
    cdef double[::1] fine  # the grid with all its intervals cut
    cdef double[::1] queue  # the values to visit: the grid, and then those in between
    cdef Py_ssize_t size, visited
    cdef bint is_filled_in

    cdef Py_ssize_t index_below(self, double value) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef double next_value(self, Samples curve, double relevant) noexcept nogil
    cdef void _fill_in(self, Samples curve, double relevant) noexcept nogil
