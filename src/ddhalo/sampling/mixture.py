"""Toys from a mixture of hypotheses, weighted to stand for the first of them.

With L_k the likelihood of a toy under hypothesis k and π_k that hypothesis's share,

    weight = L_0 / Σ_k π_k L_k ≤ 1/π_0.

This is exact for any hypotheses. Good ones only make the weights more alike.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ddhalo._types import Floats, Ints
from ddhalo.likelihood.data import Data, EventRows
from ddhalo.likelihood.model import ModelCore
from ddhalo.sampling.generator import stream
from ddhalo.signal.binning import bin_of, fine_edges
from ddhalo.signal.columns import step_signals
from ddhalo.signal.rows import Rows


class Hypothesis(NamedTuple):
    means: Floats  # of the count in each slice
    theta: Floats  # around which the auxiliary data are drawn


class Slices:
    """A model's bins, with those of unbinned channels cut to half the resolution.

    Every hypothesis is flat inside a slice, as the background is. So a toy's counts in
    the slices decide its likelihood ratios.
    """

    def __init__(self, core: ModelCore) -> None:
        self.core = core
        #: For each unbinned channel: its first slice, and the slices' edges in keV.
        self._unbinned: dict[str, tuple[int, Floats]] = {}
        bins: list[Ints] = []
        widths, centres = [], [np.zeros(0)]
        for channel in core.channels:
            own = np.arange(channel.bins.start, channel.bins.stop)
            width = np.ones(own.size)
            if channel.unbinned:
                edges = fine_edges(channel, 1)
                self._unbinned[channel.name] = sum(map(len, bins)), edges
                centres.append((edges[1:] + edges[:-1]) / 2)
                own, width = own[bin_of(channel, centres[-1])], np.diff(edges)
            bins.append(own)
            widths.append(width)
        self.bins, self._widths = np.concatenate(bins), np.concatenate(widths)
        #: Each slice's share of its bin.
        self.shares = self._widths / np.bincount(self.bins, self._widths)[self.bins]
        self._centres = np.concatenate(centres)
        self._rows: Rows | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_rows": None}  # compiled rows are quick to make again

    def by_bin(self, values: Floats) -> Floats:
        return np.bincount(self.bins, values).astype(float)

    def rows_at_centres(self, point: Mapping[str, float]) -> Rows:
        """One row for each slice."""
        tables = self.core.tables(point)
        if self._rows is None or self._rows.tables is not tables:
            unbinned = np.zeros(self.core.whole.end_bin, bool)
            for channel in self.core.unbinned:
                unbinned[channel.bins] = True
            bins = self.bins[unbinned[self.bins]]
            events = EventRows(bins, self._centres, np.ones(bins.size))
            nothing = np.zeros(unbinned.size)
            self._rows = Rows(tables, nothing, nothing, *events, True)
        return self._rows

    def signals(self, point: Mapping[str, float], speeds: Floats) -> Floats:
        """The events per unit g̃ up to each speed, as [step, slice]."""
        rows = self.rows_at_centres(point)
        return step_signals(rows, self.core.whole, point, speeds)[0] * self._widths

    def as_data(self, counts: Floats, aux: Floats, rng: np.random.Generator) -> Data:
        events = {}
        for name, (first, edges) in self._unbinned.items():
            own = counts[first : first + edges.size - 1].astype(int)
            slices = np.repeat(np.arange(own.size), own)
            energies = edges[slices] + rng.random(slices.size) * np.diff(edges)[slices]
            # Rounding must not carry an event into the next bin.
            events[name] = np.sort(
                np.minimum(energies, np.nextafter(edges[slices + 1], 0))
            )
        return Data(self.by_bin(counts), events, aux)


class Mixture:
    """The first of `hypotheses` is the hypothesis that the weighted toys stand for."""

    def __init__(
        self, slices: Slices, hypotheses: Sequence[Hypothesis], shares: Floats
    ) -> None:
        self._slices, self._hypotheses = slices, hypotheses
        self._shares = shares / shares.sum()
        # ln(L_k/L_0) is linear in the counts and in the auxiliary data.
        means = np.array([hypothesis.means for hypothesis in hypotheses])
        ratios = np.divide(means, means[0], out=np.ones_like(means), where=means[0] > 0)
        self._by_count = np.log(np.maximum(ratios, 1e-300)).T.copy()
        thetas = np.array([hypothesis.theta for hypothesis in hypotheses])
        self._by_aux, constants = slices.core.modifiers.aux_log_ratios(thetas)
        self._constants = (
            np.log(self._shares) + constants - (means - means[0]).sum(axis=1)
        )

    def draw(self, seed: int, *key: int) -> tuple[Data, float]:
        """The toy that `seed` and `key` stand for, and the logarithm of its weight."""
        rng, modifiers = stream(seed, *key), self._slices.core.modifiers
        chosen = self._hypotheses[rng.choice(self._shares.size, p=self._shares)]
        counts = rng.poisson(chosen.means).astype(float)
        aux = modifiers.draw_aux(modifiers.expected_aux(chosen.theta), rng)
        filled = np.flatnonzero(counts)
        logs = (
            self._constants
            + counts[filled] @ self._by_count[filled]
            + self._by_aux @ aux
        )
        return self._slices.as_data(counts, aux, rng), -float(logsumexp(logs))
