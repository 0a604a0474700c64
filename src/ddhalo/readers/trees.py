"""Columns of a TTree or an RNTuple."""

import re
from typing import Any

import awkward as ak
import numpy as np

from ddhalo._errors import InputError, listing
from ddhalo._types import Floats
from ddhalo.readers.headings import Heading
from ddhalo.readers.histograms import MAX_EVENTS, Points
from ddhalo.readers.request import Request, Selection
from ddhalo.readers.tables import assemble, not_dropped, require_count


def read_tree(tree: Any, request: Request, chunk_rows: int) -> Floats | Points:
    columns: list[Any] = [*(request.columns or request.usual)] or [None]
    require_count(columns, request.kind)
    arrays = [_column(tree, name, request.select, chunk_rows) for name in columns]
    return assemble(arrays, [_heading(tree, name) for name in columns], request)


def _branch(tree: Any, name: Any) -> tuple[Any, str | None]:
    """A column's branch, and its leaf if it is "branch.leaf" of a leaf list."""
    if isinstance(name, str) and name in tree:
        return tree[name], None
    branch, _, leaf = str(name).replace("/", ".").rpartition(".")
    if (
        branch
        and branch in tree
        and leaf in ak.fields(tree[branch].array(entry_stop=1))
    ):
        return tree[branch], leaf
    what = f"no column {name!r}" if name else 'the reference needs a "column"'
    raise InputError(f"{what}. The columns are: {listing(tree.keys(), 80)}")


def _heading(tree: Any, name: Any) -> Heading:
    branch, leaf = _branch(tree, name)
    title = "" if leaf else getattr(branch, "description", None) or branch.title
    # ROOT's own title is the name again, with a counter and a type: "e[n]/D".
    is_automatic = title == name or re.fullmatch(r"\w+(\[\w+\])+/\w", title or "")
    return Heading(name, "" if is_automatic else re.sub(r"/\w$", "", title or ""))


def _column(tree: Any, column: Any, select: Selection, chunk_rows: int) -> Floats:
    """The values of `column` for which every selected column is in [low, high).

    Columns are read one by one and cut here, because uproot would evaluate a cut
    as code on a TTree and ignore it on an RNTuple.
    """
    branches = [_branch(tree, name) for name in (column, *select)]
    rows = int(tree.num_entries)  # Geant4 stores it as a float
    chunks, size = [np.zeros(0)], 0
    for start in range(0, rows, chunk_rows):
        stop = min(start + chunk_rows, rows)
        arrays = []
        for branch, leaf in branches:
            array = branch.array(entry_start=start, entry_stop=stop)
            # Fixed sizes would broadcast as in NumPy: across the rows, not along them.
            arrays.append(ak.from_regular(array[leaf] if leaf else array, axis=None))
        values, *cuts = _flatten(arrays, [column, *select])
        keep = not_dropped(cuts, select, values.size)
        if not np.isfinite(values[keep]).all():
            raise InputError(f"the column {column!r} holds NaN, infinity or no value")
        for cut, name in zip(cuts, select, strict=True):
            if np.isnan(cut[keep]).any():
                raise InputError(f"select: the column {name!r} holds NaN or no value")
        chunks.append(values[keep])
        size += chunks[-1].size
        if size > MAX_EVENTS:
            raise InputError(
                f"more than the limit of {MAX_EVENTS:,} values; use select"
            )
    return np.concatenate(chunks)


def _flatten(arrays: list[Any], names: list[str]) -> list[Floats]:
    """One value of each column for each value of the first."""
    flat, arrays = [], list(arrays)
    for i, name in enumerate(names):
        array = arrays[i]
        leaf = ak.type(array).content
        while hasattr(leaf, "content") and not leaf.parameters:
            leaf = leaf.content
        if fields := ak.fields(array):
            hint = f"pick a leaf, as in '{name}.{fields[0]}'"
            raise InputError(f"the column {name!r} holds {leaf}, not numbers; {hint}")
        if not isinstance(leaf, ak.types.NumpyType):
            raise InputError(f"the column {name!r} holds {leaf}, not numbers")
        array = arrays[i] = _filled(array)
        try:
            if array.ndim > arrays[0].ndim:
                raise ValueError
            aligned = ak.broadcast_arrays(arrays[0], array)[1]
        except ValueError:
            raise InputError(
                f"select: {name!r} has neither one value per row nor one for each "
                f"value of {names[0]!r}"
            ) from None
        flat.append(np.asarray(ak.to_numpy(ak.ravel(aligned)), dtype=float))
    return flat


def _filled(array: Any) -> Any:
    """With NaN for a missing number or list, which would otherwise pass for 0."""
    array = ak.fill_none(ak.values_astype(array, np.float64), np.nan, axis=-1)
    return ak.fill_none(array, [np.nan], axis=0) if array.ndim == 2 else array
