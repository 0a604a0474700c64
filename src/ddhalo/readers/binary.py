"""Tables in NumPy files. A pickle is never loaded."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

import numpy as np

from ddhalo._errors import InputError, damage, listing
from ddhalo._files import MAX_TEXT_BYTES
from ddhalo.readers.headings import Heading, described
from ddhalo.readers.request import Request
from ddhalo.readers.tables import ArrayTable, require_small


def read_npy(
    stream: IO[bytes], check: Callable[[Sequence[int]], None] = require_small
) -> Any:
    """Looks at the header first, so that no claim of a size is acted on."""
    formats = np.lib.format
    first = formats.read_magic(stream) == (1, 0)
    read_header = (
        formats.read_array_header_1_0 if first else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled objects, which are never loaded; save numbers"
        )
    check(shape)
    if np.prod(shape, dtype=float) * dtype.itemsize > MAX_TEXT_BYTES:
        raise InputError("the array is beyond the limit of 1 GiB")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


@contextmanager
def npy_table(stream: IO[bytes], request: Request) -> Iterator[ArrayTable]:
    if request.name is not None:
        raise InputError('a .npy file holds one array; leave out "object"')
    with damage("NumPy"):
        yield ArrayTable.of_array(read_npy(stream))


@contextmanager
def npz_table(stream: IO[bytes], request: Request) -> Iterator[ArrayTable]:
    """The array of that name, or else the file's arrays as columns."""
    name = request.name
    with damage("NumPy"), zipfile.ZipFile(stream) as archive:
        names = [
            n.removesuffix(".npy") for n in archive.namelist() if n.endswith(".npy")
        ]
        if not names:
            raise InputError("a zip file or spreadsheet; unpack it, or save it as CSV")

        @cache
        def read(i: int) -> Any:
            with archive.open(f"{names[i]}.npy") as member:
                return read_npy(member)

        if name is not None and name not in names:
            raise InputError(f"no object {name!r}. The file holds: {listing(names)}")
        units = {n: read(i) for i, n in enumerate(names) if "unit" in n.lower()}
        if name is not None:
            note = str(whole := described(units, [name]))
            yield ArrayTable.of_array(
                read(names.index(name)),
                lambda fields, i: (
                    Heading(fields[i], note, whole.remark)
                    if fields == [""]
                    else Heading(fields[i], "", note)
                ),
            )
        elif len(names) == 1 and (read(0).dtype.names or read(0).ndim != 1):
            yield ArrayTable.of_array(read(0))
        else:
            yield ArrayTable(
                [described(units, names, i) for i in range(len(names))], read
            )
