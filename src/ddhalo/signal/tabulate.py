"""Packing the responses of a model's channels into tables for compiled code."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Ints, Records, record
from ddhalo.detector.cells import OUTER_CELL, RAMP_CELLS, Mixing, Response, Strip
from ddhalo.detector.components import Component
from ddhalo.detector.lines import Lines
from ddhalo.physics.interaction import Interaction
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.readout import Readout
from ddhalo.signal.sums import MAX_ENTRIES
from ddhalo.signal.tables import ResponseTables
from ddhalo.signal.terms import RateTerms
from ddhalo.signal.transfers import order_of, window_tables
from ddhalo.signal.variations import Variations
from ddhalo.signal.windows import WindowTables

#: Nodes cover the recoils of which a bin takes more than this share of its most.
_LEAST_SHARE = 1e-4
#: Between two nodes, the root of that share changes by at most this, and √E by at most
#: the second number. Wider spacings leave the solver more steps to find by refining.
_SHARE_SPACING, _ROOT_SPACING = 0.35, 0.1
#: Nodes need be no closer than this share of a bin's width, if the recoils below them
#: grow by less than the second number meanwhile.
_LEAST_WIDTH, _LEAST_GROWTH = 1 / 8, 0.25
_MOST_NODES = 100  # for one bin; a noisy response would ask for thousands


# The structs of records.pxd, which explains their fields.
COMPONENT = record(
    "first_bin end_bin first_isotope end_isotope first_cell end_cell first_knot "
    "end_knot first_strip end_strip first_weight eldest_twin n_amounts ramp_cells",
    "root root_step outer_share per_outer_share opening_root reach_low reach_high",
)
ISOTOPE = record("piece", "mass protons neutrons mass_power")
BIN = record("slot channel_end has_events is_gaussian is_wave", "per_width")


class _Acceptance(NamedTuple):
    """Of all bins of a response together."""

    total: Floats  # in each cell
    ahead: Floats  # the root of the most from each cell on, as a share
    below: Floats  # its integral up to each edge

    @classmethod
    def of(cls, response: Response) -> Self:
        total = response.total()
        ahead = np.maximum.accumulate(total[::-1])[::-1] / max(total.max(), 1e-300)
        return cls(
            total, np.sqrt(ahead), np.append(0, np.cumsum(total * response.width))
        )


def _nodes(response: Response, strip: Strip, acceptance: _Acceptance) -> Floats:
    """Sample a bin's strip finely where its share of the recoils changes."""
    total, ahead, below = acceptance
    share = strip.chance / np.maximum(total[strip.cells], 1e-300)
    if not share.any():
        return np.zeros((0, 2))
    share /= share.max()
    first, last = np.flatnonzero(share > _LEAST_SHARE)[[0, -1]]
    roots = response.cells.roots[strip.start + first : strip.start + last + 2]
    level = np.sqrt(np.concatenate([share[first : first + 1], share[first : last + 1]]))
    # The last bin keeps its share where the response ends, but other detectors go on.
    ending = ahead[strip.cells][first : last + 1]
    changes = np.maximum(np.abs(np.diff(level)), -np.diff(ending, prepend=ending[0]))
    moves = changes / _SHARE_SPACING + np.diff(roots) / (
        _ROOT_SPACING * (roots[1:] + roots[-1] / 100)
    )
    nodes = _spaced(np.append(0, np.cumsum(moves)), roots, _MOST_NODES)
    # Nodes crowd at a jump, or in noise. That can hide nothing while a step's signal
    # hardly changes, which takes a share of the bin, and of all that lies below.
    every = response.cells.roots
    further = np.interp(
        (1 + _LEAST_GROWTH) * np.interp(nodes[:, 0], every, below), below, every
    )
    width = share @ np.diff(every)[strip.cells]
    least = np.minimum(further - nodes[:, 0], _LEAST_WIDTH * width)
    nodes[:, 1] = np.maximum(nodes[:, 1], least)
    return nodes


