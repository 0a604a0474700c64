"""One data set: what was observed, or a toy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints, Json
from ddhalo.signal.binning import bin_of, smooth_intervals
from ddhalo.signal.channels import Channel

#: Fewer events than this are fitted faster than they are condensed.
_CONDENSE_ABOVE = 300


class Data(NamedTuple):
    counts: Floats  # for each bin, also of unbinned channels
    events: Mapping[str, Floats]  # sorted energies in keV, for each unbinned channel
    aux: Floats  # the auxiliary measurements of the constraint terms
    weights: Mapping[str, Floats] = {}  # of the events, which only Asimov data have


def observed(
    spec: Json, channels: list[Channel], aux: Floats
) -> tuple[Data, list[str]]:
    """The data, and a warning for each channel that has events outside its window."""
    entries = {entry["name"]: entry for entry in spec["observations"]}
    counts, events, dropped = np.zeros(channels[-1].bins.stop), {}, []
    for channel in channels:
        if channel.edges is None or not channel.unbinned:
            counts[channel.bins] = entries[channel.name]["data"]
            continue
        energies = np.sort(np.array(entries[channel.name]["events"], float))
        low, high = channel.edges[[0, -1]]
        inside = events[channel.name] = energies[(energies >= low) & (energies < high)]
        if inside.size < energies.size:
            dropped.append(
                f"channel {channel.name!r}: {energies.size - inside.size} of "
                f"{energies.size} events lie outside the window "
                f"[{low:g}, {high:g}) keV and are left out"
            )
        size = channel.edges.size - 1
        counts[channel.bins] = np.bincount(bin_of(channel, inside), minlength=size)
    return Data(counts, events, aux), dropped


class EventRows(NamedTuple):
    """The events of all unbinned channels, sorted by bin."""

    bins: Ints
    energies: Floats  # keV
    weights: Floats


def event_rows(unbinned: list[Channel], data: Data) -> EventRows:
    found = []
    for channel in unbinned:
        if data.events[channel.name].size:
            energies, weights = (
                data.events[channel.name],
                data.weights.get(channel.name),
            )
            if weights is None:
                energies, weights = condensed(channel, energies)
            bins = bin_of(channel, energies) + channel.bins.start
            found.append(EventRows(bins, energies, weights))
    if len(found) > 1:
        return EventRows(*map(np.concatenate, zip(*found, strict=True)))
    return (
        found[0] if found else EventRows(np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    )


def condensed(channel: Channel, events: Floats) -> tuple[Floats, Floats]:
    """Energies and weights with the same Σ ln(density) as the events.

    Inside a bin the density is smooth on the scale of the resolution σ. So the events
    in each interval of σ/2 can give way to the three-point Gauss rule of their own
    distribution, which keeps their first five moments.
    """
    if events.size <= _CONDENSE_ABOVE:
        return events, np.ones(events.size)
    energies, times = np.unique(events, return_counts=True)
    weights = times.astype(float)
    interval = smooth_intervals(channel).searchsorted(energies, side="right")
    crowded = np.bincount(interval)[interval] > 3
    group = np.unique(interval[crowded], return_inverse=True)[1]
    nodes, shares = _gauss_rule(energies[crowded], weights[crowded], group)
    energies = np.concatenate([energies[~crowded], nodes])
    weights = np.concatenate([weights[~crowded], shares])
    order = np.argsort(energies)
    order = order[weights[order] > 1e-9]
    return energies[order], weights[order]


def _gauss_rule(x: Floats, weight: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Three nodes and weights for each group, by the Stieltjes recurrence."""
    total = np.bincount(group, weight)
    centre = np.bincount(group, weight * x) / total
    shifted = x - centre[group]
    jacobi = np.zeros((total.size, 3, 3))
    previous, current = np.zeros(x.size), 1 / np.sqrt(total[group])
    beta = np.zeros(total.size)
    for k in range(3):
        alpha = jacobi[:, k, k] = np.bincount(group, weight * shifted * current**2)
        if k < 2:
            following = (shifted - alpha[group]) * current - beta[group] * previous
            beta = jacobi[:, k + 1, k] = np.sqrt(
                np.bincount(group, weight * following**2)
            )
            previous, current = current, following / np.maximum(beta, 1e-100)[group]
    nodes, vectors = np.linalg.eigh(jacobi)
    # Rounding must not carry a node across a bin edge.
    first = np.searchsorted(group, np.arange(total.size))
    last = np.append(first[1:], x.size)[: first.size] - 1
    nodes = np.clip(nodes + centre[:, None], x[first, None], x[last, None])
    return nodes.ravel(), (vectors[:, 0, :] ** 2 * total[:, None]).ravel()
