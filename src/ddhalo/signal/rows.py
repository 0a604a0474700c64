"""A data set as rows of the solver: one for each event or occupied bin."""

import math
from typing import Any, NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints, Records
from ddhalo.detector.gaussian import cells_near, count_below, density
from ddhalo.signal.tables import MAX_ENTRIES, Tables, record
from ddhalo.solver.jit import compiled, inlined, kernel

ROW = record("bin", "count energy per_width")
#: What one component adds to one row. Row −1 is the total number of signal events.
ENTRY = record("row bin start length offset is_event")
_EVENT_NODES = 8


class Rows(NamedTuple):
    rows: Records
    first_row: Ints  # of each bin, and one more
    entries: Records
    first_entry: Ints  # of each component, and one more
    cumulative: Floats  # like that of the tables, for the events
    nodes: Floats  # like those of the tables, thinned out
    first_node: Ints  # of each component, and one more


@kernel
def sort_and_thin(nodes: Floats, first: int, end: int) -> int:
    """Sort (place, spacing) pairs and drop the crowded ones. Return the new end."""
    gap = 1
    while gap < (end - first) // 9:
        gap = 3 * gap + 1
    while gap:  # a Shell sort, which needs no memory
        for i in range(first + gap, end):
            place, spacing, j = nodes[i, 0], nodes[i, 1], i
            while j - gap >= first and nodes[j - gap, 0] > place:
                nodes[j, 0], nodes[j, 1] = nodes[j - gap, 0], nodes[j - gap, 1]
                j -= gap
            nodes[j, 0], nodes[j, 1] = place, spacing
        gap //= 3
    kept = first
    for i in range(first, end):
        if kept == first or nodes[i, 0] - nodes[kept - 1, 0] > 0.7 * nodes[i, 1]:
            nodes[kept, 0], nodes[kept, 1] = nodes[i, 0], nodes[i, 1]
            kept += 1
    return kept


@inlined
def _detected_efficiency(t: Tables, c: Any, energy: float) -> float:
    x, y = t.knots[0, c.first_knot : c.end_knot], t.knots[1, c.first_knot : c.end_knot]
    if x.size == 0:
        return 1.0
    if energy < x[0] or energy > x[-1]:
        return 0.0
    k = max(count_below(x, energy), 1)
    return float(y[k - 1] + (y[k] - y[k - 1]) * (energy - x[k - 1]) / (x[k] - x[k - 1]))


@inlined
def _accumulate_event(
    t: Tables, c: Any, entry: Any, detected: float, out: Floats
) -> None:
    n = c.end_isotope - c.first_isotope
    efficiency = _detected_efficiency(t, c, detected)
    for i in range(n):
        out[entry.offset + i] = 0.0
    for j in range(entry.length):
        cell = c.first_cell + entry.start + j
        chance = efficiency * density(detected, t.cells[0, cell], t.cells[1, cell])
        at, weight = entry.offset + j * n, c.first_weight + (entry.start + j) * n
        for i in range(n):
            out[at + n + i] = out[at + i] + chance * t.weights[weight + i]


@inlined
def _event_nodes(t: Tables, c: Any, entry: Any, detected: float, out: Floats) -> None:
    """Sample from 3σ below an event to 4σ above it."""
    sigma = t.cells[1, c.first_cell + entry.start + entry.length // 2]
    top = c.root + c.root_step * (c.end_cell - c.first_cell)
    for k in range(_EVENT_NODES):
        energy = max(detected + (k - 3) * sigma, 0.0)
        root = math.sqrt(energy)
        out[k, 0] = min(max(root, c.root + c.root_step), top)
        out[k, 1] = math.sqrt(energy + sigma) - root


@inlined
def _point_to_band(entry: Any, band: Any, row: int, bin_index: int) -> None:
    entry.row, entry.bin, entry.is_event = row, bin_index, 0
    entry.start, entry.length, entry.offset = band.start, band.length, band.offset


@compiled
def assemble(
    t: Tables, counts: Floats, event_bin: Ints, energy: Floats, weight: Floats
) -> Rows:
    """The events come sorted by bin. Raises MemoryError if there are too many."""
    rows = np.empty(counts.size + energy.size, ROW)
    first_row = np.zeros(counts.size + 1, np.int64)
    size = event = 0
    for b in range(counts.size):
        if counts[b] > 0.0 and not t.bins[b].unbinned:
            row = rows[size]
            row.bin, row.count, row.energy, row.per_width = b, counts[b], 0.0, 1.0
            size += 1
        while event < energy.size and event_bin[event] == b:
            row = rows[size]
            row.bin, row.count, row.energy = b, weight[event], energy[event]
            row.per_width = 1.0 / t.bins[b].width
            size, event = size + 1, event + 1
        first_row[b + 1] = size

    n_entries, n_nodes = 0, len(t.nodes)
    for c in t.components:
        own = first_row[c.end_bin] - first_row[c.first_bin]
        n_entries += own + (c.end_bin - c.first_bin if c.scaled_by_bin else 1)
        n_nodes += own * _EVENT_NODES
    entries, nodes = np.empty(n_entries, ENTRY), np.empty((n_nodes, 2))
    first_entry = np.zeros(len(t.components) + 1, np.int64)
    first_node = np.zeros(len(t.components) + 1, np.int64)
    e = node = offset = 0
    for k, c in enumerate(t.components):
        n_bins = c.end_bin - c.first_bin
        for b in range(0 if c.scaled_by_bin else n_bins, n_bins + 1 - c.scaled_by_bin):
            band = t.bands[c.first_band + b]
            _point_to_band(entries[e], band, -1, c.first_bin + b % n_bins)
            e += 1
        for r in range(first_row[c.first_bin], first_row[c.end_bin]):
            entry, b = entries[e], rows[r].bin
            band = t.bands[c.first_band + b - c.first_bin]
            _point_to_band(entry, band, r, b)
            e += 1
            for j in range(band.first_node, band.end_node):
                nodes[node, 0], nodes[node, 1] = t.nodes[j, 0], t.nodes[j, 1]
                node += 1
            if t.bins[b].unbinned:
                cells = slice(c.first_cell, c.end_cell)
                start, end = cells_near(
                    t.cells[0][cells], t.cells[1][cells], rows[r].energy
                )
                entry.start, entry.length = start, end - start
                entry.offset, entry.is_event = offset, 1
                offset += (end - start + 1) * (c.end_isotope - c.first_isotope)
                if end > start:
                    _event_nodes(t, c, entry, rows[r].energy, nodes[node:])
                    node += _EVENT_NODES
        node = sort_and_thin(nodes, first_node[k], node)
        first_entry[k + 1], first_node[k + 1] = e, node

    if offset > MAX_ENTRIES:
        raise MemoryError
    cumulative = np.empty(offset)
    for k, c in enumerate(t.components):
        for entry in entries[first_entry[k] : first_entry[k + 1]]:
            if entry.is_event:
                _accumulate_event(t, c, entry, rows[entry.row].energy, cumulative)
    return Rows(
        rows[:size], first_row, entries, first_entry, cumulative, nodes, first_node
    )
