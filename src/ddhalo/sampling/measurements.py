"""Data sets as vectors of measurements, whose likelihood ratios are linear in them.

Channels are cut into slices, inside which signal and background are flat. So a data set
x is a value for each slice and then the auxiliary data, and up to terms in x alone

    ln L(x | m, θ) = Σ_counts (x ln m − m) + Σ_Gaussian (x m − m²/2) + ln L(aux | θ)
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from ddhalo._types import Floats
from ddhalo.channel.base import Channel
from ddhalo.channel.data import Data
from ddhalo.halo.settings import Settings
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import ModelCore
from ddhalo.signal.spectra import Spectrum


class Hypothesis(NamedTuple):
    means: Floats  # of each slice
    theta: Floats  # around which the auxiliary data are drawn


class Measurements:
    """Those of some channels, cut as finely as a spectrum needs, or else any would."""

    def __init__(
        self,
        core: ModelCore,
        channels: Iterable[Channel],
        spectrum: Spectrum | None = None,
    ) -> None:
        self.core, self.slices = core, {c.name: c.slices(spectrum) for c in channels}
        self.bins = np.concatenate([own.bins for own in self.slices.values()])
        self.widths = np.concatenate([own.widths for own in self.slices.values()])
        #: Each slice's share of its bin, and whether it counts events.
        self.shares = self.widths / self.by_bin(self.widths)[self.bins]
        self.counting = core.counting[self.bins]
        ends = np.cumsum([own.bins.size for own in self.slices.values()]).tolist()
        #: For each channel with events: where its slices are, and their edges in keV.
        self._events = {
            name: (slice(end - own.bins.size, end), own.edges)
            for (name, own), end in zip(self.slices.items(), ends, strict=True)
            if own.edges is not None
        }

    def by_bin(self, values: Floats) -> Floats:
        return np.bincount(self.bins, values, self.core.counting.size).astype(float)

    def spread(self, counts: Floats) -> Floats:
        """From bins to slices."""
        return np.asarray(counts[self.bins] * self.shares)

    def draw(self, hypothesis: Hypothesis, n: int, rng: np.random.Generator) -> Floats:
        """`n` toys, one in each row."""
        means, modifiers = hypothesis.means, self.core.modifiers
        expected = modifiers.expected_aux(hypothesis.theta)
        values = np.empty((n, means.size))
        for kind, law in ((self.counting, rng.poisson), (~self.counting, rng.normal)):
            values[:, kind] = law(means[kind], size=(n, np.count_nonzero(kind)))
        if not expected.size:
            return values
        return np.hstack([values, [modifiers.draw_aux(expected, rng) for _ in values]])

    def expectation(self, hypothesis: Hypothesis) -> Floats:
        """The Asimov data."""
        return np.append(
            hypothesis.means, self.core.modifiers.expected_aux(hypothesis.theta)
        )

    def log_likelihood(
        self, hypotheses: Sequence[Hypothesis], origin: Floats
    ) -> tuple[Floats, Floats]:
        """(A, c) with ln L = A x + c, less the constraints' terms at `origin`."""
        means = np.array([hypothesis.means for hypothesis in hypotheses])
        slopes = np.where(self.counting, np.log(np.maximum(means, 1e-300)), means)
        constants = -np.where(self.counting, means, means**2 / 2).sum(axis=1)
        by_aux, of_aux = self.core.modifiers.aux_log_ratios(
            np.array([origin, *(hypothesis.theta for hypothesis in hypotheses)])
        )
        return np.hstack([slopes, by_aux[1:]]), constants + of_aux[1:]

    def divergences(self, means: Floats, origin: Floats) -> Floats:
        """Twice the Kullback-Leibler divergence from `origin`, in each slice."""
        counts = 2 * kl_div(np.maximum(means, 0.0), np.maximum(origin, 0.0))
        return np.where(self.counting, counts, (means - origin) ** 2)

    def as_vector(self, data: Data) -> Floats:
        values = data.counts[self.bins]
        for name, (own, edges) in self._events.items():
            values[own] = np.histogram(data.events[name], edges)[0]
        return np.append(values, data.aux)

    def as_toy(self, vector: Floats, rng: np.random.Generator) -> Data:
        """With events anywhere in their slices."""
        events = {}
        for name, (own, edges) in self._events.items():
            i = np.repeat(np.arange(edges.size - 1), vector[own].astype(int))
            energies = edges[i] + rng.random(i.size) * np.diff(edges)[i]
            # Rounding must not carry an event into the next bin.
            events[name] = np.sort(np.minimum(energies, np.nextafter(edges[i + 1], 0)))
        values, aux = np.split(vector, [self.bins.size])
        return Data(self.by_bin(values), events, aux)

    def likelihood(
        self, settings: Settings, vector: Floats, *, keep_empty: bool = True
    ) -> Likelihood:
        """If it keeps a row for each empty slice, it can take other data."""
        values, aux = np.split(vector, [self.bins.size])
        centres = {n: (x[1:] + x[:-1]) / 2 for n, (_, x) in self._events.items()}
        weights = {name: values[own] for name, (own, _) in self._events.items()}
        data = Data(self.by_bin(values), centres, aux, weights)
        return Likelihood(self.core, settings, data, keep_empty=keep_empty)
