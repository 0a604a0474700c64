"""Newton's method across the kinks of variations, and the search for other basins.

A variation has a kink at each breakpoint, so it is fitted one segment at a time. A
free halo can be so large that the least share of the next response tells. The anchor
itself may then beat both its sides, and the variation is pinned to it.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs, pow

from ddhalo.halo.step_term cimport StepTerm
from ddhalo.halo.term cimport ScoreRange, Term
from ddhalo.likelihood.objective cimport Objective
from ddhalo.search.descent cimport LEAST_GAIN, MAX_STEPS, Descent
from ddhalo.search.kinks cimport UNKNOWN, Look, hopeful_segments
from ddhalo.signal.blend cimport segment_of
from ddhalo.solver.peaks cimport score_to_beat

import numpy as np

# A histosys or normsys can have a second basin only if its bending is below about −0.5,
# where it outweighs the constraint. This leaves a margin, at the cost of a fit each.
cdef double SUSPECT_BENDING = -0.1
cdef double BESIDE = 0.15  # in σ: far enough from a kink for a fall to beat the noise
# A huge step can want any small share of the next response, within a factor of 100 or
# so. A thorough fit has so many more probes towards a kink, each this much closer.
cdef Py_ssize_t CLOSER_PROBES = 3
cdef double CLOSER = 30.0
# Beside an anchor, a huge step may be seen through the next response alone, whose
# weight all but vanishes. Newton's steps then stall. A variation's width below the
# first number shows that, and it starts again from the second. Both are in σ.
cdef double STALLED = 1e-4, CLEAR = 0.01
# So often, a descent crosses a kink before it has settled on this side.
cdef Py_ssize_t MOST_HASTY_TURNS = 6
cdef double JUMP = 0.01  # in q: a greater loss from crossing a kink is no noise
cdef double INSIDE = 1e-9  # a variation stays this far from a kink, on its own side


cdef inline double _probe(
    double near, double far, double beside, Py_ssize_t j, Py_ssize_t last
) noexcept nogil:
    """Number j of a segment's probes: its ends, its middle and some beside its ends."""
    cdef Py_ssize_t middle = last // 2, from_end = min(j, last - j)
    if j == middle:
        return (near + far) / 2
    cdef double distance = beside / pow(CLOSER, middle - 1 - from_end) * (from_end > 0)
    return near + distance if j < middle else far - distance


