"""The observables of a channel. Its bins are their cells, the last axis fastest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Ints, Json
from ddhalo.workspace.values import require_unique

MAX_CELLS, MAX_AXES = 1_000_000, 8


@dataclass(frozen=True, eq=False)
class Observable:
    """One axis of a channel."""

    name: str  #: as in the workspace
    edges: Floats  #: in the observable's own unit

    @property
    def size(self) -> int:
        """Its number of bins."""
        return int(self.edges.size - 1)


def axes_of(detector: Json) -> tuple[Observable, ...]:
    listed = detector.get("axes", [])
    return tuple(Observable(a["name"], np.array(a["edges"], float)) for a in listed)


def energy_edges(detector: Json) -> list[float] | None:
    """In keV. Under a Gaussian response, a lone axis is the detected energy."""
    axes = detector.get("axes", [])
    return detector.get("edges_keV", axes[0]["edges"] if len(axes) == 1 else None)


def shape_of(axes: Sequence[Observable]) -> tuple[int, ...]:
    return tuple(axis.size for axis in axes)


def volumes(axes: Sequence[Observable]) -> Floats:
    """Of each cell."""
    return np.ravel(reduce(np.multiply.outer, [np.diff(axis.edges) for axis in axes]))


def cells_of(axes: Sequence[Observable], events: Floats) -> Ints:
    """The cell of each row of `events`, or −1 outside [low, high) on any axis."""
    cells, inside = np.zeros(len(events), np.intp), np.ones(len(events), bool)
    for axis, values in zip(axes, events.T, strict=True):
        own = axis.edges.searchsorted(values, "right") - 1
        cells, inside = cells * axis.size + own, inside & (own >= 0) & (own < axis.size)
    return np.where(inside, cells, -1)


def check_axes(axes: Sequence[Observable]) -> None:
    require_unique((axis.name for axis in axes), "axes", "name")
    for i, axis in enumerate(axes):
        if not np.all(np.diff(axis.edges) > 0):
            raise InputError(f"axes[{i}].edges: must rise")
    if math.prod(shape_of(axes)) > MAX_CELLS or len(axes) > MAX_AXES:
        raise InputError(
            f"axes: {in_words(shape_of(axes))} cells are beyond the limit of "
            f"{MAX_CELLS:,} on {MAX_AXES} axes"
        )


def in_words(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))
