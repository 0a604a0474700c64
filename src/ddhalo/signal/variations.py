"""Responses that move with a nuisance, as a weighted sum of layers.

    R(θ) = R₀ + Σ_variations [R_v(θ_v) − R₀]

R_v is linear between its anchors. So each layer has a weight that is linear between the
breakpoints of each nuisance, which are its anchors in all channels and 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.signal.readout import Readout


class Variations(NamedTuple):
    names: list[str]
    low: Floats  # for each: where the first of its detectors runs out of anchors
    high: Floats
    first_breakpoint: Ints  # for each, and one more
    breakpoints: Floats
    nominal: Floats  # each layer's weight at θ = 0
    shifts: Floats  # what a variation adds to it there, as [breakpoint, layer]

    def in_segments(self, v: int, shares: Floats) -> Floats:
        """The values of variation v at these shares of each of its segments."""
        anchors = self.breakpoints[slice(*self.first_breakpoint[v : v + 2])]
        return np.ravel(anchors[:-1] + shares[:, None] * np.diff(anchors))

    def weights(self, values: Floats) -> Floats:
        """Each layer's weight, for the value of each variation."""
        weights = self.nominal.copy()
        for v, value in enumerate(values):
            own = slice(*self.first_breakpoint[v : v + 2])
            hats = [
                np.interp(value, self.breakpoints[own], row)
                for row in np.eye(own.stop - own.start)
            ]
            weights += hats @ self.shifts[own]
        return weights


def variations_of(channels: Sequence[Readout]) -> Variations:
    names = sorted({anchor.variation for c in channels for anchor in c.anchors})
    nominal = [
        float(i < len(c.components)) for c in channels for i in range(len(c.layers))
    ]
    low, high = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    breakpoints, shifts = [np.zeros(0)], [np.zeros((0, len(nominal)))]
    for v, name in enumerate(names):
        points = np.unique(
            [0.0, *(a.at for c in channels for a in c.anchors if a.variation == name)]
        )
        columns = []
        for channel in channels:
            own = sorted([0.0, *(a.at for a in channel.anchors if a.variation == name)])
            if len(own) > 1:
                low[v], high[v] = max(low[v], own[0]), min(high[v], own[-1])
            hats = {at: np.interp(points, own, np.equal(own, at)) for at in own}
            columns += [hats[0.0] - 1] * len(channel.components)
            for anchor in channel.anchors:
                hat = hats[anchor.at] if anchor.variation == name else 0 * points
                columns += [hat] * len(anchor.components)
        breakpoints.append(points)
        shifts.append(np.transpose(columns))
    return Variations(
        names,
        low,
        high,
        np.cumsum([points.size for points in breakpoints], dtype=np.intp),
        np.concatenate(breakpoints),
        np.array(nominal),
        np.ascontiguousarray(np.concatenate(shifts)),
    )
