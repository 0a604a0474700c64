"""The kinds of data, and a workspace's channels as objects of those kinds."""

from collections.abc import Iterator

import numpy as np

from ddhalo._errors import InputError, located
from ddhalo._types import Json
from ddhalo.channel.amplitudes import Amplitudes
from ddhalo.channel.base import Channel, Entry
from ddhalo.channel.cell_events import CellEvents
from ddhalo.channel.counts import Counts
from ddhalo.channel.events import Events
from ddhalo.detector.components import Processes
from ddhalo.signal.readout import Anchor
from ddhalo.workspace.axes import energy_edges
from ddhalo.workspace.checks import PER_BIN_MODIFIERS, check, detectors
from ddhalo.workspace.responses import responses_of
from ddhalo.workspace.variations import RESPONSE_LISTS, Grid

#: Toys are drawn in this order, so a new kind goes last.
CHANNELS: list[type[Channel]] = [Counts, Events, Amplitudes, CellEvents]


def entries_of(spec: Json) -> dict[str, Entry]:
    """By name. They hold the workspace's own dictionaries, and no copies."""
    observations = {o["name"]: (i, o) for i, o in enumerate(spec["observations"])}
    attached = {own["channel"]: (i, own) for i, own in enumerate(detectors(spec))}
    entries = {}
    for channel in spec["channels"]:
        name = channel["name"]
        (i, observation), (k, detector) = (
            observations[name],
            attached.get(name, (0, {})),
        )
        fields = f"observations[{i}]", f"ddhalo.detectors[{k}]"
        entries[name] = Entry(name, channel["samples"], observation, detector, *fields)
    return entries


def check_workspace(spec: Json, label: str) -> None:
    """Raise an `InputError` that names `label` and the first faulty field."""
    observed = {kind.key: kind.schema for kind in CHANNELS if kind.key}
    check(spec, label, observed)
    with located(label):
        for entry in entries_of(spec).values():
            if len(observed.keys() & entry.observation.keys()) != 1:
                raise InputError(
                    f"{entry.observation_field}: needs either {' or '.join(observed)}"
                )
            for kind in filter(lambda kind: kind.found_in(entry), CHANNELS):
                kind.check(entry)


def describe_data(spec: Json) -> dict[str, list[tuple[str, str]]]:
    return {
        name: [kind.describe(entry) for kind in CHANNELS if kind.found_in(entry)]
        for name, entry in entries_of(spec).items()
    }


def channels_of(
    spec: Json, default_experiment: str, processes: Processes
) -> list[Channel]:
    """Sorted by experiment and name, with control regions last.

    The order depends neither on that of the files nor on the experiments' names, so
    the same inputs always give the same toys.
    """
    entries, found = entries_of(spec), {}
    for source, entry in entries.items():
        for kind in CHANNELS:
            if own := kind.found_in(entry):
                while own.name != source and own.name in entries:
                    own = own._replace(name=own.name + "'")
                found[own.name] = kind, own, source
    groups: dict[str | None, list[str]] = {}
    for name in sorted(found, key=lambda name: (not found[name][1].detector, name)):
        detector = found[name][1].detector
        experiment = (
            detector.get("experiment", default_experiment) if detector else None
        )
        groups.setdefault(experiment, []).append(name)
    channels: list[Channel] = []
    for experiment, names in groups.items():
        for kind, entry, source in map(found.__getitem__, names):
            start = channels[-1].bins.stop if channels else 0
            with located(f"the response of channel {entry.name!r}"):
                channels.append(
                    _channel(kind, entry, source, experiment, start, processes)
                )
    return channels


def _anchors(
    kind: type[Channel], detector: Json, processes: Processes
) -> Iterator[Anchor]:
    for variation in detector.get("variations", []):
        grid = Grid.of(variation)
        lists = {
            k: variation[key] for k, key in RESPONSE_LISTS.items() if key in variation
        }
        for i, at in enumerate(grid.points if lists else ()):
            moved = detector | {key: own[i] for key, own in lists.items()}
            yield Anchor(grid, at, kind.components_of(moved, processes))


def _channel(
    kind: type[Channel],
    entry: Entry,
    source: str,
    experiment: str | None,
    start: int,
    processes: Processes,
) -> Channel:
    detector = entry.detector
    is_gaussian = detector and all(
        r["type"] == "gaussian" for r in responses_of(detector).values()
    )
    edges = energy_edges(detector) if is_gaussian else detector.get("edges_keV")
    modifiers = {modifier["type"] for modifier in detector.get("modifiers", [])}
    return kind(
        entry.name,
        experiment,
        slice(start, start + len(entry.samples[0]["data"])),
        None if edges is None else np.array(edges, float),
        kind.components_of(detector, processes) if detector else [],
        bool(modifiers & {"histosys", *PER_BIN_MODIFIERS}),
        list(map(Grid.of, detector.get("variations", []))),
        list(_anchors(kind, detector, processes)),
        entry,
        source,
    )
