"""The solver's columns: what a halo that is flat up to one speed adds to each row."""

import math
from typing import Any, NamedTuple

import numpy as np

from ddhalo._types import Floats, Records
from ddhalo.physics.scattering import rate_factor, recoil_range, speed_terms
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.rows import Rows, sort_and_thin
from ddhalo.signal.tables import Tables, record
from ddhalo.solver.active_set import FLOOR, State, allocate
from ddhalo.solver.jit import compiled, inlined, kernel

NO_PIN, HEIGHT_AT_MOST, HEIGHT_AT, MOMENT_AT_MOST = range(4)
#: A pin is a Poisson row with this count. It yields by about 1 part in this.
PIN_COUNT = 1000.0
_MAX_MATRIX = 120_000_000

# For each isotope: kinematics and coupling, and where a step ends among its cells.
NUCLEUS = record("", "a b rate high low")
TALLY = record("size n_free overflow steps", "mass gap v_max")


class Options(NamedTuple):
    escape_speed: float  # km/s; infinite without the escape term
    escape_error: float
    steps: int  # 0 for the limit of infinitely many
    tolerance: float  # in −2 ln L
    pin: int = NO_PIN  # a bound on g̃(pin_speed), or on mass × ∫g̃ dv
    pin_speed: float = 0.0
    pin_value: float = 1.0


class Problem(NamedTuple):
    """Everything that stays the same while the mass and coupling vary."""

    tables: Tables
    rows: Rows
    part: ChannelGroup
    background: Floats
    scale: Floats
    slack: Floats
    options: Options


class Work(NamedTuple):
    """Scratch space. Columns are listed by speed, after any of unknown background."""

    state: State
    speed: Floats  # in the sequence of `state.order`
    events: Floats  # per unit g̃, for each column
    nuclei: Records
    proposals: Floats  # [proposal, speed or spacing]
    samples: Floats  # of the search over v_max
    best: Floats  # [speed or drop, step]
    tally: Records  # of length one


