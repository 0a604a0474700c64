"""The densities of electronic signals, accumulated over the momentum transfer."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints, record
from ddhalo.detector.components import Component
from ddhalo.detector.lines import Lines
from ddhalo.physics.halos import Drops, VelocityIntegral
from ddhalo.physics.interaction import FASTEST, Interaction
from ddhalo.physics.ionisation import Transfer
from ddhalo.signal.windows import NODES_PER_OCTAVE, Windows, WindowTables

# The structs of windows.pxd, which explains their fields.
_EMITTER = record(
    "first_line end_line first_term end_term first_value n_rows n_nodes",
    "least_q most_q unit_q rung widest",
)
_TERM = record("", "partner nucleus protons neutrons mass_power size")
_LINES_PER_RUNG = 3  # finer proposals only slow a fit, which refines them anyway
_USUAL_Q = 1e4  # keV. Up to it, terms are compared in size.
#: A smooth halo is cut into so many steps. Half as many change no rate by 0.1%.
_STEPS = 500
_NEGLIGIBLE = 1e-14  # of its height at the threshold, where a halo counts as ended


class _Densities(NamedTuple):
    """Those of all lines, in the pieces into which nodes and knots cut q."""

    ends: tuple[float, float]  # of q
    nodes: Floats
    q: Floats  # the middle of each piece
    halves: Ints  # the first piece in each half of an interval between nodes
    values: Floats  # times the pieces' widths, as [row, piece]


def _densities(lines: Lines) -> _Densities:
    kernel, shells = lines.kernel, [shell for shell, _ in lines.runs]
    ranges = np.array([kernel.momenta(shell) for shell in shells])
    low, high = float(ranges.min()), float(ranges.max())
    octaves = math.ceil(math.log2(high / low) + 1e-9)
    places = np.arange(2 * NODES_PER_OCTAVE * octaves + 1) / (2 * NODES_PER_OCTAVE)
    marks = high * 2.0 ** (places // 1 - octaves) * (1 + places % 1)
    knots = shells[0].momenta if shells[0].momenta.size > marks.size / 4 else [low]
    edges = np.union1d(marks, np.clip(knots, low, high))
    q = (edges[1:] + edges[:-1]) / 2
    rows = [
        kernel.density(shell, omega - shell.binding, q) for shell, omega in lines.runs
    ]
    values = np.vstack(rows) * np.diff(edges)
    values = values if kernel.factorises else values[order_of(lines)]
    return _Densities(
        (low, high), marks[::2], q, edges.searchsorted(marks[:-1]), values
    )


def _accumulated(halves: Floats) -> Floats:
    """As [node, row, 2]. Rows start from their lighter end, so nothing cancels."""
    lower, upper = halves[:, ::2], halves[:, 1::2]
    whole, table = lower + upper, np.zeros((len(halves), halves.shape[1] // 2 + 2, 2))
    if abs(whole[:, 0]).sum() < abs(whole[:, -1]).sum() or len(halves) == 1:
        table[:, 1:-1, 0] = np.cumsum(whole, axis=1)
    else:
        table[:, :-2, 0] = -np.cumsum(whole[:, ::-1], axis=1)[:, ::-1]
    table[:, -1, 0] = table[:, -2, 0]  # the last node needs a next one
    table[:, :-2, 1] = np.clip(2 * (lower - upper), -abs(whole), abs(whole))
    return table.swapaxes(0, 1)


def order_of(lines: Lines) -> Ints:
    """The lines by their ω, as compiled code has them."""
    omega = np.concatenate([np.zeros(0), *(own for _, own in lines.runs)])
    return np.argsort(omega, kind="stable")


def _bands(omega: Floats) -> Floats:
    """The range that each line of a run stands for, as [line, 2]."""
    edges = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    return np.column_stack([edges[:-1], edges[1:]])


def window_tables(
    components: Sequence[Component],
    interaction: Interaction,
    values: Mapping[str, float],
    fn_fp: float | None,
) -> WindowTables:
    """For the given values of the interaction's own parameters."""
    emitters, terms = np.zeros(len(components), _EMITTER), list[tuple[float, ...]]()
    omega, bands, tables = [np.zeros(0)], [np.zeros((0, 2))], [np.zeros(0)]
    for k, (isotopes, exposure, _, lines) in enumerate(components):
        if lines is None or not lines.size:
            continue
        own = lines.kept("densities", lambda lines=lines: _densities(lines))  # type: ignore[misc]
        firsts = sum(map(len, omega)), len(terms), sum(map(len, tables))
        found = lines.kernel.terms(own.q, isotopes, interaction, values, fn_fp)
        for factor, *constants in found or [Transfer(0 * own.q, 1.0)]:
            pieces = own.values * (exposure * factor)
            tables.append(
                _accumulated(np.add.reduceat(pieces, own.halves, axis=1)).ravel()
            )
            terms.append((*constants, pieces[0, own.q < _USUAL_Q].sum()))
        order = order_of(lines)
        omega.append(np.concatenate([energies for _, energies in lines.runs])[order])
        bands.append(np.concatenate([_bands(run) for _, run in lines.runs])[order])
        emitters[k] = (
            *(firsts[0], firsts[0] + lines.size, firsts[1], len(terms), firsts[2]),
            *(len(own.values), own.nodes.size + 1, *own.ends, own.nodes[0]),
            _LINES_PER_RUNG * lines.spacing,
            np.max(np.ptp(bands[-1], axis=1) / omega[-1]),
        )
    kernels = [own.lines and own.lines.kernel for own in components]
    arrays = np.concatenate(omega), np.concatenate(bands), np.concatenate(tables)
    return WindowTables(emitters, np.array(terms, _TERM), *arrays, kernels)  # type: ignore[arg-type]


def _as_steps(halo: VelocityIntegral, slowest: float) -> Drops:
    probes = np.geomspace(max(slowest, 1e-3), FASTEST, _STEPS)
    heights = abs(halo(probes))
    last = np.flatnonzero(heights > _NEGLIGIBLE * heights.max()).max(initial=0)
    edges = np.linspace(probes[0], probes[min(last + 1, _STEPS - 1)], _STEPS + 1)
    heights = np.append(halo(edges), 0.0)
    return Drops(np.append((edges[1:] + edges[:-1]) / 2, edges[-1]), -np.diff(heights))


def events_in_cells(
    component: Component,
    interaction: Interaction,
    point: Mapping[str, float],
    halo: VelocityIntegral | Drops,
) -> Floats:
    lines, shape = component.lines, [point[name] for name in interaction.shape_names]
    assert lines is not None
    fn_fp = (
        point["fn_fp"] if lines.kernel.factorises and interaction.name != "si" else None
    )
    tables = lines.kept(
        (fn_fp, *shape), lambda: window_tables([component], interaction, point, fn_fp)
    )
    windows = Windows(tables, 0, 1)
    if not (slowest := windows.slowest(point)) < FASTEST:
        return np.zeros(component.response.cells.size)
    steps = _as_steps(halo, slowest) if callable(halo) else halo
    amounts = np.zeros(lines.size)
    amounts[order_of(lines)] = windows.amounts(*(np.array(x, float) for x in steps))
    return np.asarray(lines.shares @ amounts)
