cimport cython

from ddhalo.signal.records cimport Component
from ddhalo.solver.vectors cimport NarrowTable


cdef struct Spans:  # for each isotope of one component, in cells
    const double* lows
    const double* highs
    const double* factors
    double least  # of what each adds


@cython.final
cdef class Sums:
    cdef const Component[::1] components
    # For each component, and one more: where its strips, blocks and totals begin.
    cdef const Py_ssize_t[::1] first_strip
    cdef Py_ssize_t[::1] first_block, first_total
    # For each block of cells: the run of strips that may grow in it, and its place in
    # `values`. Earlier strips have reached their totals, and later ones are still zero.
    cdef Py_ssize_t[::1] first_growing, end_growing, offset
    # Of a component with so few strips, all count as growing.
    cdef Py_ssize_t most_narrow
    cdef double[::1] values  # for each block, as [isotope, cell edge, growing strip]
    cdef double[::1] totals  # for each component, as [isotope, strip]

    cdef Py_ssize_t _find_growing(
        self, Py_ssize_t k, const Py_ssize_t[::1] start, const Py_ssize_t[::1] length
    ) noexcept nogil
    cdef NarrowTable _narrow(self, Py_ssize_t k) noexcept nogil
    cdef void _add_one(
        self, Py_ssize_t k, Py_ssize_t own, double place, double factor, double* out
    ) noexcept nogil
    cdef void add(
        self, Py_ssize_t k, const double* places, const double* factors, double* out
    ) noexcept nogil
    cdef void add_spans(
        self, Py_ssize_t k, Spans spans, double* scratch, double* out
    ) noexcept nogil
