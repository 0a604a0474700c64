"""Histograms and events from any source, brought onto the axes of their channel."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing, warn
from ddhalo._types import Floats, Json
from ddhalo.readers import cubes, objects
from ddhalo.readers.cubes import Cube
from ddhalo.readers.headings import Heading, is_density, plain, without_unit
from ddhalo.readers.histograms import centres_to_edges
from ddhalo.readers.request import Kind, Request, request_of
from ddhalo.readers.units import in_keV, judged
from ddhalo.workspace.axes import Observable, in_words, shape_of, volumes
from ddhalo.workspace.templates import Templates

#: The keys of a reference that only such a channel takes.
_OWN_KEYS = ("density", "scale")
#: As a share of the narrowest bin. Edges in single precision differ by less.
_SAME_EDGE = 1e-3
_DENSITY = re.compile(r"(?i)densit|(?<![a-z])pdf(?![a-z])")


def _key(name: str) -> str:
    """So that "cs1" meets "cS1 [PE]"."""
    return "".join(filter(str.isalnum, without_unit(plain(name)).casefold()))


def _same(a: Floats, b: Floats) -> bool:
    margin = _SAME_EDGE * np.diff(b).min()
    return a.shape == b.shape and bool(np.allclose(a, b, 1e-6, margin))


def _edges_in_words(edges: Floats) -> str:
    return f"{edges.size - 1} bins from {edges[0]:g} to {edges[-1]:g}"


def _order(cube: Cube, axes: Sequence[Observable]) -> list[int]:
    """The cube's axes in the channel's order, after any that is left for energy."""
    left, found = list(range(cube.values.ndim)), {}
    for axis in axes:
        for i in left if cube.axes else ():
            if _key(axis.name) in {_key(cube.axes[i].name), _key(cube.axes[i].note)} - {
                ""
            }:
                found[axis.name] = i
                left.remove(i)
                break
    first = [left.pop(0)] if cube.values.ndim > len(axes) else []
    return first + [found[a.name] if a.name in found else left.pop(0) for a in axes]


def _require_same_cells(
    cube: Cube, order: list[int], axes: Sequence[Observable]
) -> None:
    def fits(i: int, axis: Observable) -> bool:
        if cube.edges:
            return _same(cube.edges[i], axis.edges)
        return bool(cube.values.shape[i] == axis.size)

    pairs = list(zip(order[-len(axes) :], axes, strict=True))
    if all(itertools.starmap(fits, pairs)):
        return
    wanted = ["recoil energy"] * (len(order) > len(axes)) + [a.name for a in axes]
    for other in itertools.permutations(order, len(axes)):
        if all(map(fits, other, axes)):
            names = dict(zip(other, (axis.name for axis in axes), strict=True))
            theirs = [names.get(i, "recoil energy") for i in range(len(order))]
            raise InputError(
                "its axes are swapped: by their "
                f"{'edges' if cube.edges else 'lengths'} they are {listing(theirs)}, "
                "but they are taken as "
                f"{listing(wanted[order.index(i)] for i in range(len(order)))}. "
                "Transpose it, or name its axes as the channel's"
            )
    if not cube.edges:
        raise InputError(
            f"its shape is {in_words(cube.values.shape)}, but {listing(wanted)} need "
            f"{'N × ' * (len(order) > len(axes))}{in_words(shape_of(axes))}"
        )
    i, axis = next(pair for pair in pairs if not fits(*pair))
    ours, own = map(_edges_in_words, (axis.edges, cube.edges[i]))
    if ours == own:
        k = int(np.argmax(abs(axis.edges - cube.edges[i])))
        ours, own = (f"edge {k} at {x[k]:g}" for x in (axis.edges, cube.edges[i]))
    raise InputError(
        f"its edges differ from those of the axis {axis.name!r}: {own}, not {ours}"
    )


class Aligner(NamedTuple):
    """For one field. `fetch` gives what a reference points to, for a request."""

    axes: Sequence[Observable]
    place: str
    fetch: Callable[[Json, Request], Any]

    def _request(self, reference: Json, kind: Kind) -> Request:
        own = {key: x for key, x in reference.items() if key not in _OWN_KEYS}
        return request_of(own, kind, "number", self.place)

    def _cube(self, reference: Json) -> Cube:
        found = self.fetch(reference, self._request(reference, "cube"))
        cube = found if isinstance(found, Cube) else cubes.of_array(found)
        if not np.isfinite(cube.values).all():
            raise InputError("it holds NaN or infinity")
        if cube.flow:
            warn(
                f"{self.place}: {cube.flow:g} entries in the underflow and overflow "
                "bins are left out"
            )
        return cube

    def _on_axes(self, cube: Cube, reference: Json, extra: int) -> Cube:
        """As [cell], or with an `extra` axis as [energy, cell]."""
        axes, values = self.axes, cube.values
        size, rank = math.prod(shape_of(axes)), len(axes) + extra
        if values.ndim == rank:
            order = _order(cube, axes)
            _require_same_cells(cube, order, axes)
        elif values.shape[extra:] == (size,):  # flat, as in pyhf
            order = list(range(values.ndim))
        else:
            raise InputError(
                f"its shape is {in_words(values.shape)}, but it needs the {rank} axes "
                + listing(["recoil energy"] * extra + [axis.name for axis in axes])
            )
        values = values.transpose(order)
        values = values.reshape(*values.shape[:extra], size)
        density, scale = reference.get("density"), reference.get("scale", 1)
        if not isinstance(density, bool | None):
            raise InputError("density: must be true or false")
        if isinstance(scale, bool) or not (
            isinstance(scale, int | float) and 0 < scale < math.inf
        ):
            raise InputError("scale: must be a positive number")
        text = f"{cube.heading} {cube.heading.remark}".strip()
        if density is None and (is_density(str(cube.heading)) or _DENSITY.search(text)):
            raise InputError(
                f"the heading {text!r} says that these are densities. Add "
                '"density": true to multiply them by the cells\' volumes, or false'
            )
        if density or scale != 1:
            values = values * (scale * (volumes(axes) if density else 1.0))
        first = order[:1] if cube.edges else []
        return cube._replace(
            values=values,
            edges=[cube.edges[i] for i in first],
            axes=[cube.axes[i] for i in first],
        )

    def counts(self, reference: Json) -> Floats:
        """The events in each cell."""
        if "unit" in reference:
            raise InputError("unit: the axes keep their own")
        values = self._on_axes(self._cube(reference), reference, 0).values
        is_normalised = abs(values @ volumes(self.axes) - 1) < 1e-4
        if (
            is_normalised
            and abs(values.sum() - 1) > 0.01
            and "density" not in reference
        ):
            warn(
                f"{self.place}: its integral is 1, so it looks like a density, not "
                'counts; add "density": true, and its events as "scale"'
            )
        return values

    def templates(self, reference: Json, given: Any) -> tuple[Templates, Any]:
        """With their energies in keV: those `given`, unless a histogram has others."""
        cube = self._on_axes(self._cube(reference), reference, 1)
        request = replace(self._request(reference, "matrix"), quantity="fraction")
        values = judged(cube.values, cube.axes, [Heading(str(cube.heading))], request)
        if cube.edges:
            edges = in_keV(cube.edges[0], reference.get("unit", "keV"))
            if not _lie_in_bins(given, edges):
                if given is not None:
                    warn(f"{self.place}: energy_keV is taken from the histogram")
                energies, rows, _ = centres_to_edges(edges, values.T)
                given, values = energies.tolist(), rows.T
        return Templates(values.reshape(-1, *shape_of(self.axes))), given

    def events(self, reference: Json) -> Floats:
        """As [event, axis]."""
        if own := {"unit", *_OWN_KEYS} & reference.keys():
            raise InputError(f"{own.pop()}: events are read as they are")
        names, request = [a.name for a in self.axes], self._request(reference, "matrix")
        thing: Any = reference.get("object") if "file" not in reference else None
        if fields := _fields_of(thing):
            columns = _in_order(request.columns or names, names)
            if missing := [name for name in columns if name not in fields]:
                raise InputError(
                    f"no column {missing[0]!r}. The columns are: {listing(fields)}"
                )
            if not request.select:
                return cubes.of_array(
                    [np.asarray(thing[name]) for name in columns]
                ).values.T
        if request.columns:
            request = replace(request, columns=_in_order(request.columns, names))
        elif thing is not None and _is_bare(thing):
            rows = cubes.of_array(thing).values
            return rows.reshape(-1, 1) if rows.ndim == 1 else rows
        return np.transpose(self.fetch(reference, replace(request, usual=names)))


def _fields_of(thing: Any) -> list[str]:
    """Of a dictionary of arrays, or of Awkward's records."""
    if type(thing).__module__.startswith("awkward"):
        return list(thing.fields)
    is_plain = isinstance(thing, Mapping) and not objects.is_object(thing)
    return list(thing) if is_plain else []


