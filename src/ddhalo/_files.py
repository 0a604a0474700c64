"""Reading text as people save it, and writing files atomically."""

import codecs
import csv
import json
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddhalo._errors import InputError, listing, warn
from ddhalo._text import printable
from ddhalo._types import Floats, Json, PathArg

MAX_TEXT_BYTES = 1 << 30

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(raw: bytes, name: str, *, warn_of_guess: bool = False) -> str:
    """Decode Unicode, with or without a mark, or else Windows-1252."""
    encoding = next((code for mark, code in _MARKS if raw.startswith(mark)), None)
    head = raw[:200]
    if encoding is None and head.count(0) > len(head) / 5:
        little = head[1::2].count(0) > head[::2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: binary, or damaged {encoding} text") from error
        if warn_of_guess:
            warn(f"{name}: not UTF-8, so names in it are read as Windows-1252")
        text = raw.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def read_bytes(path: Path) -> bytes:
    """Read a regular file of at most `MAX_TEXT_BYTES`."""
    require_file(path)
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: larger than the limit of 1 GiB for text files")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def require_file(path: Path) -> None:
    """Raise an error that lists the folder unless `path` is a regular file."""
    try:
        if path.is_file():
            return
        if path.exists():
            raise InputError(f"{path}: not a regular file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: no such file or folder")
        there = sorted(p.name for p in path.parent.iterdir() if p.name[0] != ".")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    raise InputError(f"{path}: no such file. The folder holds: {listing(there)}")


def read_json(path: PathArg) -> Any:
    """Parse a JSON file. A repeated key is an error, since one value would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> Json:
        result = dict(pairs)
        if len(result) < len(pairs):
            keys = [key for key, _ in pairs]
            key = next(key for key in keys if keys.count(key) > 1)
            raise InputError(f"{path}: the key {key!r} appears twice in one object")
        return result

    text = decode(read_bytes(Path(path)), str(path), warn_of_guess=True)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: not valid JSON at {where}: {error.msg}") from error
    except RecursionError as error:
        raise InputError(f"{path}: the JSON is nested too deeply") from error


def require_writable(path: PathArg, inputs: Iterable[PathArg] = ()) -> Path:
    """The file behind `path`, unless writing it would destroy what must be kept."""
    try:
        target = Path(path).resolve()
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot write there: no such folder")
        if not target.exists():
            return target
        for source in inputs:
            if Path(source).exists() and target.samefile(source):
                raise InputError(
                    f"{path}: cannot write there: it is the input {source}"
                )
        if not target.is_file():
            raise InputError(f"{path}: cannot write there: not a regular file")
        # Replacing a file needs no right to write it, so that is checked here.
        if not target.stat().st_mode & 0o222:
            raise InputError(f"{path}: cannot write there: the file is read-only")
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from error
    return target


@contextmanager
def atomic(path: PathArg) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has succeeded."""
    target = require_writable(path)
    scratch = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        scratch.touch(exist_ok=False)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from error


def write_json(path: PathArg, content: Any, *, indent: int | None = None) -> None:
    write_text(path, json.dumps(content, indent=indent, allow_nan=False) + "\n")


def write_text(path: PathArg, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def for_editing(content: Any, indent: str = "") -> str:
    """JSON in which all that fits on a line stands on one."""
    line, inner = json.dumps(content, ensure_ascii=False), indent + "  "
    if len(inner + line) < 80 or not isinstance(content, dict | list):
        return line
    if isinstance(content, list):
        items, ends = [for_editing(item, inner) for item in content], "[]"
    else:
        items = [
            f"{json.dumps(k)}: {for_editing(x, inner)}" for k, x in content.items()
        ]
        ends = "{}"
    body = ",\n".join(inner + item for item in items)
    return f"{ends[0]}\n{body}\n{indent}{ends[1]}"


def write_csv(path: PathArg, columns: Mapping[str, Floats]) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return "'" * value.lstrip().startswith(tuple("=+-@")) + printable(value)

    with (
        atomic(path) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(cell, columns))
        lists = (map(cell, column.tolist()) for column in columns.values())
        writer.writerows(zip(*lists, strict=True))
