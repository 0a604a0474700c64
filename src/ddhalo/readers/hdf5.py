"""Tables in HDF5 files, with the units that their attributes give."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from ddhalo._errors import InputError, damage, listing
from ddhalo.readers.headings import Heading, described, merged
from ddhalo.readers.request import Request
from ddhalo.readers.tables import ArrayTable, require_small

_SIGNATURE = b"\x89HDF"
_MOST_LINKS = 16


def is_hdf5(stream: IO[bytes]) -> bool:
    """The signature may follow a user's block of 512, 1024, 2048, ... bytes."""
    size, offset = stream.seek(0, 2), 0
    while offset < size:
        stream.seek(offset)
        if stream.read(8).startswith(_SIGNATURE + b"\r\n\x1a\n" * (offset > 0)):
            return True
        offset = 2 * offset or 512
    return False


@contextmanager
def hdf5_table(stream: IO[bytes], request: Request) -> Iterator[ArrayTable]:
    """The dataset of that name, or the datasets of a group as columns."""
    import h5py

    with damage("HDF5"), h5py.File(stream, "r") as file:
        paths = datasets_in(file)
        name = request.name
        if name is None and len(paths) == 1:
            only = file[paths[0]]
            if only.dtype.names or only.ndim > 1 or not _members(file, request):
                name = paths[0]
        found = follow(file, name or "")
        if isinstance(found, h5py.Dataset):
            yield _of_dataset(
                own_dataset(found), (name or "").strip("/").split("/")[-1]
            )
        elif isinstance(found, h5py.Group) and (names := _members(found, request)):
            yield _of_group(found, names)
        else:
            what = f"no object {name!r}" if name else 'the reference needs an "object"'
            raise InputError(f"{what}. The file holds: {listing(paths)}")


def datasets_in(file: Any) -> list[str]:
    import h5py

    paths: list[str] = []
    file.visititems(
        lambda path, own: paths.append(path) if isinstance(own, h5py.Dataset) else None
    )
    return paths


def follow(group: Any, path: str, depth: int = 0) -> Any:
    """The object at a path, or None. h5py itself would follow links to other files."""
    import h5py

    found = group.file if path.startswith("/") else group
    for part in (part for part in path.split("/") if part not in ("", ".")):
        link = found.get(part, getlink=True) if isinstance(found, h5py.Group) else None
        if link is None or depth > _MOST_LINKS:
            return None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(
                f"{part!r} is an external link to {link.path!r} in the file "
                f"{link.filename!r}; refer to that file"
            )
        is_soft = isinstance(link, h5py.SoftLink)
        found = follow(found, link.path, depth + 1) if is_soft else found[part]
    return found


def _members(group: Any, request: Request) -> list[str]:
    """The names of a group's datasets. Further names for them count only if used."""
    import h5py

    own: dict[Any, str] = {}
    for name in sorted(group):
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and isinstance(
            group[name], h5py.Dataset
        ):
            own.setdefault(group[name], name)
    if "block0_values" in own.values():
        raise InputError("a pandas frame in its fixed format; save it as CSV")
    used = {str(name).casefold() for name in (*request.columns, *request.select)}
    links = [
        name
        for name in sorted(set(group) - set(own.values()))
        if (name.casefold() in used or not own)
        and isinstance(follow(group, name), h5py.Dataset)
    ]
    return [*own.values(), *links]


def own_dataset(
    dataset: Any, check: Callable[[Sequence[int]], None] = require_small
) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} is stored in other files")
    check(dataset.shape)
    return dataset


def attributes(thing: Any) -> dict[str, Any]:
    found = {}
    for key in thing.attrs:
        with suppress(OSError, TypeError):  # of a type that h5py cannot read
            found[key] = thing.attrs[key]
    return found


def _from_above(group: Any, names: Sequence[str], column: int) -> Heading:
    """What a group and the file say. A bare unit there may be another column's."""
    return merged(
        *(described(attributes(x), [*names, ""], column) for x in (group, group.file))
    )


def _of_dataset(dataset: Any, name: str) -> ArrayTable:
    own, above = attributes(dataset), _from_above(dataset.parent, [name], 0)

    def describe(names: Sequence[str], column: int) -> Heading:
        heading = described(own, names, column)
        if names == [""]:
            return merged(heading, Heading(note=name), above)
        return merged(heading, Heading(remark=f"{above} {above.remark}"))

    return ArrayTable.of_array(dataset, describe)


def _of_group(group: Any, names: list[str]) -> ArrayTable:
    datasets = [follow(group, name) for name in names]
    headings = [
        merged(Heading(name), described(attributes(x)), _from_above(group, names, i))
        for i, (name, x) in enumerate(zip(names, datasets, strict=True))
    ]
    return ArrayTable(
        headings, lambda i: own_dataset(datasets[i])[()], is_ordered=False
    )
