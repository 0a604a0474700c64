"""The term of a free halo: the best steps and the best v_max for one particle."""

from libc.math cimport INFINITY, sqrt

from ddhalo.halo.step_solver cimport StepFit, StepSolver
from ddhalo.halo.term cimport Rates, ScoreRange
from ddhalo.signal.blend cimport CROSSED, STILL, Movement
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.step_signals cimport Particle
from ddhalo.solver.peaks cimport (
    Extrapolation,
    Samples,
    Trial,
    extrapolate,
    rounded,
    score_to_beat,
)

import numpy as np

from ddhalo.halo.term_fit import TermFit

# The bound `upper` allows this much more speed than could pay, so that it also holds at
# nearby masses. With less, the search over mass could step over a maximum.
cdef double REACH = 1.2
cdef Py_ssize_t MAX_TRIALS = 200  # of v_max; ten is usual
# Within this of its bound, the score counts as concave in v_max. A larger range would
# save trials, but could miss a second maximum.
cdef double CONCAVE_RANGE = 0.3
# Entries of a column's three sets. Beyond this, their memory would outweigh their use.
cdef Py_ssize_t MOST_SHARED = 12_000


cdef class StepTerm(StepSolver):
    """Any falling halo. `escape` is the speed and error of the escape term, or None.

    It starts each fit from its last one, so it serves one search at a time.
    """

    def __init__(
        self,
        Columns columns not None,
        escape,
        Py_ssize_t steps,
        double tolerance,
        bounds,
    ):
        StepSolver.__init__(self, columns, tolerance, steps, bounds)
        self.escape_speed, self.escape_error, self.end = INFINITY, 1.0, INFINITY
        cdef Py_ssize_t most = self.solver.support.shape[0]
        cdef double[:, ::1] kept = np.empty((2, most))
        self.kept_speeds, self.kept_events = kept[0], kept[1]
        self.kept_columns = np.empty(most, np.intp)
        if escape:
            self.escape_speed, self.escape_error = escape
            self.trials = Samples(MAX_TRIALS)

    def move_to(self, point):
        """To any point that has the same tables and kernel."""
        self.columns.take_all(point)
        self.set_particle(point)

    def end_at(self, double v_max):
        """Hold g̃ at zero above this speed in km/s."""
        if v_max > self.offered:
            self.offered = 0.0
        self.end = v_max

    cdef int set_particle(self, Particle particle) except -1 nogil:
        """Move to other dark-matter parameters, and take the kept steps along."""
        cdef Py_ssize_t j
        cdef double before = self.columns.speed_scale()
        self.columns.set_particle(particle)
        for j in range(self.n_kept):
            self.kept_speeds[j] *= self.columns.speed_scale() / before
        self.offered = 0.0
        self.set_ratio(particle.fn_fp)
        return 0

    cdef bint share_ratios(self, bint shared) except -1:
        """Let the next masses' columns serve all ratios. False if they cannot."""
        cdef Py_ssize_t size = 3 * self.columns.blend.n_planes * self.n_sources
        shared &= size <= MOST_SHARED and self.columns.can_share_ratios()
        if shared and self.threes is None:
            self.threes = np.empty((self.speeds.shape[0], size))
        self.columns.shares_ratios, self.offered = shared, 0.0
        return shared

    cdef void set_ratio(self, double fn_fp) noexcept nogil:
        """Move to another ratio, and keep the columns if they are shared."""
        cdef Py_ssize_t j, column, kept = self.n_unknown, surplus = -10
        if not self.columns.shares_ratios:
            return
        # Lagrange's polynomials through −1, 0 and 1.
        self.ratio_weights[0] = fn_fp * (fn_fp - 1) / 2
        self.ratio_weights[1] = (1 - fn_fp) * (1 + fn_fp)
        self.ratio_weights[2] = fn_fp * (fn_fp + 1) / 2
        if self.offered == 0.0:
            return
        # The next ratio mostly wants the same refinements, but they must not pile up.
        for j in range(self.n_unknown, self.n_columns):
            surplus += -1 if self.is_proposal[self.solver.order[j]] else 2
        for j in range(self.n_unknown, self.n_columns):
            column = self.solver.order[j]
            if surplus < 0 or self.is_proposal[column] or self.solver.events[column]:
                self.mix_ratios(column)
                self.solver.order[j] = self.solver.order[kept]
                self.solver.order[kept], self.speeds[kept] = column, self.speeds[j]
                kept += 1
        self.n_columns, self.is_remixed = kept, True

    cdef double escape_term(self, double v_max) noexcept nogil:
        """((v_max − v₀)/Δv)² above v₀. A halo may end earlier at no cost."""
        cdef double pull = max(v_max - self.escape_speed, 0.0) / self.escape_error
        return pull * pull

    cdef double _worthwhile_speed(self, double lead) noexcept nogil:
        """The v_max beyond which the escape term costs more than `lead`, by REACH."""
        cdef double speed = self.escape_speed + self.escape_error * sqrt(max(lead, 0.0))
        if speed < INFINITY:
            speed = rounded(REACH * speed, speed / 12)
        return min(speed, self.end)

    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil:
        cdef Py_ssize_t i
        cdef StepFit fit
        cdef bint rescaled = self.set_rates(rates)
        cdef Movement movement = self.columns.blend.move(rates.variations)
        rescaled |= self.stiffen() or movement != STILL or self.is_remixed
        self.is_remixed = False
        if movement == CROSSED:
            self.offered = 0.0
        cdef double limit = self._worthwhile_speed(
            relevant.ceiling - relevant.incumbent
        )
        # Columns pile up while the nuisances move, and must not run out.
        cdef Py_ssize_t needed = self.columns.proposals.size + self.n_fixed
        if (
            limit > 1.01 * self.offered
            or 2 * self.n_columns > self.speeds.shape[0] + needed
        ):
            self._restart(limit)
        elif rescaled:
            self.rescale()

        for _ in range(4):  # a poor fit needs less speed, which makes it poorer still
            self.converge(limit, relevant.incumbent, &fit)
            limit = self._worthwhile_speed(fit.score + fit.gap - relevant.incumbent)
            if fit.v_max <= 1.01 * limit:
                break
        self.upper = fit.score
        self.shortfall = min(fit.top_gain, 0.0) if fit.v_max == 0.0 else 0.0
        self._keep(fit)
        if fit.v_max > self.escape_speed:
            self._profile_v_max(fit, relevant.incumbent)
            self._return_to_kept()
        if self.overflow:
            self.gap = INFINITY
        for i in range(self.n_sources):
            self.signal[i] = 0.0
        self.sum_signal()
        return 0

    cdef int _restart(self, double limit) except -1 nogil:
        """Offer new columns, and put the kept halo on the nearest of them."""
        cdef Py_ssize_t j, place = self.n_unknown
        self.offer_steps(limit)
        for j in range(self.n_kept if self.columns.proposals.size else 0):
            if self.kept_columns[j] >= self.n_unknown:
                self.add_step(self.columns.proposals.nearest(self.kept_speeds[j]), True)
        for j in range(self.n_kept if self.n_columns > self.n_unknown else 0):
            if self.kept_columns[j] < self.n_unknown:
                continue
            while place < self.n_columns - 1 and (
                self.speeds[place] + self.speeds[place + 1] < 2 * self.kept_speeds[j]
            ):
                place += 1
            self.solver.events[self.solver.order[place]] += self.kept_events[j]
        return 0

    cdef void _keep(self, StepFit fit) noexcept nogil:
        """Remember the solver's halo as the best one."""
        cdef Py_ssize_t j, column
        self.score = fit.score - self.escape_term(fit.v_max)
        self.gap, self.v_max, self.n_kept = fit.gap, fit.v_max, 0
        self.overshoot = fit.overshoot
        for j in range(self.n_columns):
            column = self.solver.order[j]
            if self.solver.events[column] > 0.0:
                self.kept_columns[self.n_kept] = column
                self.kept_speeds[self.n_kept] = self.speeds[j]
                self.kept_events[self.n_kept] = self.solver.events[column]
                self.n_kept += 1

    cdef void _return_to_kept(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n_columns):
            self.solver.events[j] = 0.0
        for j in range(self.n_kept):
            self.solver.support[j] = self.kept_columns[j]
            self.solver.events[self.kept_columns[j]] = self.kept_events[j]
        self.solver.n_support = self.n_kept
        self.solver.update_means()

    cdef int _profile_v_max(self, StepFit fit, double incumbent) except -1 nogil:
        """From a fit that ignores the escape term, try halos that end earlier."""
        cdef double score, limit = fit.v_max
        self.trials.size = 0
        while not self.trials.is_full():
            if self.n_fixed:  # take away one step after the other
                if fit.v_max <= self.escape_speed or fit.score < self.score:
                    return 0
                limit = fit.v_max * (1 - 1e-9)
            else:
                score = fit.score - self.escape_term(limit)
                self.trials.add(Trial(limit, score, score, fit.score, fit.v_max))
                limit = self.escape_speed
                if self.trials.size > 1:
                    limit = self._next_v_max(
                        score_to_beat(self.score, incumbent, self.tolerance)
                    )
                if limit == 0.0:
                    return 0
            self.converge(limit, max(self.score, incumbent), &fit)
            if fit.score - self.escape_term(fit.v_max) > self.score:
                self._keep(fit)
        self.gap = INFINITY
        return 0

    cdef double _next_v_max(self, double worthwhile) noexcept nogil:
        """Where the most could be gained by trying another v_max, or 0 if nowhere.

        The fit only improves with v_max and the escape term only grows, which bounds
        each interval. Close to a peak, concavity gives a tighter bound.
        """
        cdef Py_ssize_t i
        cdef double low, high, bound, choice = 0.0
        cdef Extrapolation hope
        for i in range(self.trials.size - 1):
            low, high = self.trials.places[i], self.trials.places[i + 1]
            if self.trials.companions[i + 1] <= low or high - low < 1e-7 * low:
                continue
            bound = self.trials.uppers[i + 1] - self.escape_term(low)
            hope = Extrapolation(bound, rounded((low + high) / 2, (high - low) / 3))
            if high > 4 * low:  # halving would be slow to get where a halo could pay
                hope.place = min(
                    hope.place,
                    self._worthwhile_speed(self.trials.uppers[i + 1] - worthwhile),
                )
            if bound > worthwhile and bound - self.trials.scores[i + 1] < CONCAVE_RANGE:
                hope = extrapolate(
                    &self.trials.places[0],
                    &self.trials.scores[0],
                    self.trials.size,
                    i,
                    0.0,
                )
            if min(bound, hope.top) > worthwhile:
                worthwhile, choice = min(bound, hope.top), hope.place
        return choice

    def fit(self):
        """What the last maximisation found."""
        cdef Py_ssize_t j, column
        speeds, drops = [], []
        for j in range(self.n_kept):
            column = self.kept_columns[j]
            if column >= self.n_unknown:
                speeds.append(self.kept_speeds[j])
                drops.append(self.kept_events[j] / self.unit_events[column])
        return TermFit(
            -self.score,
            self.gap,
            self.unexplained_bin(),
            np.array(speeds),
            np.array(drops) / self.overshoot,
            self.escape_term(self.v_max),
        )
