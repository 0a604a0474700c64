"""The best falling step function that ends below a given speed.

The solver sees a finite set of steps. Where the gains of two neighbours show that a
step between them could pay, one is added, until none could.

A bound is one more Poisson row, whose mean is N r for r = quantity/bound. With a count
n it pulls on r with the force N − n/r. Replacing n by n/r until r = 1 is the method of
multipliers, which makes the bound exact.
"""

from libc.math cimport INFINITY, log

from ddhalo.halo.term cimport Term
from ddhalo.physics.scattering cimport Span
from ddhalo.signal.columns cimport Columns
from ddhalo.solver.active_set cimport FLOOR, is_gaussian, profiled_mean
from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.peaks cimport Extrapolation, extrapolate, score_to_beat
from ddhalo.solver.vectors cimport dot, mix_three

import numpy as np

from ddhalo.halo.bounds import BoundKind

cdef Py_ssize_t MAX_MATRIX = 120_000_000  # entries, which is 1 GB if all are used
# Room for refinements: so many columns, and more for each row that may own a step.
# Memory that is never used costs nothing, and running out fails the fit.
cdef Py_ssize_t SPARE = 400, SPARE_PER_ROW = 40, MOST_STEPS = 300
cdef Py_ssize_t MAX_REFINEMENTS = 60  # each shrinks an interval by a quarter at least
cdef double FINEST = 1e-8  # the least relative distance between two steps
# Steps that return less than this for each event are left out. Nearer 1, more would be,
# but the gains next to a maximum would be too sparse to bound it.
cdef double HOPELESS = 0.8
cdef double IMPOSSIBLE = -1e15  # a score below any other
cdef double TAKEN = -1.0  # marks a proposal that has its column
# N must exceed the data's force on a bound. A larger N needs fewer rounds of
# multipliers, and more digits of the solver.
cdef double LEAST_STIFFNESS = 1000.0, STIFFNESS_MARGIN = 3.0
cdef Py_ssize_t MAX_MULTIPLIER_ROUNDS = 25
# The solver gets this share of the tolerance, since its gains steer the refinement.
cdef double SOLVER_SHARE = 0.02
# Rounding in the score for each event seen, and the most that is put down to it.
cdef double ROUNDING = 2e-8, MOST_ROUNDING = 2e-3
# Where the three sets of a column cancel further than this, only rounding is left.
cdef double CANCELLED = 1e-11


