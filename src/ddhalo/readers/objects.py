"""Objects in Python, through the same code as the files that could hold them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo.readers import cubes
from ddhalo.readers.arrays import as_list
from ddhalo.readers.headings import Heading, attached, described, merged
from ddhalo.readers.histograms import from_plottable
from ddhalo.readers.parquet import arrow_table
from ddhalo.readers.request import Request
from ddhalo.readers.shapes import judged_shape
from ddhalo.readers.tables import ArrayTable, assemble, from_table


def _is_from(thing: Any, package: str) -> bool:
    return any(kind.__module__.startswith(package) for kind in type(thing).__mro__)


def is_object(thing: Any) -> bool:
    """Whether it holds numbers in another form than JSON's."""
    if type(thing) in (dict, list, str, int, float):
        return False
    return _is_from(thing, "uproot") or (
        not isinstance(thing, Mapping)
        and any(hasattr(thing, name) for name in ("axes", "__array__", "magnitude"))
    )


def read(thing: Any, request: Request) -> Any:
    """Like a file's content. Plain numbers that need no change stay lists."""
    if _is_from(thing, "uproot"):
        from ddhalo.readers import root

        return root.read_object(thing, request)
    if request.kind == "cube":
        if not request.columns:
            return cubes.of_object(thing)
        request = replace(request, kind="counts")
    if hasattr(thing, "axes") and callable(getattr(thing, "values", None)):
        axes = [attached(axis) for axis in thing.axes]
        return judged_shape(from_plottable(thing), [*axes, attached(thing)], request)
    is_bare_matrix = request.kind == "matrix" and not (request.columns or request.usual)
    if not is_bare_matrix and (table := _table(thing, request)):
        return from_table(table, request)
    if request.columns or request.select:
        raise InputError("only a table or a tree has columns")
    heading, values = (
        attached(thing),
        as_list(thing, is_events=request.kind == "events"),
    )
    if not any(heading) and not request.unit:
        return values
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("it is not a list of numbers") from None
    if request.kind in ("table", "matrix"):  # one number, or the rows of all bins
        request = replace(request, kind="values")
    found = assemble([numbers], [heading], request)
    return values if found is numbers and not request.unit else found


def _table(thing: Any, request: Request) -> ArrayTable | None:
    if _is_from(thing, "pandas") and hasattr(thing, "index"):
        is_table = thing.ndim == 2 or request.kind == "table"
        return _of_frame(thing, request) if is_table else None
    if _is_from(thing, "pyarrow") and hasattr(thing, "schema"):
        return arrow_table(thing.schema, thing.column, request)
    if hasattr(thing, "colnames"):  # astropy's
        columns = [thing[name] for name in thing.colnames]
        headings = [
            attached(column)._replace(name=name)
            for name, column in zip(thing.colnames, columns, strict=True)
        ]
        return ArrayTable(headings, columns.__getitem__)
    if isinstance(getattr(thing, "dtype", None), np.dtype) and (
        thing.dtype.names
        or (thing.ndim == 2 and (request.kind == "table" or request.columns))
    ):
        remark = str(attached(thing))
        return ArrayTable.of_array(
            thing, lambda names, i: Heading(names[i], "", remark)
        )
    return None


def _of_frame(frame: Any, request: Request) -> ArrayTable:
    """A single column is a table if its index holds the energies."""
    attributes, frame = frame.attrs, frame.to_frame() if frame.ndim == 1 else frame
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    if request.kind == "table" and len(columns) == 1:
        if frame.index.name is None and frame.index.dtype.kind != "f":
            raise InputError("a table needs a second column, or a named index")
        columns.insert(0, frame.index)
    parts = [c.name if isinstance(c.name, tuple) else (c.name,) for c in columns]
    names = [part[0] if isinstance(part[0], str) else "" for part in parts]
    headings = [
        merged(
            Heading(names[i], " ".join(map(str, parts[i][1:]))),
            Heading(note=str(getattr(column.dtype, "units", ""))),
            described(attributes, names, i),
        )
        for i, column in enumerate(columns)
    ]

    def numbers(i: int) -> Any:
        if columns[i].dtype.kind not in "biufO":
            return columns[i]
        try:
            return columns[i].to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            return columns[i]  # for the table to refuse

    return ArrayTable(headings, numbers)
