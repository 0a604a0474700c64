from ddhalo.halo.step_solver cimport StepFit, StepSolver
from ddhalo.halo.term cimport Rates, ScoreRange
from ddhalo.signal.step_signals cimport Particle
from ddhalo.solver.peaks cimport Samples


cdef class StepTerm(StepSolver):
    cdef double escape_speed  # km/s; infinite without the escape term
    cdef double escape_error
    cdef double end  # km/s; no step may go beyond it

    # What `maximise` found, beside the score.
    cdef double v_max  # where the halo ends, or 0 if there is no signal
    cdef double overshoot  # as in a `StepFit`. The reported halo is free of it
    cdef double upper  # the score without the escape term, which bounds it
    cdef double shortfall  # if no signal is fitted, how far one is from it: −1 to 0

    # The best halo so far, sorted by speed, with any unknown backgrounds first.
    cdef Py_ssize_t n_kept
    cdef Py_ssize_t[::1] kept_columns
    cdef double[::1] kept_speeds, kept_events

    # Trials of v_max: the score, that without the escape term as `upper`, and where
    # the halo really ended as `companion`.
    cdef Samples trials

    cdef bint is_remixed  # whether the columns have yet to be scaled for a new ratio

    cdef int set_particle(self, Particle particle) except -1 nogil
    cdef bint share_ratios(self, bint shared) except -1
    cdef void set_ratio(self, double fn_fp) noexcept nogil
    cdef double escape_term(self, double v_max) noexcept nogil
    cdef double _worthwhile_speed(self, double lead) noexcept nogil
    cdef int _restart(self, double limit) except -1 nogil
    cdef void _keep(self, StepFit fit) noexcept nogil
    cdef void _return_to_kept(self) noexcept nogil
    cdef double _next_v_max(self, double worthwhile) noexcept nogil
    cdef int _profile_v_max(self, StepFit fit, double incumbent) except -1 nogil
    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil
