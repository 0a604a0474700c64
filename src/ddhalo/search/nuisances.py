"""Profiling the nuisance parameters at fixed dark-matter parameters."""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ddhalo._types import Flags, Floats
from ddhalo.halo.term import Term
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.objective import Objective
from ddhalo.search.maximum import Maximum
from ddhalo.search.migrad import migrad, near_limits
from ddhalo.search.newton import Newton

#: A nuisance is at a bound within this share of its start, or of its range if less.
_AT_BOUND = 1e-8
#: In q. MIGRAD has confirmed a minimum once a whole run gains less.
_CONFIRMED = 1e-3
_MOST_MIGRAD_RUNS = 5
_MOST_LEAPS = 10  # each is twice the last
#: In q: what a nuisance that is held at an end could gain by being set free.
_FREED = 4.0
#: MIGRAD's time grows as the square of this. Beyond it, it gets the shared nuisances.
_MOST_MIGRAD_PARAMETERS = 100
#: Shares of each segment of a variation. Its profile can jump or dip at an anchor,
#: since a free halo can be so large that the least share of another response tells.
_PROBES = np.array([0, 1e-6, 0.03, 0.25, 0.5, 0.75, 0.97, 1 - 1e-6, 1])
#: Fewer of them, for fits that go on from each.
ANCHORS_AND_MIDDLES = np.array([0, 0.5, 1])


