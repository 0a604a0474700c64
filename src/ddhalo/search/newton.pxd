from ddhalo.halo.term cimport ScoreRange
from ddhalo.search.descent cimport Descent
from ddhalo.signal.tables cimport ResponseTables


cdef class Newton(Descent):
    cdef bint is_thorough  # as that of a free halo
    cdef bint has_free_halo  # whose profile can jump at a kink
    # The whole range of each. For a variation, the bounds are its present segment's.
    cdef double[::1] least, most
    cdef ResponseTables tables  # which know the segments
    cdef Py_ssize_t[::1] crossings  # for each variation: the side to go on to, or 0
    cdef double[::1] stalled  # where a descent has stopped beside an anchor
    cdef double[::1] brink  # the lowest point from which it has crossed a kink
    cdef double[::1] pins  # for each variation: an anchor that beats its side, or NaN

    cdef double[::1] best  # the best basin so far ...
    cdef double lowest, best_left  # ... its nll and `left` ...
    cdef bint best_in_doubt  # ... and whether that is in doubt
    cdef double[::1] suspicion  # the bending in the first basin
    cdef Py_ssize_t[:, ::1] hopes  # the segments worth a look below and above the best

    cdef int descend(self, ScoreRange relevant) except -1 nogil
    cdef bint _starts_on_a_pin(self, ScoreRange relevant) except -1 nogil
    cdef bint _pin(
        self, Py_ssize_t p, double anchor, ScoreRange relevant
    ) except -1 nogil
    cdef bint _has_needles(self, Py_ssize_t p) noexcept nogil
    cdef bint wants_other_bounds(self) noexcept nogil
    cdef bint _wants_crossing(self, bint if_unknown) noexcept nogil
    cdef Py_ssize_t _hope(
        self, Py_ssize_t p, Py_ssize_t side, bint nearby
    ) noexcept nogil
    cdef bint _between_kinks(
        self, ScoreRange relevant, Py_ssize_t first_look
    ) except -1 nogil
    cdef void _confine(self) noexcept nogil

    cdef int try_other_basins(self, ScoreRange relevant) except -1 nogil
    cdef int _try_segments(self, Py_ssize_t p, ScoreRange relevant) except -1 nogil
    cdef int _try_segment(
        self, Py_ssize_t p, Py_ssize_t k, Py_ssize_t side, ScoreRange relevant
    ) except -1 nogil
    cdef int _walk_segments(
        self, Py_ssize_t p, Py_ssize_t side, ScoreRange relevant
    ) except -1 nogil
    cdef int _try_from(
        self, Py_ssize_t p, double value, ScoreRange relevant
    ) except -1 nogil
    cdef ScoreRange _against_best(self, ScoreRange relevant) noexcept nogil
    cdef void _return_to_best(self, Py_ssize_t p, double value) noexcept nogil
    cdef void _keep_any_gain(self) noexcept nogil
    cdef void _note_hopes(self) noexcept nogil
