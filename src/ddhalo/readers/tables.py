"""What all files of columns have in common: choosing, selecting and checking units."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ddhalo._errors import InputError, listing, warn
from ddhalo._types import Floats, Ints
from ddhalo.readers.curves import in_order
from ddhalo.readers.histograms import MAX_EVENTS, Kind, Points

Column = str | int
Selection = Mapping[str, tuple[float, float]]

_UNIT = re.compile(
    r"(?<![A-Za-z/])(?<!/ )(?<!per )([kMG]?eV|kev|KeV)(?:_?(?:nr|ee|r))?(?![A-Za-z])"
)
_PER_ENERGY = re.compile(r"(?i)(/|per[ _])\s*\(?[kM]?eV|eV\^?\{?-1")


class Table(Protocol):
    """Columns of equal length, which are found by name or by position."""

    @property
    def width(self) -> int: ...

    def index(self, which: Column) -> int: ...

    def column(self, which: Column) -> Floats: ...

    def heading(self, which: Column) -> str: ...

    def lines(self) -> Ints | None:
        """Each row's line in the file, if it has lines."""


class ArrayTable:
    """Columns that are read on demand. Those without names have the name ""."""

    def __init__(self, names: Sequence[str], read: Callable[[int], Any]) -> None:
        self._names, self._read, self.width = list(names), read, len(names)

    @classmethod
    def of_array(cls, array: Any) -> "ArrayTable":
        """A list, a matrix of rows, or records. It may still be on the disk."""
        require_small(array.shape)
        if array.dtype.names:
            return cls(array.dtype.names, lambda i: array[array.dtype.names[i]])
        if array.ndim not in (1, 2):
            raise InputError(f"the array has {array.ndim} dimensions, not 1 or 2")
        if array.ndim == 1:
            return cls([""], lambda _: array[:])
        return cls([""] * array.shape[1], lambda i: array[:, i])

    def index(self, which: Column) -> int:
        if isinstance(which, int):
            if not 0 <= which < self.width:
                raise InputError(f"no column {which}; they are 0 to {self.width - 1}")
            return which
        # A heading may be named without its unit, and in any letter case.
        for form in (
            str,
            str.casefold,
            lambda name: name.partition(" [")[0].casefold(),
        ):
            found = [
                i for i, name in enumerate(self._names) if form(name) == form(which)
            ]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"the column {which!r} appears twice; give its position"
                )
        if not any(self._names):
            raise InputError(
                f"no column {which!r}: they have no names; give a position or none"
            )
        raise InputError(
            f"no column {which!r}. The columns are: {listing(self._names)}"
        )

    def column(self, which: Column) -> Floats:
        values = np.asarray(self._read(self.index(which)))
        if values.dtype.kind not in "biuf" or values.ndim != 1:
            raise InputError(f"the column {which!r} is not a list of numbers")
        with np.errstate(all="ignore"):
            values = values.astype(float)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise InputError(
                f"row {bad[0]}, column {which!r}: {values[bad[0]]} is not finite"
            )
        return values

    def heading(self, which: Column) -> str:
        return self._names[self.index(which)]

    def lines(self) -> None:
        return None


def require_small(shape: Sequence[int]) -> None:
    if (
        max(shape, default=0) > MAX_EVENTS
        or np.prod(shape, dtype=float) > 10 * MAX_EVENTS
    ):
        raise InputError(
            f"the shape {tuple(shape)} is beyond the limit of {MAX_EVENTS:,} rows"
        )


def check_unit(heading: str, unit: str | None, place: str) -> None:
    """A heading that names a unit of energy must agree with the reference's `unit`."""
    found = {
        name.replace("kev", "keV").replace("KeV", "keV")
        for name in _UNIT.findall(heading)
    }
    if len(found) != 1 or (said := found.pop()) == (unit or "keV"):
        return
    if unit is None:
        raise InputError(f'the heading {heading!r} says {said}; add "unit": "{said}"')
    warn(f"{place}: the heading {heading!r} says {said}, but it is read as {unit}")


