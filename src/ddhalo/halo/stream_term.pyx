"""The term of any bound halo, for data that include modulation amplitudes.

The solver's columns are streams. In each round it fits those that it has, most unused
ones go, and the search brings others that would gain, until none could gain much.
"""

cimport cython
from libc.math cimport INFINITY, ceil, fabs

from ddhalo.halo.step_solver cimport StepFit
from ddhalo.halo.step_term cimport StepTerm
from ddhalo.halo.stream_search cimport Candidate, StreamSearch, Price
from ddhalo.halo.term cimport Rates, ScoreRange
from ddhalo.signal.blend cimport CROSSED, STILL, Movement
from ddhalo.signal.columns cimport Columns
from ddhalo.signal.step_signals cimport Particle
from ddhalo.halo.stream_paths cimport Path, Stream, StreamPaths
from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.peaks cimport score_to_beat
from ddhalo.solver.vectors cimport sum_looks, times_fours

import numpy as np

from ddhalo.halo.term_fit import TermFit

cdef Py_ssize_t MAX_ROUNDS = 200  # ten is usual
cdef enum:
    MOST_STARTS = 256  # of climbs in one round
cdef enum Starts:  # of climbs
    IN_USE, ROUGH_SURVEY, FULL_SURVEY, SLOW_SURVEY
# While a round could gain more than this, it only looks roughly, but at most so often.
# Later, one round in so many surveys in full, and so does the last.
cdef double FAR = 1.0
cdef Py_ssize_t MOST_ROUGH = 6, SURVEY_EVERY = 3
# So many unused streams stay, if filling one would cost less than this in the score.
# The solver often wants them again, and a round to find them costs as much as 150.
cdef Py_ssize_t MOST_IDLE = 30
cdef double IDLE_LOSS = 30.0
# In the score: what a fit may leave, and how much it may differ from one at a nearby
# mass or nuisance. The table over speeds is no better, and each digit costs two rounds.
cdef double PRECISION = 8e-3, NOISE = 0.015
# The solver gets this share of what the last round could still gain. Its own bound
# is sharper, so it must also tighten in each round, or it could ignore the new streams.
cdef double SOLVER_SHARE = 0.05, TIGHTENING = 0.4, TIGHTEST = 1e-8
# Streams are so alike that the solver can crawl. New ones help more than going on.
cdef Py_ssize_t MOST_ITERATIONS = 40
# A row holds a stream's events to about its count, and this many more.
cdef double SPARE_EVENTS = 3.0
cdef double SAME_STREAM = 0.02  # in km/s, and a hundredth of that in the latitude


