"""Intervals on the strength of a signal whose shape is given."""

import math
from collections.abc import Iterable
from functools import cached_property

from ddhalo._errors import FitError
from ddhalo.infer.diagnosis import Diagnosis
from ddhalo.infer.fit import require_possible
from ddhalo.likelihood.family import Family
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.physics.halos import Halo
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing
from ddhalo.search.strength import StrengthFits
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.spectra import Spectrum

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
        self.best = self.fit(None)
        self.fitted = float(self.best.terms[0].drops[0])

    @cached_property
    def family(self) -> Family:
        """The other data sets that this signal could give."""
        return Family(self.likelihood.core, self.spectrum, self._fits.groups)

    def fit(self, strength: float | None) -> Maximum:
        fit = self._fits.at(strength, None if strength is None else self.best.theta)
        # Far outside the interval, where brackets are sought, accuracy is not needed.
        if not fit.converged and (strength is None or fit.nll < self.best.nll + 1e3):
            raise FitError("a fit of the signal strength did not converge")
        return fit

    def diagnose(
        self,
        diagnosis: Diagnosis,
        strengths: Iterable[float],
        halo: Halo | None = None,
        where: str = "",
    ) -> None:
        """Note what the best fit hangs on, and those at these strengths."""
        nuisances = Nuisances(self.likelihood)
        term = self.likelihood.given_halo(self.group, self.spectrum)(None)
        diagnosis.fit(nuisances, self.best, term)
        for strength in sorted(filter(math.isfinite, strengths)):
            diagnosis.fit(nuisances, self.fit(strength)._replace(converged=True))
        diagnosis.signal(self.spectrum, self.best.theta, self.group, where=where)
        if halo is not None:
            diagnosis.halo(halo, self.spectrum, self.group.bins)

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
