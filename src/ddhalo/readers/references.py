"""Reading one reference to a file. The file's content decides its format."""

import gzip
import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ddhalo._errors import InputError, damage, located, suggest
from ddhalo._files import MAX_TEXT_BYTES, decode, require_file
from ddhalo._types import Floats, Json
from ddhalo.readers import binary, structured
from ddhalo.readers.histograms import Histogram, Kind, Points
from ddhalo.readers.tables import Selection, Table, assemble, check_headings, from_table
from ddhalo.readers.text import TextTable

_KEYS = ("file", "object", "column", "block", "unit", "select", "decimal")
_KEV_EXPONENTS = {"eV": -3, "keV": 0, "MeV": 3, "GeV": 6}
_BINARY = {
    b"\x93NUMPY": binary.npy_table,
    b"PK\x03\x04": binary.npz_table,
    b"\x89HDF": binary.hdf5_table,
}


def in_keV(energies: Floats, unit: str) -> Floats:
    """Convert by an exact power of ten, so that 5800 eV lands on an edge at 5.8 keV."""
    exponent = _KEV_EXPONENTS[unit]
    with np.errstate(over="ignore"):  # the schema then reports what is not finite
        if exponent > 0:
            return np.round(energies * 10.0**exponent, 12)
    return energies / 10.0**-exponent


def path_of(reference: Json, folder: Path) -> Path | None:
    """The file that a reference points to, or None for a URL."""
    _check(reference)
    name = reference["file"]
    if re.match(r"[A-Za-z][\w+.-]+(://|::)", name):
        return None
    try:
        if (folder / name).exists():
            return Path(folder / name)
    except OSError as error:
        raise InputError(f"file: {error.strerror}") from None
    return Path(folder / name.replace("\\", "/"))  # a workspace saved on Windows


def read(
    reference: Json, kind: Kind, folder: Path, allow_urls: bool, place: str
) -> Floats | Points | Histogram:
    """What a reference points to, in the file's own units."""
    path = path_of(reference, folder)
    if path is not None:
        require_file(path)
    with located(str(path or reference["file"])):
        try:
            with (
                path.open("rb")
                if path
                else _open_url(reference["file"], allow_urls) as stream
            ):
                return _from_stream(
                    stream, reference, kind, f"{place}: {reference['file']}"
                )
        except OSError as error:
            raise InputError(str(error.strerror or error)) from error


def _check(reference: Json) -> None:
    for key in reference:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}; {suggest(str(key), _KEYS)}")
    for key in ("file", "object"):
        value = reference.get(key, "x")
        if not isinstance(value, str) or not value or "\0" in value:
            raise InputError(f"{key}: must be a name")
    if reference.get("unit", "keV") not in tuple(_KEV_EXPONENTS):
        raise InputError(f"unit: {reference['unit']!r} is not one of eV, keV, MeV, GeV")
    if reference.get("decimal", ".") not in (".", ","):
        raise InputError('decimal: must be "." or ","')
    if not all(type(column) in (str, int) for column in _columns(reference)):
        raise InputError("column: must be a name, a position, or a list of these")
    if type(reference.get("block", 0)) not in (str, int):
        raise InputError("block: must be a position, or words above the block")


def _columns(reference: Json) -> list[Any]:
    column = reference.get("column", [])
    return list(column) if isinstance(column, list | tuple) else [column]


def _selection(reference: Json) -> Selection:
    ranges = {}
    try:
        for name, wanted in reference.get("select", {}).items():
            low, high = (
                (wanted - 0.5, wanted + 0.5) if isinstance(wanted, bool) else wanted
            )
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


def _all_of(stream: Any) -> bytes:
    chunks: list[bytes] = []
    while chunk := stream.read(1 << 24):
        chunks.append(chunk)
        if len(chunks) << 24 > MAX_TEXT_BYTES:
            raise InputError("larger than the limit of 1 GiB for text files")
    return b"".join(chunks)


def _from_stream(
    stream: IO[bytes], reference: Json, kind: Kind, place: str
) -> Floats | Points | Histogram:
    head, name = stream.read(8), reference["file"].lower()
    stream.seek(0)
    if head.startswith(b"\x1f\x8b"):
        with damage("gzip"):
            stream = io.BytesIO(_all_of(gzip.GzipFile(fileobj=stream)))
        head, name = stream.getvalue()[:8], name.removesuffix(".gz")
    if head.startswith(b"root\0") or name.endswith(".root"):
        return _from_root(stream, reference, kind, place)
    with _table(stream, head, name, reference, kind, place) as table:
        columns, select = _columns(reference), _selection(reference)
        return from_table(table, columns, select, kind, reference.get("unit"), place)


@contextmanager
def _table(
    stream: IO[bytes], head: bytes, name: str, reference: Json, kind: Kind, place: str
) -> Iterator[Table]:
    inner, block = reference.get("object"), reference.get("block")
    opener = next((f for magic, f in _BINARY.items() if head.startswith(magic)), None)
    if block is not None and (opener or name.endswith((".json", ".yaml", ".yml"))):
        raise InputError("block: only a text table has blocks")
    if opener:
        with opener(stream, inner) as table:
            yield table
        return
    if re.match(rb"\x80[\x02-\x05]", head):
        raise InputError(
            "a pickle, which is never loaded; save the numbers as CSV or .npy"
        )
    if stream.seek(0, 2) > MAX_TEXT_BYTES:
        raise InputError("larger than the limit of 1 GiB for text files")
    stream.seek(0)
    text = decode(stream.read(), "its content")
    if name.endswith((".yaml", ".yml")):
        yield structured.yaml_table(text, inner)
    elif inner is not None:
        raise InputError('not a ROOT, HDF5, NumPy or YAML file, so it has no "object"')
    elif name.endswith(".json") or re.match(r"\s*\[\s*[-\d\[\]{]", text):
        yield structured.json_table(text)
    else:
        wanted = (*_columns(reference), *_selection(reference))
        names = [column for column in wanted if isinstance(column, str)]
        width = 2 if kind == "table" else None
        yield TextTable(text, names, width, reference.get("decimal"), block, place)


def _from_root(
    stream: IO[bytes], reference: Json, kind: Kind, place: str
) -> Floats | Points | Histogram:
    from ddhalo.readers import root  # uproot takes a second to import

    select, unit = _selection(reference), reference.get("unit")
    if "block" in reference:
        raise InputError("block: only a text table has blocks")
    with root.opened(stream) as file:
        source, classname = root.find(file, reference.get("object"))
        with located(f"{reference['object']!r} ({classname})"):
            if root.is_tree(classname):
                columns = _columns(reference) or [None]
                field = assemble(
                    lambda c: root.read_column(source, c, select), columns, kind
                )
                check_headings(columns, kind, unit, place)
                return field
            try:
                if "column" in reference or select:
                    raise InputError("only a TTree or RNTuple has columns")
                return root.read_shape(source, classname, kind, unit, place)
            except InputError as error:
                raise InputError(f"{error}. {root.contents(file)}") from None
