"""Fits of the strength of a given signal, and intervals on it."""

import math
from functools import cached_property

from ddhalo._errors import FitError
from ddhalo._types import Floats
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.likelihood.data import Data
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.search.maximum import Maximum, require_possible
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.spectra import Spectrum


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

    @property
    def strength(self) -> float:
        """That of the last fit."""
        return self._signal.strength

    def take(self, data: Data) -> None:
        """Turn to other binned data. The likelihood must have kept its empty bins."""
        for term in self._terms:
            term.set_counts(data.counts)
        self._newton.objective.set_aux(data.aux)

    def at(self, strength: float | None, start: Floats | None = None) -> Maximum:
        """With the nuisances profiled. A strength of None floats."""
        self._signal.hold(strength)
        start = self._nuisances.start if start is None else start
        return self._nuisances.minimise(self._newton, start)

    def nll(self, strength: float | None, start: Floats) -> tuple[float, bool]:
        """The value of `at` and whether it converged, without the cost of the rest."""
        self._signal.hold(strength)
        nll, gap, in_doubt = self._newton.minimise(start)
        if not in_doubt and gap < GAP_LIMIT and math.isfinite(nll):
            return nll, True
        fit = self.at(strength, start)
        return fit.nll, fit.converged


#: Below this many events, per unit of the spectrum, nothing is seen.
_INVISIBLE = 1e-200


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
        self.best = self.fit(None)
        self.fitted = float(self.best.terms[0].drops[0])

    def fit(self, strength: float | None) -> Maximum:
        fit = self._fits.at(strength, None if strength is None else self.best.theta)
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
        if self.events < _INVISIBLE:
            return 0.0, math.inf
        require_possible(self.likelihood.core, self.best)
        rates = self.likelihood.core.modifiers.at(self.best.theta)
        seen = self.likelihood.data.counts.sum() + 10
        scaled = self.spectrum.at(rates.variations).counts * rates.scale
        events = float(scaled[self.group.bins].sum()) or self.events
        # Roots are sought in the distance from the best fit, however small that is.
        step = max(1 / events, self.fitted / math.sqrt(seen))
        # Only a nuisance that can switch the signal off allows far more than was seen.
        reach = max(30 * seen / (step * events), 30)
        upper = self.fitted + crossing(
            lambda x: self.statistic(self.fitted + x), level, step, 1, reach
        )
        return self.lower_end(level), upper

    def lower_end(self, level: float) -> float:
        if self.q_bkg <= level:
            return 0.0

        def below(fall: float) -> float:
            return self.statistic(self.fitted * math.exp(-fall))

        seen = self.likelihood.data.counts.sum() + 10
        return self.fitted * math.exp(-crossing(below, level, 1 / math.sqrt(seen), 1))
