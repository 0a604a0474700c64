"""Reading one reference to a file."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ddhalo._errors import InputError, located, suggest
from ddhalo._files import decode, read_bytes, require_file
from ddhalo._types import Floats, Json
from ddhalo.readers.histograms import Histogram, Kind, Points
from ddhalo.readers.text import TextTable

_KEYS = ("file", "object", "column", "unit", "select", "decimal")
Selection = dict[str, tuple[float, float]]


def in_keV(energies: Floats, unit: str) -> Floats:
    """Convert by an exact power of ten, so that 5800 eV lands on an edge at 5.8 keV."""
    if unit == "MeV":
        return np.round(energies * 1e3, 12)
    return energies / 1e3 if unit == "eV" else energies


def read(
    reference: Json, kind: Kind, folder: Path, allow_urls: bool, place: str
) -> Floats | Points | Histogram:
    """What a reference points to, in the file's own units."""
    _check(reference)
    name = reference["file"]
    is_root = "object" in reference or name.lower().endswith(".root")
    if re.match(r"[A-Za-z][\w+.-]+(://|::)", name):
        with located(name), _open_url(name, allow_urls) as stream:
            if is_root:
                return _from_root(stream, reference, kind, place)
            return _from_text(decode(stream.read(), "content"), reference, kind)

    path = folder / name
    if not path.exists():  # a workspace saved on Windows
        path = folder / name.replace("\\", "/")
    if not is_root:
        text = decode(read_bytes(path), str(path))
        with located(str(path)):
            return _from_text(text, reference, kind)
    require_file(path)
    with located(str(path)):
        try:
            with path.open("rb") as stream:
                return _from_root(stream, reference, kind, place)
        except OSError as error:
            raise InputError(str(error.strerror)) from error


def _check(reference: Json) -> None:
    for key in reference:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}; {suggest(key, _KEYS)}")
    for key in ("file", "object"):
        value = reference.get(key, "x")
        if not isinstance(value, str) or not value or "\0" in value:
            raise InputError(f"{key}: must be a name")
    if reference.get("unit", "keV") not in ("eV", "keV", "MeV"):
        raise InputError(f"unit: {reference['unit']!r} is not one of eV, keV, MeV")
    if reference.get("decimal", ".") not in (".", ","):
        raise InputError('decimal: must be "." or ","')
    if not all(type(column) in (str, int) for column in _columns(reference)):
        raise InputError("column: must be a name, a position, or a list of these")


def _columns(reference: Json) -> list[Any]:
    column = reference.get("column", [])
    return list(column) if isinstance(column, list | tuple) else [column]


def _selection(reference: Json) -> Selection:
    ranges = {}
    try:
        for name, (low, high) in reference.get("select", {}).items():
            low = -math.inf if low is None else low
            high = math.inf if high is None else high
            if not float(low) <= low < high:
                raise InputError(f"select: the range [low, high) of {name!r} is empty")
            ranges[name] = (low, high)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError):
        raise InputError('select: must look like {"column": [low, high]}') from None
    return ranges


def _open_url(url: str, allowed: bool) -> Any:
    if not allowed:
        raise InputError("URLs are opened only with --allow-urls or allow_urls=True")
    import fsspec

    try:
        return fsspec.open(url, "rb").open()
    except (ImportError, OSError, ValueError) as error:
        raise InputError(f"cannot be opened: {error}") from error


def _assemble(
    read_column: Callable[[Any], Floats], columns: list[Any], kind: Kind
) -> Floats | Points:
    if kind == "matrix":
        return np.array([read_column(column) for column in columns])
    if kind == "table":
        if len(columns) != 2:
            raise InputError(
                f"a table needs two columns, not {len(columns)}; "
                'choose them with "column": [energy, value]'
            )
        x, y = map(read_column, columns)
        if x.size != y.size:
            raise InputError("the two columns differ in length")
        order = np.argsort(x, kind="stable")
        return Points(x[order], y[order])
    if len(columns) != 1:
        raise InputError(f'needs one "column", but there are {len(columns)}')
    return read_column(columns[0])


def _from_text(text: str, reference: Json, kind: Kind) -> Floats | Points:
    columns, select = _columns(reference), _selection(reference)
    names = [name for name in (*columns, *select) if isinstance(name, str)]
    width = 2 if kind == "table" else None
    table = TextTable(text, names, width, reference.get("decimal"))
    keep: Any = slice(None)
    if select:
        cuts = [(table.column(name), *limits) for name, limits in select.items()]
        keep = np.all([(x >= low) & (x < high) for x, low, high in cuts], axis=0)
    if kind == "table" and table.width == 2 and list(map(table.index, columns)) == [1]:
        columns = [0, 1]  # the values were named, so the other column holds energies
    columns = columns or list(range(table.width or 1))
    return _assemble(lambda column: table.column(column)[keep], columns, kind)


def _from_root(
    stream: IO[bytes], reference: Json, kind: Kind, place: str
) -> Floats | Points | Histogram:
    from ddhalo.readers import root  # uproot takes a second to import

    select = _selection(reference)
    with root.opened(stream) as file:
        source, classname = root.find(file, reference.get("object"))
        with located(f"{reference['object']!r} ({classname})"):
            if root.is_tree(classname):
                columns = _columns(reference) or [None]
                return _assemble(
                    lambda column: root.read_column(source, column, select),
                    columns,
                    kind,
                )
            try:
                if "column" in reference or select:
                    raise InputError("only a TTree or RNTuple has columns")
                return root.read_shape(source, classname, kind, place)
            except InputError as error:
                raise InputError(f"{error}. {root.contents(file)}") from None
