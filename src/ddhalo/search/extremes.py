"""How far a quantity of the halo can go before the fit is too poor.

Many halos fit equally well, and the solver returns any one of them. These are extremes
over all of them, which use that one only as a start.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddhalo._errors import FitError
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.physics.halos import StepHalo, drops_of
from ddhalo.search.basins import other_basins
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import ANCHORS_AND_MIDDLES
from ddhalo.search.roots import crossing

#: So many events stand for none: in a tally, and from a halo flat at all speeds.
_NO_TALLY, _NO_EVENTS = 1e-7, 1e-15
#: Of the first step outwards: a value this small tells whether any is allowed.
_LEAST_SHARE = 1e-9
#: In such steps: an end that is further out may be open, which a spectrum tells.
_FAR = 100.0


def moment(halo: StepHalo, mass: float) -> float:
    """mass × ∫g̃ dv, in GeV km/s per day."""
    return float(halo.v_km_s @ drops_of(halo)) * mass


class End(NamedTuple):
    """One end of the interval on a quantity."""

    least: HaloBound  # with the least value that differs from 0
    outward: int  # −1 for the lower end, and 1 for the upper one
    at: Callable[[float], float]  # its value for a threshold
    most: float = math.inf  # what no halo can exceed, whatever the data

    def bound(self, value: float) -> HaloBound:
        return self.least._replace(value=min(max(value, self.least.value), self.most))


class Extremes:
    """Around the fit `best`.

    With `hold_point`, the dark matter's parameters stay put.
    """

    def __init__(
        self, fitter: Fitter, best: Maximum, *, hold_point: bool = False
    ) -> None:
        self.fitter, self.best = fitter, best
        #: The fits that came near a threshold.
        self.ends: list[Maximum] = []
        likelihood = fitter.likelihood
        self._searches = not hold_point and likelihood.settings.floating(
            fitter.core.parameters
        )
        counts = likelihood.data.counts[fitter.core.counting].sum()
        self._relative_error = 1 / math.sqrt(1 + counts)
        # Rounding limits how small a difference can be told in very many counts.
        self.equally_good = max(fitter.halo.equally_good, min(2e-7 * counts, 0.01))
        self._rounding = max(2 * fitter.halo.equally_good, 2e-9 * counts)
        columns = likelihood.columns(best.point)
        events = columns.signals(np.array(columns.speed_range()[1:]))[1][0]
        self._nothing = _NO_EVENTS / max(events, 1e-100)

    @cached_property
    def _basins(self) -> list[Maximum]:
        """The other minima of the nuisances. Each allows its own stretch of values."""
        terms = [self.fitter.search().term(self.best.point)]
        return other_basins(self.fitter.nuisances, terms, self.best)

    @cached_property
    def _held(self) -> list[Maximum]:
        """With each variation held at each of its anchors, and between them."""
        nuisances, point = self.fitter.nuisances, self.best.point
        terms, found = [self.fitter.search().term(point)], []
        for i in filter(nuisances.free.item, self.fitter.core.modifiers.moving):
            for value in nuisances.probes(i, ANCHORS_AND_MIDDLES).tolist():
                held, start = nuisances.holding(i, value, self.best.theta)
                found.append(held.profile(terms, start)._replace(point=point))
        return found

    def _outermost(self, best: HaloBound, outward: int, level: float) -> float:
        """The quantity's value in the best fit, or further out in an allowed one."""
        is_wide = level > 10 * self.equally_good
        values = [
            best.quantity(fit.terms[0].speeds, fit.terms[0].drops, fit.point["mass"])
            for fit in self._basins + (self._held if is_wide else [])
            if fit.nll < self.best.nll + level
        ]
        return max([best.value, *values], key=lambda value: outward * value)

    def bounded(self, *bounds: HaloBound) -> Maximum:
        """The best fit under these bounds."""
        fits = (self._bounded_from(x, bounds) for x in (self.best, *self._basins))
        return min(fits, key=lambda fit: fit.nll)

    def _bounded_from(self, best: Maximum, bounds: Sequence[HaloBound]) -> Maximum:
        search = self.fitter.search(bounds=bounds)
        if self._searches:
            best = search.run(best.theta)
        terms = [search.term(best.point)]
        fit = self.fitter.across(
            terms, self.fitter.nuisances.profile(terms, best.theta)
        )
        return fit._replace(
            converged=fit.converged and best.converged, point=best.point
        )

    def _rise(self, bound: HaloBound, value: float, level: float) -> float:
        return self._tried(bound, value, level).nll - self.best.nll

    def _tried(self, bound: HaloBound, value: float, level: float) -> Maximum:
        fit = self.bounded(bound._replace(value=value))
        rise = fit.nll - self.best.nll
        # Far from the threshold, a rough value settles which side this is.
        gap = fit.terms[0].gap
        nearly = GAP_LIMIT < gap < self._rounding
        if not (fit.converged or nearly) and level / 2 < rise < 2 * level + min(
            gap, 10
        ):
            raise _failure(bound)
        if abs(rise - level) < level / 100:
            self.ends.append(fit)
        return fit

    def _is_unseen(self, bound: HaloBound, fit: Maximum) -> bool:
        """Whether the step that does most for the quantity could grow at no cost.

        A variation can hide it. Trying ever greater heights would not tell, since the
        solver fails near 10²⁰ times what another anchor's response allows.
        """
        core, own = self.fitter.core, fit.terms[0]
        if self.fitter.likelihood.settings.sigma_max or not own.speeds.size:
            return False
        steps = zip(own.speeds[:, None], own.drops[:, None], strict=True)
        shares = [bound.quantity(v, drop, fit.point["mass"]) for v, drop in steps]
        speed = own.speeds[[np.argmax(shares)]]
        rates = core.modifiers.at(fit.theta.round(8))  # a fit stays beside an anchor
        spectrum = core.spectrum(fit.point, StepHalo(speed, np.ones(1)))
        return not np.any(spectrum.at(rates.variations).counts * rates.scale)

    def lower(self, best: HaloBound) -> End:
        """For a bound from above, with the value that the best fit has."""
        floor = self._nothing * (1e-3 if best.kind == BoundKind.MOMENT_AT_MOST else 1)
        floor = _NO_TALLY if best.tally else floor

        def at(level: float) -> float:
            start = self._outermost(best, -1, level)
            if start <= floor or self._rise(best, floor, level) < level:
                return 0.0

            def rise(fall: float) -> float:
                return self._rise(best, max(start * math.exp(-fall), floor), level)

            guess = self._relative_error * math.sqrt(level)
            fall = crossing(rise, level, guess, 1, 1e9, _precision(level))
            return start * math.exp(-fall)

        return End(best._replace(value=floor), -1, at)

    def upper(self, best: HaloBound, step: float) -> End:
        """For an exact bound. `step` is a guess of the distance from the best value."""
        floor = _LEAST_SHARE * step

        def at(level: float) -> float:
            start = self._outermost(best, 1, level)
            if not start and self._rise(best, floor, level) > level:
                return 0.0  # the escape term alone excludes it
            guess = max(step, start * self._relative_error)
            return start + self._room_above(best._replace(value=start), guess, level)

        return End(best._replace(value=floor), 1, at)

    def _room_above(self, start: HaloBound, guess: float, level: float) -> float:
        """How much more than this bound's value is allowed."""
        is_open, excluded = False, dict[float, Maximum]()

        def rise(excess: float) -> float:
            nonlocal is_open
            if is_open:
                return 0.0
            fit = self._tried(start, start.value + excess, level)
            if fit.nll > self.best.nll + level:
                excluded[excess] = fit
            elif excess > _FAR * guess and self._is_unseen(start, fit):
                is_open = True
                self.ends.append(fit)
            return fit.nll - self.best.nll

        room = crossing(rise, level, guess, 1)
        if is_open:
            return math.inf
        if excluded:  # a fit that breaks down looks like a jump across the threshold
            nearest = excluded[min(excluded)]
            if nearest.terms[0].gap >= nearest.nll - self.best.nll > 2 * level:
                raise _failure(start)
        return room


def _failure(bound: HaloBound) -> FitError:
    return FitError(f"a bounded fit did not converge, at {bound.speed:g} km/s")


def _precision(level: float) -> float:
    """A tiny threshold drowns in the fits' own noise, so a fine root is wasted."""
    return 1e-5 if level > 0.1 else 1e-3
