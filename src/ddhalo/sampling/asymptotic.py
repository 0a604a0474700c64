"""Upper limits as the field publishes them: CLs, expected limits, power constraints.

The asymptotic formulas are those of Cowan, Cranmer, Gross and Vitells
(arXiv:1007.1727). With a(s)² the statistic of the background's Asimov data, the data
are like one Gaussian number N, and for a fitted strength that cannot be negative

    t(s) = (a − N)² if N ≥ 0, and a² − 2aN otherwise.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ddhalo.sampling.family import Family
from ddhalo.sampling.pvalues import threshold
from ddhalo.search.roots import crossing
from ddhalo.search.strength import Strength

#: The quantiles of the expected limit, from −2σ to +2σ.
BANDS = tuple(ndtr(np.arange(-2.0, 3.0)).tolist())


class Asymptotic:
    """Limits at the level `cl`, from CLs with q̃ or from the two-sided t."""

    def __init__(self, data: Strength, cl: float, *, cls: bool) -> None:
        self._data, self._cl, self._cls = data, cl, cls

    @cached_property
    def asimov(self) -> Strength:
        """The data that the background's fit expects."""
        data, family = self._data, Family(self._data)
        asimov = family.expectation(family.at(0.0, data.fit(0.0).theta))
        likelihood = family.likelihood(
            data.likelihood.settings, asimov, keep_empty=False
        )
        return Strength(likelihood, family.spectrum, data.group)

    def expected(self, quantile: float) -> float:
        """The limit that this share of background-only experiments would beat."""
        n, level = float(ndtri(quantile)), threshold(self._cl)
        if self._cls:
            root = n - ndtri((1 - self._cl) * quantile)
        else:
            root = n + math.sqrt(level + min(n, 0.0) ** 2)
        return self.asimov.interval(root**2)[1]

    def observed(self) -> tuple[float, float]:
        lower, upper = self._data.interval(threshold(self._cl))
        if not self._cls or upper == math.inf:
            return (0.0 if self._cls else lower), upper
        fitted = self._data.fitted

        level = -math.log1p(-self._cl)

        def rise(strength: float) -> float:  # −ln CLs
            q = max(self._data.statistic(strength), 0.0)
            a = math.sqrt(max(self.asimov.statistic(strength), 1e-12))
            n = a - math.sqrt(q) if q <= a * a else (a * a - q) / (2 * a)
            return float(log_ndtr(n) - log_ndtr(n - a))

        start = self._data.outermost(lambda s: rise(s) < level, 1, 4 * level)
        return 0.0, start + crossing(
            lambda x: rise(start + x), level, upper - fitted, 1, 1e6
        )
