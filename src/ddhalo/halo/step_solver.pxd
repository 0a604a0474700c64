from ddhalo.halo.term cimport Term
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.tally cimport Tally
from ddhalo.solver.gains cimport Gains, Worth


cdef enum:
    MAX_BOUNDS = 2


cdef struct HaloBound:  # as in bounds.py
    bint on_moment  # or else on the height
    bint on_tally  # or on the solver's tally
    bint two_sided
    double speed
    double value


cdef struct StepFit:
    double score  # without the escape term
    double gap
    double v_max  # where the last step ends, or 0 if there is none
    double top_gain  # the largest gain of any step, from −1 upwards
    double overshoot  # the solver's halo over the one that meets a lone bound exactly


cdef class StepSolver(Term):
    cdef Columns columns
    cdef Py_ssize_t n_fixed  # steps of a fixed grid, or 0 for infinitely many
    cdef HaloBound[MAX_BOUNDS] bounds  # their rows follow those of the data
    cdef Py_ssize_t n_bounds
    cdef Tally tally
    cdef double stiffness  # the events that a bound's row expects where it binds
    cdef double force  # the most with which the data can pull on it
    cdef bint has_yielded  # whether the bounds were at odds in the last solution
    cdef bint background_yields  # whether a fit around it could lower all backgrounds
    cdef bint background_bends  # whether to allow for constrained ones as well
    cdef double observed  # the sum of the data's counts

    # The solver's `order` lists the columns by speed, after the unknown backgrounds.
    cdef double[::1] speeds  # in the sequence of `order`
    cdef double[::1] wanted  # speeds that are about to get columns
    cdef double[::1] sizes, margins  # for `Gains`
    cdef double offered  # the speed up to which there are columns, or 0 for none
    cdef double hidden  # the fastest step that no detector was found to see
    # For each row: 1 if its signal is events, 0 if a density.
    cdef double[::1] is_counted
    cdef bint overflow  # whether a column found no room

    # While columns serve many ratios: each one's three sets, and their weights.
    cdef double[:, ::1] threes
    cdef double[3] ratio_weights
    cdef Py_ssize_t[::1] is_proposal  # for each column, and else it is a refinement

    cdef void mix_ratios(self, Py_ssize_t column) noexcept nogil
    cdef bint _could_be_seen(self, Py_ssize_t column) noexcept nogil
    cdef bint is_thorough(self) noexcept nogil
    cdef bint stiffen(self) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef double lever(self, Py_ssize_t i, double speed) noexcept nogil
    cdef void scale_with_levers(self, Py_ssize_t column) noexcept nogil
    cdef void _scale_step(self, Py_ssize_t column, double speed) noexcept nogil
    cdef int add_step(self, double speed, bint is_proposal) except -1 nogil
    cdef int offer_steps(self, double limit) except -1 nogil
    cdef bint _could_gain_below(self, Py_ssize_t place, double gain) noexcept nogil
    cdef double _explore(
        self, double limit, double top_gain, double margin
    ) except -2.0 nogil
    cdef double _unknown_events(self) noexcept nogil
    cdef double _gain_worth(self, double score, double signal) noexcept nogil
    cdef Gains _gains_below(self, double limit) noexcept nogil
    cdef int _refine(self, double limit, Worth worth) except -1 nogil
    cdef Py_ssize_t _end_at(self, double limit) noexcept nogil
    cdef Py_ssize_t _yielding_row(self, Py_ssize_t size) noexcept nogil
    cdef int solve(
        self, Py_ssize_t size, double tolerance, StepFit* fit
    ) except -1 nogil
    cdef int converge(
        self, double limit, double incumbent, StepFit* fit
    ) except -1 nogil
