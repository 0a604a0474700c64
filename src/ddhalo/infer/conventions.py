"""Upper limits as the field publishes them: CLs, expected limits, power constraints.

The asymptotic formulas are those of Cowan, Cranmer, Gross and Vitells
(arXiv:1007.1727). With a(s)² the statistic of the background's Asimov data, the data
are like one Gaussian number N, and for a fitted strength that cannot be negative

    t(s) = (a − N)² if N ≥ 0, and a² − 2aN otherwise.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ddhalo._types import Floats
from ddhalo.infer.pvalues import TIE, threshold
from ddhalo.infer.strength import Strength
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.search.roots import crossing
from ddhalo.search.strength import StrengthToys

#: The quantiles of the expected limit, from −2σ to +2σ.
BANDS = tuple(ndtr(np.arange(-2.0, 3.0)).tolist())
#: Between the strengths at which toys are drawn. Limits are interpolated to about 2%.
_STRIDE = 1.15
_MOST_STRIDES = 150


class Asymptotic:
    """Limits at the level `cl`, from CLs with q̃ or from the two-sided t."""

    def __init__(self, data: Strength, cl: float, *, cls: bool) -> None:
        self._data, self._cl, self._cls = data, cl, cls

    @cached_property
    def _asimov(self) -> Strength:
        data, family = self._data, self._data.family
        core, settings = data.likelihood.core, data.likelihood.settings
        asimov = family.as_data(family.expectation(family.at(0.0, data.fit(0.0).theta)))
        return Strength(Likelihood(core, settings, asimov), family.spectrum, data.group)

    def expected(self, quantile: float) -> float:
        """The limit that this share of background-only experiments would beat."""
        n, level = float(ndtri(quantile)), threshold(self._cl)
        if self._cls:
            root = n - ndtri((1 - self._cl) * quantile)
        else:
            root = n + math.sqrt(level + min(n, 0.0) ** 2)
        return self._asimov.interval(root**2)[1]

    def observed(self) -> tuple[float, float]:
        lower, upper = self._data.interval(threshold(self._cl))
        if not self._cls or upper == math.inf:
            return (0.0 if self._cls else lower), upper
        fitted = self._data.fitted

        def rise(excess: float) -> float:  # −ln CLs
            q = max(self._data.statistic(fitted + excess), 0.0)
            a = math.sqrt(max(self._asimov.statistic(fitted + excess), 1e-12))
            n = a - math.sqrt(q) if q <= a * a else (a * a - q) / (2 * a)
            return float(log_ndtr(n) - log_ndtr(n - a))

        return 0.0, fitted + crossing(
            rise, -math.log1p(-self._cl), upper - fitted, 1, 1e6
        )


def from_toys(
    data: Strength,
    cl: float,
    n: int,
    seed: int,
    quantiles: Sequence[float],
    *,
    cls: bool,
) -> tuple[float, Floats]:
    """The observed upper limit, and quantiles of those of `n` background toys.

    One set of toys at each strength gives the p-value of the data and of every
    background toy. Each one's limit is the last strength at which that is above 1 − cl.
    """
    rough = Asymptotic(data, cl, cls=cls)
    strength = min(rough.expected(BANDS[0]), rough.observed()[1]) / 3
    if strength == math.inf:
        return strength, np.full(len(quantiles), strength)
    signal, background = (
        StrengthToys(data.likelihood, data.spectrum, data.group, n, seed, stream)
        for stream in ((), (0,))
    )
    alpha, origin = 1 - cl, data.fit(0.0).theta
    limits, before = np.full(n + 1, strength), np.ones(n + 1)  # the data come first
    for _ in range(_MOST_STRIDES):
        fit = data.fit(strength)
        own = 0.0 if cls and data.fitted > strength else fit.nll - data.best.nll
        under_b = list(
            background.statistics(strength, origin, truth=0.0, one_sided=cls)
        )
        under_s = list(signal.statistics(strength, fit.theta, one_sided=cls))
        tested = np.array([own, *under_b])
        p = _shares_reaching(under_s, tested)
        if cls:
            p /= np.maximum(_shares_reaching(under_b, tested), 1 / n)
        leaving = (before > alpha) & (p <= alpha)
        way = (before - alpha)[leaving] / (before - p)[leaving]
        limits[leaving] = strength * _STRIDE ** (way - 1)
        limits[p > alpha] = math.inf
        # With counts p is a sawtooth, so go on until it is well below the level.
        wanted = max(quantiles, default=0.0)
        if (
            strength > data.fitted
            and p[0] < alpha / 2
            and np.mean(p[1:] < alpha / 2) >= wanted
        ):
            break
        strength, before = strength * _STRIDE, p
    return float(limits[0]), np.quantile(limits[1:], quantiles, method="inverted_cdf")


def _shares_reaching(toys: list[float], tested: Floats) -> Floats:
    return np.asarray(1 - np.sort(toys).searchsorted(tested - TIE / 10) / len(toys))
