"""The likeliest ways in which a background can fluctuate into a given signal."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import kl_div

from ddhalo._types import Floats
from ddhalo.halo.given_term import GivenTerm
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.sampling.generator import unknown_events
from ddhalo.sampling.mixture import Hypothesis, Slices
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing
from ddhalo.signal.rows import Rows

#: Of moving the nuisances and rescaling the signal. More would hardly move a
#: hypothesis.
_ROUNDS = 3
#: A signal that needs this many times q in events, beyond the background, is hopeless.
_REACH = 30.0


class Proposals:
    """Hypotheses of a mixture, around the background at the nuisances `theta`.

    A fluctuation towards the means m costs exp(−D/2), with D twice the Kullback-Leibler
    divergence of m from the background. It gives q_bkg ≤ D, and equality needs the
    background fit to return `theta`. So the nuisances move against the signal until it
    does, and the signal is scaled to the wanted q_bkg.
    """

    def __init__(self, likelihood: Likelihood, theta: Floats) -> None:
        core = self._core = likelihood.core
        self.slices, self._nuisances = Slices(core), Nuisances(likelihood)
        rates = core.modifiers.at(theta)
        self._headroom = rates.headroom
        self._scale = rates.scale[self.slices.bins]
        self._totals = rates.background + unknown_events(core, 0 * rates.scale, rates)
        self.background = Hypothesis(self._spread(self._totals), theta)
        # Where an unknown background takes up any excess, one adds nothing to q_bkg.
        self._telling = np.isfinite(rates.headroom)
        for channel in core.unbinned:
            self._telling[channel.bins] = True
        self._telling = self._telling[self.slices.bins]
        self._term = _counting_term(likelihood, likelihood.corner)
        self._newton = self._nuisances.newton([self._term])

    def _spread(self, counts: Floats) -> Floats:
        return np.asarray(counts[self.slices.bins] * self.slices.shares)

    def _hypothesis(self, signal: Floats, theta: Floats) -> Hypothesis:
        known = self._core.modifiers.at(theta).background
        left = self._totals - known - self.slices.by_bin(signal)
        means = signal + self._spread(known + np.clip(left, 0, self._headroom))
        # A count where the background has none would give the toy no weight.
        return Hypothesis(np.where(self.background.means > 0, means, 0.0), theta)

    def _divergences(self, signal: Floats, theta: Floats) -> tuple[float, float]:
        """The q_bkg of a hypothesis's mean data, and its D."""
        means, base = self._hypothesis(signal, theta).means, self.background
        terms = 2 * kl_div(means, base.means)
        aux = self._core.modifiers.aux_divergence(theta, base.theta)
        unseen = 2 * signal[base.means == 0].sum()
        return terms[self._telling].sum() + aux - unseen, terms.sum() + aux

    def towards(self, signal: Floats, q: float) -> tuple[Hypothesis, float] | None:
        """The hypothesis of this shape that gives `q`, and its D, if there is one."""
        signal, origin = signal * self._scale, self.background.theta
        if not signal.sum() > 0:
            return None
        signal, drift = signal / signal.sum(), np.zeros(origin.size)

        def at(events: float) -> tuple[Floats, Floats]:
            return events * signal, self._nuisances.clipped(origin - events * drift)

        events, most = q, _REACH * (q + self._totals.sum())
        for turn in range(_ROUNDS if self._nuisances.any_free else 1):
            if turn:
                drift = (
                    drift
                    + (self._refit(self._hypothesis(*at(events))) - origin) / events
                )
            events = crossing(
                lambda x: self._divergences(*at(x))[0], q, events, 1, most / events
            )
            if not 0 < events < most:
                return None
        divergence = self._divergences(*at(events))[1]
        return (
            (self._hypothesis(*at(events)), divergence)
            if divergence < math.inf
            else None
        )

    def _refit(self, hypothesis: Hypothesis) -> Floats:
        """The nuisances of the background fit to a hypothesis's mean data."""
        self._term.set_counts(self.slices.by_bin(hypothesis.means))
        self._newton.objective.set_aux(
            self._core.modifiers.expected_aux(hypothesis.theta)
        )
        self._newton.minimise(self.background.theta)
        return self._newton.position()


def _counting_term(likelihood: Likelihood, point: Mapping[str, float]) -> GivenTerm:
    """The background's term with one row for each bin, whether it is binned or not."""
    core = likelihood.core
    bins = np.array([b for c in core.unbinned for b in np.r_[c.bins]], np.intp)
    ones = np.ones(bins.size)
    rows = Rows(
        core.tables(point),
        core.data.counts,
        likelihood.headroom,
        bins,
        ones,
        ones,
        True,
    )
    return GivenTerm(rows, core.whole)