def check_headings(
    headings: Sequence[str], kind: Kind, unit: str | None, place: str
) -> None:
    """For the columns that a field of this kind reads, in its order."""
    if kind == "counts" and _PER_ENERGY.search(headings[0]):
        warn(f"{place}: the heading {headings[0]!r} looks like a density, not counts")
    if kind in ("events", "edges", "energies", "table"):
        for heading in headings:
            check_unit(heading, unit, place)


def assemble(
    read: Callable[[Any], Floats],
    columns: Sequence[Any],
    kind: Kind,
    lines: Ints | None = None,
) -> Floats | Points:
    """The columns as a field of this kind."""
    if kind == "table" and len(columns) != 2:
        raise InputError(
            f"a table needs two columns, not {len(columns)}; "
            'choose them with "column": [energy, value]'
        )
    if kind not in ("table", "matrix") and len(columns) != 1 + (
        kind == "edges" and len(columns) > 1
    ):
        raise InputError(f'needs one "column", but there are {len(columns)}')
    arrays = [read(column) for column in columns]
    if len({array.size for array in arrays}) > 1:
        raise InputError("the columns differ in length")
    if kind == "matrix":
        return np.array(arrays)
    if kind == "table":
        return in_order(Points(arrays[0], arrays[1], lines))
    return arrays[0] if len(arrays) == 1 else _edges(arrays[0], arrays[1])


def _edges(low: Floats, high: Floats) -> Floats:
    if (gaps := np.flatnonzero(~np.isclose(low[1:], high[:-1], 1e-9, 0))).size:
        raise InputError(
            f"the bins do not join: one ends at {high[gaps[0]]:g}, and the next starts "
            f"at {low[gaps[0] + 1]:g}"
        )
    return np.append(low, high[-1:])


def from_table(
    table: Table,
    columns: Sequence[Column],
    select: Selection,
    kind: Kind,
    unit: str | None,
    place: str,
) -> Floats | Points:
    """A field from `columns`, or from all, in the rows that `select` keeps."""
    columns = _completed(table, list(columns), kind)
    cuts = [(table.column(name), *limits) for name, limits in select.items()]

    def selected(values: Any) -> Any:
        if any(cut.size != values.size for cut, _, _ in cuts):
            raise InputError("select: its columns differ in length from the values")
        keep = [(cut >= low) & (cut < high) for cut, low, high in cuts]
        return values[np.all(keep, axis=0)] if keep else values

    lines = table.lines()
    lines = None if lines is None else selected(lines)
    field = assemble(lambda which: selected(table.column(which)), columns, kind, lines)
    headings = [table.heading(which) for which in columns]
    check_headings(headings, kind, unit, place)
    if isinstance(field, Points) and re.search(r"(?i)%|percent", headings[1]):
        if not field.y.max(initial=0) > 1:
            raise InputError(
                f"the heading {headings[1]!r} says percent, but no value is above 1"
            )
        return field._replace(y=field.y / 100)
    return field


def _completed(table: Table, columns: list[Column], kind: Kind) -> list[Column]:
    """Fill in the columns that go without saying."""
    # HEPData gives a binned variable three columns: X, X LOW and X HIGH.
    headings = [table.heading(i) for i in range(min(table.width, 100))]
    ends = [
        [i for i, h in enumerate(headings) if h.endswith(end)]
        for end in (" LOW", " HIGH")
    ]
    if kind == "edges" and not columns and list(map(len, ends)) == [1, 1]:
        return [ends[0][0], ends[1][0]]
    if kind == "table" and len(columns) == 1 and table.index(columns[0]) > 0:
        return [0, *columns]  # only the values were named
    if not columns and len(headings) > 1 and not headings[0] and all(headings[1:]):
        return list(range(1, table.width))  # after the index that pandas writes
    return columns or list(range(table.width or 1))
