"""The best falling step function that ends below a given speed.

The solver sees a finite set of steps. The signal only grows with the speed, which
bounds the gain of all steps between two of them. Where that bound leaves hope, the
middle one of the speeds that the data propose is added. Once no proposal is left, the
gains of the neighbours show where a step between them could pay, as in gains.pxd.

A bound is one more Poisson row, whose mean is N r for r = quantity/bound. With a count
n it pulls on r with the force N − n/r. Replacing n by n/r until r = 1 is the method of
multipliers, which makes the bound exact.
"""

from libc.math cimport INFINITY, NAN, isnan, log, sqrt

from ddhalo.halo.term cimport Term
from ddhalo.physics.scattering cimport Span
from ddhalo.signal.columns cimport Columns
from ddhalo.solver.active_set cimport FLOOR, is_gaussian, profiled_mean
from ddhalo.solver.gains cimport (
    Gains,
    Worth,
    before_leap,
    margin_between,
    place_of_gain,
)
from ddhalo.solver.interrupts cimport spend
from ddhalo.solver.peaks cimport rounded, score_to_beat
from ddhalo.solver.vectors cimport mix_three, weighted_rise

import numpy as np

from ddhalo.halo.bounds import BoundKind

cdef Py_ssize_t MAX_MATRIX = 120_000_000  # entries, which is 1 GB if all are used
# Room for refinements: so many columns, and more for each row that may own a step.
# Memory that is never used costs nothing, and running out fails the fit.
cdef Py_ssize_t SPARE = 400, SPARE_PER_ROW = 40, MOST_STEPS = 300
# A kink in the gain takes some fifteen, and each isotope's threshold can add one.
cdef Py_ssize_t MAX_REFINEMENTS = 200
cdef double FINEST = 1e-8  # the least relative distance between two steps
# A peak that no neighbour foretells is seldom there. So it is sought only if it could
# gain so many times what is allowed, and at least the second number in q.
cdef double HIDDEN = 10.0, LEAST_HIDDEN = 2e-3
# With a tolerance above this, which toys have, none is sought. It would add a fifth.
cdef double ROUGH = 1.9e-3
# Without a signal, the best gain tells how far one is. Below this it is not sought.
cdef double HOPELESS = -0.2
cdef double IMPOSSIBLE = -1e15  # a score below any other
cdef double SAME_SPEED = 1e-13  # relative
# N must exceed the data's force on a bound. A larger N needs fewer rounds of
# multipliers, and more digits of the solver.
cdef double LEAST_STIFFNESS = 1000.0, STIFFNESS_MARGIN = 3.0
cdef Py_ssize_t MAX_MULTIPLIER_ROUNDS = 25
cdef double NO_COUNT = 1e-3  # the least n, with which a bound pulls with all of N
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
        cdef double[:, ::1] block = np.empty((5, self.n_unknown + capacity + size))
        self.speeds = block[0, :self.solver.order.shape[0]]
        self.wanted, self.is_counted = block[1], block[2]
        self.sizes, self.margins = block[3], block[4]
        self.speeds[:self.n_unknown] = -1.0
        self.is_proposal, self.threes = np.empty(self.speeds.shape[0], np.intp), None
        for i in range(self.speeds.shape[0]):
            self.solver.order[i] = i

        for i in range(self.n_rows):
            self.observed += self.solver.counts[i]
            self.is_counted[i] = self.rows.is_slot[self.rows.source[self.first_row + i]]
        for i, bound in enumerate(bounds):
            self.bounds[i] = HaloBound(
                bound.kind == BoundKind.MOMENT_AT_MOST,
                bound.tally is not None,
                bound.kind == BoundKind.HEIGHT_AT,
                bound.speed,
                bound.value,
            )
            self.tally = bound.tally or self.tally
            self.solver.background[self.n_rows + i] = FLOOR
            self.is_counted[self.n_rows + i] = 1.0
            self.solver.headroom[self.n_rows + i] = (
                0 if self.bounds[i].two_sided else INFINITY
            )
        self.tolerance += min(ROUNDING * self.observed, MOST_ROUNDING)

    cdef bint is_thorough(self) noexcept nogil:
        """Whether its tolerance asks for what is seldom there, too."""
        return self.tolerance < ROUGH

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
            elif self.is_counted[i]:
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
        elif self.bounds[i].on_tally:
            quantity = self.tally.events(speed)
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
        cdef Py_ssize_t plane, first = 0, size = self.n_sources
        cdef double* out = &self.signals[column, 0]
        if self.blend is not None:
            out = &self.planes[column, 0, 0]
        for plane in range(self.columns.blend.n_planes):
            if plane:
                first = plane * self.n_sources + self.blend.first_moved
                size = self.blend.n_moved * self.blend.is_held[plane]
            mix_three(
                out + first,
                &self.threes[column, first],
                self.threes.shape[1] // 3,
                self.ratio_weights,
                CANCELLED,
                size,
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
        """Offer a step that ends at `speed`, and return whether it is new and seen."""
        cdef Py_ssize_t i, column, place = self.n_columns
        while place > 0 and self.speeds[place - 1] > speed:
            place -= 1
        if place > 0 and self.speeds[place - 1] >= speed * (1 - SAME_SPEED):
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
            self.hidden = max(self.hidden, speed)
            return 0
        self.is_proposal[column] = is_proposal
        for i in range(self.n_columns, place, -1):
            self.solver.order[i], self.speeds[i] = (
                self.solver.order[i - 1], self.speeds[i - 1]
            )
            self.solver.gain[i] = self.solver.gain[i - 1]
        self.solver.order[place], self.speeds[place] = column, speed
        self.solver.events[column] = 0.0
        self.n_columns += 1
        return 1

    cdef int offer_steps(self, double limit) except -1 nogil:
        """Start afresh, from the fixed grid or the fastest step below `limit`."""
        cdef Py_ssize_t i, j
        cdef Span seen
        cdef double fastest
        self.n_columns, self.offered, self.overflow = self.n_unknown, limit, False
        self.hidden = 0.0
        if self.n_fixed:
            seen = self.columns.speeds_seen()
            for j in range(self.n_fixed if seen.low < seen.high else 0):
                self.add_step(
                    seen.low + (seen.high - seen.low) * (j + 1) / self.n_fixed, True
                )
            return 0
        for j in range(self.n_bounds):
            if self.bounds[j].on_tally:
                for i in range(self.tally.trial_speeds.shape[0]):
                    if self.tally.trial_speeds[i] < limit:
                        self.add_step(self.tally.trial_speeds[i], True)
            elif not self.bounds[j].on_moment:  # the lever jumps there
                self.add_step(self.bounds[j].speed * (1 - 10 * SAME_SPEED), True)
                self.add_step(self.bounds[j].speed, True)
        self.columns.propose(limit)
        if limit == INFINITY and self.columns.proposals.size:
            # The last row may still be growing at the last proposal.
            fastest = self.columns.proposals.places[self.columns.proposals.size - 1]
            self.add_step(max(fastest, self.columns.speeds_seen().high), True)
        return 0

    cdef bint _could_gain_below(self, Py_ssize_t place, double gain) noexcept nogil:
        """Whether a step between this column and the one before could beat `gain`.

        At best, the rows that return more than that have all their signal of the upper
        one, and the others no more than that of the lower one.
        """
        cdef Py_ssize_t upper = self.solver.order[place], lower = upper
        cdef double high = self.unit_events[upper], low = 0.0, lead = 0.0
        if high == INFINITY:
            return False
        if place > self.n_unknown:
            lower = self.solver.order[place - 1]
            if self.unit_events[lower] < INFINITY:
                low = self.unit_events[lower] / high
                lead = low * (self.solver.gain[place - 1] - gain)
        return not 0.0 >= lead + weighted_rise(
            &self.solver.columns[upper, 0],
            &self.solver.columns[lower, 0],
            low,
            &self.solver.weight[0],
            &self.is_counted[0],
            1.0 + gain,
            self.solver.n_rows,
        )

    cdef double _explore(
        self, double limit, double top_gain, double margin
    ) except -2.0 nogil:
        """Add proposals until none could beat the best gain by `margin`; return it."""
        cdef Py_ssize_t first = 0, end, place = self.n_unknown
        cdef Py_ssize_t n_proposals = self.columns.proposals.size
        cdef const double* proposals = &self.columns.proposals.places[0]
        cdef double low
        while place < self.n_columns and self.speeds[place] <= limit:
            low = max(self.speeds[place - 1] if place else 0.0, self.hidden)
            while first < n_proposals and proposals[first] <= low * (
                1 + 2 * SAME_SPEED
            ):
                first += 1
            end = first
            while end < n_proposals and proposals[end] < self.speeds[place]:
                end += 1
            if (
                first == end
                or self.overflow
                or not self._could_gain_below(place, max(top_gain, HOPELESS) + margin)
            ):
                first, place = end, place + 1
            elif self.add_step(proposals[(first + end) // 2], True):
                self.solver.gain[place] = self.solver.gain_of(self.solver.order[place])
                top_gain = max(top_gain, self.solver.gain[place])
        return top_gain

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

    cdef Py_ssize_t _yielding_row(self, Py_ssize_t size) noexcept nogil:
        """That of an upper bound which an exact one breaks on these columns, or −1.

        No multiplier can then meet both. The excess costs 2N (r − 1) instead.
        """
        if self.n_bounds < 2 or self.bounds[0].two_sided == self.bounds[1].two_sided:
            return -1
        cdef Py_ssize_t j, exact = self.n_rows + self.bounds[1].two_sided
        cdef Py_ssize_t upper = self.n_rows + self.bounds[0].two_sided
        cdef const double* column
        for j in range(self.n_unknown, size):
            column = &self.solver.columns[self.solver.order[j], 0]
            if column[exact] > column[upper]:
                return -1
        return upper

    cdef int solve(
        self, Py_ssize_t size, double tolerance, StepFit* fit
    ) except -1 nogil:
        """The score on the first `size` columns, with the bounds met."""
        cdef Py_ssize_t row
        cdef double count, mean, ratio = 1.0, error = 0.0, score = 0.0
        # What a bound that is off by r − 1 can do to the score, over (r − 1)².
        cdef double curvature = self.force + self.stiffness / 100
        cdef Py_ssize_t yielding = self._yielding_row(size)
        if yielding >= 0 or self.has_yielded:  # the other's multipliers are far off
            for row in range(self.n_rows, self.n_rows + self.n_bounds):
                count = NO_COUNT if row == yielding else self.stiffness
                self.solver.counts[row] = count
        self.has_yielded = yielding >= 0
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
                if row == yielding:
                    continue
                error = max(error, curvature * (ratio - 1) ** 2)
                if error > self.tolerance:
                    self.solver.counts[row] = min(max(count / ratio, NO_COUNT), 1e60)
            if error <= self.tolerance:
                break
        fit[0] = StepFit(score, 2 * self.solver.gap + error, 0.0, -1.0, 1.0)
        if self.n_bounds == 1 and error <= self.tolerance and score > IMPOSSIBLE:
            fit.overshoot = ratio
        return 0

    cdef int converge(
        self, double limit, double incumbent, StepFit* fit
    ) except -1 nogil:
        """Fit with steps up to `limit`, adding more between while they could pay."""
        cdef Py_ssize_t j, size, rounds = 0
        cdef double signal, events, allowance, margin, solved
        cdef Worth worth
        if limit < INFINITY and not self.n_fixed:
            self.add_step(limit, False)

        while rounds < MAX_REFINEMENTS:
            size = self._end_at(limit)
            self.solve(size, SOLVER_SHARE * self.tolerance, fit)
            signal = self._unknown_events() + self.known * self.background_yields
            for j in range(self.n_unknown, size):
                fit.top_gain = max(fit.top_gain, self.solver.gain[j])
                events = self.solver.events[self.solver.order[j]]
                if events > 0.0:
                    signal, fit.v_max = signal + events, self.speeds[j]
            if self.n_fixed:
                break

            allowance = score_to_beat(fit.score, incumbent, self.tolerance) - fit.score
            allowance = max(allowance - fit.gap, self.tolerance / 2)
            margin = self._gain_worth(allowance, signal)
            solved = max(fit.top_gain, 0.0)  # the gap covers that much
            fit.gap += allowance
            fit.top_gain = self._explore(limit, fit.top_gain, margin)
            if fit.top_gain > solved + margin:
                continue
            worth = Worth(solved + margin, INFINITY)
            if self.is_thorough():
                allowance = max(HIDDEN * allowance, LEAST_HIDDEN)
                worth.hidden = solved + self._gain_worth(allowance, signal)
            if not self._refine(limit, worth) or self.overflow:
                return 0
            rounds += 1
        if not self.n_fixed:
            fit.gap = INFINITY
        return 0

    cdef double _unknown_events(self) noexcept nogil:
        """Those of the unknown backgrounds, which a step could take over at no cost."""
        cdef Py_ssize_t i
        cdef double mean, headroom, events = 0.0
        for i in range(self.n_unknown):
            events += self.solver.events[self.solver.order[i]]
        for i in range(self.n_rows):
            mean, headroom = self.solver.mean[i], self.solver.headroom[i]
            if headroom > 0.0:
                events += profiled_mean(mean, self.solver.counts[i], headroom) - mean
        return events

    cdef double _gain_worth(self, double score, double signal) noexcept nogil:
        """The gain g for each event that could raise the score by so much.

        That is 2g times the events that could move to the step: those of the `signal`,
        with the free backgrounds, and g times the variance of the rest, but no more
        than were seen. A background with constrained nuisances is taken as uncertain by
        all of its size. Most of a sliver's may be those of a bound that is not yet met.
        """
        cdef double held = self.n_bounds * self.stiffness
        cdef double seen = max(self.observed + held, 1e-30), moving = signal + held
        cdef double variance = seen + self.background_bends * self.known * self.known
        return min(
            max(
                score / (moving + sqrt(moving * moving + 2 * variance * score)),
                score / (2 * seen),
            ),
            1e30,
        )

    cdef Gains _gains_below(self, double limit) noexcept nogil:
        """Of the steps up to this speed. One that is not seen has the size 0."""
        cdef Py_ssize_t j, size = 0, first = self.n_unknown
        cdef const double* speeds = &self.speeds[0] + first
        cdef const double* gains = &self.solver.gain[0] + first
        cdef double* sizes = &self.sizes[0]
        while first + size < self.n_columns and speeds[size] <= limit:
            sizes[size] = self.unit_events[self.solver.order[first + size]]
            sizes[size], size = sizes[size] if sizes[size] < INFINITY else 0.0, size + 1
        for j in range(size - 1):
            self.margins[j] = NAN
            if sizes[j] and speeds[j + 1] > speeds[j] * (1 + 100 * SAME_SPEED):
                self.margins[j] = margin_between(sizes + j, gains + j)
        return Gains(speeds, sizes, gains, &self.margins[0], size)

    cdef int _refine(self, double limit, Worth worth) except -1 nogil:
        """Add a step wherever the neighbours leave room for a gain. Return how many."""
        cdef Py_ssize_t j, n_wanted = 0
        cdef const double* speeds = &self.speeds[0] + self.n_unknown
        cdef double width, share, speed
        cdef Gains curve = self._gains_below(limit)
        for j in range(curve.size - 1):
            width = speeds[j + 1] - speeds[j]
            if not width > FINEST * speeds[j]:
                continue
            speed = before_leap(curve, j + 1) if curve.gains[j] > HOPELESS else NAN
            if isnan(speed):
                share = place_of_gain(curve, j, worth)
                if isnan(share):
                    continue
                speed = rounded(speeds[j] + share * width, width / 3)
            if self._could_gain_below(self.n_unknown + j + 1, worth.foreseen):
                self.wanted[n_wanted] = speed
                n_wanted += 1
        for j in range(n_wanted):
            self.add_step(self.wanted[j], False)
        return n_wanted
