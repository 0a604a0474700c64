"""How far a quantity of the halo can go before the fit is too poor.

Many halos fit equally well, and the solver returns any one of them. These are extremes
over all of them, which use that one only as a start.
"""

import math

import numpy as np

from ddhalo._errors import FitError
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.physics.halos import StepHalo, drops_of
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum
from ddhalo.search.roots import crossing

#: A halo that gives this many events, if it were flat at all speeds, stands for none.
_NO_EVENTS = 1e-15


def moment(halo: StepHalo, mass: float) -> float:
    """mass × ∫g̃ dv, in GeV km/s per day."""
    return float(halo.v_km_s @ drops_of(halo)) * mass


class Extremes:
    """Around the fit `best`.

    With `hold_point`, the dark matter's parameters stay put.
    """

    def __init__(
        self, fitter: Fitter, best: Maximum, *, hold_point: bool = False
    ) -> None:
        self._fitter, self._best = fitter, best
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

    def bounded(self, bound: HaloBound) -> Maximum:
        """The best fit under a bound."""
        search, best = self._fitter.search(bounds=[bound]), self._best
        if self._searches:
            best = search.run(best.theta)
        fit = self._fitter.nuisances.profile([search.term(best.point)], best.theta)
        return fit._replace(converged=fit.converged and best.converged)

    def _rise(self, bound: HaloBound, level: float) -> float:
        fit = self.bounded(bound)
        rise = fit.nll - self._best.nll
        # Far from the threshold, a rough value settles which side this is.
        gap = fit.terms[0].gap
        nearly = GAP_LIMIT < gap < self._rounding
        if not (fit.converged or nearly) and level / 2 < rise < 2 * level + min(
            gap, 10
        ):
            raise FitError(f"a bounded fit did not converge, at {bound.speed:g} km/s")
        if abs(rise - level) < level / 100:
            self.ends.append(fit)
        return rise

    def least(self, kind: BoundKind, speed: float, start: float, level: float) -> float:
        """The least value within `level` of the best fit, which is at `start`."""
        floor = self._nothing * (1.0 if kind == BoundKind.HEIGHT_AT_MOST else 1e-3)
        if start <= floor or self._rise(HaloBound(kind, speed, floor), level) < level:
            return 0.0

        def rise(fall: float) -> float:
            return self._rise(
                HaloBound(kind, speed, max(start * math.exp(-fall), floor)), level
            )

        guess = self._relative_error * math.sqrt(level)
        return start * math.exp(
            -crossing(rise, level, guess, 1, 1e9, _precision(level))
        )

    def highest(self, speed: float, start: float, step: float, level: float) -> float:
        """The greatest g̃(speed), from `start`. `step` is a guess of the distance."""

        def rise(excess: float) -> float:
            return self._rise(
                HaloBound(BoundKind.HEIGHT_AT, speed, start + excess), level
            )

        if not start and rise(1e-9 * step) > level:
            return 0.0  # the escape term alone excludes this speed
        return start + crossing(rise, level, max(step, start * self._relative_error), 1)


def _precision(level: float) -> float:
    """A tiny threshold drowns in the fits' own noise, so a fine root is wasted."""
    return 1e-5 if level > 0.1 else 1e-3