cdef class StepSolver(Term):
    """A halo of `n_fixed` equal steps, or of infinitely many for 0, under `bounds`."""

    def __init__(
        self, Columns columns not None, double tolerance, Py_ssize_t n_fixed, bounds
    ):
        Term.__init__(self, columns.rows, columns.group, tolerance)
        self.columns = columns
        self.blend = self.columns.blend if self.columns.blend.n_variations else None
        self.n_fixed, self.n_bounds = n_fixed, len(bounds)
        if self.n_bounds > MAX_BOUNDS or n_fixed < 0:
            raise ValueError("too many bounds, or a negative number of steps")
        cdef Py_ssize_t i, size = self.n_rows + self.n_bounds
        cdef Py_ssize_t capacity = self.columns.proposals.places.shape[0]
        capacity = max(
            capacity + SPARE + SPARE_PER_ROW * min(size, MOST_STEPS), n_fixed
        )
        self.allocate(
            min(capacity, MAX_MATRIX // (size + self.n_sources)), self.n_bounds
        )
        cdef double[:, ::1] block = np.empty((3, self.n_unknown + capacity))
        self.speeds = block[0, :self.solver.order.shape[0]]
        self.wanted, self.waiting = block[1], block[2]
        self.speeds[:self.n_unknown] = -1.0
        self.is_proposal, self.threes = np.empty(self.speeds.shape[0], np.intp), None
        for i in range(self.speeds.shape[0]):
            self.solver.order[i] = i

        for i in range(self.n_rows):
            self.observed += self.solver.counts[i]
        for i, bound in enumerate(bounds):
            self.bounds[i] = HaloBound(
                bound.kind == BoundKind.MOMENT_AT_MOST,
                bound.kind == BoundKind.HEIGHT_AT,
                bound.speed,
                bound.value,
            )
            self.solver.background[self.n_rows + i] = FLOOR
            self.solver.headroom[self.n_rows + i] = (
                0 if self.bounds[i].two_sided else INFINITY
            )
        self.tolerance += min(ROUNDING * self.observed, MOST_ROUNDING)

    cdef bint stiffen(self) noexcept nogil:
        """Make the bounds strong enough for the present rates.

        Returns whether they were not.

        A row pulls with at most its count, and at most its χ² against the background.
        """
        cdef Py_ssize_t i
        cdef double excess, force = 0.0
        for i in range(self.n_rows if self.n_bounds else 0):
            excess = self.solver.counts[i] - self.solver.background[i]
            if is_gaussian(self.solver.headroom[i]):
                force += excess * excess
            elif self.rows.is_slot[self.rows.source[self.first_row + i]]:
                force += min(
                    self.solver.counts[i], excess * excess / self.solver.background[i]
                )
            else:
                force += self.solver.counts[i]
        self.force = force
        if not self.n_bounds or self.stiffness > force:
            return False
        self.stiffness = LEAST_STIFFNESS + STIFFNESS_MARGIN * force
        for i in range(self.n_bounds):
            self.solver.counts[self.n_rows + i] = self.stiffness
        return True

    cdef void rescale(self) noexcept nogil:
        """Follow a change of the scale, or of the variations within segments."""
        cdef Py_ssize_t j
        for j in range(self.n_unknown, self.n_columns):
            self._scale_step(self.solver.order[j], self.speeds[j])

    cdef double lever(self, Py_ssize_t i, double speed) noexcept nogil:
        """The events that a unit step up to this speed adds to the row of bound i."""
        cdef double quantity = speed >= self.bounds[i].speed
        if self.bounds[i].on_moment:
            quantity = speed * self.columns.particle.mass
        return quantity * self.stiffness / self.bounds[i].value

    cdef void _scale_step(self, Py_ssize_t column, double speed) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_bounds):
            self.solver.columns[column, self.n_rows + i] = self.lever(i, speed)
        self.scale_with_levers(column)

    cdef void scale_with_levers(self, Py_ssize_t column) noexcept nogil:
        """Give the solver a column whose entries in the bounds' rows are set."""
        cdef Py_ssize_t i
        cdef double extra = 0.0
        if self.blend is not None:
            self.blend_column(column)
        for i in range(self.n_rows, self.n_rows + self.n_bounds):
            extra += self.solver.columns[column, i]
        self.scale_column(column, extra)
        for i in range(self.n_rows, self.n_rows + self.n_bounds):
            self.solver.columns[column, i] /= self.unit_events[column]

    cdef void mix_ratios(self, Py_ssize_t column) noexcept nogil:
        mix_three(
            &self.signals[column, 0] if self.blend is None else &self.planes[
                column, 0, 0
            ],
            &self.threes[column, 0],
            self.ratio_weights,
            CANCELLED,
            self.threes.shape[1] // 3,
        )

    cdef bint _could_be_seen(self, Py_ssize_t column) noexcept nogil:
        """What is hidden now, other nuisances or another ratio may bring back."""
        cdef Py_ssize_t i
        if self.blend is not None or self.columns.shares_ratios:
            return True
        for i in range(self.n_sources):
            if self.signals[column, i] > 0.0 and self.slot_scale[i] == 0.0:
                return True
        return False

    cdef int add_step(self, double speed, bint is_proposal) except -1 nogil:
        """Offer the solver a step that ends at `speed`, unless no detector sees it."""
        cdef Py_ssize_t i, column, place = self.n_columns
        while place > 0 and self.speeds[place - 1] > speed:
            place -= 1
        if place > 0 and self.speeds[place - 1] >= speed * (1 - 1e-13):
            return 0
        if self.n_columns == self.speeds.shape[0]:
            self.overflow = True
            return 0
        column = self.solver.order[self.n_columns]
        spend(&self.solver.spent, self.columns.work + self.n_columns - place)
        if self.columns.shares_ratios:
            self.columns.fill_three(speed, &self.threes[column, 0])
            self.mix_ratios(column)
        elif self.blend is None:
            self.columns.fill(speed, &self.signals[column, 0])
        else:
            self.columns.fill(speed, &self.planes[column, 0, 0])
        self._scale_step(column, speed)
        if self.unit_events[column] == INFINITY and not self._could_be_seen(column):
            return 0
        self.is_proposal[column] = is_proposal
        for i in range(self.n_columns, place, -1):
            self.solver.order[i], self.speeds[i] = (
                self.solver.order[i - 1], self.speeds[i - 1]
            )
        self.solver.order[place], self.speeds[place] = column, speed
        self.solver.events[column] = 0.0
        self.n_columns += 1
        return 0

    cdef int offer_steps(self, double limit) except -1 nogil:
        """Start afresh, from the fixed grid or the proposals below `limit`."""
        cdef Py_ssize_t j
        cdef Span seen
        self.n_columns, self.offered, self.overflow = self.n_unknown, limit, False
        if self.n_fixed:
            seen = self.columns.speeds_seen()
            for j in range(self.n_fixed if seen.low < seen.high else 0):
                self.add_step(
                    seen.low + (seen.high - seen.low) * (j + 1) / self.n_fixed, True
                )
        else:
            for j in range(self.n_bounds):
                if not self.bounds[j].on_moment:  # the lever jumps there
                    self.add_step(self.bounds[j].speed * (1 - 1e-12), True)
                    self.add_step(self.bounds[j].speed, True)
            self.columns.propose(limit)
            self.n_waiting = 0
            for j in range(self.columns.proposals.size):
                if self.columns.proposals.places[j] < limit:
                    self.waiting[self.n_waiting] = self.columns.proposals.places[j]
                    self.n_waiting += 1
            self.offer_waiting()
            # The last row may still be growing at the last proposal: close the range.
            if self.n_columns > self.n_unknown and limit == INFINITY:
                self.add_step(self.columns.speeds_seen().high, True)
        return 0

    cdef int offer_waiting(self) except -1 nogil:
        """Give columns to the proposals that could pay at the present rates.

        The signal only grows with the speed. So between two columns, no step gains more
        than if it had the rows of the upper one at the cost of the lower one.
        """
        cdef Py_ssize_t i, end, choice, first = 0, kept = 0, above = self.n_unknown
        for i in range(self.solver.n_rows if self.n_waiting else 0):
            # Any signal lowers these, and so every gain.
            self.solver.weight[i] = self.solver.counts[i] / profiled_mean(
                self.solver.background[i],
                self.solver.counts[i],
                self.solver.headroom[i],
            )
        while first < self.n_waiting:
            if self.waiting[first] == TAKEN:
                first += 1
                continue
            while above < self.n_columns and self.speeds[above] < self.waiting[first]:
                above += 1
            end = first + 1
            while end < self.n_waiting and self.waiting[end] != TAKEN:
                if above < self.n_columns and self.waiting[end] > self.speeds[above]:
                    break
                end += 1
            if above < self.n_columns and self._is_hopeless_below(above):
                for i in range(first, end):
                    self.waiting[kept] = self.waiting[i]
                    kept += 1
                first = end
                continue
            choice = (first + end) // 2 if above < self.n_columns else end - 1
            self.add_step(self.waiting[choice], True)
            self.waiting[choice] = TAKEN
        self.n_waiting = kept
        return 0

    cdef bint _is_hopeless_below(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t upper = self.solver.order[place]
        cdef double rows = self.unit_events[upper] * dot(
            &self.solver.columns[upper, 0], &self.solver.weight[0], self.solver.n_rows
        )
        if place == self.n_unknown:
            return rows == 0.0
        cdef double cost = self.unit_events[self.solver.order[place - 1]]
        return rows < HOPELESS * cost < INFINITY

    cdef Py_ssize_t _end_at(self, double limit) noexcept nogil:
        """Count the columns up to `limit`. The last inherits the others' events."""
        cdef Py_ssize_t size = self.n_columns
        cdef double events = 0.0
        while size > self.n_unknown and self.speeds[size - 1] > limit:
            size -= 1
            events += self.solver.events[self.solver.order[size]]
            self.solver.events[self.solver.order[size]] = 0.0
        if size > self.n_unknown:
            self.solver.events[self.solver.order[size - 1]] += events
        return size

    cdef int solve(
        self, Py_ssize_t size, double tolerance, StepFit* fit
    ) except -1 nogil:
        """The score on the first `size` columns, with the bounds met."""
        cdef Py_ssize_t row
        cdef double count, mean, ratio, error = 0.0, score = 0.0
        # What a bound that is off by r − 1 can do to the score, over (r − 1)².
        cdef double curvature = self.force + self.stiffness / 100
        for _ in range(MAX_MULTIPLIER_ROUNDS):
            self.solver.minimise(size, tolerance)
            score, error = -2 * (self.solver.objective + self.known), 0.0
            for row in range(self.n_rows, self.n_rows + self.n_bounds):
                count = self.solver.counts[row]
                mean = profiled_mean(
                    self.solver.mean[row], count, self.solver.headroom[row]
                )
                ratio = mean / self.stiffness
                if ratio < 1e-100:  # no step can give the bounded height
                    score = IMPOSSIBLE
                    continue
                # Take the row out again, and go the rest of the way along its force.
                score += 2 * (mean - count * log(mean))
                score -= 2 * (self.stiffness - count / ratio) * (ratio - 1)
                error = max(error, curvature * (ratio - 1) ** 2)
                if error > self.tolerance:
                    self.solver.counts[row] = min(max(count / ratio, 1e-3), 1e60)
            if error <= self.tolerance:
                break
        fit[0] = StepFit(score, 2 * self.solver.gap + error, 0.0, -1.0)
        return 0

    cdef int converge(
        self, double limit, double incumbent, StepFit* fit
    ) except -1 nogil:
        """Fit with steps up to `limit`, adding more between while they could pay."""
        cdef Py_ssize_t j, size, n_wanted, first = self.n_unknown
        cdef double signal, events, gain, worth, allowance, between
        cdef double observed = self.observed + self.n_bounds * self.stiffness
        cdef Extrapolation hope
        if limit < INFINITY and not self.n_fixed:
            self.add_step(limit, False)

        for _ in range(MAX_REFINEMENTS):
            size = self._end_at(limit)
            self.solve(size, SOLVER_SHARE * self.tolerance, fit)
            signal = 0.0
            for j in range(first, size):
                fit.top_gain = max(fit.top_gain, self.solver.gain[j])
                events = self.solver.events[self.solver.order[j]]
                if events > 0.0:
                    signal, fit.v_max = signal + events, self.speeds[j]
            if self.n_fixed:
                break

            n_wanted, between = 0, 0.0
            allowance = score_to_beat(fit.score, incumbent, self.tolerance) - fit.score
            allowance = max(allowance - fit.gap, self.tolerance / 2)
            for j in range(first, size - 1):
                if self.speeds[j + 1] - self.speeds[j] <= FINEST * self.speeds[j]:
                    continue
                hope = extrapolate(
                    &self.speeds[first],
                    &self.solver.gain[first],
                    size - first,
                    j - first,
                )
                gain = hope.top - max(fit.top_gain, 0.0)  # the gap covers that much
                if gain > 0.0:
                    # The gain for each event, times the events that could move there.
                    # Most of a sliver's may be those of a bound that does not bind yet.
                    worth = signal + observed * gain + self.n_bounds * self.stiffness
                    worth = 2 * gain * min(worth, observed)
                    between = max(between, worth)
                    if worth > allowance:
                        self.wanted[n_wanted] = hope.place
                        n_wanted += 1
            fit.gap += between
            if not n_wanted or self.overflow:
                break
            for j in range(n_wanted):
                self.add_step(self.wanted[j], False)
        return 0
