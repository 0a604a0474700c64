"""Columns, histograms and graphs from ROOT files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import awkward as ak
import numpy as np
import uproot

from ddhalo._errors import DDHaloWarning, InputError, listing, warn
from ddhalo._types import Floats
from ddhalo.readers.histograms import (
    MAX_EVENTS,
    Histogram,
    Kind,
    Points,
    centres_to_edges,
    check_suits,
    from_plottable,
)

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
    try:
        with uproot.open(stream) as file:
            if size < file.file.fEND:
                raise InputError(f"truncated: {size} bytes of {file.file.fEND}")
            yield file
    except (InputError, DDHaloWarning):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"truncated or damaged ROOT file ({cause})") from error


def contents(file: Any) -> str:
    classes = file.classnames(cycle=False)
    return "The file holds: " + listing(f"{k} ({v})" for k, v in classes.items())


def find(file: Any, name: str | None) -> tuple[Any, str]:
    """An object of the file, and the name of its class."""
    if name is None:
        raise InputError(f'the reference needs an "object". {contents(file)}')
    try:
        return file[name], file.classname_of(name)
    except KeyError:
        raise InputError(f"no object {name!r}. {contents(file)}") from None


def is_tree(classname: str) -> bool:
    return classname in _TREES


def read_shape(
    source: Any, classname: str, kind: Kind, place: str
) -> Histogram | Points:
    """A TH1, TH2 or TProfile as a histogram; a graph or TEfficiency as points."""
    if classname == "TProfile" and kind == "counts":
        raise InputError("a TProfile holds means, not counts")
    shape = _shape(source, classname, place)
    check_suits(shape, kind)
    return shape


def _shape(source: Any, classname: str, place: str) -> Histogram | Points:
    if classname.startswith(("TH1", "TH2")) or classname == "TProfile":
        return from_plottable(source)
    if classname in ("TGraph", "TGraphErrors", "TGraphAsymmErrors"):
        x, y = (np.array(source.member(name), dtype=float) for name in ("fX", "fY"))
        order = np.argsort(x, kind="stable")
        return Points(x[order], y[order])
    if classname != "TEfficiency":
        raise InputError("this class cannot be read")
    passed = from_plottable(source.member("fPassedHistogram"))
    total = from_plottable(source.member("fTotalHistogram"))
    filled = total.values > 0
    if len(total.edges) != 1 or not filled.any():
        raise InputError("the TEfficiency must be one-dimensional and hold trials")
    if not filled.all():
        warn(
            f"{place}: {np.sum(~filled)} bins of the TEfficiency hold no trials; "
            "it is interpolated across inner ones and zero in outer ones"
        )
    first, last = np.flatnonzero(filled)[[0, -1]]
    ratio = passed.values / np.where(filled, total.values, 1)
    x, y = centres_to_edges(total.edges[0][first : last + 2], ratio[first : last + 1])
    keep = np.concatenate([[True], filled[first : last + 1], [True]])
    return Points(x[keep], y[keep])


def read_column(
    tree: Any, column: Any, select: Mapping[str, tuple[float, float]]
) -> Floats:
    """The values of `column` for which every selected column is in [low, high).

    Columns are read one by one and cut here, because uproot would evaluate a cut
    as code on a TTree and ignore it on an RNTuple.
    """
    known = tree.keys()
    for name in (column, *select):
        if not isinstance(name, str) or name not in tree:
            what = f"no column {name!r}" if name else 'the reference needs a "column"'
            raise InputError(f"{what}. The columns are: {listing(known, 80)}")
    chunks, size = [np.zeros(0)], 0
    for start in range(0, tree.num_entries, CHUNK_ROWS):
        stop = min(start + CHUNK_ROWS, tree.num_entries)
        arrays = [
            tree[name].array(entry_start=start, entry_stop=stop)
            for name in (column, *select)
        ]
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
