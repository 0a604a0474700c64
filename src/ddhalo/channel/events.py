"""Single events, by their detected energies: an extended unbinned likelihood.

    ln L = Σ_events ln[s(E) + b(E)] − Σ_bins (s + b)

The background is flat inside each bin, and the signal has its own shape.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import kl_div

from ddhalo._errors import InputError
from ddhalo._types import Flags, Floats, Ints, Json
from ddhalo.channel.base import Channel, Entry, Expected, Finish, PyhfBins, Slices
from ddhalo.channel.condense import condensed
from ddhalo.channel.data import Data, EventRows
from ddhalo.detector.cells import Response
from ddhalo.readers.histograms import MAX_EVENTS
from ddhalo.signal.binning import bin_of, fine_edges, probes, rebinned
from ddhalo.signal.spectra import Spectrum
from ddhalo.workspace.checks import MAX_BINS
from ddhalo.workspace.responses import responses_of
from ddhalo.workspace.schema import NUMBER_OR_ROW

#: Of each half σ. Slices of σ/16 lose 0.3% of the information in the steepest spectra.
_PARTS = 8


#: Slices are joined while the signal changes by less than this share, and by less than
#: the second share of its change over the bin, which a free background leaves to tell.
_FLAT, _FLAT_IN_BIN = 0.05, 0.02


#: Below this share of its top in a bin, the signal's shape no longer matters.
_FAINT = 1e-6


def cells_for(events: int) -> int:
    """Moore's rule 2 n^⅖ for a test of fit, but with five events or more in a cell."""
    return max(min(math.ceil(2 * events**0.4), events // 5), 1)


@dataclass(frozen=True, eq=False)
class Unbinned:
    """An unbinned channel's events, and its signal against detected energy."""

    events_keV: Floats  #: the detected energy of each
    energy_keV: Floats  #: a fine grid of detected energies
    signal_per_keV: Floats  #: the density of signal events on it


class Events(Channel):
    key, has_event_rows = "events", True
    schema: ClassVar[Json] = {"type": "array", "items": NUMBER_OR_ROW}
    edges: Floats

    @classmethod
    def found_in(cls, entry: Entry) -> Entry | None:
        return None if "axes" in entry.detector else super().found_in(entry)

    @classmethod
    def check(cls, entry: Entry) -> None:
        if list in map(type, entry.observation["events"]):
            raise InputError(
                f"{entry.observation_field}.events: rows of numbers need a detector "
                "with axes"
            )
        if len(entry.observation["events"]) > MAX_EVENTS:
            field = f"{entry.observation_field}.events"
            raise InputError(f"{field}: more than the limit of {MAX_EVENTS:,}")
        if not entry.detector:
            raise InputError(
                f"observations: events of {entry.name!r} need a detector with edges_keV"
            )
        for field, response in responses_of(entry.detector).items():
            if response["type"] != "gaussian":
                raise InputError(
                    f"{entry.detector_field}.{field}.type: {response['type']} needs "
                    "binned data, not events"
                )

    @classmethod
    def describe(cls, entry: Entry) -> tuple[str, str]:
        return "events", f"{len(entry.observation['events'])}, unbinned"

    def _counts(self, energies: Floats) -> Floats:
        return np.bincount(bin_of(self, energies), None, self.size).astype(float)

    @cached_property
    def _inside(self) -> Floats:
        energies = np.sort(np.array(self.entry.observation["events"], float))
        return energies[slice(*energies.searchsorted(self.edges[[0, -1]]))]

    def observed(self) -> tuple[Floats, Floats]:
        return self._counts(self._inside), self._inside

    @property
    def warnings(self) -> list[str]:
        size = len(self.entry.observation["events"])
        return [
            f"channel {self.name!r}: {size - self._inside.size} of {size} events lie "
            f"outside the window [{self.edges[0]:g}, {self.edges[-1]:g}) keV and are "
            "left out"
        ] * (self._inside.size < size)

    def store(self, data: Data, entry: Entry) -> None:
        if self.name not in data.events:
            raise InputError(
                f"channel {self.name!r} is unbinned, and Asimov data exist only for "
                "binned models, since a workspace's events have no weights"
            )
        entry.observation["events"] = data.events[self.name].tolist()

    def event_rows(self, data: Data) -> EventRows | None:
        energies = data.events.get(self.name, np.zeros(0))
        weights, (places, widths) = data.weights.get(self.name), self._probes
        if weights is not None:  # such events are slices, and must stay the only rows
            places = places[:0]
        elif energies.size:
            energies, weights = condensed(self, energies)
        else:
            weights = energies
        rows: tuple[Floats, ...] = energies, weights, 0 * energies
        if places.size:
            table = np.hstack([rows, [places, 0 * places, widths]])
            rows = tuple(table.take(table[0].argsort(kind="stable"), axis=1))
        if not rows[0].size:
            return None
        return EventRows(bin_of(self, rows[0]) + self.bins.start, *rows)

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        return probes(self)

    def constant(self, data: Data) -> float:
        return 0.0

    def saturated(self, data: Data) -> float:
        return -math.inf if data.counts[self.bins].any() else 0.0

    def chance_to_repeat(self, data: Data) -> float:
        return float(not data.counts[self.bins].any())

    def tells_signal(self, headroom: Floats) -> Flags:
        return np.ones(self.size, bool)  # by its shape

    def _signal_between(self, expected: Expected, edges: Floats) -> Floats:
        if expected.spectrum is None:
            return np.zeros(edges.size - 1)
        scale = expected.scale[bin_of(self, edges[:-1])]
        return np.asarray(scale * expected.spectrum.finely_binned(self, edges))

    @cached_property
    def _fine_edges(self) -> Floats:
        return fine_edges(self, _PARTS)

    def _below(self, expected: Expected) -> Floats:
        """The events that are expected below each of the fine edges."""
        edges = self._fine_edges
        events = rebinned(expected.background + expected.unknown, self.edges, edges)
        return np.append(0, np.cumsum(events + self._signal_between(expected, edges)))

    def deviance(self, expected: Expected, data: Data) -> float:
        """That of counts, in cells of energy that each expect as many events."""
        events, below = data.events[self.name], self._below(expected)
        cells = cells_for(events.size)
        shares = np.interp(events, self._fine_edges, below) / (below[-1] or 1.0)
        counts = np.histogram(shares, cells, (0, 1))[0]
        return 2 * float(kl_div(counts, below[-1] / cells).sum())

    def sampler(self, expected: Expected) -> tuple[Floats, Finish]:
        """The first bin draws the total, and the energies are by inverse transform."""
        edges, below = self._fine_edges, self._below(expected)
        if below[-1] > MAX_EVENTS:
            raise InputError(f"toys would exceed the limit of {MAX_EVENTS:,} events")

        def finish(counts: Floats, rng: np.random.Generator) -> Floats:
            energies = rng.random(int(counts[0]))
            if energies.size:
                energies.sort()
                energies = np.interp(energies * below[-1], below, edges)
                counts[:] = self._counts(energies)
            return energies

        return below[-1] * (np.arange(self.size) == 0), finish

    def slices(self, spectrum: Spectrum | None) -> Slices:
        """Of half the resolution, or as fine as this spectrum needs."""
        edges = fine_edges(self, 1 if spectrum is None else _PARTS)
        centres = (edges[1:] + edges[:-1]) / 2
        bins = bin_of(self, centres) + self.bins.start
        if spectrum is None:
            return Slices(bins, np.diff(edges), edges)
        densities = spectrum.layer_densities(self, centres)
        events, firsts = densities * np.diff(edges), []
        for b in np.unique(bins):
            own = slice(*bins.searchsorted([b, b + 1]))
            # A fit takes a bin's total from `layer_counts`. If the slices summed to a
            # share δ more, S events of signal would lower −2 ln L by 2δS.
            events[:, own] /= np.maximum(events[:, own].sum(1, keepdims=True), 1e-300)
            events[:, own] *= spectrum.layer_counts[:, b, None]
            floor = _FAINT * densities[:, own].max(axis=1, keepdims=True) + 1e-300
            change = abs(np.diff(np.log(densities[:, own] + floor))).max(axis=0)
            path = np.append(0, np.cumsum(change))
            steps = path // (min(_FLAT, _FLAT_IN_BIN * path[-1]) or 1.0)
            firsts.append(own.start + np.unique(steps, return_index=True)[1])
        first = np.concatenate(firsts)
        edges = np.append(edges[first], edges[-1])
        return Slices(
            bins[first], np.diff(edges), edges, np.add.reduceat(events, first, axis=1)
        )

    def for_pyhf(self, data: Data, *, keep_shape: bool) -> PyhfBins:
        return _NarrowBins(self, data, keep_shape)

    def tabulate(self, expected: Expected, data: Data) -> Json:
        assert expected.spectrum is not None
        edges = fine_edges(self, 2)
        energy = (edges[1:] + edges[:-1]) / 2
        density = expected.scale[bin_of(self, energy)] * expected.spectrum.density(
            self, energy
        )
        own = Unbinned(data.events[self.name], energy, density)
        return super().tabulate(expected, data) | {"unbinned": own}

    def acceptances(self, response: Response, cells: Ints) -> Floats:
        return response.total()[None, cells]

    def in_energy_bins(
        self, expected: Expected, data: Data, edges_keV: Floats | None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        events, fine = data.events[self.name], self._fine_edges
        edges = self._default_edges(events) if edges_keV is None else edges_keV
        if edges.size < 2 or np.any(
            np.diff([self.edges[0], *edges, self.edges[-1]]) < 0
        ):
            raise InputError("edges_keV must rise and lie inside the window")
        return (
            edges,
            np.diff(events.searchsorted(edges)).astype(float),
            rebinned(expected.background, self.edges, edges),
            rebinned(self._signal_between(expected, fine), fine, edges),
        )

    def _default_edges(self, events: Floats) -> Floats:
        """Up to twelve bins of at least 10σ, from the threshold to the last event."""
        (low, high), response = self.edges[[0, -1]], self.components[0].response
        assert response.sigma is not None
        span = events.max(initial=low) - low
        sigma = float(np.interp(low, response.quenched, response.sigma))
        width = max(10 * sigma, span / 11)
        return np.unique(np.minimum(low + width * np.arange(span // width + 2), high))


class _NarrowBins(PyhfBins):
    """A narrow bin with one count at each event, and empty bins for the rest.

    Their Poisson terms are the extended likelihood times a constant.
    """

    are_its_own = False

    def __init__(self, channel: Events, data: Data, keep_shape: bool) -> None:
        self.channel, self._keep_shape = channel, keep_shape
        self._edges, self._fine = channel.edges, fine_edges(channel, 1)
        self._events = data.events[channel.name]
        if self._events.size > MAX_BINS:
            raise InputError(f"more than the limit of {MAX_BINS:,} unbinned events")
        self._bins = bin_of(channel, self._events)
        # So narrow that these bins add under 1e-6 events to the expectation.
        typical = min(np.diff(self._edges).min(), np.median(np.diff(self._fine)))
        self._width = 1e-6 * typical / (self._events.size + 1) ** 2
        self.observed = self._joined(1 / self._width, 0 * self._fine[1:]).round()

    def _joined(self, density: Any, rest: Floats) -> Floats:
        narrow = np.broadcast_to(density * self._width, self._events.shape)
        return np.append(narrow, rest if self._keep_shape else rest.sum())

    def background(self, data: Any) -> Floats:
        counts = np.array(data, float)
        density = (counts / np.diff(self._edges))[self._bins]
        return self._joined(density, rebinned(counts, self._edges, self._fine))

    def signal(self, spectrum: Spectrum, scale: Floats) -> Floats:
        density = spectrum.density(self.channel, self._events) * scale[self._bins]
        rest = spectrum.finely_binned(self.channel, self._fine)
        return self._joined(
            density, rest * scale[bin_of(self.channel, self._fine[:-1])]
        )
