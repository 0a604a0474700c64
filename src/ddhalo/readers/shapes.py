"""Whether a histogram or graph suits a field, in its axes and in its units."""

from collections.abc import Sequence

import numpy as np

from ddhalo._errors import InputError
from ddhalo.readers.headings import Heading
from ddhalo.readers.histograms import Histogram, Points
from ddhalo.readers.request import Kind, Request
from ddhalo.readers.units import judged


def judged_shape(
    shape: Histogram | Points, headings: Sequence[Heading], request: Request
) -> Histogram | Points:
    """`headings` are those of the axes, and last that of the values."""
    if request.columns or request.select:
        raise InputError("only a TTree or RNTuple has columns")
    kind = request.kind
    _require_suited(shape, kind)
    axis = len(headings) - 2 if kind == "edges" else 0
    axes = [] if kind in ("counts", "values") else [headings[axis]]
    heads = [] if kind in ("edges", "energies") else [headings[-1]]
    if isinstance(shape, Points):
        return shape._replace(y=judged(shape.y, axes, heads, request))
    if axes and axis in shape.categorical:
        raise InputError("its axis lists categories, which are no energies or edges")
    if kind == "counts" and np.allclose(np.diff(shape.edges[0]), 1):
        heads = []  # "events / keV" are counts then
    return shape._replace(values=judged(shape.values, axes, heads, request))


def _require_suited(source: Histogram | Points, kind: Kind) -> None:
    if isinstance(source, Points):
        if kind not in ("table", "energies", "values"):
            raise InputError(f"a graph cannot give {kind}")
        return
    if kind == "events":
        raise InputError("a histogram holds counts, not events; give it as data")
    if kind == "counts" and source.filled is not None:
        raise InputError("a profile or efficiency holds means, not counts")
    axes = len(source.edges)
    needed = {"matrix": (2,), "edges": (1, 2), "energies": (1, 2)}.get(kind, (1,))
    if axes not in needed:
        raise InputError(f"needs a {needed[0]}-dimensional histogram, not {axes}")