cdef class Newton(Descent):
    def __init__(self, Objective objective not None, low, high):
        Descent.__init__(self, objective, low, high)
        if not self.any_free:
            return
        cdef double[:, ::1] block = np.full((7, self.low.shape[0]), NAN)
        cdef Py_ssize_t[:, ::1] counts = np.zeros((3, self.size), np.intp)
        self.least, self.most, self.stalled = block[0], block[1], block[2]
        self.best, self.suspicion, self.brink = block[3], block[4], block[5]
        self.pins, self.crossings, self.hopes = block[6], counts[0], counts[1:]
        self.least[:], self.most[:] = self.low, self.high
        if objective.terms:
            self.tables = (<Term> objective.terms[0]).rows.tables
        cdef Py_ssize_t p
        cdef bint has_free_factor = False
        for p in range(self.size):
            if objective.table.constraints[p].measurement < 0:
                has_free_factor |= self.low[p] < self.high[p]
        for term in objective.terms:
            if isinstance(term, StepTerm):
                self.has_free_halo = True
                self.is_thorough |= (<StepTerm> term).is_thorough()
                (<StepTerm> term).background_yields = has_free_factor
                (<StepTerm> term).background_bends = self.is_thorough

    def minimise(self, const double[::1] start):
        """From a start within the bounds: nll, the terms' gap, and whether in doubt."""
        cdef ScoreRange relevant = ScoreRange(-INFINITY, INFINITY)
        self.objective.set_theta(start)
        with nogil:
            self.descend(relevant)
            self.try_other_basins(relevant)
        return self.objective.nll, self.objective.gap, self.in_doubt

    def least_value(self, const double[::1] start, double precision):
        """The same, but it stops `precision` short and foretells the rest of nll."""
        self.precision = precision
        try:
            nll, gap, in_doubt = self.minimise(start)
        finally:
            self.precision = LEAST_GAIN
        return nll - self.best_left, gap, in_doubt

    def nearest(self, const double[::1] start):
        """θ at the minimum that a start leads down to, though another may be lower."""
        self.objective.set_theta(start)
        with nogil:
            self.descend(ScoreRange(-INFINITY, INFINITY))
        return self.position()

    def bent(self, const double[::1] minimum):
        """The free nuisances that may have a second basin, on their other side."""
        cdef Py_ssize_t p
        self.nearest(minimum)
        return [
            self.objective.table.outer_index[p]
            for p in range(self.size)
            if self.bending[p] < SUSPECT_BENDING and self.least[p] < self.most[p]
        ]

    cdef int descend(self, ScoreRange relevant) except -1 nogil:
        """As `within_bounds`, but it goes on beyond any kink that it reaches."""
        cdef Py_ssize_t p, turn, first = self.objective.table.first_variation
        cdef Py_ssize_t first_look
        cdef double at_brink = INFINITY
        cdef double before = INFINITY, noise = LEAST_GAIN + self.objective.noise / 4
        if not self.any_free or first == self.size or self.tables is None:
            return self.within_bounds(relevant, MAX_STEPS)
        if self._starts_on_a_pin(relevant):
            self._between_kinks(relevant, MAX_STEPS)
            at_brink = self.objective.nll
            for p in range(self.size):
                self.brink[p] = self.theta[p]
                if self.theta[p] == self.pins[p]:
                    self.theta[p] += INSIDE
        for turn in range(MAX_STEPS):
            # Right after a crossing, it must not turn back without having gained.
            first_look = min(turn, 1) if turn < MOST_HASTY_TURNS else MAX_STEPS
            if not self._between_kinks(relevant, first_look):
                before = INFINITY
            elif self.objective.nll < before - noise and self._wants_crossing(True):
                before = self.objective.nll
            else:
                break
            if self.objective.nll < at_brink:
                at_brink = self.objective.nll
                for p in range(self.size):
                    self.brink[p] = self.theta[p]
            for p in range(first, self.size):
                self.theta[p] += 2 * INSIDE * self.crossings[p]
        # The profile can jump at a kink, and the slope there does not tell.
        if -at_brink > score_to_beat(-self.objective.nll, relevant.incumbent, JUMP):
            for p in range(self.size):
                self.theta[p] = self.brink[p]
            self._between_kinks(relevant, MAX_STEPS)
        return 0

    cdef bint _starts_on_a_pin(self, ScoreRange relevant) except -1 nogil:
        cdef Py_ssize_t p, k, first = self.objective.table.first_variation
        cdef double value
        cdef bint found = False
        for p in range(first, self.size):
            if not (self._has_needles(p) and self.least[p] < self.most[p]):
                continue
            value = self.theta[p]
            k = segment_of(self.tables, p - first, value)
            if value in (self.tables.breakpoints[k], self.tables.breakpoints[k + 1]):
                self.theta[p] += INSIDE if value < self.most[p] else -INSIDE
                self.objective.evaluate(relevant)
                found |= self._pin(p, value, relevant)
        return found

    cdef bint _pin(
        self, Py_ssize_t p, double anchor, ScoreRange relevant
    ) except -1 nogil:
        """Go from beside an anchor onto it. Returns whether the profile jumps there."""
        cdef double beside = score_to_beat(
            -self.objective.nll, relevant.incumbent, JUMP
        )
        self.theta[p] = anchor
        self.objective.evaluate(relevant)
        self.pins[p] = anchor if -self.objective.nll > beside else NAN
        return self.pins[p] == anchor

    cdef bint _has_needles(self, Py_ssize_t p) noexcept nogil:
        """Whether this variation moves the response to a free halo."""
        return (
            self.has_free_halo
            and self.objective.has_variations
            and p - self.objective.table.first_variation < self.tables.sides.shape[1]
        )

    cdef bint wants_other_bounds(self) noexcept nogil:
        return self._wants_crossing(False)

    cdef bint _wants_crossing(self, bint if_unknown) noexcept nogil:
        """Whether it could fall beyond a kink that was reached. Sets `crossings`."""
        cdef Py_ssize_t p, side, hope
        cdef bint found = False
        for p in range(self.objective.table.first_variation, self.size):
            side = 0
            if self.least[p] < self.low[p] == self.theta[p]:
                side = -1
            elif self.most[p] - 1.5 * INSIDE > self.high[p] == self.theta[p]:
                side = 1
            hope = self._hope(p, side, True) if side else 0
            self.crossings[p] = side * (hope > 0 and (hope < UNKNOWN or if_unknown))
            found |= self.crossings[p] != 0
        return found

    cdef Py_ssize_t _hope(
        self, Py_ssize_t p, Py_ssize_t side, bint nearby
    ) noexcept nogil:
        if self.in_doubt or not self.objective.is_differentiated:
            return UNKNOWN
        cdef double least = max(self.objective.noise, self.precision / 4)
        cdef Look look = Look(p, side, nearby, least)
        return hopeful_segments(self.objective, self.tables, look)

    cdef bint _between_kinks(
        self, ScoreRange relevant, Py_ssize_t first_look
    ) except -1 nogil:
        """`within_bounds`, with each variation in the segment that it is in."""
        cdef Py_ssize_t p, q
        cdef double before, clear
        cdef bint in_doubt
        self._confine()
        if not self.within_bounds(relevant, first_look):
            return False
        for p in range(self.objective.table.first_variation, self.size):
            before, in_doubt = self.objective.nll, self.in_doubt
            if not (
                self.low[p] < self.high[p]
                and before < INFINITY
                and self.objective.hessian.unit[p] * STALLED * STALLED > 2.0
            ):
                continue
            for q in range(self.size):
                self.stalled[q] = self.theta[q]
            clear = min(CLEAR, (self.high[p] - self.low[p]) / 2)
            self.theta[p] = min(
                max(self.theta[p], self.low[p] + clear), self.high[p] - clear
            )
            self.within_bounds(relevant, MAX_STEPS)
            if not self.objective.nll < before:
                for q in range(self.size):
                    self.theta[q] = self.stalled[q]
                self.objective.evaluate(relevant)
                self.in_doubt = in_doubt and self.in_doubt
        return True

    cdef void _confine(self) noexcept nogil:
        """Bound each free variation to the segment that it is in."""
        cdef Py_ssize_t p, lower, first = self.objective.table.first_variation
        for p in range(first, self.size):
            if self.theta[p] == self.pins[p]:
                self.low[p] = self.high[p] = self.theta[p]
            elif self.most[p] - self.least[p] > 4 * INSIDE:
                self.theta[p] = min(
                    max(self.theta[p], self.least[p] + INSIDE), self.most[p] - INSIDE
                )
                lower = segment_of(self.tables, p - first, self.theta[p])
                self.low[p] = self.tables.breakpoints[lower] + INSIDE
                self.high[p] = self.tables.breakpoints[lower + 1] - INSIDE
                if self.low[p] < self.least[p] + 2 * INSIDE:
                    self.low[p] = self.least[p]
                if self.high[p] > self.most[p] - 2 * INSIDE:
                    self.high[p] = self.most[p] - INSIDE * (
                        self.most[p] == self.tables.breakpoints[lower + 1]
                    )
                self.theta[p] = min(max(self.theta[p], self.low[p]), self.high[p])

    cdef int try_other_basins(self, ScoreRange relevant) except -1 nogil:
        """After `descend`, start again beyond each suspect nuisance's bend or kinks."""
        cdef Py_ssize_t p, side, first = self.objective.table.first_variation
        cdef double value
        cdef bint is_central, moves_signal, moved = False
        self.lowest, self.best_in_doubt = self.objective.nll, self.in_doubt
        self.best_left = self.left
        if not self.any_free or not self.lowest < INFINITY:
            return 0
        for p in range(self.size):
            self.best[p], self.suspicion[p] = self.theta[p], self.bending[p]
        self._note_hopes()
        for p in range(self.size):
            if self.least[p] == self.most[p]:
                continue
            if self.suspicion[p] < SUSPECT_BENDING:
                value = copysign(max(fabs(self.best[p]), 1.0), -self.best[p])
                is_central = fabs(self.best[p]) < BESIDE  # and so has two other sides
                self._try_from(p, value, relevant)
                if is_central:
                    self._try_from(p, -value, relevant)
                moved = True
            if p < first or self.tables is None:
                continue
            moves_signal = (
                self.objective.has_variations and p - first < self.tables.sides.shape[1]
            )
            if self._has_needles(p):
                self._try_segments(p, relevant)
                moved = True
            elif moves_signal or self.objective.table.morphs.shape[0]:
                for side in range(-1, 2, 2):
                    moved |= self.hopes[side > 0, p] > 0
                    self._walk_segments(p, side, relevant)
        if moved:
            for p in range(self.size):
                self.theta[p] = self.best[p]
            self.objective.evaluate(relevant)
        self.in_doubt = self.best_in_doubt
        return 0

    cdef int _try_segments(self, Py_ssize_t p, ScoreRange relevant) except -1 nogil:
        """Search each segment of a variation, outwards from the best one.

        Each anchor that is passed costs new columns.
        """
        cdef Py_ssize_t k, v = p - self.objective.table.first_variation
        cdef Py_ssize_t home = segment_of(self.tables, v, self.best[p])
        for k in range(home, self.tables.first_breakpoint[v + 1] - 1):
            self._try_segment(p, k, 1, relevant)
        for k in range(home - 1, self.tables.first_breakpoint[v] - 1, -1):
            self._try_segment(p, k, -1, relevant)
        return 0

    cdef int _try_segment(
        self, Py_ssize_t p, Py_ssize_t k, Py_ssize_t side, ScoreRange relevant
    ) except -1 nogil:
        """Descend from the best of some probes, which go towards this side.

        The profile can jump at an anchor, where another response comes into view. And
        where many halos fit alike, the slope of any one can hide a way down.
        """
        cdef Py_ssize_t j
        cdef double near = max(self.tables.breakpoints[k], self.least[p]) + INSIDE
        cdef double far = min(self.tables.breakpoints[k + 1], self.most[p]) - INSIDE
        if not near < far:
            return 0
        cdef double beside = side * min(BESIDE, far - near), lowest = INFINITY
        if side < 0:
            near, far = far, near
        cdef double start = (near + far) / 2
        cdef ScoreRange rough = self._against_best(relevant)
        cdef double anchor, probe
        cdef Py_ssize_t last = 4 + 2 * CLOSER_PROBES * self.is_thorough
        for j in range(last + 1):
            probe = _probe(near, far, beside, j, last)
            self._return_to_best(p, probe)
            self.objective.evaluate(rough)
            if self.objective.nll < lowest:
                lowest, start = self.objective.nll, probe
            anchor = self.tables.breakpoints[k + ((j == last) == (side > 0))]
            if (
                (j == last or (j == 0 and side > 0))
                and self.least[p] <= anchor <= self.most[p]
                and self._pin(p, anchor, rough)
            ):
                self._between_kinks(rough, MAX_STEPS)
                self._keep_any_gain()
            # The last probe has the next segment's columns.
            if j == last - 1 or start == far:
                self._return_to_best(p, start)
                self._between_kinks(rough, MAX_STEPS)
                self._keep_any_gain()
        return 0

    cdef int _walk_segments(
        self, Py_ssize_t p, Py_ssize_t side, ScoreRange relevant
    ) except -1 nogil:
        """Descend in each segment on one side of the best, from where the last ended.

        A given signal is linear within a segment, which so has one minimum at most.
        The walk crosses any ridge, as far as the last segment that leaves hope.
        """
        cdef Py_ssize_t v = p - self.objective.table.first_variation
        cdef Py_ssize_t k = segment_of(self.tables, v, self.best[p]) + side
        cdef const Py_ssize_t* first = &self.tables.first_breakpoint[v]
        cdef Py_ssize_t left = self.hopes[side > 0, p]
        cdef double start
        self._return_to_best(p, self.best[p])
        while first[0] <= k < first[1] - 1 and left:
            left -= 1
            start = self.tables.breakpoints[k + (side < 0)] + side * INSIDE
            if not self.least[p] < start < self.most[p]:
                break
            self.theta[p], k = start, k + side
            self._between_kinks(self._against_best(relevant), MAX_STEPS)
            self._keep_any_gain()
            if self.objective.nll == self.lowest:
                left = self.hopes[side > 0, p]
        return 0

    cdef int _try_from(
        self, Py_ssize_t p, double value, ScoreRange relevant
    ) except -1 nogil:
        """Descend from the best point with one nuisance changed."""
        self._return_to_best(p, value)
        self.descend(self._against_best(relevant))
        self._keep_any_gain()
        return 0

    cdef ScoreRange _against_best(self, ScoreRange relevant) noexcept nogil:
        return ScoreRange(max(relevant.incumbent, -self.lowest), relevant.ceiling)

    cdef void _return_to_best(self, Py_ssize_t p, double value) noexcept nogil:
        """But for nuisance p, which takes this value."""
        cdef Py_ssize_t q
        for q in range(self.size):
            self.theta[q] = self.best[q]
        self.theta[p] = min(max(value, self.least[p]), self.most[p])

    cdef void _keep_any_gain(self) noexcept nogil:
        cdef Py_ssize_t q
        if self.objective.nll < self.lowest - self.objective.noise - LEAST_GAIN:
            self.lowest, self.best_in_doubt = self.objective.nll, self.in_doubt
            self.best_left = self.left
            for q in range(self.size):
                self.best[q] = self.theta[q]
            self._note_hopes()

    cdef void _note_hopes(self) noexcept nogil:
        cdef Py_ssize_t p, first = self.objective.table.first_variation
        for p in range(first, self.size if self.tables is not None else first):
            self.hopes[0, p] = self._hope(p, -1, False)
            self.hopes[1, p] = self._hope(p, 1, False)
