from ddhalo.signal.blend cimport Blend
from ddhalo.signal.rows cimport Rows
from ddhalo.solver.active_set cimport ActiveSet


cdef struct Rates:  # what the nuisances decide
    const double* background  # for each bin of the model
    const double* scale
    const double* variations  # the value of each


cdef struct By:  # the variations of a derivative
    Py_ssize_t first
    Py_ssize_t second  # or −1


cdef struct ScoreRange:
    double incumbent  # the best score so far; far below it, a score may be rough
    double ceiling  # no score can exceed this


cdef class Term:
    # Its share of the model. Rows and sources are counted from these firsts on.
    cdef Rows rows
    cdef Py_ssize_t first_bin, end_bin
    cdef Py_ssize_t first_linked, end_linked  # among the bins that nuisances move
    cdef Py_ssize_t first_row, n_rows
    cdef Py_ssize_t first_source, n_sources

    # The solver's first columns are the unknown backgrounds of unbinned channels' bins,
    # and the others are signals.
    cdef ActiveSet solver
    cdef Py_ssize_t n_unknown, n_columns
    cdef double[:, ::1] signals  # of each column at unit amplitude, as [column, source]
    cdef Blend blend  # None if no response moves
    cdef double[:, :, ::1] planes  # and else those of each column
    cdef double[::1] least_signal  # in each source: zero, but for amplitudes and probes
    cdef double[::1] unit_events  # the events that each brings at unit amplitude

    # What the nuisances decide.
    cdef double known  # background events in all bins
    cdef double[::1] row_scale  # the factor on the signal in each row ...
    cdef double[::1] slot_scale  # ... and in each source, or 0 if that is an event

    # What `maximise` found.
    cdef double tolerance  # in the score
    cdef double score  # 2 ln L, without constants
    cdef double gap  # how far below its maximum the score may be
    cdef double[::1] signal  # the fitted one in each source, before its scale

    cdef int allocate(self, Py_ssize_t n_signals, Py_ssize_t n_extra_rows) except -1
    cdef bint set_rates(self, Rates rates) noexcept nogil
    cdef void scale_column(self, Py_ssize_t column, double extra_events) noexcept nogil
    cdef void sum_signal(self) noexcept nogil
    cdef bint is_wave(self, Py_ssize_t source) noexcept nogil
    cdef void blend_column(self, Py_ssize_t column) noexcept nogil
    cdef void _count_negative(
        self, Py_ssize_t column, double factor, const double* values, double* out
    ) noexcept nogil
    cdef void signal_slope(self, By by, double[::1] out) noexcept nogil
    cdef void add_column_slope(
        self, Py_ssize_t column, By by, double factor, double[::1] out
    ) noexcept nogil
    cdef bint _is_stopped(self, Py_ssize_t column, Py_ssize_t i) noexcept nogil
    cdef bint signal_with(
        self, const double* variations, bint nearby, double[::1] out
    ) noexcept nogil
    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil
    cdef Py_ssize_t unexplained_bin(self) except -2
