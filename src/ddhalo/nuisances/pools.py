"""Which empty cells of a large channel may share one bin.

Their backgrounds must stop at zero together, wherever the nuisances take them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.channel.base import Channel
from ddhalo.nuisances.modifiers import Modifiers
from ddhalo.signal.packing import can_be_packed
from ddhalo.workspace.checks import PER_BIN_MODIFIERS

#: With fewer cells, their bins cost a fit less than pooling them does.
_MANY_CELLS = 1000
#: In σ: where a nuisance is tried. Between them, pools misjudge under 0.01 in q.
_PROBES = np.arange(1, 51) / 10
_JOINT_PROBES = 60


def pools_of(channels: Sequence[Channel], modifiers: Modifiers) -> dict[str, Ints]:
    """For each large channel, the number of each cell's pool."""
    found = {}
    for channel in filter(can_be_packed, channels):
        samples = channel.entry.samples
        own = [m for sample in samples for m in sample["modifiers"]]
        kinds = {m["type"] for m in own}
        if channel.size < _MANY_CELLS or not kinds.isdisjoint(PER_BIN_MODIFIERS):
            continue
        moving = [grid.names for grid in channel.grids]
        can_cancel = (
            "histosys" in kinds
            or len(moving) > 1
            or any(min(sample["data"]) < 0 for sample in samples)
        )
        names = {m["name"] for m in own}.union(*moving) if can_cancel else set()
        keys, size = np.zeros(channel.size, np.intp), 1
        for theta in _probes(modifiers, sorted(names & {*modifiers.names})):
            is_below = modifiers.unclipped(theta).background[channel.bins] < 0
            if is_below.any():  # each pool splits in two, and empty halves go
                halves = keys + size * is_below
                numbers = np.cumsum(np.bincount(halves) > 0)
                keys, size = numbers[halves] - 1, numbers[-1]
        found[channel.name] = keys
    return found


def _probes(modifiers: Modifiers, names: list[str]) -> Iterator[Floats]:
    """Points along each of these nuisances, and then some where all move."""
    own = np.array([modifiers.names.index(name) for name in names], np.intp)
    start, low, high = modifiers.start, modifiers.low, modifiers.high
    for i in own:
        steps = start[i] + np.append(_PROBES, -_PROBES)
        theta, ends = start.copy(), (low[i], high[i])
        for theta[i] in np.append(np.clip(steps, *ends), np.linspace(*ends, 9)):
            yield theta
    rng, theta = np.random.default_rng(0), start.copy()
    for _ in range(_JOINT_PROBES * (own.size > 1)):
        theta[own] = np.clip(rng.normal(start[own], 1.5), low[own], high[own])
        yield theta
