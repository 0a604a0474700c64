"""Bins of detected energy, and finer ones on which a spectrum is smooth."""

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.detector.cells import denser
from ddhalo.signal.readout import Readout


def bin_of(channel: Readout, energies: Floats) -> Ints:
    """The index, within the channel, of the bin [low, high) of each energy."""
    assert channel.edges is not None
    return channel.edges.searchsorted(energies, side="right") - 1


def smooth_intervals(channel: Readout) -> Floats:
    """Edges in keV, σ/2 apart or less, between which a spectrum has no jump or kink."""
    assert channel.edges is not None
    breaks, lattice = [channel.edges], channel.edges[:0]
    for _, _, response, _ in channel.layers:
        assert response.sigma is not None
        energy = np.union1d(response.quenched, channel.edges)
        energy = energy[(energy >= channel.edges[0]) & (energy <= channel.edges[-1])]
        sigma = np.interp(energy, response.quenched, response.sigma)
        path = np.append(0, np.cumsum(np.diff(energy) / sigma[1:]))
        if 2 * path[-1] > lattice.size:
            lattice = np.interp(np.arange(0, path[-1], 0.5), path, energy)
        if response.detected_efficiency is not None:
            breaks.append(response.detected_efficiency.energy)
    return np.unique(np.concatenate([*breaks, lattice]))


def fine_edges(channel: Readout, parts: int) -> Floats:
    """The smooth intervals of the window, each cut into `parts`."""
    assert channel.edges is not None
    edges = smooth_intervals(channel)
    edges = edges[(edges >= channel.edges[0]) & (edges <= channel.edges[-1])]
    fine = np.unique(denser(edges, parts))
    # No cell may be so narrow that its centre rounds to the end of the window.
    return np.asarray(fine[np.append(np.diff(fine) > 1e-12 * fine[-1], True)])


def probes(channel: Readout) -> tuple[Floats, Floats]:
    """Energies and widths that cover the window, if the density can be negative there.

    It can where variations add their differences. A signal whose parts cancel would
    then cost no events, so its total is taken as ∫|density| dE.
    """
    if not channel.has_event_rows or len({own.grid for own in channel.anchors}) < 2:
        return np.zeros(0), np.zeros(0)
    edges = fine_edges(channel, 1)
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def rebinned(counts: Floats, edges: Floats, new_edges: Floats) -> Floats:
    """The events between other edges, if `counts` are flat in each of their bins."""
    below = np.interp(new_edges, edges, np.append(0, np.cumsum(counts)))
    return np.asarray(np.diff(below))
