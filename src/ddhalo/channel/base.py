"""What a kind of data answers for. The defaults are for a Poisson count in each bin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from scipy.special import gammaln, kl_div, xlogy

from ddhalo._errors import InputError
from ddhalo._types import Flags, Floats, Ints, Json
from ddhalo.channel.data import Data, EventRows
from ddhalo.detector.cells import Response
from ddhalo.detector.components import Component, Processes, components
from ddhalo.signal.readout import Readout
from ddhalo.signal.spectra import Spectrum
from ddhalo.workspace.axes import Observable, axes_of, energy_edges

#: Completes a toy's values in a channel's bins, in place, and returns any events.
Finish: TypeAlias = Callable[[Floats, np.random.Generator], Floats | None]


class Entry(NamedTuple):
    """One channel of a workspace, as it is written."""

    name: str
    samples: list[Json]
    observation: Json
    detector: Json  # empty for a control region
    observation_field: str  # where those two stand, for messages
    detector_field: str


class Expected(NamedTuple):
    """What a hypothesis gives one channel."""

    spectrum: Spectrum | None
    scale: Floats  # on the signal, in each bin
    signal: Floats
    background: Floats
    unknown: Floats  # the part of an unknown background

    @property
    def total(self) -> Floats:
        return self.signal + self.background + self.unknown


class Slices(NamedTuple):
    """A channel's bins, cut so finely that signal and background are flat in each."""

    bins: Ints  # of the model
    widths: Floats  # keV, or 1 where a slice is a bin
    edges: Floats | None = None  # keV, if it has events
    signal: Floats | None = None  # as [layer, slice], if they were cut for a spectrum


class PyhfBins:
    """How a channel's bins become those of pyhf."""

    are_its_own = True

    def __init__(self, channel: "Channel", data: Data) -> None:
        self.channel, self.observed = channel, data.counts[channel.bins]

    def background(self, data: Any) -> Floats:
        return np.array(data, float)

    def signal(self, spectrum: Spectrum, scale: Floats) -> Floats:
        return np.asarray(spectrum.counts[self.channel.bins] * scale)


@dataclass(frozen=True, eq=False)
class Channel(Readout, ABC):
    #: The key of an observation that holds such data, and the schema of its value.
    key: ClassVar[str] = ""
    schema: ClassVar[Json] = {"type": "array", "items": {"type": "number"}}

    entry: Entry
    source: str  # the workspace's channel that it comes from

    # What it makes of a workspace.

    @classmethod
    def found_in(cls, entry: Entry) -> Entry | None:
        """Its own entry, if that one has such data."""
        return entry if cls.key in entry.observation else None

    @classmethod
    @abstractmethod
    def check(cls, entry: Entry) -> None:
        """Refuse what the schema cannot. The entry is the workspace's."""

    @classmethod
    @abstractmethod
    def describe(cls, entry: Entry) -> tuple[str, str]:
        """A line for people. The entry is the workspace's."""

    @classmethod
    def components_of(cls, detector: Json, processes: Processes) -> list[Component]:
        edges = energy_edges(detector)
        return list(
            components(detector, edges, processes, resolve_events=cls.has_event_rows)
        )

    @abstractmethod
    def observed(self) -> tuple[Floats, Floats | None]:
        """A value for each bin, and any events."""

    @property
    def warnings(self) -> list[str]:
        return []

    @cached_property
    def axes(self) -> tuple[Observable, ...]:
        return axes_of(self.entry.detector)

    @abstractmethod
    def store(self, data: Data, entry: Entry) -> None:
        """Write other data into a copy of the workspace's entry."""

    # Its term of the likelihood.

    def event_rows(self, data: Data) -> EventRows | None:
        return None

    def constant(self, data: Data) -> float:
        """2 Σ ln n!, which pyhf's objective includes."""
        return 2 * float(gammaln(data.counts[self.bins] + 1).sum())

    def saturated(self, data: Data) -> float:
        """The −2 ln L of a perfect fit, without that constant."""
        counts = data.counts[self.bins]
        return 2 * float(np.sum(counts - xlogy(counts, counts)))

    def deviance(self, expected: Expected, data: Data) -> float:
        """2 ln(L_saturated/L) = 2 Σ_bins [μ − n + n ln(n/μ)]."""
        return 2 * float(kl_div(data.counts[self.bins], expected.total).sum())

    def tells_signal(self, headroom: Floats) -> Flags:
        """Whether each bin can tell a signal from an unknown background this large."""
        return np.isfinite(headroom[self.bins])

    @property
    def is_bounded_at_every_energy(self) -> bool:
        """Whether some count limits the signal wherever this channel sees it."""
        return True

    # Toys.

    def sampler(self, expected: Expected) -> tuple[Floats, Finish | None]:
        """The means of a Poisson number for each bin, and what is done with those."""
        return expected.total, None

    def chance_to_repeat(self, data: Data) -> float:
        """At most, that a toy has these very data: Π Poisson(n | n)."""
        return math.exp(-(self.saturated(data) + self.constant(data)) / 2)

    def slices(self, spectrum: Spectrum | None) -> Slices:
        signal = None if spectrum is None else spectrum.layer_counts[:, self.bins]
        return Slices(np.r_[self.bins], np.ones(self.size), None, signal)

    # Results.

    def for_pyhf(self, data: Data, *, keep_shape: bool) -> PyhfBins:
        """With `keep_shape` the bins must resolve the spectrum, for Asimov data."""
        return PyhfBins(self, data)

    def tabulate(self, expected: Expected, data: Data) -> Json:
        """Its entry in each field of a prediction."""
        edges = {} if self.edges is None else {"edges_keV": self.edges}
        return (
            edges
            | ({"axes": self.axes} if self.axes else {})
            | {
                "signal": expected.signal,
                "background": expected.background,
                "unknown": expected.unknown,
                "observed": data.counts[self.bins],
            }
        )

    def acceptances(self, response: Response, cells: Ints) -> Floats:
        """The chance that a recoil in these cells lands in each bin, as [bin, cell]."""
        if response.mixing or len(self.axes) > 1:  # too many to tell apart
            return response.total()[None, cells]
        chances = np.zeros((self.size, cells.size))
        for row, (start, chance) in zip(chances, response.bins, strict=True):
            inside = (cells >= start) & (cells < start + chance.size)
            row[inside] = chance[cells[inside] - start]
        return chances

    def in_energy_bins(
        self, expected: Expected, data: Data, edges_keV: Floats | None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Edges in keV, with the counts, background and signal between them."""
        if edges_keV is not None:
            raise InputError("edges_keV is only for an unbinned channel")
        assert self.edges is not None
        return self.edges, data.counts[self.bins], expected.background, expected.signal
