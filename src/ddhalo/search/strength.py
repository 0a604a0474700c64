"""Fits of the strength of a given signal, and intervals on it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ddhalo._errors import FitError
from ddhalo._types import Floats
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.search.basins import other_basins
from ddhalo.search.joint_moves import JointMoves
from ddhalo.search.maximum import Maximum, better, require_possible
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: In t. So close to a minimum, Newton's parabola gives its value to better than 1e-4.
_FORETOLD = 2e-3
_BETTER = 1e-4  # in t


class Rough(NamedTuple):
    nll: float
    converged: bool
    theta: Floats | None  # if it is a safe start at other strengths


class StrengthFits:
    """The likelihood of a multiple of a spectrum, in `group` and control regions."""

    def __init__(
        self, likelihood: Likelihood, spectrum: Spectrum, group: ChannelGroup
    ) -> None:
        self._nuisances = Nuisances(likelihood)
        self._signal = likelihood.given_halo(group, spectrum)(None)
        #: The channels that count.
        self.groups, self._terms = [group], [self._signal]
        control = likelihood.core.groups.get(None)
        if control is not None and group != likelihood.core.whole:
            self.groups.append(control)
            self._terms.append(likelihood.no_signal(control))
        self._newton = self._nuisances.newton(self._terms)
        self._moves, self._quick_moves = (
            JointMoves(likelihood.core, group, self._nuisances, is_quick=is_quick)
            for is_quick in (False, True)
        )

    @property
    def strength(self) -> float:
        """That of the last fit."""
        return self._signal.strength

    def take(self, counts: Floats, aux: Floats) -> None:
        """Turn to other data, which have a value for each of the likelihood's rows."""
        for term in self._terms:
            term.set_counts(counts)
        self._newton.objective.set_aux(aux)

    def at(self, strength: float | None, start: Floats | None = None) -> Maximum:
        """With the nuisances profiled. A strength of None floats."""
        self._signal.hold(strength)
        own = self._nuisances
        fit = own.minimise(self._newton, own.start if start is None else start)
        if start is not None and fit.unexplained >= 0:
            # Another fit's start may leave an event without any background.
            return own.minimise(self._newton, own.start)
        return fit

    def across(self, strength: float | None, fit: Maximum) -> Maximum:
        """`fit`, or a better one that nuisances reach only by moving together."""
        self._signal.hold(strength)
        return self._moves.across(self._newton, fit)

    def from_afar(self, best: Maximum) -> Maximum:
        """`best`, which has a free strength, or a better one in a far basin."""
        self._signal.hold(None)
        return self._nuisances.from_afar(self._terms, best)

    def other_basins(self, best: Maximum) -> list[Maximum]:
        """Beside `best`, which has a free strength, and each with its own strength."""
        self._signal.hold(None)
        return other_basins(self._nuisances, self._terms, best)

    def along(self, i: int, values: Floats, start: Floats) -> Iterator[Maximum]:
        """With the strength free, and nuisance i held at each allowed value.

        More values come between any two whose best strengths are far apart.
        """
        own = self._nuisances
        self._signal.hold(None)
        inside = (values >= own.low[i]) & (values <= own.high[i]) & own.free[i]
        wanted, found = values[inside], dict[float, float]()
        for _ in range(_HALVINGS):
            for value in wanted.tolist():
                held, theta = own.holding(i, value, start)
                fit = held.profile(self._terms, theta)
                found[value] = float(fit.terms[0].drops[0])
                yield fit
            wanted = np.array(
                [
                    (a + b) / 2
                    for (a, one), (b, other) in pairwise(sorted(found.items()))
                    if 0 < _FAR_APART * min(one, other) < max(one, other)
                ]
            )

    def nll(self, strength: float | None, start: Floats) -> Rough:
        """What `at` would give, without the cost of the rest."""
        if self._quick_moves:
            fit = self._quick_moves.across(self._newton, self.at(strength, start))
            self._newton.objective(fit.theta)  # which leaves its strength
            return Rough(fit.nll, fit.converged, None)
        self._signal.hold(strength)
        nll, gap, in_doubt = self._newton.least_value(start, _FORETOLD)
        if not in_doubt and gap < GAP_LIMIT and math.isfinite(nll):
            is_clipped = self._newton.objective.is_clipped
            return Rough(nll, True, None if is_clipped else self._newton.position())
        fit = self.at(strength, start)
        return Rough(fit.nll, fit.converged, None)


#: Below this many events, per unit of the spectrum, nothing is seen.
_INVISIBLE = 1e-200
#: Shares of a variation's segment. A signal can vanish at an anchor, so they crowd
#: there.
_PROBES = np.array([0, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 1])
#: The shape of the signal changes while one anchor's share of it doubles.
_FAR_APART, _HALVINGS = 2.0, 20
#: Of a strength that nuisances hide. Any further, and the 10⁻⁹ that a fit keeps from an
#: anchor would show. So a limit is open if it lets them hide all but about 10⁻⁷.
_LEAP, _MOST_LEAPS = 20.0, 4