class Nuisances:
    """The bounds and starting values of the nuisances, and their fit."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._aux, self._table = likelihood.data.aux, likelihood.modifier_table
        modifiers = self._modifiers = likelihood.core.modifiers
        self.low, self.high, self.start = modifiers.ranges(likelihood.settings.ranges)
        self.free = self.low < self.high
        self.any_free = bool(np.count_nonzero(self.free))
        self._variations = likelihood.core.variations

    def at_anchors(
        self, theta: Floats, bins: slice
    ) -> Iterator[tuple["Nuisances", Floats]]:
        """With each variation of these bins held at each segment's ends and middle.

        The two sides of an anchor differ: a free halo can be so large that the least
        share of another response tells.
        """
        shares = np.array([_AT_BOUND, 0.5, 1 - _AT_BOUND])
        for v, i in enumerate(self._modifiers.moving):
            if not self._modifiers.acting_on(bins)[i]:
                continue
            ends = self._variations.in_segments(v, shares)
            for value in ends[(ends > self.low[i]) & (ends < self.high[i])]:
                yield self.holding(i, value, theta)

    def probes(self, i: int, shares: Floats = _PROBES) -> Floats:
        """If nuisance i is a variation, its values at these shares of each segment."""
        for v in np.flatnonzero(self._modifiers.varying == i).tolist():
            values = self._variations.in_segments(v, shares)
            return np.unique(values.clip(self.low[i], self.high[i]))
        return np.zeros(0)

    def at_far_bounds(self, theta: Floats) -> Iterator[tuple["Nuisances", Floats]]:
        """With each free-floating factor held at its lower bound.

        Without that sample, the others and their systematics may fit better. The upper
        bound is tried too if a factor beside it has stopped, and could stand in for it.
        """
        modifiers, stopped = self._modifiers, self.at_bound(theta)
        beside = modifiers.factors_beside(stopped)
        for i in np.flatnonzero(modifiers.factors & self.free & ~stopped).tolist():
            ends = (self.low[i], self.high[i]) if beside[i] else (self.low[i],)
            for end in filter(math.isfinite, ends):
                yield self.holding(i, end, theta)

    def holding(
        self, i: int, value: float, theta: Floats
    ) -> tuple["Nuisances", Floats]:
        """The same with nuisance i held at a value, and `theta` with that value."""
        others = np.arange(theta.size) != i
        start = self.clipped(np.where(others, theta, value))
        return self.only(others, start), start

    def only(self, moving: Flags, theta: Floats) -> "Nuisances":
        """The same, with all but the `moving` ones held at `theta`."""
        if not self.any_free:
            return self
        other = copy.copy(self)
        other.low, other.high = np.where(moving, [self.low, self.high], theta)
        other.free = self.free & moving
        other.any_free = bool(np.count_nonzero(other.free))
        return other

    def clipped(self, theta: Floats) -> Floats:
        return (
            np.minimum(np.maximum(theta, self.low), self.high) if theta.size else theta
        )

    def objective(self, terms: Sequence[Term]) -> Objective:
        return Objective(self._table, terms, self._aux)

    def newton(self, terms: Sequence[Term]) -> Newton:
        return Newton(self.objective(terms), self.low, self.high)

    def constraint(self, theta: Floats) -> float:
        """−2 ln of all constraint terms."""
        return self.objective([])(theta)[0] if self._aux.size else 0.0

    def widths(self, terms: Sequence[Term], theta: Floats) -> Floats:
        """How far each must move to matter, in its own units, but at most its range."""
        if not theta.size:
            return theta
        span = np.where(self.free, self.high - self.low, 1.0)
        return np.minimum(self.objective(terms).widths(theta), span)

    def at_bound(self, theta: Floats) -> Flags:
        """Whether each is free, but has stopped at a bound."""
        room = np.minimum(theta - self.low, self.high - theta)
        unit = np.minimum(
            self.high - self.low, np.where(self.start, abs(self.start), 1)
        )
        return np.asarray(self.free & (room < _AT_BOUND * unit))

    def at_limit(self, theta: Floats) -> tuple[str, ...]:
        names = self._modifiers.names
        return tuple(names[i] for i in np.flatnonzero(self.at_bound(theta)))

    def at(self, terms: Sequence[Term], theta: Floats) -> Maximum:
        """The terms at their best, with the nuisances held."""
        if theta.size:
            return _maximum(*self.objective(terms)(theta), theta, terms)
        fits = tuple([term(self._modifiers.nominal) for term in terms])
        converged = all(fit.gap < GAP_LIMIT for fit in fits)
        return Maximum(sum(fit.nll for fit in fits), theta, converged, terms=fits)

    def profile(self, terms: Sequence[Term], start: Floats | None = None) -> Maximum:
        """Minimise by Newton's method. If that is in doubt, MIGRAD decides."""
        if not self.start.size:
            return self.at(terms, self.start)
        return self.minimise(
            self.newton(terms), self.start if start is None else self.clipped(start)
        )

    def from_afar(self, terms: Sequence[Term], best: Maximum) -> Maximum:
        """`best`, or a basin that two nuisances reach only by moving together."""
        free = [i for i in self._modifiers.varying if self.free[i]]
        for i in free if len(free) > 1 else ():
            for end in (self.low[i], self.high[i]):
                best = self._by_way_of(terms, best, *self.holding(i, end, best.theta))
        for held, start in self.at_far_bounds(best.theta):
            best = self._by_way_of(terms, best, held, start)
        return best

    def _by_way_of(
        self, terms: Sequence[Term], best: Maximum, held: "Nuisances", start: Floats
    ) -> Maximum:
        """`best`, or what is found by fitting `held` and then setting all free."""
        newton = held.newton(terms)
        if not newton.minimise(start)[0] < best.nll + _FREED:
            return best
        freed = self.profile(terms, newton.position())
        return freed if freed.nll < best.nll - _CONFIRMED else best

    def minimise(self, newton: Newton, start: Floats) -> Maximum:
        """The same for a method that is at hand, from a start within the bounds."""
        nll, gap, in_doubt = newton.minimise(start)
        best = _maximum(nll, gap, newton.position(), newton.objective.terms)
        if not (in_doubt and self.any_free and math.isfinite(nll)):
            return best
        for _ in range(_MOST_MIGRAD_RUNS):
            nll, gap, _ = newton.minimise(self._migrad(newton.objective, best.theta))
            found = _maximum(nll, gap, newton.position(), newton.objective.terms)
            if not found.nll < best.nll - _CONFIRMED:
                return found if found.nll < best.nll else best
            best = self._onwards(newton, best.theta, found)
        return best._replace(converged=False)

    def _onwards(self, newton: Newton, before: Floats, fit: Maximum) -> Maximum:
        """Both methods crawl along a slanting kink. So leap on in their direction."""
        for _ in range(_MOST_LEAPS):
            nll, gap, _ = newton.minimise(self.clipped(2 * fit.theta - before))
            if not nll < fit.nll - _CONFIRMED:
                break
            fit = _maximum(nll, gap, newton.position(), newton.objective.terms)
        return fit

    def _migrad(self, objective: Objective, theta: Floats) -> Floats:
        """One run of MIGRAD, which sees each nuisance in units of its width."""
        moving = self.free
        if moving.sum() > _MOST_MIGRAD_PARAMETERS:
            moving = moving & ~self._modifiers.per_bin
        if not moving.any():
            return theta
        widths = np.minimum(objective.widths(theta), self.high - self.low)[moving]

        def moved(pulls: Floats) -> Floats:
            values = theta.copy()
            values[moving] += pulls * widths
            return self.clipped(values)

        limits = near_limits(
            (np.array([self.low, self.high]) - theta)[:, moving] / widths
        )
        start = np.zeros(widths.size)
        return moved(migrad(lambda x: objective(moved(x))[0], start, limits, 0.1))


def _maximum(nll: float, gap: float, theta: Floats, terms: Sequence[Term]) -> Maximum:
    converged = gap < GAP_LIMIT and math.isfinite(nll)
    return Maximum(nll, theta, converged, terms=tuple(term.fit() for term in terms))
