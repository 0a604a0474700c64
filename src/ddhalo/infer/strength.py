"""Intervals on the strength of a signal whose shape is given."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

from ddhalo._errors import FitError
from ddhalo.infer.diagnosis import Diagnosis
from ddhalo.infer.fit import require_possible
from ddhalo.infer.pvalues import TIE, is_settled, threshold
from ddhalo.likelihood.family import Family
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.physics.halos import Halo
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing
from ddhalo.search.strength import StrengthFits, StrengthToys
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
        for strength in filter(math.isfinite, strengths):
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
        if self.q_bkg <= level:
            return 0.0, upper

        def below(fall: float) -> float:
            return self.statistic(self.fitted * math.exp(-fall))

        fall = crossing(below, level, 1 / math.sqrt(seen), 1)
        return self.fitted * math.exp(-fall), upper

    def _p_value(self, strength: float, cl: float, toys: StrengthToys) -> float:
        """P(t ≥ t_observed), in toys from the best fit at this strength."""
        fit = self.fit(strength)
        if fit.unexplained >= 0:
            return 0.0
        observed, reached, trials = fit.nll - self.best.nll - TIE / 10, 0, 0
        for statistic in toys.statistics(strength, fit.theta):
            reached, trials = reached + (statistic >= observed), trials + 1
            if is_settled(reached, trials, cl):
                break
        return reached / trials

    def calibrated(self, cl: float, n: int, seed: int) -> tuple[float, float]:
        """The Feldman-Cousins interval: the strengths whose p-value exceeds 1 − cl."""
        lower, upper = self.interval(threshold(cl))
        if upper == math.inf and not self.fitted:
            return lower, upper

        toys = StrengthToys(self.likelihood, self.spectrum, self.group, n, seed)

        def p_value(strength: float) -> float:
            return self._p_value(strength, cl, toys)

        if upper < math.inf:
            upper = _edge(p_value, 1 - cl, self.fitted, (upper - self.fitted) / 10)
        if not self.fitted or p_value(0.0) > 1 - cl:
            return 0.0, upper
        return _edge(p_value, 1 - cl, self.fitted, (lower - self.fitted) / 10), upper


def _edge(
    p_value: Callable[[float], float], alpha: float, best: float, step: float
) -> float:
    """The furthest accepted strength in the direction of `step`.

    With counts the p-value is a sawtooth, so the walk goes on until it is well below α.
    """
    inside = best
    for k in range(1, 200):
        strength = best + k * step
        if strength <= 0 or (p := p_value(strength)) < alpha / 2:
            break
        if p > alpha:
            inside = strength
    else:
        return math.inf if step > 0 else 0.0
    outside = max(inside + step, 0.0)
    for _ in range(4):
        middle = (inside + outside) / 2
        inside, outside = (
            (middle, outside) if p_value(middle) > alpha else (inside, middle)
        )
    return (inside + outside) / 2
