"""The data sets that multiples of one signal can give."""

from collections.abc import Mapping, Sequence

import numpy as np

from ddhalo._types import Floats
from ddhalo.channel.base import Slices
from ddhalo.sampling.measurements import Hypothesis, Measurements
from ddhalo.search.strength import Strength
from ddhalo.signal.readout import Readout
from ddhalo.signal.spectra import Spectrum

#: In ln m. `away` raises no mean by more, so that a far one cannot overflow.
_MOST_RISE = 5.0


class _FlatInSlices(Spectrum):
    """A spectrum whose density in each slice is its mean there."""

    def __init__(self, spectrum: Spectrum, slices: Mapping[str, Slices]) -> None:
        vars(self).update(vars(spectrum), _slices=slices)

    _slices: Mapping[str, Slices]

    def layer_densities(self, channel: Readout, energies: Floats) -> Floats:
        _, widths, edges, signal = self._slices[channel.name]
        assert edges is not None
        places = edges.searchsorted(energies, "right") - 1
        return np.asarray(np.divide(np.asarray(signal), widths)[:, places])


class Family(Measurements):
    """The measurements behind `data`, at any strength of its signal and nuisances."""

    def __init__(self, data: Strength) -> None:
        core = data.likelihood.core
        used = (c for c in core.channels if any(g.holds(c) for g in data.groups))
        super().__init__(core, used, data.spectrum)
        self._signal = np.hstack(
            [np.asarray(own.signal) for own in self.slices.values()]
        )
        #: What its `likelihood` must be fitted with.
        self.spectrum: Spectrum = _FlatInSlices(data.spectrum, self.slices)

    def at(self, strength: float, theta: Floats) -> Hypothesis:
        rates = self.core.modifiers.at(theta)
        signal = self.core.variations.weights(rates.variations) @ self._signal
        signal = np.where(self.counting, np.maximum(signal, 0.0), signal)
        signal *= strength * rates.scale[self.bins]
        rest = rates.background + self.core.unknown_events(self.by_bin(signal), rates)
        return Hypothesis(signal + self.spread(rest), theta)

    def away(self, origin: Hypothesis, other: Hypothesis, times: float) -> Hypothesis:
        """L_origin (L_origin/L_other)^times: a deficit where `other` gains."""
        a, b, modifiers = origin.means, other.means, self.core.modifiers
        both = self.counting & (a > 0) & (b > 0)
        slope = np.log(np.divide(a, b, out=np.ones(a.size), where=both))
        counts = a * np.exp(np.minimum(times * slope, _MOST_RISE))
        theta = origin.theta + times * (origin.theta - other.theta)
        bounds = (
            np.minimum(modifiers.low, origin.theta),
            np.maximum(modifiers.high, origin.theta),
        )
        return Hypothesis(
            np.where(self.counting, counts, a + times * (a - b)),
            np.clip(theta, *bounds),
        )

    def separation(self, a: Hypothesis, b: Hypothesis) -> float:
        """In σ²: 4 Σ_counts (√a − √b)² + Σ_others (a − b)²/σ²."""
        roots = np.sqrt(abs(a.means)) - np.sqrt(abs(b.means))
        steps = np.where(self.counting, 2 * roots, a.means - b.means)
        aux = self.core.modifiers.aux_divergence(b.theta, a.theta)
        return float(steps @ steps + max(aux, 0.0))

    def log_likelihoods(
        self, vectors: Floats, hypotheses: Sequence[Hypothesis], origin: Floats
    ) -> Floats:
        """ln L as [hypothesis, data set], less the constraints' terms at `origin`."""
        slopes, constants = self.log_likelihood(hypotheses, origin)
        return np.asarray(slopes @ vectors.T + constants[:, None])
