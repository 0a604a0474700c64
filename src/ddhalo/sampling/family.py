"""The data sets that multiples of one signal can give, as vectors of measurements.

An unbinned channel is cut into cells, inside which signal and background are flat. So
a data set x is a count for each cell, any amplitudes, and the auxiliary data, and

    ln L(x | m, θ) = Σ_counts (x ln m − m) + Σ_amplitudes (x m − m²/2) + ln L(aux | θ)

up to terms in x alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.likelihood.data import Data
from ddhalo.sampling.generator import unknown_events
from ddhalo.sampling.mixture import Hypothesis
from ddhalo.search.strength import Strength
from ddhalo.signal.binning import bin_of, fine_edges
from ddhalo.signal.channels import Channel
from ddhalo.signal.spectra import Spectrum

#: Of each half σ. Cells of σ/16 lose 0.3% of the information in the steepest spectra.
_PARTS = 8
#: Cells are joined while the signal changes by less than this share, and by less than
#: the second share of its change over the bin, which a free background leaves to tell.
_FLAT, _FLAT_IN_BIN = 0.05, 0.02
#: Below this share of its top in a bin, the signal's shape no longer matters.
_FAINT = 1e-6
#: In ln m. `away` raises no mean by more, so that a far one cannot overflow.
_MOST_RISE = 5.0


class _Cells(NamedTuple):
    edges: Floats  # keV
    centres: Floats
    bins: Ints  # of the model
    shares: Floats  # of each cell in its bin's width
    events: Floats  # of the signal, as [layer, cell]


def _cells(channel: Channel, spectrum: Spectrum) -> _Cells:
    edges = fine_edges(channel, _PARTS)
    centres = (edges[1:] + edges[:-1]) / 2
    bins = bin_of(channel, centres)
    densities = spectrum.layer_densities(channel, centres)
    events, firsts = densities * np.diff(edges), []
    for b in np.unique(bins):
        own = slice(*bins.searchsorted([b, b + 1]))
        # A fit takes a bin's total from `layer_counts`. If the cells summed to a share
        # δ more, S events of signal would lower −2 ln L by 2δS, however large S is.
        exact = spectrum.layer_counts[:, channel.bins.start + b, None]
        events[:, own] /= np.maximum(events[:, own].sum(1, keepdims=True), 1e-300)
        events[:, own] *= exact
        floor = _FAINT * densities[:, own].max(axis=1, keepdims=True) + 1e-300
        change = abs(np.diff(np.log(densities[:, own] + floor))).max(axis=0)
        path = np.append(0, np.cumsum(change))
        steps = path // (min(_FLAT, _FLAT_IN_BIN * path[-1]) or 1.0)
        firsts.append(own.start + np.unique(steps, return_index=True)[1])
    first = np.concatenate(firsts)
    edges, bins = np.append(edges[first], edges[-1]), bins[first]
    widths = np.diff(edges)
    return _Cells(
        edges,
        edges[:-1] + widths / 2,
        bins + channel.bins.start,
        widths / np.bincount(bins, widths)[bins],
        np.add.reduceat(events, first, axis=1),
    )


class _FlatInCells(Spectrum):
    """A spectrum whose density in each cell is its mean there."""

    def __init__(self, spectrum: Spectrum, cells: dict[str, _Cells]) -> None:
        vars(self).update(vars(spectrum))
        self._flat = {
            name: (own.edges, own.events / np.diff(own.edges))
            for name, own in cells.items()
        }

    def layer_densities(self, channel: Channel, energies: Floats) -> Floats:
        edges, densities = self._flat[channel.name]
        return densities[:, edges.searchsorted(energies, side="right") - 1]


class Family:
    """The measurements behind `data`, at any strength of its signal and nuisances."""

    def __init__(self, data: Strength) -> None:
        core, spectrum, groups = data.likelihood.core, data.spectrum, data.groups
        self._core, self._cells = core, dict[str, _Cells]()
        self._places: dict[str, slice] = {}
        bins, shares, events = list[Ints](), [], []
        for channel in core.channels:
            if not any(group.holds(channel) for group in groups):
                continue
            first = sum(map(len, bins))
            if channel.unbinned:
                own = self._cells[channel.name] = _cells(channel, spectrum)
                self._places[channel.name] = slice(first, first + own.bins.size)
                bins.append(own.bins)
                shares.append(own.shares)
                events.append(own.events)
            else:
                bins.append(np.r_[channel.bins])
                shares.append(np.ones(bins[-1].size))
                events.append(spectrum.layer_counts[:, channel.bins])
        self._bins, self._shares = np.concatenate(bins), np.concatenate(shares)
        self._events, self._counting = np.hstack(events), core.counting[self._bins]
        #: What the data of `as_data` must be fitted with.
        self.spectrum: Spectrum = _FlatInCells(spectrum, self._cells)

    def _by_bin(self, values: Floats) -> Floats:
        return np.bincount(self._bins, values, self._core.counting.size).astype(float)

    def at(self, strength: float, theta: Floats) -> Hypothesis:
        rates = self._core.modifiers.at(theta)
        signal = self._core.variations.weights(rates.variations) @ self._events
        signal = np.where(self._counting, np.maximum(signal, 0.0), signal)
        signal *= strength * rates.scale[self._bins]
        rest = rates.background + unknown_events(
            self._core, self._by_bin(signal), rates
        )
        return Hypothesis(signal + rest[self._bins] * self._shares, theta)

    def away(self, origin: Hypothesis, other: Hypothesis, times: float) -> Hypothesis:
        """L_origin (L_origin/L_other)^times: a deficit where `other` gains."""
        a, b, modifiers = origin.means, other.means, self._core.modifiers
        both = self._counting & (a > 0) & (b > 0)
        slope = np.log(np.divide(a, b, out=np.ones(a.size), where=both))
        counts = a * np.exp(np.minimum(times * slope, _MOST_RISE))
        theta = origin.theta + times * (origin.theta - other.theta)
        bounds = (
            np.minimum(modifiers.low, origin.theta),
            np.maximum(modifiers.high, origin.theta),
        )
        return Hypothesis(
            np.where(self._counting, counts, a + times * (a - b)),
            np.clip(theta, *bounds),
        )

    def separation(self, a: Hypothesis, b: Hypothesis) -> float:
        """In σ²: 4 Σ_counts (√a − √b)² + Σ_others (a − b)²/σ²."""
        roots = np.sqrt(abs(a.means)) - np.sqrt(abs(b.means))
        steps = np.where(self._counting, 2 * roots, a.means - b.means)
        aux = self._core.modifiers.aux_divergence(b.theta, a.theta)
        return float(steps @ steps + max(aux, 0.0))

    def log_likelihoods(
        self, vectors: Floats, hypotheses: Sequence[Hypothesis], origin: Floats
    ) -> Floats:
        """ln L as [hypothesis, data set], less the constraints' terms at `origin`."""
        means = np.array([hypothesis.means for hypothesis in hypotheses])
        slopes = np.where(self._counting, np.log(np.maximum(means, 1e-300)), means)
        constants = -np.where(self._counting, means, means**2 / 2).sum(axis=1)
        by_aux, of_aux = self._core.modifiers.aux_log_ratios(
            np.array([origin, *(hypothesis.theta for hypothesis in hypotheses)])
        )
        slopes, constants = np.hstack([slopes, by_aux[1:]]), constants + of_aux[1:]
        return np.asarray(slopes @ vectors.T + constants[:, None])

    def draw(self, hypothesis: Hypothesis, n: int, rng: np.random.Generator) -> Floats:
        """`n` toys, one in each row."""
        means, modifiers = hypothesis.means, self._core.modifiers
        expected = modifiers.expected_aux(hypothesis.theta)
        values = np.empty((n, means.size))
        for kind, law in ((self._counting, rng.poisson), (~self._counting, rng.normal)):
            values[:, kind] = law(means[kind], size=(n, np.count_nonzero(kind)))
        if not expected.size:
            return values
        return np.hstack([values, [modifiers.draw_aux(expected, rng) for _ in values]])

    def expectation(self, hypothesis: Hypothesis) -> Floats:
        """The Asimov data."""
        return np.append(
            hypothesis.means, self._core.modifiers.expected_aux(hypothesis.theta)
        )

    def as_vector(self, data: Data) -> Floats:
        values = data.counts[self._bins]
        for name, cells in self._cells.items():
            values[self._places[name]] = np.histogram(data.events[name], cells.edges)[0]
        return np.append(values, data.aux)

    def as_data(self, vector: Floats) -> Data:
        """With one weighted event in each occupied cell."""
        values, aux = vector[: self._bins.size], vector[self._bins.size :]
        events = {channel.name: np.zeros(0) for channel in self._core.unbinned}
        weights = {}
        for name, cells in self._cells.items():
            own = values[self._places[name]]
            events[name], weights[name] = cells.centres[own > 0], own[own > 0]
        return Data(self._by_bin(values), events, aux, weights)
