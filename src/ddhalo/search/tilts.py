"""The likeliest ways in which a background can fluctuate into a given signal."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import kl_div

from ddhalo._types import Floats
from ddhalo.likelihood.generator import unknown_events
from ddhalo.likelihood.given import GivenSignal
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.mixture import Component, Slices
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing
from ddhalo.signal.rows import Rows

#: Of moving the nuisances and rescaling the signal. More would hardly move a component.
_ROUNDS = 3
#: A signal that needs this many times q in events, beyond the background, is hopeless.
_REACH = 30.0


class Tilts:
    """Components of a mixture, around the background at the nuisances `theta`.

    A fluctuation towards the means m costs exp(−D/2), with D twice the Kullback-Leibler
    divergence of m from the background. It gives q_bkg ≤ D, and equality needs the
    background fit to return `theta`. So the nuisances move against the signal until it
    does, and the signal is scaled to the wanted q_bkg.
    """

    def __init__(self, likelihood: Likelihood, theta: Floats) -> None:
        core = self._core = likelihood.core
        self.slices, self._nuisances = Slices(core), Nuisances(likelihood)
        rates = core.modifiers.at(theta)
        self._slack = rates.slack
        self._scale = rates.scale[self.slices.bins]
        self._totals = rates.background + unknown_events(core, 0 * rates.scale, rates)
        self.background = Component(self._spread(self._totals), theta)
        # Where an unknown background takes up any excess, one adds nothing to q_bkg.
        self._telling = np.isfinite(rates.slack)
        for channel in core.unbinned:
            self._telling[channel.bins] = True
        self._telling = self._telling[self.slices.bins]
        self._term = _counting_term(likelihood, likelihood.corner)
        self._newton = self._nuisances.newton([self._term])

    def _spread(self, counts: Floats) -> Floats:
        return np.asarray(counts[self.slices.bins] * self.slices.shares)

    def _component(self, signal: Floats, theta: Floats) -> Component:
        known = self._core.modifiers.at(theta).background
        left = self._totals - known - self.slices.by_bin(signal)
        means = signal + self._spread(known + np.clip(left, 0, self._slack))
        # A count where the background has none would give the toy no weight.
        return Component(np.where(self.background.means > 0, means, 0.0), theta)

    def _divergences(self, signal: Floats, theta: Floats) -> tuple[float, float]:
        """The q_bkg of a component's mean data, and its D."""
        means, base = self._component(signal, theta).means, self.background
        terms = 2 * kl_div(means, base.means)
        aux = self._core.modifiers.aux_divergence(theta, base.theta)
        unseen = 2 * signal[base.means == 0].sum()
        return terms[self._telling].sum() + aux - unseen, terms.sum() + aux

    def towards(self, signal: Floats, q: float) -> tuple[Component, float] | None:
        """The component of this shape that gives `q`, and its D, if there is one."""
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
                    + (self._refit(self._component(*at(events))) - origin) / events
                )
            events = crossing(
                lambda x: self._divergences(*at(x))[0], q, events, 1, most / events
            )
            if not 0 < events < most:
                return None
        divergence = self._divergences(*at(events))[1]
        return (
            (self._component(*at(events)), divergence)
            if divergence < math.inf
            else None
        )

    def _refit(self, component: Component) -> Floats:
        """The nuisances of the background fit to a component's mean data."""
        self._term.set_counts(self.slices.by_bin(component.means))
        self._newton.objective.set_aux(
            self._core.modifiers.expected_aux(component.theta)
        )
        self._newton.minimise(self.background.theta)
        return self._newton.position()


def _counting_term(likelihood: Likelihood, point: Mapping[str, float]) -> GivenSignal:
    """The background's term with one row for each bin, whether it is binned or not."""
    core = likelihood.core
    bins = np.array([b for c in core.unbinned for b in np.r_[c.bins]], np.intp)
    ones = np.ones(bins.size)
    rows = Rows(
        core.tables(point), core.data.counts, likelihood.slack, bins, ones, ones, True
    )
    return GivenSignal(rows, core.whole)