@cython.final
cdef class StreamTerm(StepTerm):
    """It starts each fit from its last one, so it serves one search at a time."""

    cdef StreamPaths streams
    cdef StreamSearch search
    cdef Stream[::1] owners  # of the columns
    cdef bint stale  # whether the table is for another particle
    # K/w, or for shells ∫K dw, as [speed, plane × source], and with the planes blended.
    cdef double[:, ::1] table, blended
    cdef Price[::1] prices  # of each source
    cdef unsigned char[::1] sees_wave  # `is_wave` of each source
    cdef double[::1] looks  # the sums of `sum_looks`

    # What the bounds' rows make of each speed, in the form of the table.
    cdef double[:, ::1] levers

    def __init__(self, Columns columns not None, StreamPaths streams not None, bounds):
        StepTerm.__init__(self, columns, None, 0, NOISE, bounds)
        self.levers = np.zeros((streams.size, self.n_bounds + 1))
        self.streams, self.search, self.stale = streams, StreamSearch(streams), True
        cdef Py_ssize_t j, capacity = self.solver.order.shape[0]
        for j in range(capacity):
            self.solver.events[j] = 0.0
        fields = np.dtype(
            [("top", float), ("latitude", float), ("early", np.intc)], align=True
        )
        self.owners = np.zeros(capacity, fields)
        self.prices = np.zeros(self.n_sources, np.asarray(self.search.prices).dtype)
        self.sees_wave = np.uint8([self.is_wave(j) for j in range(self.n_sources)])
        self.solver.most_iterations = MOST_ITERATIONS + self.n_rows
        width = self.columns.blend.n_planes * self.n_sources
        self.looks = np.zeros(2 * width + 8)
        # Looks read a little beyond its end.
        self.blended = self.table = np.zeros((streams.size + 4, width))[:streams.size]
        if self.blend is not None:
            self.blended = np.zeros((streams.size, self.n_sources))

    cdef int set_particle(self, Particle particle) except -1 nogil:
        """Move to other dark-matter parameters, and take the streams along."""
        cdef Py_ssize_t j
        cdef double before = self.columns.speed_scale()
        cdef Stream* stream
        self.columns.set_particle(particle)
        for j in range(self.n_unknown, self.n_columns):
            stream = &self.owners[self.solver.order[j]]
            stream.top *= self.columns.speed_scale() / before
            stream.top = min(
                max(stream.top, self.streams.slowest), self.streams.fastest
            )
        self.stale = True
        return 0

    cdef bint share_ratios(self, bint shared) except -1:
        return False  # each ratio has other streams

    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil:
        cdef Py_ssize_t j, first_new, wait = SURVEY_EVERY - 1
        cdef bint is_rough = True
        cdef double found, hope = 1.0, tolerance = 1.0, allowance
        cdef StepFit fit
        self._follow(rates)
        # Among n events, a tolerance t leaves slopes that promise as much as 2√(tn).
        cdef double tightest = min(TIGHTEST, (PRECISION / 4)**2 / fabs(self.observed))
        for turn in range(MAX_ROUNDS):
            tolerance = max(min(SOLVER_SHARE * hope, TIGHTENING * tolerance), tightest)
            self.solve(self.n_columns, tolerance, &fit)
            self.score = fit.score
            allowance = (
                score_to_beat(self.score, relevant.incumbent, PRECISION) - self.score
            )
            hope = self._drop_unused()
            self._price()
            found = 0.0
            if is_rough:
                found = self._add_streams(ROUGH_SURVEY, self.n_columns)
                is_rough = found > max(FAR, allowance) and turn < MOST_ROUGH
            if not is_rough:
                first_new = self.n_columns
                found = max(found, self._add_streams(IN_USE, first_new))
                if hope + found <= allowance or not wait:
                    found = max(found, self._add_streams(FULL_SURVEY, first_new))
                    wait = SURVEY_EVERY
                if hope + found <= allowance < 2 * PRECISION:
                    found = max(found, self._add_streams(SLOW_SURVEY, first_new))
                wait -= 1
            hope += found
            if hope <= allowance or self.score > relevant.ceiling - PRECISION:
                break
        self.gap = min(hope, max(relevant.ceiling - self.score, 0.0))
        self.upper, self.v_max, self.overshoot = self.score, 0.0, fit.overshoot
        for j in range(self.solver.n_support):
            if self.solver.support[j] >= self.n_unknown:
                self.v_max = max(self.v_max, self.owners[self.solver.support[j]].top)
        for j in range(self.n_sources):
            self.signal[j] = 0.0
        self.sum_signal()
        return 0

    cdef int _follow(self, Rates rates) except -1 nogil:
        """Bring the table and the columns into line with the particle and nuisances."""
        cdef Py_ssize_t i, column
        cdef bint rescaled = self.set_rates(rates)
        cdef Movement movement = self.columns.blend.move(rates.variations)
        cdef bint rebuilt = self.stale or movement == CROSSED
        if self.stiffen() or rebuilt:
            self._tabulate_levers()
            rescaled = True
        if rebuilt:
            self._tabulate()
        if self.blend is not None and (rebuilt or movement != STILL):
            for i in range(self.streams.size):
                self.blend.combine(
                    &self.table[i, 0], self.n_sources, NULL, &self.blended[i, 0]
                )
        for i in range(self.n_unknown, self.n_columns):
            column = self.solver.order[i]
            if rebuilt:
                self._fill(column)
            if rescaled or movement != STILL:
                self._scale_stream(column)
        return 0

    cdef int _tabulate(self) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double spacing = self.streams.spacing
        cdef double opening = self.columns.speeds_seen().low / spacing
        opening = min(max(ceil(opening - 1), 1), self.streams.size)
        self.stale, self.search.first = False, <Py_ssize_t> opening
        self.columns.fill_table(spacing, self.search.first, self.table)
        self._as_table(self.table, self.search.first)
        for j in range(self.n_bounds):  # a height can ask for streams that none sees
            if self.bounds[j].two_sided:
                i = <Py_ssize_t> (self.bounds[j].speed / spacing)
                self.search.first = min(self.search.first, i)
        return 0

    cdef void _tabulate_levers(self) noexcept nogil:
        cdef Py_ssize_t i, j
        for j in range(self.n_bounds):
            for i in range(1, self.streams.size):
                self.levers[i, j] = self.lever(j, i * self.streams.spacing)
        if self.n_bounds:
            self._as_table(self.levers, 1)

    cdef void _as_table(self, double[:, ::1] steps, Py_ssize_t first) noexcept nogil:
        """Turn K(w) into K/w, or for shells into ∫K dw by the trapezoidal rule."""
        cdef Py_ssize_t i, j, width = steps.shape[1]
        cdef double total, step, spacing = self.streams.spacing
        cdef double* row
        for i in range(first, self.streams.size):
            step = spacing if self.streams.isotropic else 1 / (i * spacing)
            row = &steps[i, 0]
            for j in range(width):
                row[j] *= step
        for j in range(width if self.streams.isotropic else 0):
            total = 0.0
            for i in range(first, self.streams.size):
                steps[i, j], total = total + steps[i, j] / 2, total + steps[i, j]

    cdef void _scale_stream(self, Py_ssize_t column) noexcept nogil:
        """A bound acts on the mean over a year."""
        cdef Path path
        cdef Py_ssize_t b, j, i
        cdef double lever
        for b in range(self.n_bounds):
            self.streams.trace(
                self.owners[column].top, self.owners[column].latitude, &path
            )
            lever = 0.0
            for j in range(self.streams.n_looks):
                i = <Py_ssize_t> path.places[j]
                lever += self.streams.mean[j] * (
                    self.levers[i, b]
                    + (path.places[j] - i) * (self.levers[i + 1, b] - self.levers[i, b])
                )
            self.solver.columns[column, self.n_rows + b] = max(lever, 0.0)
        self.scale_with_levers(column)

    cdef void _fill(self, Py_ssize_t column) noexcept nogil:
        """A stream's signal: its mean for counts, and its amplitude for the rest."""
        cdef Path path
        cdef Stream stream = self.owners[column]
        cdef Py_ssize_t i, plane, at, width = self.table.shape[1]
        cdef double* out = &self.signals[column, 0]
        self.streams.trace(stream.top, stream.latitude, &path)
        cdef double phase = path.earliest if stream.early else path.latest
        sum_looks(
            &self.looks[0],
            &self.table[0, 0],
            width,
            path.places,
            &self.streams.weights[0, 0],
            self.streams.n_looks,
        )
        if self.blend is not None:
            out = &self.planes[column, 0, 0]
        for plane in range(self.columns.blend.n_planes):
            for i in range(self.n_sources):
                at = plane * self.n_sources + i
                if self.sees_wave[i]:
                    out[at] = phase * self.looks[width + 4 + at]
                elif self.blend is None:
                    out[at] = max(self.looks[at], 0.0)
                else:
                    out[at] = self.looks[at]

    cdef double _drop_unused(self) noexcept nogil:
        """Free most columns without events. Returns what the others could gain."""
        cdef Py_ssize_t j, column, kept = self.n_unknown, n_idle = 0
        cdef double left = 0.0
        cdef bint stays
        for j in range(self.n_columns):
            column = self.solver.order[j]
            left += 2 * fabs(self.solver.gain[j]) * self.solver.events[column]
            if j < self.n_unknown:
                continue
            stays = self.solver.events[column] > 0.0
            if not stays and n_idle < MOST_IDLE:
                stays = -2 * self.solver.gain[j] * self._room(column) < IDLE_LOSS
                n_idle += stays
            if stays:
                self.solver.order[j] = self.solver.order[kept]
                self.solver.order[kept] = column
                kept += 1
        self.n_columns = kept
        return left

    cdef int _price(self) except -1 nogil:
        """Tell the search what each speed is worth at the solver's weights."""
        cdef Py_ssize_t i, b, source, size = self.n_sources
        cdef Py_ssize_t first = self.search.first - self.search.first % 4
        cdef double worth
        spend(&self.solver.spent, 3 * size * self.streams.size)
        for i in range(size):
            self.prices[i] = Price(self.slot_scale[i], 0.0, 0.0, 0.0)
        for i in range(self.n_rows):
            source = self.rows.source[self.first_row + i] - self.first_source
            worth = self.row_scale[i] * self.solver.weight[i]
            if self.sees_wave[source]:
                self.prices[source].amplitudes += worth
            else:
                self.prices[source].counts += worth
        for i in range(first):
            self.search.prices[i] = Price(0.0, 0.0, 0.0, 0.0)
        times_fours(
            &self.search.prices[0].events + 4 * first,
            &self.blended[0, 0] + first * size,
            self.streams.size - first,
            &self.prices[0].events,
            size,
        )
        for i in range(self.streams.size if self.n_bounds else 0):
            for b in range(self.n_bounds):  # also on the days when no detector sees it
                self.search.prices[i].events += self.levers[i, b]
                self.search.prices[i].counts += (
                    self.levers[i, b] * self.solver.weight[self.n_rows + b]
                )
        return 0

    cdef double _add_streams(self, Starts kind, Py_ssize_t first_new) except -1.0 nogil:
        """Climb, and add the streams that gain. Returns the largest hope.

        The columns from `first_new` on are of this round, and are not added again.
        """
        cdef Stream[MOST_STARTS] starts
        cdef Py_ssize_t j, column, n_starts = 0
        cdef double hope = 0.0, best = -1.0
        cdef Candidate find
        cdef bint is_rough = kind == ROUGH_SURVEY
        if kind == IN_USE:
            for j in range(min(self.solver.n_support, MOST_STARTS)):
                if self.solver.support[j] >= self.n_unknown:
                    starts[n_starts] = self.owners[self.solver.support[j]]
                    n_starts += 1
        elif kind == SLOW_SURVEY:
            n_starts = self.search.survey_slow(starts, MOST_STARTS)
            best = self.shortfall
        else:
            n_starts = self.search.survey(starts, MOST_STARTS, is_rough)
            best = self.search.best_gain
        spend(&self.solver.spent, 100_000)
        for j in range(n_starts):
            find = self.search.climb(starts[j], is_rough)
            best = max(best, find.gain)
            if find.gain <= 0.0 or self._has(find.stream, first_new):
                continue
            if self.n_columns == self.solver.order.shape[0]:
                return INFINITY
            column = self.solver.order[self.n_columns]
            self.owners[column], self.solver.events[column] = find.stream, 0.0
            self._fill(column)
            self._scale_stream(column)
            self.n_columns += 1
            hope = max(hope, 2 * find.gain * self._room(column))
        self.shortfall = min(best, 0.0) if not self.solver.n_support else 0.0
        return hope

    cdef bint _has(self, Stream stream, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t j
        cdef Stream other
        for j in range(first, self.n_columns):
            other = self.owners[self.solver.order[j]]
            if other.early == stream.early and SAME_STREAM > (
                fabs(other.top - stream.top)
                + 100 * fabs(other.latitude - stream.latitude)
            ):
                return True
        return False

    cdef double _room(self, Py_ssize_t column) noexcept nogil:
        """The most events that a column could hold, before a count is far exceeded."""
        cdef Py_ssize_t i, source
        cdef double unseen = 1.0, crowding = 0.0, share
        for i in range(self.n_rows):
            source = self.rows.source[self.first_row + i]
            if self.rows.is_slot[source]:
                share = self.solver.columns[column, i]
                crowding = max(crowding, share / (self.solver.counts[i] + SPARE_EVENTS))
                unseen -= share
        for i in range(self.n_rows, self.n_rows + self.n_bounds):
            crowding = max(crowding, self.solver.columns[column, i] / self.stiffness)
            unseen -= self.solver.columns[column, i]
        # The rest falls into empty bins or unbinned channels, where the gain decides.
        return 1 / max(crowding, unseen / (fabs(self.observed) + SPARE_EVENTS))

    def fit(self):
        """What the last maximisation found, as steps at the speeds of the table."""
        cdef Py_ssize_t k, column
        cdef Stream own
        found = []
        for k in range(self.solver.n_support):
            column = self.solver.support[k]
            if column >= self.n_unknown:
                own = self.owners[column]
                amount = self.solver.events[column] / self.unit_events[column]
                amount /= self.overshoot
                found.append((own.top, own.latitude, own.early, amount))
        speeds, drops, waves = self.streams.as_steps(found)
        return TermFit(
            -self.score, self.gap, self.unexplained_bin(), speeds, drops, 0.0, waves
        )
