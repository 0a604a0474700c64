"""A result as a ROOT file: a tree of its table, and what a ROOT user would draw."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ddhalo._files import atomic
from ddhalo._types import Floats, Json, PathArg
from ddhalo.physics.halos import StepHalo
from ddhalo.physics.parameters import parameter

HALO_AXES = ("v_min [km/s]", "g [1/day]")


class Graph(NamedTuple):
    """Points that are not finite are left out."""

    labels: tuple[str, str]
    x: Floats
    y: Floats
    #: If given, the graph goes back along it, and so is the outline of a band.
    back: Floats | None = None

    def to_root(self, title: str) -> Any:
        import uproot

        curves = np.array([self.x, self.y, self.y if self.back is None else self.back])
        curves = curves[:, np.isfinite(curves).all(axis=0)]
        x, y, back = curves[:, np.argsort(curves[0], kind="stable")]
        if self.back is not None:
            x, y = np.r_[x, x[::-1], x[:1]], np.r_[y, back[::-1], y[:1]]
        points = {"x": x.astype(float), "y": y.astype(float)}
        return uproot.as_TGraph(points, title, *self.labels) if x.size else None


class Histogram(NamedTuple):
    labels: tuple[str, ...]  # of each axis
    edges: tuple[Floats, ...]
    values: Floats

    def to_root(self, title: str) -> Any:
        import boost_histogram as bh

        axes: list[Any] = [bh.axis.Variable(edges) for edges in self.edges]
        for axis, label in zip(axes, self.labels, strict=True):
            axis.label = label
        histogram: Any = bh.Histogram(*axes)
        histogram[...] = self.values
        histogram.title = title
        return histogram


def steps_graph(halo: StepHalo) -> Graph:
    """Its corners."""
    v, g = np.repeat(halo.v_km_s, 2), np.repeat(halo.g_per_day, 2)
    return Graph(HALO_AXES, np.append(0.0, v), np.append(g, 0.0))


def _edges_around(name: str, centres: Floats) -> Floats:
    row = parameter(name)
    places = np.array([row.to_scale(x) for x in centres.tolist()])
    middles = (places[1:] + places[:-1]) / 2
    ends = 2 * places[[0, -1]] - middles[[0, -1]]
    return np.array([row.from_scale(x) for x in (ends[0], *middles, ends[1])])


def on_grid(
    axes: Mapping[str, Floats], label: str, values: Floats, back: Any = None
) -> Graph | Histogram | None:
    """A graph over one parameter, or a histogram with a bin at each point of two."""
    long = {k: x for k, x in axes.items() if x.size > 1} or dict([*axes.items()][:1])
    labels = tuple(parameter(name).label for name in long)
    if len(long) == 1:
        back = None if back is None else back.ravel()
        return Graph(
            (labels[0], label), next(iter(long.values())), values.ravel(), back
        )
    found = [np.unique(x, return_index=True) for x in long.values()]
    is_plane = len(long) == 2 and all(
        x.size > 1 and np.isfinite(x).all() for x, _ in found
    )
    if not is_plane or back is not None:
        return None
    values = values.reshape([x.size for x in long.values()])
    edges = (_edges_around(name, x) for name, (x, _) in zip(long, found, strict=True))
    return Histogram(labels, tuple(edges), values[np.ix_(*(i for _, i in found))])


def _names(wanted: Iterable[str]) -> list[str]:
    """Signs that ROOT reads as syntax become underscores."""
    names: list[str] = []
    for name in wanted:
        name = re.sub(r"\W", "_", name, flags=re.ASCII)
        while name in names:
            name += "_"
        names.append(name)
    return names


def write_root(
    path: PathArg, kind: str, columns: Mapping[str, Any], drawn: Json, about: Json
) -> None:
    import awkward
    import uproot

    branches = {
        name: awkward.Array(column.tolist()) if column.dtype.kind == "U" else column
        for name, column in zip(_names(columns), columns.values(), strict=True)
    }
    tree, text, *names = _names([kind, "about", *drawn])
    title = f"{kind}, interaction {about['interaction']}"
    with atomic(path) as scratch, uproot.recreate(scratch.open("w+b")) as file:
        file.mktree(tree, branches, title)
        file[text] = json.dumps(about)
        for name, own in zip(names, drawn.values(), strict=True):
            if own is not None and (written := own.to_root(title)) is not None:
                with np.errstate(invalid="ignore"):  # the moments of infinite bins
                    file[name] = written
