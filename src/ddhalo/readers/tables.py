"""What all sources of columns have in common: selecting rows and building a field."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Flags, Floats, Ints
from ddhalo.readers.columns import completed, position
from ddhalo.readers.curves import in_order
from ddhalo.readers.headings import Heading
from ddhalo.readers.histograms import MAX_EVENTS, Points
from ddhalo.readers.request import Column, Kind, Request, Selection
from ddhalo.readers.units import judged

MAX_COLUMNS = 100_000


class ColumnSource(Protocol):
    """Columns of equal length, which are found by name or by position."""

    headings: list[Heading]
    is_ordered: bool

    def index(self, which: Column) -> int: ...

    def column(self, index: int) -> Floats:
        """With NaN for what is no number."""

    def cell(self, index: int, row: int) -> str: ...

    def lines(self) -> Ints | None:
        """Each row's line in the file, if it has lines."""


class ArrayTable:
    """Columns that are read on demand. Those without names have the name ""."""

    def __init__(
        self,
        headings: Sequence[Heading],
        read: Callable[[int], Any],
        *,
        is_ordered: bool = True,
    ) -> None:
        self.headings, self._read, self.is_ordered = list(headings), read, is_ordered

    @classmethod
    def of_array(
        cls, array: Any, describe: Callable[[Sequence[str], int], Heading] | None = None
    ) -> "ArrayTable":
        """A list, a matrix of rows, or records. It may still be on the disk."""
        require_small(array.shape)
        fields = array.dtype.names
        if not fields and array.ndim not in (1, 2):
            raise InputError(f"the array has {array.ndim} dimensions, not 1 or 2")
        names = fields or [""] * (array.shape[1] if array.ndim == 2 else 1)
        if len(names) > MAX_COLUMNS:
            raise InputError(f"more than the limit of {MAX_COLUMNS:,} columns")
        headings = [
            describe(names, i) if describe else Heading(name)
            for i, name in enumerate(names)
        ]
        if fields:
            return cls(headings, lambda i: array[fields[i]])
        return cls(headings, lambda i: array[:, i] if array.ndim == 2 else array[:])

    def index(self, which: Column) -> int:
        return position([heading.name for heading in self.headings], which)

    def column(self, index: int) -> Floats:
        stored = self._read(index)
        values = np.asarray(stored)
        if values.dtype.kind not in "biuf" or values.ndim != 1:
            name = self.headings[index].name or index
            raise InputError(f"the column {name!r} is not a list of numbers")
        with np.errstate(all="ignore"):
            return np.where(np.ma.getmask(stored), np.nan, values.astype(float))

    def cell(self, index: int, row: int) -> str:
        return str(self.column(index)[row])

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


def not_dropped(cuts: Sequence[Floats], select: Selection, size: int) -> Flags:
    """The rows that no cut rules out. NaN rules out nothing, so check what is left."""
    keep = np.ones(size, bool)
    for cut, (low, high) in zip(cuts, select.values(), strict=True):
        if cut.size != size:
            raise InputError("select: its columns differ in length from the values")
        keep &= ~((cut < low) | ((cut >= high) & (high < np.inf)))
    return keep


def require_count(columns: Sequence[Any], kind: Kind) -> None:
    if kind == "table" and len(columns) != 2:
        raise InputError(
            f"a table needs two columns, not {len(columns)}; "
            'choose them with "column": [energy, value]'
        )
    if kind not in ("table", "matrix") and len(columns) != 1 + (
        kind == "edges" and len(columns) > 1
    ):
        raise InputError(f'needs one "column", but there are {len(columns)}')


def assemble(
    arrays: Sequence[Floats],
    headings: Sequence[Heading],
    request: Request,
    lines: Ints | None = None,
) -> Floats | Points:
    """The columns as the field that was asked for, with their units judged."""
    if len({array.size for array in arrays}) > 1:
        raise InputError("the columns differ in length")
    if request.kind == "table":
        values = judged(arrays[1], headings[:1], headings[1:], request)
        points = Points(arrays[0], values, lines)
        return points if request.is_drawn else in_order(points)
    if request.kind in ("events", "edges", "energies"):
        values = arrays[0] if len(arrays) == 1 else _edges(arrays[0], arrays[1])
        return judged(values, headings, [], request)
    values = np.array(arrays) if request.kind == "matrix" else arrays[0]
    return judged(values, [], headings, request)


def _edges(low: Floats, high: Floats) -> Floats:
    if (gaps := np.flatnonzero(~np.isclose(low[1:], high[:-1], 1e-9, 0))).size:
        raise InputError(
            f"the bins do not join: one ends at {high[gaps[0]]:g}, and the next starts "
            f"at {low[gaps[0] + 1]:g}"
        )
    return np.append(low, high[-1:])


def from_table(table: ColumnSource, request: Request) -> Floats | Points:
    """A field from the columns asked for, or from all, in the selected rows."""
    kind, columns = request.kind, [table.index(which) for which in request.columns]
    if not columns and any(heading.name for heading in table.headings):
        columns = [table.index(name) for name in request.usual]
    if not columns or (kind == "table" and len(columns) == 1):
        named = columns[0] if columns else None
        columns = completed(table.headings, named, request, is_ordered=table.is_ordered)
    require_count(columns, kind)
    columns = [table.index(i) for i in columns]
    arrays = [table.column(i) for i in columns]
    if len({array.size for array in arrays}) > 1:
        raise InputError("the columns differ in length")
    cutting = [table.index(name) for name in request.select]
    cuts = [table.column(i) for i in cutting]
    keep = not_dropped(cuts, request.select, arrays[0].size)
    if kind == "table":
        # HEPData marks a point that a curve lacks, and a shorter curve just ends.
        for row in np.flatnonzero(keep & np.isnan(arrays[1])).tolist():
            x, y = (table.cell(i, row) for i in columns)
            if y != "-" and (x or y):
                break
            keep[row] = False
        keep &= ~(np.isposinf(arrays[1]) & request.is_drawn)
    lines = table.lines()
    faults = [*(~np.isfinite(array) for array in arrays), *map(np.isnan, cuts)]
    for i, fault in zip(columns + cutting, faults, strict=True):
        for row in np.flatnonzero(fault & keep)[:1].tolist():
            where = f"row {row}" if lines is None else f"line {lines[row]}"
            raise InputError(
                f"{where}, column {table.headings[i].name or i!r}: "
                f"{table.cell(i, row)[:40]!r} is not a finite number"
            )
    return assemble(
        [array[keep] for array in arrays],
        [table.headings[i] for i in columns],
        request,
        None if lines is None else lines[keep],
    )
