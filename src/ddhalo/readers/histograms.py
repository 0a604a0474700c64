"""Histograms and graphs, from ROOT or from Python, as the arrays that a field wants."""

from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, warn
from ddhalo._types import Flags, Floats, Ints
from ddhalo.readers.request import Kind

MAX_EVENTS = 10_000_000


class Points(NamedTuple):
    """Values against energy. For a matrix, `y` is indexed [bin, point]."""

    x: Floats
    y: Floats
    lines: Ints | None = None  # where each point stands in its file


class Histogram(NamedTuple):
    edges: list[Floats]  # one array for each axis
    values: Floats
    flow: float  # the content of the underflow and overflow bins
    filled: Flags | None = None  # if its values are means: whether each bin has one
    categorical: tuple[int, ...] = ()  # the axes whose edges only number their bins


def _is_categorical(axis: Any, edges: Floats) -> bool:
    if hasattr(axis, "member"):  # ROOT's bins may have labels as well as real edges
        return bool(axis.labels()) and edges[0] <= 1 and np.allclose(np.diff(edges), 1)
    return type(axis).__name__.endswith(("Category", "Boolean"))


def from_plottable(source: Any) -> Histogram:
    """Read a boost-histogram, hist or uproot histogram."""
    edges = []
    for axis in source.axes:
        found = axis.edges() if callable(axis.edges) else axis.edges
        # A regular axis computes its edges, and 5.8 must not become 5.800000000000001.
        edges.append(np.array([float(f"{edge:.13g}") for edge in found]))
    values = np.array(source.values(), dtype=float)
    categorical = tuple(
        i for i, axis in enumerate(source.axes) if _is_categorical(axis, edges[i])
    )
    if getattr(source, "kind", None) == "MEAN":
        return Histogram(
            edges, values, 0.0, np.asarray(source.counts()) > 0, categorical
        )
    everything = np.abs(np.asarray(source.values(flow=True), dtype=float)).sum()
    flow = float(everything - np.abs(values).sum())
    flow = flow if flow > 1e-12 * everything else 0.0
    return Histogram(edges, values, flow, None, categorical)


def centres_to_edges(edges: Floats, values: Floats) -> Points:
    """Put each value at its bin's centre, and hold the outer ones out to the edges."""
    x = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
    return Points(
        x, np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    )


def _as_points(source: Histogram, place: str) -> Points:
    filled = source.filled
    if filled is None or filled.all():
        return centres_to_edges(source.edges[0], source.values.T)
    if filled.ndim != 1 or not filled.any():
        raise InputError("the profile has bins with no entries, and so no value")
    warn(
        f"{place}: {np.sum(~filled)} bins hold no trials or entries; the curve is "
        "interpolated across inner ones and zero in outer ones"
    )
    first, last = np.flatnonzero(filled)[[0, -1]]
    x, y, _ = centres_to_edges(
        source.edges[0][first : last + 2], source.values[first : last + 1]
    )
    keep = np.concatenate([[True], filled[first : last + 1], [True]])
    return Points(x[keep], y[keep])


def as_field(source: Histogram | Points, kind: Kind, place: str) -> Floats | Points:
    """Pick out of a histogram or graph what a field of this kind holds."""
    if isinstance(source, Histogram):
        if kind == "edges":
            return source.edges[-1]
        if kind in ("counts", "matrix") and source.flow:
            warn(
                f"{place}: {source.flow:g} entries in the underflow and overflow bins "
                "are left out"
            )
        if kind == "counts":
            return source.values
        source = _as_points(source, place)
    if kind in ("energies", "values"):
        return source.x if kind == "energies" else source.y
    return source
