"""Arrays over any number of axes, with what their sources say of those axes."""

import json
import math
import zipfile
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, damage, listing
from ddhalo._types import Floats
from ddhalo.readers import binary, hdf5
from ddhalo.readers.headings import Heading, attached, described
from ddhalo.readers.histograms import from_plottable
from ddhalo.readers.request import Request

#: Of one array, and of all templates in a workspace, which is 800 MB.
MAX_VALUES = 100_000_000


class Cube(NamedTuple):
    values: Floats
    edges: Sequence[Floats] = ()  # none for a bare array
    axes: Sequence[Heading] = ()  # each with up to two names, as its name and its note
    heading: Heading = Heading()  # of the values
    flow: float = 0.0  # the content of the underflow and overflow bins


def require_few_values(shape: Sequence[int]) -> None:
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise InputError(
            f"the shape {tuple(map(int, shape))} is beyond the limit of "
            f"{MAX_VALUES:,} values"
        )


def of_array(array: Any) -> Cube:
    """Always a copy, which the user's later changes leave as it is."""
    if np.ma.is_masked(array):
        raise InputError("some values are masked; say what they are with .filled()")
    require_few_values(getattr(array, "shape", ()))
    try:
        values = np.array(array)
    except ValueError:
        raise InputError("its lists differ in length") from None
    if values.dtype.kind not in "iuf":
        raise InputError("it must hold numbers, in lists of equal length")
    return Cube(values.astype(float, copy=False))


def of_histogram(source: Any, axes: Sequence[Heading], heading: Heading) -> Cube:
    require_few_values([len(axis) for axis in source.axes])
    own = from_plottable(source)
    if own.filled is not None:
        raise InputError("a profile holds means, not counts")
    return Cube(own.values, own.edges, axes, heading, own.flow)


def of_object(source: Any) -> Cube:
    """A histogram of hist or boost-histogram, or an array."""
    if not (hasattr(source, "axes") and callable(getattr(source, "values", None))):
        return of_array(source)

    def words(axis: Any) -> Heading:
        name, meta = getattr(axis, "name", ""), getattr(axis, "metadata", None)
        name = name or (meta.get("name", "") if isinstance(meta, dict) else meta)
        return Heading(name if isinstance(name, str) else "", str(attached(axis)))

    return of_histogram(source, list(map(words, source.axes)), attached(source))


def of_npy(stream: IO[bytes], request: Request) -> Cube:
    if request.name is not None:
        raise InputError('a .npy file holds one array; leave out "object"')
    with damage("NumPy"):
        return of_array(binary.read_npy(stream, require_few_values))


def of_npz(stream: IO[bytes], request: Request) -> Cube:
    with damage("NumPy"), zipfile.ZipFile(stream) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        with archive.open(f"{_chosen(request.name, names)}.npy") as member:
            return of_array(binary.read_npy(member, require_few_values))


def of_json(text: str) -> Cube:
    with damage("JSON"):
        return of_array(json.loads(text))


def _chosen(name: str | None, known: Sequence[str]) -> str:
    if name is None and len(known) == 1:
        return known[0]
    if name is None or name not in known:
        what = f"no object {name!r}" if name else 'the reference needs an "object"'
        raise InputError(f"{what}. The file holds: {listing(known)}")
    return name


def of_hdf5(stream: IO[bytes], request: Request) -> Cube:
    """A dataset. In alea's layout, templates/NAME has the edges bins/0, bins/1, …"""
    import h5py

    with damage("HDF5"), h5py.File(stream, "r") as file:
        known = [
            path for path in hdf5.datasets_in(file) if not path.startswith("bins/")
        ]
        name = request.name and request.name.strip("/")
        name = _chosen(
            f"templates/{name}" if f"templates/{name}" in known else name, known
        )
        dataset = hdf5.own_dataset(file[name], require_few_values)
        cube = of_array(dataset[()])._replace(
            heading=described(hdf5.attributes(dataset))
        )
        axes: list[Any] = []
        while (axis := hdf5.follow(file, f"bins/{len(axes)}")) is not None:
            axes.append(hdf5.own_dataset(axis))
        if not (axes and name.startswith("templates/")):
            return cube
        edges = [np.array(axis[()], float) for axis in axes]
        if [own.shape for own in edges] != [(size + 1,) for size in dataset.shape]:
            raise InputError(
                f"the shape {dataset.shape} of {name} is not that of its bins"
            )
        names = [hdf5.attributes(axis).get("name", "") for axis in axes]
        words = [
            n.decode(errors="replace") if isinstance(n, bytes) else str(n)
            for n in names
        ]
        return cube._replace(edges=edges, axes=list(map(Heading, words)))
