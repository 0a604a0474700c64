"""ROOT files, and the histograms and graphs in them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
import uproot

from ddhalo._errors import InputError, damage, listing, located
from ddhalo._types import Floats
from ddhalo.readers.cubes import Cube
from ddhalo.readers.curves import in_order
from ddhalo.readers.headings import Heading
from ddhalo.readers.histograms import Histogram, Points, from_plottable
from ddhalo.readers.request import Request
from ddhalo.readers.root_cubes import cube_of
from ddhalo.readers.shapes import judged_shape
from ddhalo.readers.trees import read_tree

CHUNK_ROWS = 500_000
_MOST_BYTES = 1e9  # of one object, which a tree's baskets are not part of
_IS_BAYESIAN = 1 << 14  # among the bits of a TEfficiency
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
    if key.data_uncompressed_bytes > _MOST_BYTES:
        raise InputError(f"{name!r} is beyond the limit of 1 GB")
    return key.get(), key.fClassName


def read_file(
    stream: IO[bytes], request: Request
) -> Floats | Points | Histogram | Cube:
    with opened(stream) as file:
        source, classname = find(file, request.name)
        with located(f"{request.name!r} ({classname})"):
            try:
                return read_object(source, request, classname)
            except InputError as error:
                hint = "" if classname in _TREES else f". {contents(file)}"
                raise InputError(f"{error}{hint}") from None


def read_object(
    source: Any, request: Request, classname: str = ""
) -> Floats | Points | Histogram | Cube:
    """Anything that uproot has read, whether we opened its file or the user did."""
    with damage("ROOT"):
        if isinstance(source, uproot.TBranch):
            source, request = source.tree, replace(request, columns=[source.name])
        elif isinstance(source, uproot.models.RNTuple.RField):
            source, request = source.ntuple, replace(request, columns=[source.path])
        classname = classname or getattr(source, "classname", "")
        if classname in _TREES:
            if request.kind == "cube":  # a column with a row for each cell
                request = replace(request, kind="counts")
            return read_tree(source, request, CHUNK_ROWS)
        if request.columns or request.select:
            raise InputError("only a TTree or RNTuple has columns")
        if request.kind == "cube":
            return cube_of(source, classname)
        if classname.startswith(("TH3", "THn")):
            raise InputError("this class needs a detector with axes")
        for start, read in _SHAPES.items():
            if classname.startswith(start) and not classname.startswith("TGraph2D"):
                shape, headings = read(source)
                if isinstance(shape, Points) and not request.is_drawn:
                    shape = in_order(shape)
                return judged_shape(shape, headings, request)
    raise InputError("this class cannot be read")


def _headings(source: Any, frame: Any, count: int) -> list[Heading]:
    """From the axes of the histogram `frame`, and from a title "title;x;y"."""
    title, *parts = str(source.member("fTitle")).split(";")
    names = [
        "" if frame is None else str(frame.member(f"f{axis}axis").member("fTitle"))
        for axis in "XYZ"
    ]
    return [
        Heading(names[i], parts[i] if i < len(parts) else "", title)
        for i in range(count)
    ]


def _histogram(source: Any) -> tuple[Histogram, list[Heading]]:
    shape = from_plottable(source)
    return shape, _headings(source, source, min(len(shape.edges) + 1, 3))


def _graph(source: Any) -> tuple[Points, list[Heading]]:
    x, y = (np.array(source.member(name), dtype=float) for name in ("fX", "fY"))
    if (bad := np.flatnonzero(~(np.isfinite(x) & np.isfinite(y)))).size:
        raise InputError(f"point {bad[0]} is not finite")
    frame = source.member("fHistogram", none_if_missing=True)
    return Points(x, y), _headings(source, frame, 2)


def _efficiency(source: Any) -> tuple[Histogram, list[Heading]]:
    frame = source.member("fTotalHistogram")
    total = from_plottable(frame)
    filled = total.values > 0
    if len(total.edges) > 2 or not filled.any():
        raise InputError("the TEfficiency must hold trials, in one or two dimensions")
    if not source.member("@fBits") & _IS_BAYESIAN:
        passed = from_plottable(source.member("fPassedHistogram"))
        values = passed.values / np.where(filled, total.values, 1)
    else:
        values = np.array(source.values(), dtype=float)
    # Its values are fractions, whatever their title says.
    headings = [*_headings(source, frame, len(total.edges)), Heading()]
    return total._replace(values=values, flow=0.0, filled=filled), headings


#: By the start of a class's name.
_SHAPES: dict[str, Any] = {
    "TH1": _histogram,
    "TH2": _histogram,
    "TProfile": _histogram,
    "TGraph": _graph,
    "TEfficiency": _efficiency,
}
