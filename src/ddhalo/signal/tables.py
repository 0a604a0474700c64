"""Responses accumulated over recoil energy, packed for compiled code.

The integral of F² × response up to a recoil energy does not depend on the mass or
the coupling. With it stored for each isotope, the signal of a step is a look-up.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Records
from ddhalo.detector.cells import Band, Response
from ddhalo.detector.components import Component
from ddhalo.physics.interaction import Interaction
from ddhalo.signal.channels import Channel

MAX_ENTRIES = 100_000_000


def record(integers: str, floats: str = "") -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in floats.split()])


# "first_x" and "end_x" delimit a run in the array named x. "root" is √(E/keV).
COMPONENT = record(
    "first_bin end_bin first_isotope end_isotope first_cell end_cell first_knot "
    "end_knot first_band first_weight scaled_by_bin",
    "root root_step opening_root reach_low reach_high",
)
ISOTOPE = record("", "mass protons neutrons")
BAND = record("start length offset first_node end_node")
BIN = record("unbinned unknown", "width")


class Tables(NamedTuple):
    components: Records
    isotopes: Records
    bins: Records
    #: For each component, one band for each bin and then one for all bins together.
    bands: Records
    #: For each band, ∫ weight × chance as [cell edge, isotope], flattened.
    cumulative: Floats
    #: For each component, exposure × fraction × F² × width as [cell, isotope].
    weights: Floats
    cells: Floats  # [energy or σ, cell]
    knots: Floats  # of detected efficiencies, as [energy or value, knot]
    nodes: Floats  # where a step may pay, as [node, root or spacing]


def cell_weights(
    component: Component, interaction: Interaction, values: Mapping[str, float]
) -> Floats:
    """Exposure × mass fraction × F² × ε dE in kg day keV, as [cell, isotope]."""
    response = component.response
    shapes = [
        nucleus.mass_fraction
        * interaction.shape(response.cells.centres, nucleus, values)
        for nucleus in component.isotopes
    ]
    return np.stack(shapes, axis=1) * (component.exposure * response.width)[:, None]


def _nodes(response: Response, band: Band, total: Floats) -> Floats:
    """Sample a bin's band finely where its share of the recoils changes."""
    share = band.chance / np.maximum(total[band.cells], 1e-300)
    if not share.any():
        return np.zeros((0, 2))
    share /= share.max()
    first, last = np.flatnonzero(share > 1e-4)[[0, -1]]
    roots = response.cells.roots[band.start + first : band.start + last + 2]
    level = np.sqrt(np.concatenate([share[first : first + 1], share[first : last + 1]]))
    moves = np.abs(np.diff(level)) / 0.35 + np.diff(roots) / (
        0.1 * roots[1:] + 1e-3 * roots[-1]
    )
    path = np.append(0, np.cumsum(moves))
    count = int(np.clip(np.ceil(path[-1]), 3, 100)) + 1
    places = np.interp(np.linspace(0, path[-1], count), path, roots)
    gaps = np.diff(places)
    spacing = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    return np.column_stack([places, spacing])


class _Run:
    """Pieces of one flat array."""

    def __init__(self, *shape: int) -> None:
        self.pieces = [np.zeros((0, *shape))]
        self.size = 0

    def add(self, piece: Floats) -> tuple[int, int]:
        self.pieces.append(piece)
        self.size += len(piece)
        if self.size > MAX_ENTRIES:
            raise InputError(
                f"the responses exceed the limit of {MAX_ENTRIES:,} table entries; "
                "use fewer bins"
            )
        return self.size - len(piece), self.size

    def joined(self) -> Floats:
        return np.concatenate(self.pieces)


def build_tables(
    channels: list[Channel],
    slack: Floats,
    interaction: Interaction,
    values: Mapping[str, float],
) -> Tables:
    bins = np.zeros(slack.size, BIN)
    bins["unknown"] = np.isinf(slack)
    components: list[tuple[float, ...]] = []
    isotopes: list[tuple[float, ...]] = []
    bands: list[tuple[int, ...]] = []
    cumulative, weights, cells, knots, nodes = _Run(), _Run(), _Run(2), _Run(2), _Run(2)
    for channel in channels:
        if channel.unbinned and channel.edges is not None:
            bins["unbinned"][channel.bins] = 1
            bins["width"][channel.bins] = np.diff(channel.edges)
        for component in channel.components:
            response, nuclei = component.response, component.isotopes
            weight = cell_weights(component, interaction, values)
            total, roots = response.total(), response.cells.roots
            sigma = total * 0 if response.sigma is None else response.sigma
            curve = response.detected_efficiency or np.zeros((2, 0))
            components.append(
                (
                    *(channel.bins.start, channel.bins.stop),
                    *(len(isotopes), len(isotopes) + len(nuclei)),
                    *cells.add(np.column_stack([response.cells.centres, sigma])),
                    *knots.add(np.transpose(curve)),
                    *(len(bands), weights.add(weight.ravel())[0]),
                    channel.scaled_by_bin,
                    *(roots[0], roots[1] - roots[0]),
                    roots[np.argmax(total * weight.sum(axis=1) > 0)],
                    *np.sqrt(response.reach),
                )
            )
            isotopes += [(n.mass_GeV, n.Z, n.A - n.Z) for n in nuclei]
            for i, band in enumerate([*response.bins, Band(0, total)]):
                is_bin = i < len(response.bins)
                if is_bin and channel.unbinned and not channel.scaled_by_bin:
                    bands.append((0, 0, 0, 0, 0))  # never looked up
                    continue
                sums = np.zeros((band.chance.size + 1, len(nuclei)))
                np.cumsum(
                    weight[band.cells] * band.chance[:, None], axis=0, out=sums[1:]
                )
                # An unknown background explains any count, so it never asks for a step.
                asks = (
                    is_bin and not channel.unbinned and slack[channel.bins][i] < np.inf
                )
                run = nodes.add(_nodes(response, band, total)) if asks else (0, 0)
                offset = cumulative.add(sums.ravel())[0]
                bands.append((band.start, band.chance.size, offset, *run))
    return Tables(
        np.array(components, COMPONENT),
        np.array(isotopes, ISOTOPE),
        bins,
        np.array(bands, BAND),
        cumulative.joined(),
        weights.joined(),
        cells.joined().T.copy(),
        knots.joined().T.copy(),
        nodes.joined(),
    )
