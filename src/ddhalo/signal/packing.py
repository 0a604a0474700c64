"""The bins that one data set needs, so that a fit's cost follows its occupied cells.

Empty cells enter the likelihood only by their totals. So those of a channel with
templates share one slot of the signal, and if they are very many, also their bins.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.detector.cells import Mixing
from ddhalo.signal.readout import ChannelGroup, Readout
from ddhalo.signal.sums import MAX_ENTRIES
from ddhalo.signal.tables import ResponseTables
from ddhalo.signal.transfers import order_of

#: With fewer cells, packing each toy takes longer than fitting them all.
_FEW_CELLS = 40


def can_be_packed(channel: Readout) -> bool:
    return (
        channel.size > _FEW_CELLS
        and bool(channel.layers)
        and all(layer.response.mixing for layer in channel.layers)
        and not channel.scaled_by_bin
        # The sum of two variations can take single cells to zero, where they stop.
        and len({anchor.grid for anchor in channel.anchors}) < 2
    )


class Packing:
    """From the model's bins to those of compiled code. Without `counts` they are one.

    `pools` numbers the cells of a channel that may share a bin while they are empty.
    """

    def __init__(
        self,
        channels: Sequence[Readout],
        counts: Floats | None = None,
        pools: Mapping[str, Ints] = {},
    ) -> None:
        self._channels = channels
        #: For each channel that is packed: its occupied cells, and each bin's slot.
        self._slots: dict[str, tuple[Ints, Ints]] = {}
        places, firsts, starts = [], [], [0]
        for channel in channels:
            place = first = np.arange(channel.size)
            if counts is not None and can_be_packed(channel):
                filled = np.flatnonzero(counts[channel.bins])
                if (pool := pools.get(channel.name)) is not None:
                    place = filled.size + pool
                    place[filled] = np.arange(filled.size)
                    first = np.append(filled, np.zeros(pool.max() + 1, np.intp))
                slots = np.full(first.size, filled.size)
                slots[place[filled]] = np.arange(filled.size)
                self._slots[channel.name] = filled, slots
            places.append(starts[-1] + place)
            firsts.append(channel.bins.start + first)
            starts.append(starts[-1] + first.size)
        self._places = np.concatenate(places)
        #: For each packed bin, one of the model's that can stand for it.
        self.first: Ints = np.concatenate(firsts)
        ends = [0, *(channel.bins.stop for channel in channels)]
        self._ends = dict(zip(ends, starts, strict=True))
        self.pools_bins = counts is not None and bool(pools)

    def places(self, bins: Ints) -> Ints:
        return self._places[bins] if self.pools_bins else bins

    def bins(self, own: slice) -> slice:
        """Of whole channels."""
        return slice(self._ends[own.start], self._ends[own.stop])

    def group(self, group: ChannelGroup) -> ChannelGroup:
        if not self.pools_bins:
            return group
        own = self.bins(group.bins)
        return group._replace(first_bin=own.start, end_bin=own.stop)

    def summed(self, values: Floats, own: slice | None = None) -> Floats:
        """Events in the bins `own`, or by default in all."""
        if not self.pools_bins:
            return values
        own = own or slice(0, self._places.size)
        packed = self.bins(own)
        places = self._places[own] - packed.start
        return np.bincount(places, values, packed.stop - packed.start).astype(float)

    def picked(self, values: Floats) -> Floats:
        """What is the same in all cells of a pool."""
        return values[self.first] if self.pools_bins else values

    def tables(self, tables: ResponseTables) -> ResponseTables:
        if not self._slots:
            return tables
        components, bins = tables.records()
        components, bins = components.copy(), bins[self.first]
        for name in ("first_bin", "end_bin"):
            components[name] = [self._ends[b] for b in components[name].tolist()]
        for channel in self._channels:
            own = bins[self.bins(channel.bins)]
            own["channel_end"] = self._ends[channel.bins.stop]
            if channel.name in self._slots:
                own["slot"] = self._slots[channel.name][1]
        return tables.with_records(components, bins)

    def mixings(
        self, tables: ResponseTables, events: Callable[[int], Floats]
    ) -> tuple[Ints, Floats]:
        """Where each layer's mixing begins, and all of them as [amount, source].

        `events` gives the energies of those in the channel that begins at a packed bin.
        """
        if "mixings" in tables.kept:
            return tables.kept["mixings"]  # type: ignore[no-any-return]
        pieces, size, is_lasting = [np.zeros(0)], 0, not self._slots
        slots, mixings = tables.records()[1]["slot"], iter(tables.mixings)
        for channel in self._channels:
            bins = self.bins(channel.bins)
            for layer, mixing in zip(channel.layers, mixings, strict=False):
                if mixing is None:
                    pieces.append(np.zeros(0))
                    continue
                energies = events(bins.start) if channel.has_event_rows else np.zeros(0)
                size += len(mixing.totals) * (slots[bins].max() + 1 + energies.size)
                if size > MAX_ENTRIES:
                    raise MemoryError
                chances = self._by_slot(channel, mixing, slots[bins])
                if channel.has_event_rows and layer.lines:
                    own = layer.lines.at_events(energies)[order_of(layer.lines)]
                    chances, is_lasting = np.hstack([chances, own]), False
                pieces.append(chances.ravel())
        found = (
            np.cumsum([x.size for x in pieces], dtype=np.intp),
            np.concatenate(pieces),
        )
        if is_lasting:
            tables.kept["mixings"] = found
        return found

    def _by_slot(self, channel: Readout, mixing: Mixing, slots: Ints) -> Floats:
        if channel.name not in self._slots:
            return (
                mixing.chances[:, np.argsort(slots)]
                if slots.any()
                else mixing.totals[:, None]
            )
        filled = self._slots[channel.name][0]
        chances = mixing.chances[:, filled]
        rest = np.maximum(mixing.totals - chances.sum(axis=1), 0.0)
        return np.column_stack([chances, rest]) if slots.size > filled.size else chances