def _spaced(path: Floats, roots: Floats, most: int) -> Floats:
    """A root for each unit of the path along them, as rows (root, spacing)."""
    count = int(np.clip(np.ceil(path[-1]), 3, most)) + 1
    places = np.interp(np.linspace(0, path[-1], count), path, roots)
    gaps = np.diff(places)
    spacing = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    return np.column_stack([places, spacing])


def _template_nodes(response: Response) -> Floats:
    """Between the templates' energies, the share of any bin only rises or falls."""
    roots = response.cells.roots
    peaks = [s.start + int(s.chance.argmax()) for s in response.bins if s.chance.size]
    floor = roots[-1] / 100
    moves = np.diff(roots) / (_ROOT_SPACING * (roots[1:] + floor))
    knots = np.unique([0, *peaks, roots.size - 1])
    by_knots = np.diff(np.interp(np.arange(roots.size), knots, np.arange(knots.size)))
    moves += by_knots * min(1 / _SHARE_SPACING, 2 * _MOST_NODES / knots.size)
    return _spaced(np.append(0, np.cumsum(moves)), roots, 3 * _MOST_NODES)


class _Pieces:
    """Pieces of one flat array."""

    def __init__(self, *shape: int) -> None:
        self.pieces = [np.zeros((0, *shape))]
        self.size = 0

    def add(self, piece: Floats) -> tuple[int, int]:
        self.pieces.append(piece)
        self.size += len(piece)
        if self.size > MAX_ENTRIES:
            raise MemoryError
        return self.size - len(piece), self.size

    def joined(self) -> Floats:
        """With the pieces' second axis first."""
        return np.ascontiguousarray(np.concatenate(self.pieces).T)


def _has_one_slot(channel: Readout) -> bool:
    return not channel.components or (
        channel.has_event_rows and not channel.scaled_by_bin
    )


def _by_energy(channel: Readout) -> Ints:
    """The bins in the order of their recoils, which keeps the sums compact."""
    plain = [
        own.response.bins
        for own in channel.layers
        if not (own.response.mixing or own.lines)
    ]
    if not plain:
        return np.arange(channel.size)
    strips = plain[0]
    return np.argsort(
        [2 * strip.start + strip.chance.size for strip in strips], kind="stable"
    )


def _bins(
    channels: Sequence[Readout],
) -> Records:
    bins = np.zeros(channels[-1].bins.stop, BIN)
    bins["per_width"] = 1.0
    for channel in channels:
        own = bins[channel.bins]
        own["channel_end"], own["has_events"] = (
            channel.bins.stop,
            channel.has_event_rows,
        )
        own["is_gaussian"] = channel.has_gaussian_rows
        own["is_wave"] = channel.peak_day is not None
        if channel.has_event_rows and channel.edges is not None:
            own["per_width"] = 1 / np.diff(channel.edges)
        if not _has_one_slot(channel):
            own["slot"] = np.argsort(_by_energy(channel))
    return bins