class Strength:
    """t(s) = 2 ln[L(ŝ)/L(s)] for s ≥ 0 times a spectrum, with nuisances profiled.

    Only the channels of `group` count, together with any control regions.
    """

    def __init__(
        self, likelihood: Likelihood, spectrum: Spectrum, group: ChannelGroup
    ) -> None:
        self.likelihood, self.spectrum, self.group = likelihood, spectrum, group
        self._fits = StrengthFits(likelihood, spectrum, group)
        self.events = float(spectrum.counts[group.bins].sum()) or float(
            spectrum.layer_counts[:, group.bins].sum()
        )
        self.groups = self._fits.groups
        self._seen = float(likelihood.data.counts.sum() + 10)
        #: The nuisances in their other minima, from each of which a fit starts too.
        self._basins: list[Floats] = []
        self.best = self._fits.from_afar(self.fit(None))
        #: The best strength and −2 ln L in each of those, and with a variation held at
        #: each of many values.
        self._held: list[tuple[float, float]] = []
        #: Whether an interval that was found holds strengths that are excluded.
        self.has_gaps = False
        self._search_variations()
        self._search_basins()
        self.fitted = float(self.best.terms[0].drops[0])

    @property
    def is_visible(self) -> bool:
        return self.events >= _INVISIBLE

    @property
    def overwhelming(self) -> float:
        """A strength that only a nuisance which hides the signal could allow."""
        return 30 * self._seen / self.events

    def _search_basins(self) -> None:
        """Each can allow its own stretch of strengths, with a gap to the next."""
        if others := self._fits.other_basins(self.best):
            self.best, *others = sorted([self.best, *others], key=lambda fit: fit.nll)
            self._basins = [fit.theta for fit in others]
            self._held += [(float(fit.terms[0].drops[0]), fit.nll) for fit in others]

    def _search_variations(self) -> None:
        """A variation that hides the signal can make a far larger strength fit too.

        With it held, t is convex in the strength. So each stretch of allowed strengths
        holds the best one for some value of it.
        """
        variations, theta = self.likelihood.core.variations, self.best.theta
        for v, i in enumerate(self.likelihood.core.modifiers.moving):
            values = variations.in_segments(v, _PROBES)
            for fit in self._fits.along(i, np.unique(values), theta):
                self._held.append((float(fit.terms[0].drops[0]), fit.nll))
                if fit.nll < self.best.nll - _BETTER:
                    self.best = better(fit, self._fits.at(None, fit.theta))

    def outermost(
        self, is_allowed: Callable[[float], bool], side: int, level: float
    ) -> float:
        """The last allowed strength known on that side, of those with t ≤ `level`."""
        near = {s for s, nll in self._held if nll < self.best.nll + level}
        beyond = sorted(
            (s for s in near if side * (s - self.fitted) > 0), reverse=side > 0
        )
        found = next(filter(is_allowed, beyond), self.fitted)
        between = np.linspace(0, 1, 10)[1:-1] ** 2 * abs(found - self.fitted)
        if found != self.fitted:
            self.has_gaps |= not all(
                map(is_allowed, (min(found, self.fitted) + between).tolist())
            )
        return found

    def fit(self, strength: float | None) -> Maximum:
        fit = self._fits.at(strength, None if strength is None else self.best.theta)
        for theta in self._basins:
            fit = better(fit, self._fits.at(strength, theta))
        fit = self._fits.across(strength, fit)
        # Far outside the interval, where brackets are sought, accuracy is not needed.
        if not fit.converged and (strength is None or fit.nll < self.best.nll + 1e3):
            raise FitError("a fit of the signal strength did not converge")
        return fit

    def statistic(self, strength: float) -> float:
        return self.fit(strength).nll - self.best.nll

    @cached_property
    def q_bkg(self) -> float:
        fit = self.fit(0.0)
        return math.inf if fit.unexplained >= 0 else max(fit.nll - self.best.nll, 0.0)

    def interval(self, level: float) -> tuple[float, float]:
        """The strengths with t ≤ `level`. An open upper end is infinite."""
        if not self.is_visible:
            return 0.0, math.inf
        require_possible(self.likelihood.core, self.best)
        seen, events = self._seen, self._events_at(self.best.theta) or self.events
        # Roots are sought in the distance from the best fit, however small that is.
        step = max(1 / events, self.fitted / math.sqrt(seen))
        # Only a nuisance that can switch the signal off allows far more than was seen.
        reach = max(30 * seen / (step * events), 30)
        start = self.outermost(lambda s: self.statistic(s) < level, 1, level)
        step = max(step, start / math.sqrt(seen))
        upper = start + crossing(
            lambda x: self.statistic(start + x), level, step, 1, reach
        )
        if upper == math.inf:
            upper = self._beyond(start + reach * step, level)
        if upper < math.inf and self._is_hidden(upper):
            upper = math.inf
        return self.lower_end(level), upper

    def _events_at(self, theta: Floats) -> float:
        rates = self.likelihood.core.modifiers.at(theta)
        scaled = self.spectrum.at(rates.variations).counts * rates.scale
        return float(scaled[self.group.bins].sum())

    def _is_hidden(self, strength: float) -> bool:
        """Whether its fit sees a signal only since it stays just beside an anchor."""
        if not self.likelihood.core.variations.n_moving:
            return False
        return not self._events_at(self.fit(strength).theta.round(8))

    def _beyond(self, allowed: float, level: float) -> float:
        """Where nuisances hide most of a signal, what is left may yet end it."""
        for _ in range(_MOST_LEAPS):
            if self._is_hidden(allowed):
                break
            if self.statistic(_LEAP * allowed) > level:
                return crossing(self.statistic, level, allowed, 1)
            allowed *= _LEAP
        return math.inf

    def lower_end(self, level: float) -> float:
        if self.q_bkg <= level:
            return 0.0

        start = self.outermost(lambda s: self.statistic(s) < level, -1, level)

        def below(fall: float) -> float:
            return self.statistic(start * math.exp(-fall))

        return start * math.exp(-crossing(below, level, 1 / math.sqrt(self._seen), 1))
