"""Columns, histograms and graphs from ROOT files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import awkward as ak
import numpy as np
import uproot

from ddhalo._errors import InputError, damage, listing
from ddhalo._types import Floats
from ddhalo.readers.curves import in_order
from ddhalo.readers.histograms import (
    MAX_EVENTS,
    Histogram,
    Kind,
    Points,
    check_suits,
    from_plottable,
)
from ddhalo.readers.tables import check_unit

CHUNK_ROWS = 500_000
_TREES = (
    "TTree",
    "TNtuple",
    "TNtupleD",
    "ROOT::RNTuple",
    "ROOT::Experimental::RNTuple",
)


@contextmanager
def opened(stream: IO[bytes]) -> Iterator[Any]:
    """Open a ROOT file. Damage, which surfaces as any exception, is an input error."""
    size = stream.seek(0, 2)
    stream.seek(0)
    if stream.read(4) != b"root":
        raise InputError("not a ROOT file" if size else "the file is empty")
    with damage("ROOT"), uproot.open(stream) as file:
        if size < file.file.fEND:
            raise InputError(f"truncated: {size} bytes of {file.file.fEND}")
        yield file


def contents(file: Any) -> str:
    classes = file.classnames(cycle=False)
    return "The file holds: " + listing(f"{k} ({v})" for k, v in classes.items())


def find(file: Any, name: str | None) -> tuple[Any, str]:
    """An object of the file, and the name of its class."""
    if name is None:
        raise InputError(f'the reference needs an "object". {contents(file)}')
    try:
        # Indexing the file would take a colon for the start of a branch's name.
        *folders, last = name.strip("/").split("/")
        directory = file
        for folder in folders:
            directory = directory.key(folder).get()
        key = directory.key(last)
    except (AttributeError, KeyError):
        raise InputError(f"no object {name!r}. {contents(file)}") from None
    return key.get(), key.fClassName


def is_tree(classname: str) -> bool:
    return classname in _TREES


def read_shape(
    source: Any, classname: str, kind: Kind, unit: str | None, place: str
) -> Histogram | Points:
    """A TH1, TH2, TProfile or TEfficiency as a histogram, and a graph as points."""
    shape = _shape(source, classname)
    if classname == "TEfficiency" and kind in ("counts", "edges"):
        raise InputError(f"a graph or efficiency cannot give {kind}")
    check_suits(shape, kind)
    if classname.startswith(("TH", "TProfile")) and kind not in ("counts", "values"):
        axis = source.axes[-1 if kind == "edges" else 0]
        check_unit(str(axis.member("fTitle")), unit, place)
    return shape


def _shape(source: Any, classname: str) -> Histogram | Points:
    if classname.startswith(("TH1", "TH2")) or classname == "TProfile":
        return from_plottable(source)
    if classname in ("TGraph", "TGraphErrors", "TGraphAsymmErrors"):
        x, y = (np.array(source.member(name), dtype=float) for name in ("fX", "fY"))
        return in_order(Points(x, y))
    if classname != "TEfficiency":
        raise InputError("this class cannot be read")
    passed = from_plottable(source.member("fPassedHistogram"))
    total = from_plottable(source.member("fTotalHistogram"))
    filled = total.values > 0
    if len(total.edges) != 1 or not filled.any():
        raise InputError("the TEfficiency must be one-dimensional and hold trials")
    ratio = passed.values / np.where(filled, total.values, 1)
    return Histogram(total.edges, ratio, 0.0, filled)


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


def read_column(
    tree: Any, column: Any, select: Mapping[str, tuple[float, float]]
) -> Floats:
    """The values of `column` for which every selected column is in [low, high).

    Columns are read one by one and cut here, because uproot would evaluate a cut
    as code on a TTree and ignore it on an RNTuple.
    """
    branches = [_branch(tree, name) for name in (column, *select)]
    chunks, size = [np.zeros(0)], 0
    for start in range(0, tree.num_entries, CHUNK_ROWS):
        stop = min(start + CHUNK_ROWS, tree.num_entries)
        arrays = []
        for branch, leaf in branches:
            array = branch.array(entry_start=start, entry_stop=stop)
            # Fixed sizes would broadcast as in NumPy: across the rows, not along them.
            arrays.append(ak.from_regular(array[leaf] if leaf else array, axis=None))
        values, *cuts = _flatten(arrays, [column, *select])
        keep = np.ones(values.size, bool)
        for cut, (name, (low, high)) in zip(cuts, select.items(), strict=True):
            if np.isnan(cut).any():
                raise InputError(f"select: the column {name!r} holds NaN")
            keep &= (cut >= low) & (cut < high)
        chunks.append(values[keep])
        size += chunks[-1].size
        if size > MAX_EVENTS:
            raise InputError(
                f"more than the limit of {MAX_EVENTS:,} values; use select"
            )
    return np.concatenate(chunks)


def _flatten(arrays: list[Any], names: list[str]) -> list[Floats]:
    """One value of each column for each value of the first."""
    flat = []
    for array, name in zip(arrays, names, strict=True):
        leaf = ak.type(array).content
        while hasattr(leaf, "content") and not leaf.parameters:
            leaf = leaf.content
        if fields := ak.fields(array):
            hint = f"pick a leaf, as in '{name}.{fields[0]}'"
            raise InputError(f"the column {name!r} holds {leaf}, not numbers; {hint}")
        if not isinstance(leaf, ak.types.NumpyType):
            raise InputError(f"the column {name!r} holds {leaf}, not numbers")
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
