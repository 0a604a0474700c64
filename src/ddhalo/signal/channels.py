"""The channels of a model, laid out along one list of bins."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ddhalo._errors import located
from ddhalo._types import Floats, Json
from ddhalo.detector.components import Component, components
from ddhalo.signal.amplitudes import Modulation, in_errors
from ddhalo.workspace.checks import PER_BIN_MODIFIERS, bin_counts, detectors


class Anchor(NamedTuple):
    """The detector at one value of a nuisance."""

    variation: str
    at: float
    components: list[Component]


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    experiment: str | None  # None for a control region
    bins: slice
    edges: Floats | None  # keV
    unbinned: bool
    components: list[Component]
    scaled_by_bin: bool  # whether a modifier scales the signal differently in each bin
    anchors: list[Anchor]
    modulation: Modulation | None = None  # if its bins hold amplitudes

    @property
    def layers(self) -> list[Component]:
        """The detector's own components, and then those of each anchor."""
        return self.components + [
            c for anchor in self.anchors for c in anchor.components
        ]


class ChannelGroup(NamedTuple):
    """Some channels, as a run of bins and the run of components that feed them."""

    first_bin: int
    end_bin: int
    first_component: int
    end_component: int

    @property
    def bins(self) -> slice:
        return slice(self.first_bin, self.end_bin)

    def holds(self, channel: Channel) -> bool:
        return bool(self.first_bin <= channel.bins.start < self.end_bin)


def _components(entry: Json, unbinned: bool) -> list[Component]:
    parts = components(entry, unbinned=unbinned)
    if "amplitudes" not in entry:
        return parts
    edges = np.array(entry["edges_keV"], float)
    return [in_errors(part, edges, entry["amplitudes"].error) for part in parts]


def lay_out(spec: Json, default_experiment: str) -> list[Channel]:
    """Sort the channels by experiment and name, with control regions last.

    The order depends neither on that of the files nor on the experiments' names, so
    the same inputs always give the same toys.
    """
    entries = {entry["channel"]: entry for entry in detectors(spec)}
    groups: dict[str, list[str]] = {}
    for name in sorted(entries):
        experiment = entries[name].get("experiment", default_experiment)
        groups.setdefault(experiment, []).append(name)
    sizes = bin_counts(spec)
    ordered: list[tuple[str | None, str]] = [
        (experiment, name) for experiment, names in groups.items() for name in names
    ]
    ordered += [(None, name) for name in sorted(sizes) if name not in entries]
    unbinned = {entry["name"] for entry in spec["observations"] if "events" in entry}

    channels, start = [], 0
    for group, name in ordered:
        entry = entries.get(name, {})
        with located(f"the response of channel {name!r}"):
            parts = _components(entry, name in unbinned) if entry else []
            anchors = [
                Anchor(
                    v["name"],
                    at,
                    _components(entry | {"response": r}, name in unbinned),
                )
                for v in entry.get("variations", [])
                for at, r in zip(v["at"], v["responses"], strict=True)
            ]
        kinds = {modifier["type"] for modifier in entry.get("modifiers", [])}
        channels.append(
            Channel(
                name,
                group,
                slice(start, start + sizes[name]),
                np.array(entry["edges_keV"], float) if "edges_keV" in entry else None,
                name in unbinned,
                parts,
                bool(kinds & {"histosys", *PER_BIN_MODIFIERS}),
                anchors,
                entry.get("amplitudes"),
            )
        )
        start += sizes[name]
    return channels


def split(channels: list[Channel]) -> dict[str | None, ChannelGroup]:
    """The group of each experiment, and under None that of the control regions."""
    parts, first = {}, 0
    for experiment, group in groupby(channels, lambda channel: channel.experiment):
        own = list(group)
        end = first + sum(len(channel.layers) for channel in own)
        parts[experiment] = ChannelGroup(
            own[0].bins.start, own[-1].bins.stop, first, end
        )
        first = end
    return parts
