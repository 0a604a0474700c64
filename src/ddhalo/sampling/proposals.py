"""The likeliest ways in which a background can fluctuate into a given signal."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.term_fit import TermFit
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.sampling.measurements import Hypothesis, Measurements
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing

#: Of moving the nuisances and rescaling the signal. More would change little.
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
        own = self.measurements = Measurements(core, core.channels)
        self._nuisances, rates = Nuisances(likelihood), core.modifiers.at(theta)
        self._headroom, self._scale = rates.headroom, rates.scale[own.bins]
        self._totals = rates.background + core.unknown_events(0 * rates.scale, rates)
        self.background = Hypothesis(own.spread(self._totals), theta)
        self._possible = (self.background.means > 0) | ~own.counting
        # Where an unknown background takes up any excess, one adds nothing to q_bkg.
        telling = [channel.tells_signal(rates.headroom) for channel in core.channels]
        self._telling = np.concatenate(telling)[own.bins]
        self._is_wave = np.repeat(
            [c.peak_day is not None for c in core.channels],
            [c.size for c in core.channels],
        )[own.bins]
        self._sliced = own.likelihood(
            likelihood.settings, own.expectation(self.background)
        )
        self._term = self._sliced.no_signal(core.whole)
        self._newton = self._nuisances.newton([self._term])

    def signals(
        self, point: Mapping[str, float], halos: Iterable[TermFit]
    ) -> Iterator[Floats]:
        """What each of these halos gives the slices."""
        columns = self._sliced.columns(point)
        for halo in halos:
            steps = columns.signals(halo.speeds)[0] * self.measurements.widths
            waves = halo.drops if halo.waves is None else halo.waves
            yield np.where(self._is_wave, waves @ steps, halo.drops @ steps)

    def _hypothesis(self, signal: Floats, theta: Floats) -> Hypothesis:
        known = self._core.modifiers.at(theta).background
        left = self._totals - known - self.measurements.by_bin(signal)
        means = signal + self.measurements.spread(
            known + np.clip(left, 0, self._headroom)
        )
        # A count where the background has none would give the toy no weight.
        return Hypothesis(np.where(self._possible, means, 0.0), theta)

    def _divergences(self, signal: Floats, theta: Floats) -> tuple[float, float]:
        """The q_bkg of a hypothesis's mean data, and its D."""
        means, base = self._hypothesis(signal, theta).means, self.background
        terms = self.measurements.divergences(means, base.means)
        aux = self._core.modifiers.aux_divergence(theta, base.theta)
        unseen = 2 * signal[~self._possible].sum()
        return terms[self._telling].sum() + aux - unseen, terms.sum() + aux

    def towards(self, signal: Floats, q: float) -> tuple[Hypothesis, float] | None:
        """The hypothesis of this shape that gives `q`, and its D, if there is one."""
        signal, origin = signal * self._scale, self.background.theta
        if not (total := signal[self.measurements.counting].sum()) > 0:
            return None
        signal, drift = signal / total, np.zeros(origin.size)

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
        self._term.set_counts(hypothesis.means)
        self._newton.objective.set_aux(
            self._core.modifiers.expected_aux(hypothesis.theta)
        )
        self._newton.minimise(self.background.theta)
        return self._newton.position()
