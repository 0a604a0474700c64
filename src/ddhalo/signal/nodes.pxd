cimport cython


cdef extern from *:
    """
    #define DDHALO_CROWDED_SHARE 0.7
    """
    # A node within this share of its spacing tells the solver nothing new. A share
    # nearer 1 would drop nodes that are evenly spaced, but for rounding.
    const double CROWDED_SHARE "DDHALO_CROWDED_SHARE"


@cython.final
cdef class Nodes:
    cdef Py_ssize_t size
    cdef double[::1] places
    cdef double[::1] spacings  # how far away the next node needs to be
    cdef double[:, ::1] spare  # both of them, while they are sorted

    cdef void add(self, double place, double spacing) noexcept nogil
    cdef double nearest(self, double place) noexcept nogil
    cdef void sort_and_thin(self, Py_ssize_t first) noexcept nogil
    cdef void _sort(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil


cdef inline bint is_crowded(double distance, double spacing) noexcept nogil:
    return distance <= CROWDED_SHARE * spacing
