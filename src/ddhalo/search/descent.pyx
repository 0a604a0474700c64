"""Newton's method on a smooth function of the nuisances, within bounds.

Every test in it compares changes of −2 ln L, so nothing depends on a parameter's units.
"""

from libc.math cimport INFINITY, sqrt

from ddhalo.halo.term cimport ScoreRange
from ddhalo.likelihood.objective cimport Objective
from ddhalo.solver.peaks cimport score_to_beat

import numpy as np

# It ends when a step promises less than this share of the objective's noise, or its
# precision. A failed step raises no doubt if it promised under so many times that.
cdef double NOISE_SHARE = 0.25, FORGIVEN = 40.0
# A step must win this share of what its slope promises, or shrinks by the second.
cdef double SUFFICIENT = 1e-4, SHRINK = 0.3
cdef Py_ssize_t MAX_SHRINKS = 25
# Near a pole of −n ln m a step wins 1.39 times its promise, and is far too short.
cdef double TOO_SHORT = 1.3
# Along a kink that is no bound, steps crawl. It gives up when so many have gained less
# than it would forgive.
cdef Py_ssize_t CRAWL = 12


cdef class Descent:
    """Minimises an objective between `low` and `high`, which are in pyhf's order."""

    def __init__(
        self,
        Objective objective not None,
        const double[::1] low,
        const double[::1] high,
    ):
        cdef Py_ssize_t p
        self.objective, self.size = objective, objective.table.n_parameters
        self.theta, self.precision = objective.yields.theta, LEAST_GAIN
        if not low.shape[0] == high.shape[0] == self.size:
            raise ValueError("the bounds need one value for each nuisance")
        for p in range(self.size):
            self.any_free |= low[p] < high[p]
        if not self.any_free:
            return
        objective.make_room_for_derivatives()
        cdef double[:, ::1] block = np.empty((6, objective.hessian.capacity))
        self.low, self.high, self.origin = block[0], block[1], block[2]
        self.step, self.concave, self.bending = block[3], block[4], block[5]
        for p in range(self.size):
            self.low[p] = low[objective.table.outer_index[p]]
            self.high[p] = high[objective.table.outer_index[p]]

    def position(self):
        """θ in pyhf's order."""
        return self.objective.in_outer_order(self.theta)

    cdef bint wants_other_bounds(self) noexcept nogil:
        """Whether a subclass would move a bound that the descent presses against."""
        return False

    cdef bint within_bounds(
        self, ScoreRange relevant, Py_ssize_t first_look
    ) except -1 nogil:
        """Go from `theta` to the nearest minimum, and leave the objective there.

        Far below the incumbent, the minimum is only approached. From step `first_look`
        on it may break off for other bounds, and then returns False.
        """
        cdef Py_ssize_t p, concave_row
        cdef double expected, nll, allowance, earlier = INFINITY
        cdef double tolerance = max(NOISE_SHARE * self.objective.noise, self.precision)
        self.objective.evaluate(relevant)
        self.left = 0.0
        self.in_doubt = not self.objective.nll < INFINITY
        if self.in_doubt or not self.any_free:
            return True
        for turn in range(MAX_STEPS):
            concave_row = self._find_step(True)
            if concave_row >= 0:
                self.objective.hessian.concave_direction(concave_row, self.concave)
                self._find_step(False)
            expected, nll = 0.0, self.objective.nll
            for p in range(self.size):
                self.origin[p] = self.theta[p]
                expected -= self.objective.gradient[p] * self.step[p] / 2

            allowance = score_to_beat(-nll, relevant.incumbent, 0.0) + nll
            self.left = expected if expected <= tolerance and concave_row < 0 else 0.0
            if not expected <= tolerance + allowance:
                if turn >= first_look and self.wants_other_bounds():
                    return False
                if turn % CRAWL == 0:
                    if earlier - nll < FORGIVEN * tolerance:
                        break
                    earlier = nll
                if self._line_search(expected, relevant):
                    continue
                self.in_doubt = not expected < FORGIVEN * tolerance + allowance
            if concave_row < 0 or not self._leave_saddle(relevant):
                return True
            self.in_doubt = False
        self.in_doubt = True
        return True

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
