cimport cython

from ddhalo.solver.peaks cimport Samples


@cython.final
cdef class Axis:
    cdef const double[::1] grid
    cdef Py_ssize_t parts
    cdef double[::1] queue  # the values to visit: the grid, and then those in between
    cdef Py_ssize_t size, visited
    cdef bint is_filled_in

    cdef void restart(self) noexcept nogil
    cdef double next_value(self, Samples curve, double relevant) noexcept nogil
    cdef void _fill_in(self, Samples curve, double relevant) noexcept nogil
