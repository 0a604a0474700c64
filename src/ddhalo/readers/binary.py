"""Tables in NumPy and HDF5 files. A pickle is never loaded."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

import numpy as np

from ddhalo._errors import InputError, damage, listing
from ddhalo._files import MAX_TEXT_BYTES
from ddhalo.readers.tables import ArrayTable, require_small


def _read_npy(stream: IO[bytes]) -> Any:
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
    require_small(shape)
    if np.prod(shape, dtype=float) * dtype.itemsize > MAX_TEXT_BYTES:
        raise InputError("the array is beyond the limit of 1 GiB")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


@contextmanager
def npy_table(stream: IO[bytes], name: str | None) -> Iterator[ArrayTable]:
    if name is not None:
        raise InputError('a .npy file holds one array; leave out "object"')
    with damage("NumPy"):
        yield ArrayTable.of_array(_read_npy(stream))


@contextmanager
def npz_table(stream: IO[bytes], name: str | None) -> Iterator[ArrayTable]:
    """The array of that name, or else the file's arrays as columns."""
    with damage("NumPy"), zipfile.ZipFile(stream) as archive:
        names = [
            n.removesuffix(".npy") for n in archive.namelist() if n.endswith(".npy")
        ]
        if not names:
            raise InputError("a zip file or spreadsheet; unpack it, or save it as CSV")

        @cache
        def read(i: int) -> Any:
            with archive.open(f"{names[i]}.npy") as member:
                return _read_npy(member)

        if name is not None and name not in names:
            raise InputError(f"no object {name!r}. The file holds: {listing(names)}")
        if name is not None:
            yield ArrayTable.of_array(read(names.index(name)))
        elif len(names) == 1 and (read(0).dtype.names or read(0).ndim != 1):
            yield ArrayTable.of_array(read(0))
        else:
            yield ArrayTable(names, read)


@contextmanager
def hdf5_table(stream: IO[bytes], name: str | None) -> Iterator[ArrayTable]:
    """The dataset of that name, or the datasets of a group as columns."""
    import h5py

    def checked(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{dataset.name} is stored in other files")
        require_small(dataset.shape)
        return dataset

    with damage("HDF5"), h5py.File(stream, "r") as file:
        paths: list[str] = []
        file.visititems(
            lambda p, x: paths.append(p) if isinstance(x, h5py.Dataset) else None
        )
        group = (name or "").strip("/")
        inside = [p for p in paths if p.rpartition("/")[0] == group]
        if (name is None and len(paths) == 1 and file[paths[0]].dtype.names) or (
            name is None and len(paths) == 1 and (not inside or file[paths[0]].ndim > 1)
        ):
            group = paths[0]
        if group in paths:
            yield ArrayTable.of_array(checked(file[group]))
        elif any(path.endswith("/block0_values") for path in inside):
            raise InputError("a pandas frame in its fixed format; save it as CSV")
        elif inside:
            names = [path.rpartition("/")[2] for path in inside]
            yield ArrayTable(names, lambda i: checked(file[inside[i]])[()])
        else:
            what = f"no object {name!r}" if name else 'the reference needs an "object"'
            raise InputError(f"{what}. The file holds: {listing(paths)}")
