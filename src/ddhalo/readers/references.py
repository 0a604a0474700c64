"""Reading one reference to a file. The file's content decides its format."""

import gzip
import io
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from ddhalo._errors import InputError, damage, located
from ddhalo._files import MAX_TEXT_BYTES, decode, require_file
from ddhalo._types import Floats, Json
from ddhalo.readers import binary, cubes, hdf5, parquet, structured, urls
from ddhalo.readers.histograms import Histogram, Points
from ddhalo.readers.request import Kind, Quantity, Request, request_of
from ddhalo.readers.tables import ColumnSource, from_table
from ddhalo.readers.text import TextTable

_Test = Callable[[IO[bytes]], bool]
_Opener = Callable[[IO[bytes], Request], AbstractContextManager[ColumnSource]]


def _starts(signature: bytes) -> _Test:
    def test(stream: IO[bytes]) -> bool:
        stream.seek(0)
        return stream.read(len(signature)) == signature

    return test


#: Each binary format of tables: how it is recognised, and how it is opened.
_BINARY: tuple[tuple[_Test, _Opener], ...] = (
    (_starts(b"\x93NUMPY"), binary.npy_table),
    (_starts(b"PK\x03\x04"), binary.npz_table),
    (_starts(b"PAR1\x15"), parquet.parquet_table),
    (hdf5.is_hdf5, hdf5.hdf5_table),
)
#: Those that can hold an array over several axes.
_CUBES: dict[_Opener | None, Callable[[IO[bytes], Request], cubes.Cube]] = {
    binary.npy_table: cubes.of_npy,
    binary.npz_table: cubes.of_npz,
    hdf5.hdf5_table: cubes.of_hdf5,
}


def path_of(reference: Json, folder: Path) -> Path | None:
    """The file that a checked reference points to, or None for a URL."""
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
    reference: Json,
    kind: Kind,
    folder: Path,
    allow_urls: bool,
    place: str,
    quantity: Quantity = "number",
) -> Floats | Points | Histogram | cubes.Cube:
    """What a reference points to, with energies in the file's own unit."""
    request = request_of(reference, kind, quantity, f"{place}: {reference['file']}")
    return read_for(request, reference, folder, allow_urls)


def read_for(
    request: Request, reference: Json, folder: Path, allow_urls: bool
) -> Floats | Points | Histogram | cubes.Cube:
    name, path = reference["file"], path_of(reference, folder)
    if path is not None:
        require_file(path)
    with located(str(path or name)):
        if path is None and not allow_urls:
            raise InputError(
                "URLs are opened only with --allow-urls or allow_urls=True"
            )
        try:
            with path.open("rb") if path else urls.opened(name) as stream:
                name = name if path else name.partition("?")[0]
                return _from_stream(stream, name.lower(), request)
        except OSError as error:
            raise InputError(str(error.strerror or error)) from error


def _all_of(stream: Any) -> bytes:
    chunks: list[bytes] = []
    while chunk := stream.read(1 << 24):
        chunks.append(chunk)
        if len(chunks) << 24 > MAX_TEXT_BYTES:
            raise InputError("larger than the limit of 1 GiB for text files")
    return b"".join(chunks)


def _from_stream(
    stream: IO[bytes], name: str, request: Request
) -> Floats | Points | Histogram | cubes.Cube:
    if _starts(b"\x1f\x8b")(stream):
        stream.seek(0)
        with damage("gzip"):
            stream = io.BytesIO(_all_of(gzip.GzipFile(fileobj=stream)))
        name = name.removesuffix(".gz")
    is_root = _starts(b"root\0")(stream) or name.endswith(".root")
    opener = None if is_root else next((o for test, o in _BINARY if test(stream)), None)
    if request.block is not None and (
        is_root or opener or name.endswith((".json", ".yaml", ".yml"))
    ):
        raise InputError("block: only a text table has blocks")
    stream.seek(0)
    if is_root:
        from ddhalo.readers import root  # uproot takes a second to import

        return root.read_file(stream, request)
    if request.kind == "cube":
        if not request.columns and opener in _CUBES:
            return _CUBES[opener](stream, request)
        if not (request.columns or opener) and name.endswith(".json"):
            return cubes.of_json(decode(_all_of(stream), "its content"))
        request = replace(request, kind="counts")  # a column with a row for each cell
    if opener is None:
        return from_table(_written_table(stream, name, request), request)
    with opener(stream, request) as table:
        return from_table(table, request)


def _written_table(stream: IO[bytes], name: str, request: Request) -> ColumnSource:
    if re.match(rb"\x80[\x02-\x05]", stream.read(2)):
        raise InputError(
            "a pickle, which is never loaded; save the numbers as CSV or .npy"
        )
    if stream.seek(0, 2) > MAX_TEXT_BYTES:
        raise InputError("larger than the limit of 1 GiB for text files")
    stream.seek(0)
    text = decode(stream.read(), "its content")
    if name.endswith((".yaml", ".yml")):
        return structured.yaml_table(text, request.name)
    if request.name is not None:
        raise InputError('not a ROOT, HDF5, NumPy or YAML file, so it has no "object"')
    if name.endswith(".json") or re.match(r"\s*\[\s*[-\d\[\]{]", text):
        return structured.json_table(text)
    return TextTable(text, request)