def _is_bare(thing: Any) -> bool:
    if type(thing).__module__.startswith("awkward"):
        return True
    return isinstance(thing, np.ndarray) and not thing.dtype.names


def _in_order(columns: Sequence[Any], names: Sequence[str]) -> list[Any]:
    """A column that has the name of an axis is for that axis."""
    if len(columns) != len(names):
        raise InputError(f"column: needs one for each of the axes {listing(names)}")
    cube = Cube(np.zeros((0,) * len(names)), axes=[Heading(str(c)) for c in columns])
    return [
        columns[i] for i in _order(cube, [Observable(n, np.zeros(0)) for n in names])
    ]


def _lie_in_bins(energies: Any, edges: Floats) -> bool:
    try:
        own = np.array(energies, float)
    except (TypeError, ValueError):
        return False
    margin = 1e-6 * edges[-1]
    return own.shape == (edges.size - 1,) and bool(
        np.all((own >= edges[:-1] - margin) & (own <= edges[1:] + margin))
    )


def axes_from(cube: Any) -> list[Json]:
    """A detector's axes, as those of a histogram."""
    if not isinstance(cube, Cube) or not cube.edges:
        raise InputError("only a histogram has axes to take")
    names = [
        own.note if re.fullmatch(r"|[xyz]axis|axis\d+", own.name) else own.name
        for own in cube.axes
    ]
    return [
        {"name": name or f"axis {i}", "edges": edges.tolist()}
        for i, (name, edges) in enumerate(zip(names, cube.edges, strict=True))
    ]
