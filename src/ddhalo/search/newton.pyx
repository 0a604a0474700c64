"""Newton's method on the nuisances, within their bounds.

Every test in it compares changes of −2 ln L, so nothing depends on a parameter's units.
A variation has a kink at each breakpoint, so it is fitted one segment at a time.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt

from ddhalo.halo.step_term cimport StepTerm
from ddhalo.likelihood.objective cimport Objective
from ddhalo.halo.term cimport ScoreRange, Term
from ddhalo.signal.blend cimport segment_of
from ddhalo.solver.peaks cimport score_to_beat

import numpy as np

cdef Py_ssize_t MAX_STEPS = 200  # five is usual, and 50 from a start in the wrong units
# It ends when a step promises less than this share of the objective's noise, or the
# least gain. A step that fails is no cause for doubt if it promised under so many times
# that.
cdef double NOISE_SHARE = 0.25, LEAST_GAIN = 1e-7, FORGIVEN = 40.0
# A step must win this share of what its slope promises, or shrinks by the second
# number.
cdef double SUFFICIENT = 1e-4, SHRINK = 0.3
cdef Py_ssize_t MAX_SHRINKS = 25
# Near a pole of −n ln m a step wins 1.39 times its promise, and is far too short.
cdef double TOO_SHORT = 1.3
# A histosys or normsys can have a second basin only if its bending is below about −0.5,
# where it outweighs the constraint. This leaves a margin, at the cost of a fit each.
cdef double SUSPECT_BENDING = -0.1
cdef double BESIDE = 0.15  # in σ: far enough from a kink for a fall to beat the noise
# Beside an anchor, a huge step may be seen through the next response alone, whose
# weight all but vanishes. Newton's steps then stall. A variation's width below the
# first number shows that, and it starts again from the second. Both are in σ.
cdef double STALLED = 1e-4, CLEAR = 0.01
# Where only samples move, a ridge above this in q is not crossed for another basin.
cdef double NEAR_BASIN = 2.0
cdef double INSIDE = 1e-9  # a variation stays this far from a kink, on its own side


@cython.final
cdef class Newton:
    """Minimises an objective between `low` and `high`, which are in pyhf's order."""

    def __init__(
        self,
        Objective objective not None,
        const double[::1] low,
        const double[::1] high,
    ):
        cdef Py_ssize_t p
        self.objective, self.size = objective, objective.table.n_parameters
        self.theta = objective.yields.theta
        if not low.shape[0] == high.shape[0] == self.size:
            raise ValueError("the bounds need one value for each nuisance")
        for p in range(self.size):
            self.any_free |= low[p] < high[p]
        if not self.any_free:
            return
        objective.make_room_for_derivatives()
        cdef double[:, ::1] block = np.empty((11, objective.hessian.capacity))
        self.low, self.high, self.origin = block[0], block[1], block[2]
        self.step, self.concave = block[3], block[4]
        self.best, self.bending, self.suspicion = block[5], block[6], block[7]
        self.least, self.most, self.stalled = block[8], block[9], block[10]
        for p in range(self.size):
            self.least[p] = self.low[p] = low[objective.table.outer_index[p]]
            self.most[p] = self.high[p] = high[objective.table.outer_index[p]]
        if objective.terms:
            self.tables = (<Term> objective.terms[0]).rows.tables
        for term in objective.terms:
            self.has_free_halo |= isinstance(term, StepTerm)

    def minimise(self, const double[::1] start):
        """From a start within the bounds: nll, the terms' gap, and whether in doubt."""
        cdef ScoreRange relevant = ScoreRange(-INFINITY, INFINITY)
        self.objective.set_theta(start)
        with nogil:
            self.descend(relevant)
            self.try_other_basins(relevant)
        return self.objective.nll, self.objective.gap, self.in_doubt

    def position(self):
        """θ in pyhf's order."""
        return self.objective.in_outer_order(self.theta)

    cdef int descend(self, ScoreRange relevant) except -1 nogil:
        """Go from `theta` to the nearest minimum, and leave the objective there.

        Far below the incumbent, the minimum is only approached.
        """
        cdef Py_ssize_t p, first = self.objective.table.first_variation
        cdef double before = INFINITY
        cdef bint crossed
        if not self.any_free or first == self.size or self.tables is None:
            return self._descend_in_segments(relevant)
        for _ in range(MAX_STEPS):
            self._descend_between_kinks(relevant)
            if not self.objective.nll < before - LEAST_GAIN - self.objective.noise / 4:
                break
            before, crossed = self.objective.nll, False
            for p in range(first, self.size):  # go on beyond any kink that was reached
                if self.least[p] < self.low[p] == self.theta[p]:
                    self.theta[p], crossed = self.theta[p] - 2 * INSIDE, True
                elif self.most[p] - 1.5 * INSIDE > self.high[p] == self.theta[p]:
                    self.theta[p], crossed = self.theta[p] + 2 * INSIDE, True
            if not crossed:
                break
        return 0

    cdef int _descend_between_kinks(self, ScoreRange relevant) except -1 nogil:
        """Descend with each variation in the segment that it is in."""
        cdef Py_ssize_t p, q
        cdef double before, clear
        cdef bint in_doubt
        self._confine()
        self._descend_in_segments(relevant)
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
            self._descend_in_segments(relevant)
            if not self.objective.nll < before:
                for q in range(self.size):
                    self.theta[q] = self.stalled[q]
                self.objective.evaluate(relevant)
                self.in_doubt = in_doubt and self.in_doubt
        return 0

    cdef void _confine(self) noexcept nogil:
        """Bound each free variation to the segment that it is in."""
        cdef Py_ssize_t p, lower, first = self.objective.table.first_variation
        for p in range(first, self.size):
            if self.most[p] - self.least[p] > 4 * INSIDE:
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

    cdef int _descend_in_segments(self, ScoreRange relevant) except -1 nogil:
        cdef Py_ssize_t p, concave_row
        cdef double expected, nll, allowance
        cdef double tolerance = max(NOISE_SHARE * self.objective.noise, LEAST_GAIN)
        self.objective.evaluate(relevant)
        self.in_doubt = not self.objective.nll < INFINITY
        if self.in_doubt or not self.any_free:
            return 0
        for _ in range(MAX_STEPS):
            concave_row = self._find_step(True)
            if concave_row >= 0:
                self.objective.hessian.concave_direction(concave_row, self.concave)
                self._find_step(False)
            expected, nll = 0.0, self.objective.nll
            for p in range(self.size):
                self.origin[p] = self.theta[p]
                expected -= self.objective.gradient[p] * self.step[p] / 2

            allowance = score_to_beat(-nll, relevant.incumbent, 0.0) + nll
            if not expected <= tolerance + allowance:
                if self._line_search(expected, relevant):
                    continue
                self.in_doubt = not expected < FORGIVEN * tolerance + allowance
            if concave_row < 0 or not self._leave_saddle(relevant):
                return 0
            self.in_doubt = False
        self.in_doubt = True
        return 0

    cdef Py_ssize_t _find_step(self, bint exact) except -2 nogil:
        """step = −H⁻¹ gradient for all nuisances but those that press against a bound.

        If the Hessian is concave there is no step, and the row that shows it is
        returned.
        """
        cdef Py_ssize_t p, row
        cdef double slope
        cdef bint blocked = True
        self.objective.differentiate(exact)
        for p in range(self.objective.hessian.size):
            self.objective.hessian.held[p] = not self.objective.hessian.unit[p] > 0.0
        for p in range(self.size):
            slope = self.objective.gradient[p]
            self.objective.hessian.held[p] |= (
                self.low[p] == self.high[p]
                or (self.theta[p] <= self.low[p] and slope > 0.0)
                or (self.theta[p] >= self.high[p] and slope < 0.0)
            )
            if exact:
                self.bending[p] = self.objective.bending[p]

        while blocked:
            row = self.objective.hessian.factorise(exact)
            if row >= 0:
                return row
            for p in range(self.objective.hessian.size):
                self.step[p] = -self.objective.gradient[p]
            self.objective.hessian.solve(self.step)
            blocked = False
            for p in range(self.size):
                if (self.theta[p] <= self.low[p] and self.step[p] < 0.0) or (
                    self.theta[p] >= self.high[p] and self.step[p] > 0.0
                ):
                    self.objective.hessian.held[p] = blocked = True
        return -1

    cdef double _move(self, double[::1] direction, double length) noexcept nogil:
        """Go from `origin`, as far as the bounds allow.

        Return the gain to first order.
        """
        cdef Py_ssize_t p
        cdef double gain = 0.0
        for p in range(self.size):
            self.theta[p] = self.origin[p] + length * direction[p]
            self.theta[p] = min(max(self.theta[p], self.low[p]), self.high[p])
            gain += self.objective.gradient[p] * (self.origin[p] - self.theta[p])
        return gain

    cdef int _line_search(self, double expected, ScoreRange relevant) except -1 nogil:
        """Go along `step`. Returns whether that has gained, and else stays in place."""
        cdef Py_ssize_t p
        cdef double before = self.objective.nll, length = 1.0, to_bound = INFINITY
        cdef double promise, best
        for p in range(self.size):
            if self.step[p]:
                best = self.high[p] if self.step[p] > 0.0 else self.low[p]
                to_bound = min(to_bound, (best - self.origin[p]) / self.step[p])
        to_bound *= 1 + 1e-12  # so that rounding leaves it on the bound

        for _ in range(MAX_SHRINKS):
            promise = self._move(self.step, length)
            if promise > 0.0:
                self.objective.evaluate(relevant)
                if self.objective.nll < before - SUFFICIENT * promise:
                    break
                # A start next to a bound gains nothing from reaching it, but frees the
                # rest.
                if (
                    length == to_bound
                    and self.objective.nll <= before + self.objective.noise
                ):
                    return True
            if length > to_bound:
                length = max(SHRINK * length, to_bound) if length == 1.0 else to_bound
            elif 2 * expected * length > NOISE_SHARE * self.objective.noise:
                length *= SHRINK
            else:
                break
        if not self.objective.nll < before or not promise > 0.0:
            self._move(self.step, 0.0)
            self.objective.evaluate(relevant)
            return False

        if length == 1.0 and before - self.objective.nll > max(
            TOO_SHORT * expected, 0.1
        ):
            while length < to_bound:
                best = self.objective.nll
                self._move(self.step, 4 * length)
                self.objective.evaluate(relevant)
                if not self.objective.nll < best:
                    self._move(self.step, length)
                    self.objective.evaluate(relevant)
                    break
                length *= 4
        return True

    cdef int _leave_saddle(self, ScoreRange relevant) except -1 nogil:
        """Try both ways along `concave`. Returns whether either leads down."""
        cdef Py_ssize_t p, side
        cdef double norm = 0.0, length, best_length = 0.0
        cdef double lowest = self.objective.nll - max(self.objective.noise, LEAST_GAIN)
        for p in range(self.size):
            norm += self.objective.hessian.unit[p] * self.concave[p] ** 2 / 2
        if not norm > 0.0:
            return False
        length = 1 / sqrt(norm)  # one standard deviation
        for _ in range(3):
            for side in range(-1, 2, 2):
                self._move(self.concave, side * length)
                self.objective.evaluate(relevant)
                if self.objective.nll < lowest:
                    lowest, best_length = self.objective.nll, side * length
            if best_length:
                break
            length *= SHRINK
        self._move(self.concave, best_length)
        self.objective.evaluate(relevant)
        return best_length != 0.0

    cdef int try_other_basins(self, ScoreRange relevant) except -1 nogil:
        """After `descend`, start again beyond each suspect nuisance's bend or kinks."""
        cdef Py_ssize_t p, first = self.objective.table.first_variation
        cdef double value
        cdef bint moved = False
        self.lowest, self.best_in_doubt = self.objective.nll, self.in_doubt
        if not self.any_free or not self.lowest < INFINITY:
            return 0
        for p in range(self.size):
            self.best[p], self.suspicion[p] = self.theta[p], self.bending[p]
        for p in range(self.size):
            if self.least[p] == self.most[p]:
                continue
            if self.suspicion[p] < SUSPECT_BENDING:
                value = copysign(max(fabs(self.best[p]), 1.0), -self.best[p])
                self._try_from(p, value, relevant)
                moved = True
            if p < first or self.tables is None:
                continue
            if self.objective.has_variations and p - first < self.tables.sides.shape[1]:
                if self.has_free_halo:
                    self._try_segments(p, relevant)
                else:
                    self._walk_segments(p, -1, INFINITY, relevant)
                    self._walk_segments(p, 1, INFINITY, relevant)
                moved = True
            elif self.objective.table.morphs.shape[0]:
                self._walk_segments(p, -1, NEAR_BASIN, relevant)
                self._walk_segments(p, 1, NEAR_BASIN, relevant)
                moved = True
        if moved:
            for p in range(self.size):
                self.theta[p] = self.best[p]
            self.objective.evaluate(relevant)
        self.in_doubt = self.best_in_doubt
        return 0

    cdef int _try_segments(self, Py_ssize_t p, ScoreRange relevant) except -1 nogil:
        """Descend within each segment of a variation, from the best of some probes.

        The profile can jump at an anchor, where another response comes into view. And
        where many halos fit alike, the slope of any one can hide a way down.
        """
        cdef Py_ssize_t k, j, v = p - self.objective.table.first_variation
        cdef double low, high, lowest, start = 0.0
        cdef double[5] probes
        cdef ScoreRange rough
        for k in range(
            self.tables.first_breakpoint[v], self.tables.first_breakpoint[v + 1] - 1
        ):
            low = max(self.tables.breakpoints[k], self.least[p]) + INSIDE
            high = min(self.tables.breakpoints[k + 1], self.most[p]) - INSIDE
            if not low < high:
                continue
            rough = ScoreRange(max(relevant.incumbent, -self.lowest), relevant.ceiling)
            # They rise, since each anchor that is passed costs new columns.
            probes[0], probes[2], probes[4] = low, (low + high) / 2, high
            probes[1], probes[3] = min(low + BESIDE, high), max(high - BESIDE, low)
            lowest, start = INFINITY, probes[2]
            for j in range(5):
                self._return_to_best(p, probes[j])
                self.objective.evaluate(rough)
                if self.objective.nll < lowest:
                    lowest, start = self.objective.nll, probes[j]
            self._return_to_best(p, start)
            self._descend_between_kinks(rough)
            self._keep_any_gain()
        return 0

    cdef int _walk_segments(
        self, Py_ssize_t p, Py_ssize_t side, double margin, ScoreRange relevant
    ) except -1 nogil:
        """Descend in each segment on one side of the best, from where the last ended.

        A given signal is linear within a segment, which so has one minimum at most.
        The walk ends at a minimum that is worse than the best by `margin`.
        """
        cdef Py_ssize_t v = p - self.objective.table.first_variation
        cdef Py_ssize_t k = segment_of(self.tables, v, self.best[p]) + side
        cdef const Py_ssize_t* first = &self.tables.first_breakpoint[v]
        cdef double start
        self._return_to_best(p, self.best[p])
        while first[0] <= k < first[1] - 1:
            start = self.tables.breakpoints[k + (side < 0)] + side * INSIDE
            if not self.least[p] < start < self.most[p]:
                break
            self.theta[p], k = start, k + side
            self._descend_between_kinks(
                ScoreRange(max(relevant.incumbent, -self.lowest), relevant.ceiling)
            )
            self._keep_any_gain()
            if self.objective.nll > self.lowest + margin:
                break
        return 0

    cdef int _try_from(
        self, Py_ssize_t p, double value, ScoreRange relevant
    ) except -1 nogil:
        """Descend from the best point with one nuisance changed."""
        self._return_to_best(p, value)
        self.descend(
            ScoreRange(max(relevant.incumbent, -self.lowest), relevant.ceiling)
        )
        self._keep_any_gain()
        return 0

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
            for q in range(self.size):
                self.best[q] = self.theta[q]