@compiled
def prepare(p: Problem) -> Work:
    """Allocate, and fill in the rows and the columns of unknown background."""
    t, part = p.tables, p.part
    first = p.rows.first_row[part.first_bin]
    rows = p.rows.rows[first : p.rows.first_row[part.end_bin]]
    size = rows.size + (p.options.pin != NO_PIN)
    proposals = 8
    for k in range(part.first_component, part.end_component):
        nodes = p.rows.first_node[k + 1] - p.rows.first_node[k] + 1
        proposals += nodes * (
            t.components[k].end_isotope - t.components[k].first_isotope
        )
    capacity = size + max(proposals + 400 + 40 * min(size, 300), p.options.steps)
    capacity = min(capacity, _MAX_MATRIX // max(size, 1))
    s = allocate(size, capacity)
    w = Work(
        s,
        np.empty(capacity),
        np.empty(capacity),
        np.empty(t.isotopes.size, NUCLEUS),
        np.empty((max(proposals, capacity), 2)),
        np.empty((4, 200)),
        np.empty((2, s.support.size)),
        np.zeros(1, TALLY),
    )
    free = 0
    for i, row in enumerate(rows):
        s.counts[i] = row.count
        s.background[i] = max(p.background[row.bin] * row.per_width, FLOOR)
        s.slack[i] = 0.0 if t.bins[row.bin].unbinned else p.slack[row.bin]
        # Events of one bin share its unknown background, so it needs a column.
        if t.bins[row.bin].unbinned and t.bins[row.bin].unknown:
            if i == 0 or rows[i - 1].bin != row.bin:
                s.columns[free, :] = 0.0
                free += 1
            s.columns[free - 1, i] = row.per_width
    if p.options.pin != NO_PIN:
        s.counts[-1], s.background[-1] = PIN_COUNT, FLOOR
        s.slack[-1] = 0.0 if p.options.pin == HEIGHT_AT else math.inf
    w.tally[0].n_free = free
    return w


@inlined
def aim(p: Problem, w: Work, mass: float, fn_fp: float, delta_keV: float) -> None:
    """Set the dark-matter parameters, and forget the columns of earlier ones."""
    for c in p.tables.components[p.part.first_component : p.part.end_component]:
        for i in range(c.first_isotope, c.end_isotope):
            isotope, nucleus = p.tables.isotopes[i], w.nuclei[i]
            nucleus.a, nucleus.b = speed_terms(mass, isotope.mass, delta_keV)
            nucleus.rate = rate_factor(mass, fn_fp, isotope.protons, isotope.neutrons)
    tally = w.tally[0]
    tally.size, tally.mass = tally.n_free, mass
    for k in range(tally.n_free):
        w.state.order[k], w.state.x[k], w.speed[k] = k, 0.0, -1.0


@inlined
def _look_up(table: Floats, entry: Any, n: int, i: int, place: float) -> float:
    position = min(place - entry.start, float(entry.length))
    if position <= 0.0:
        return 0.0
    j = min(int(position), entry.length - 1)
    at = np.uint64(entry.offset + j * n + i)
    return float(table[at] + (position - j) * (table[at + np.uint64(n)] - table[at]))


@inlined
def locate(c: Any, nuclei: Records, speed: float) -> float:
    """Find each isotope's range of recoils, in cells. Return the furthest."""
    furthest, per_step = 0.0, 1.0 / c.root_step
    for nucleus in nuclei:
        low, high = recoil_range(speed, nucleus.a, nucleus.b)
        nucleus.low = (low - c.root) * per_step
        nucleus.high = (high - c.root) * per_step
        furthest = max(furthest, nucleus.high)
    return furthest


@inlined
def signal_of(p: Problem, entry: Any, nuclei: Records) -> float:
    """Σ_isotopes rate × [C(high) − C(low)] per unit g̃; C is the summed response."""
    table = p.rows.cumulative if entry.is_event else p.tables.cumulative
    total = 0.0
    for i in range(nuclei.size):
        value = _look_up(table, entry, nuclei.size, i, nuclei[i].high)
        if nuclei[i].low > entry.start:
            value = max(
                value - _look_up(table, entry, nuclei.size, i, nuclei[i].low), 0.0
            )
        total += nuclei[i].rate * value
    return total


@inlined
def fill_column(p: Problem, w: Work, speed: float, column: Floats) -> float:
    """The signal in each row per unit g̃. Returns the number of events in all bins."""
    first, events = p.rows.first_row[p.part.first_bin], 0.0
    for i in range(column.size):
        column[i] = 0.0
    for k in range(p.part.first_component, p.part.end_component):
        c = p.tables.components[k]
        nuclei = w.nuclei[c.first_isotope : c.end_isotope]
        furthest = locate(c, nuclei, speed)
        for e in range(p.rows.first_entry[k], p.rows.first_entry[k + 1]):
            entry = p.rows.entries[e]
            if furthest > entry.start:
                value = p.scale[entry.bin] * signal_of(p, entry, nuclei)
                if entry.row < 0:
                    events += value
                else:
                    column[entry.row - first] += value
    return events


@kernel
def add_column(p: Problem, w: Work, speed: float) -> None:
    """Offer the solver a step that ends at `speed`, unless no detector sees it."""
    s, tally, pin = w.state, w.tally[0], p.options.pin
    k = j = tally.size
    while j > 0 and w.speed[j - 1] > speed:
        j -= 1
    if j > 0 and w.speed[j - 1] >= speed * (1 - 1e-13):
        return
    if k == w.speed.size:
        tally.overflow = 1
        return
    column = s.columns[k]
    events = fill_column(p, w, speed, column)
    if pin != NO_PIN:
        lever = 1.0 if speed >= p.options.pin_speed else 0.0
        if pin == MOMENT_AT_MOST:
            lever = speed * tally.mass
        column[-1] = PIN_COUNT * lever / p.options.pin_value
        events += column[-1]
    if not events > 1e-100:
        return
    inverse = 1.0 / events
    for i in range(column.size):
        column[i] *= inverse
    for i in range(k, j, -1):
        s.order[i], w.speed[i] = s.order[i - 1], w.speed[i - 1]
    s.order[j], w.speed[j], w.events[k], s.x[k] = k, speed, events, 0.0
    tally.size += 1


@inlined
def _least_speed(nucleus: Any, low: float, high: float) -> float:
    """The least v_min for √E between `low` and `high`."""
    root = max(min(max(math.sqrt(abs(nucleus.b) / nucleus.a), low), high), 1e-6)
    return float(abs(nucleus.a * root + nucleus.b / root))


@inlined
def speed_range(p: Problem, w: Work) -> tuple[float, float]:
    """The range of v_min over the recoils that count in any detector."""
    low, high = math.inf, 0.0
    for c in p.tables.components[p.part.first_component : p.part.end_component]:
        for nucleus in w.nuclei[c.first_isotope : c.end_isotope]:
            low = min(low, _least_speed(nucleus, c.reach_low, c.reach_high))
            for root in (max(c.reach_low, c.root + c.root_step), c.reach_high):
                high = max(high, abs(nucleus.a * root + nucleus.b / root))
    return low, high


@inlined
def _propose(w: Work, size: int, speed: float, spacing: float) -> int:
    w.proposals[size, 0], w.proposals[size, 1] = speed, spacing
    return size + 1


@inlined
def _propose_openings(c: Any, nuclei: Records, w: Work, size: int) -> int:
    """The speeds at which isotopes come into view, which are kinks.

    After the first three they are mild, unless the scattering is endothermic.
    """
    top = c.root + c.root_step * (c.end_cell - c.first_cell)
    previous = -1.0
    for _ in range(min(3, nuclei.size) if nuclei[0].b <= 0.0 else nuclei.size):
        opening = math.inf
        for nucleus in nuclei:
            speed = _least_speed(nucleus, c.opening_root, top)
            if previous < speed < opening and nucleus.rate > 0.0:
                opening = speed
        if opening < math.inf:
            size = _propose(w, size, max(opening * (1 + 1e-7), 1e-3), 0.0)
        previous = opening
    return size


@kernel
def add_first_columns(p: Problem, w: Work, limit: float) -> None:
    """The fixed grid of steps, or else a sampling of every speed that the data favour.

    A step can only pay while it adds more to an event or occupied bin than to the
    total, so only the speeds at which those rows grow need columns.
    """
    if p.options.steps:
        low, high = speed_range(p, w)
        for j in range(p.options.steps if low < high else 0):
            add_column(p, w, low + (high - low) * (j + 1) / p.options.steps)
        return
    size = 0
    if p.options.pin == HEIGHT_AT_MOST or p.options.pin == HEIGHT_AT:
        add_column(p, w, p.options.pin_speed * (1 - 1e-12))
        add_column(p, w, p.options.pin_speed)
    for k in range(p.part.first_component, p.part.end_component):
        c = p.tables.components[k]
        nuclei = w.nuclei[c.first_isotope : c.end_isotope]
        size = _propose_openings(c, nuclei, w, size)
        for j in range(p.rows.first_node[k], p.rows.first_node[k + 1]):
            root, step = max(p.rows.nodes[j, 0], 1e-6), p.rows.nodes[j, 1]
            previous, here, there = -math.inf, 1.0 / root, 1.0 / (root + step)
            for nucleus in nuclei:
                speed = nucleus.a * root + nucleus.b * here
                spacing = abs(nucleus.a * (root + step) + nucleus.b * there - speed)
                if abs(abs(speed) - previous) > 0.7 * spacing and abs(speed) < limit:
                    previous = abs(speed)
                    size = _propose(w, size, max(previous, 1e-3), spacing)
    for j in range(sort_and_thin(w.proposals, 0, size)):
        if w.proposals[j, 0] < limit:
            add_column(p, w, w.proposals[j, 0])
    # The last row may still be growing at the last proposal, so close the range.
    if w.tally[0].size > w.tally[0].n_free and limit == math.inf:
        add_column(p, w, speed_range(p, w)[1])
