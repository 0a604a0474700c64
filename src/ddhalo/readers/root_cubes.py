"""ROOT's histograms in any number of dimensions. uproot has no methods for a THn."""

from itertools import pairwise
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.readers.cubes import Cube, of_histogram, require_few_values
from ddhalo.readers.headings import Heading


def _words(axis: Any, title: str = "") -> Heading:
    return Heading(str(axis.member("fName")), str(axis.member("fTitle")) or title)


def cube_of(source: Any, classname: str) -> Cube:
    if not classname.startswith(("TH1", "TH2", "TH3", "THn")) or "Poly" in classname:
        raise InputError("this class cannot be read; it needs a TH1, TH2, TH3 or THn")
    title, *parts = str(source.member("fTitle")).split(";")
    parts += [""] * 10
    if not classname.startswith("THn"):
        axes = [_words(axis, parts[i]) for i, axis in enumerate(source.axes)]
        above = source.member("fZaxis" if len(axes) == 2 else "fYaxis")
        own = str(above.member("fTitle")) if len(axes) < 3 else ""
        return of_histogram(source, axes, Heading(own, parts[len(axes)], title))
    found = list(source.member("fAxes"))
    shape = [int(axis.member("fNbins")) + 2 for axis in found]
    require_few_values(shape)
    if classname.startswith("THnSparse"):
        whole = _of_sparse(source, shape)
    else:  # one that was never filled has no array
        stored = np.array(source.member("fArray").member("fData"), float)
        whole = stored.reshape(shape) if stored.size else np.zeros(shape)
    values = whole[(slice(1, -1),) * len(shape)]
    flow = float(abs(whole).sum() - abs(values).sum())
    return Cube(
        values,
        [np.array([float(f"{edge:.13g}") for edge in axis.edges()]) for axis in found],
        [_words(axis, parts[i]) for i, axis in enumerate(found)],
        Heading(remark=title),
        flow if flow > 1e-12 * abs(whole).sum() else 0.0,
    )


def _of_sparse(source: Any, shape: list[int]) -> Floats:
    """Each filled bin has its indices packed into bits, the first axis lowest."""
    whole, ends = np.zeros(shape), np.cumsum([0, *(n.bit_length() for n in shape)])
    for chunk in source.member("fBinContent"):
        packed = np.array(chunk.member("fCoordinates")).astype(np.uint8)
        packed = packed.reshape(-1, int(chunk.member("fSingleCoordinateSize")))
        bits = np.unpackbits(packed, axis=1, bitorder="little")
        places = [
            bits[:, low:high] @ (1 << np.arange(high - low))
            for low, high in pairwise(ends)
        ]
        whole[tuple(places)] = np.array(chunk.member("fContent"))[: len(packed)]
    return whole
