cimport cython

from ddhalo.likelihood.objective cimport Objective
from ddhalo.halo.term cimport ScoreRange
from ddhalo.signal.tables cimport ResponseTables


@cython.final
cdef class Newton:
    cdef readonly Objective objective
    cdef Py_ssize_t size  # the number of nuisances, which are in the table's order
    cdef bint any_free
    cdef bint has_free_halo  # whose profile can jump at a kink
    cdef double[::1] low, high  # for a variation, those of its present segment ...
    cdef double[::1] least, most  # ... and its whole range
    cdef ResponseTables tables  # which know the segments
    cdef double[::1] theta  # the objective's own
    cdef bint in_doubt  # whether the last descent ended without reaching a minimum

    cdef double[::1] origin  # of the present line search
    cdef double[::1] step
    cdef double[::1] stalled  # where a descent has stopped beside an anchor
    cdef double[::1] concave  # a direction of negative curvature
    cdef double[::1] best  # the best basin so far ...
    cdef double lowest  # ... its nll ...
    cdef bint best_in_doubt  # ... and whether that is in doubt
    cdef double[::1] bending  # the objective's, at the last exact Hessian
    cdef double[::1] suspicion  # the bending in the first basin

    cdef int descend(self, ScoreRange relevant) except -1 nogil
    cdef int _descend_in_segments(self, ScoreRange relevant) except -1 nogil
    cdef void _confine(self) noexcept nogil
    cdef int _descend_between_kinks(self, ScoreRange relevant) except -1 nogil
    cdef int _try_segments(self, Py_ssize_t p, ScoreRange relevant) except -1 nogil
    cdef void _return_to_best(self, Py_ssize_t p, double value) noexcept nogil
    cdef void _keep_any_gain(self) noexcept nogil
    cdef int _walk_segments(
        self, Py_ssize_t p, Py_ssize_t side, double margin, ScoreRange relevant
    ) except -1 nogil
    cdef int _try_from(
        self, Py_ssize_t p, double value, ScoreRange relevant
    ) except -1 nogil
    cdef int try_other_basins(self, ScoreRange relevant) except -1 nogil
    cdef Py_ssize_t _find_step(self, bint exact) except -2 nogil
    cdef double _move(self, double[::1] direction, double length) noexcept nogil
    cdef int _line_search(self, double expected, ScoreRange relevant) except -1 nogil
    cdef int _leave_saddle(self, ScoreRange relevant) except -1 nogil