class _Packer:
    """Collects the arrays of the tables, one component at a time."""

    def __init__(self) -> None:
        self.components: list[Any] = []
        self.isotopes: list[tuple[float, ...]] = []
        self.strips: list[Strip] = []
        self.first_node = [0]
        self.mixings: list[Mixing | None] = []
        self.twins: dict[Hashable, tuple[int, int]] = {}
        self.chances, self.weights = _Pieces(), _Pieces()
        self.cells, self.knots, self.nodes = _Pieces(2), _Pieces(2), _Pieces(2)

    def add(
        self, channel: Readout, component: Component, terms: RateTerms, headroom: Floats
    ) -> None:
        response, first_strip = component.response, len(self.strips)
        self.mixings.append(response.mixing)
        isotopes, weights = terms
        acceptance = _Acceptance.of(response)
        total, roots = acceptance.total, response.cells.roots
        if response.mixing:
            for i, strip in enumerate(response.bins):
                self._add_strip(strip, None if i else _template_nodes(response))
        elif _has_one_slot(channel):
            self._add_strip(Strip(0, total), None)
        else:
            for i in _by_energy(channel):
                # An unknown background explains any count, so it never asks for a step.
                asks = not channel.has_event_rows and headroom[i] < np.inf
                strip = response.bins[i]
                nodes = _nodes(response, strip, acceptance) if asks else None
                self._add_strip(strip, nodes)

        sigma = np.zeros_like(total) if response.sigma is None else response.sigma
        efficiency = response.detected_efficiency or np.zeros((2, 0))
        opening = roots[np.argmax(total * np.abs(weights).sum(axis=1) > 0)]
        eldest, first_isotope = self.twins.setdefault(
            (channel.experiment, response.cells, response.reach, opening, *isotopes),
            (len(self.components), len(self.isotopes)),
        )
        if eldest == len(self.components):
            self.isotopes += isotopes
        self.components.append(
            (
                *(channel.bins.start, channel.bins.stop),
                *(first_isotope, first_isotope + len(isotopes)),
                *self.cells.add(np.column_stack([response.quenched, sigma])),
                *self.knots.add(np.transpose(efficiency)),
                *(first_strip, len(self.strips), self.weights.add(weights.ravel())[0]),
                eldest,
                len(response.bins) if response.mixing else 0,
                RAMP_CELLS * response.cells.is_ramp,
                *(roots[0], roots[2] - roots[1], OUTER_CELL, 1 / OUTER_CELL),
                opening,
                *np.sqrt(response.reach),
            )
        )

    def add_electronic(
        self, channel: Readout, lines: Lines, response: Response
    ) -> None:
        """It has neither isotopes nor strips, since windows.pyx gives its amounts."""
        record = np.zeros((), COMPONENT)
        record["first_bin"], record["end_bin"] = channel.bins.start, channel.bins.stop
        record["first_strip"] = record["end_strip"] = len(self.strips)
        record["eldest_twin"], record["n_amounts"] = len(self.components), lines.size
        self.components.append(record.item())
        order = order_of(lines)
        whole = lines.kept("mixing", lambda: lines.mixing(response))
        self.mixings.append(Mixing(whole.chances[order], whole.totals[order]))

    def _add_strip(self, strip: Strip, nodes: Floats | None) -> None:
        self.strips.append(strip)
        self.chances.add(strip.chance)
        if nodes is not None:
            self.nodes.add(nodes)
        self.first_node.append(self.nodes.size)

    def tables(
        self,
        bins: Records,
        variations: Variations,
        windows: WindowTables | None,
        *,
        grows: bool,
    ) -> ResponseTables:
        return ResponseTables(
            components=np.array(self.components, COMPONENT),
            isotopes=np.array(self.isotopes, ISOTOPE),
            bins=bins,
            variations=variations,
            windows=windows,
            grows=grows,
            mixings=self.mixings,
            cells=self.cells.joined(),
            weights=self.weights.joined(),
            knots=self.knots.joined(),
            first_node=np.array(self.first_node, np.intp),
            nodes=self.nodes.joined(),
            strips=(
                np.array([strip.start for strip in self.strips], np.intp),
                np.array([strip.chance.size for strip in self.strips], np.intp),
                self.chances.joined(),
            ),
        )


def build_tables(
    channels: Sequence[Readout],
    variations: Variations,
    headroom: Floats,
    interaction: Interaction,
    values: Mapping[str, float],
    fn_fp: float | None,
    kernel: Kernel,
) -> ResponseTables:
    """The tables for the given values of the interaction's own parameters."""
    packer = _Packer()
    try:
        for channel in channels:
            for component in channel.layers:
                if component.lines:
                    packer.add_electronic(channel, component.lines, component.response)
                    continue
                terms = kernel.terms(component, interaction, values, fn_fp)
                packer.add(channel, component, terms, headroom[channel.bins])
        layers, windows = [own for c in channels for own in c.layers], None
        if any(own.lines for own in layers):
            windows = window_tables(layers, interaction, values, fn_fp)
        grows = interaction.grows_with_speed
        return packer.tables(_bins(channels), variations, windows, grows=grows)
    except MemoryError:
        raise InputError(
            f"the responses exceed the limit of {MAX_ENTRIES:,} table entries; "
            "use fewer bins"
        ) from None
