from ddhalo.halo.term cimport ScoreRange
from ddhalo.likelihood.objective cimport Objective


cdef extern from *:
    """
    #define DDHALO_LEAST_GAIN 1e-7
    """
    # In −2 ln L. Smaller changes may be rounding.
    const double LEAST_GAIN "DDHALO_LEAST_GAIN"


cdef enum:
    MAX_STEPS = 200  # five is usual, and 50 from a start in the wrong units


cdef class Descent:
    cdef readonly Objective objective
    cdef Py_ssize_t size  # the number of nuisances, which are in the table's order
    cdef bint any_free
    cdef double[::1] low, high
    cdef double[::1] theta  # the objective's own
    cdef double precision  # a descent ends when a step promises less

    # What the last descent found.
    cdef bint in_doubt  # whether it ended without reaching a minimum
    cdef double left  # what its next step would have gained
    cdef double[::1] bending  # the objective's, at its last exact Hessian

    cdef double[::1] origin  # of the present line search
    cdef double[::1] step
    cdef double[::1] concave  # a direction of negative curvature

    cdef bint wants_other_bounds(self) noexcept nogil
    cdef bint within_bounds(
        self, ScoreRange relevant, Py_ssize_t first_look
    ) except -1 nogil
    cdef Py_ssize_t _find_step(self, bint exact) except -2 nogil
    cdef double _move(self, double[::1] direction, double length) noexcept nogil
    cdef int _line_search(self, double expected, ScoreRange relevant) except -1 nogil
    cdef int _leave_saddle(self, ScoreRange relevant) except -1 nogil
