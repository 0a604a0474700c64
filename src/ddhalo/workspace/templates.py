"""Templates, which are too large to be held, copied or saved as JSON."""

import hashlib
import zipfile
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ddhalo._files import atomic, require_writable, write_json
from ddhalo._types import Floats, Json, PathArg

#: A workspace with more values than this keeps them out of its JSON.
_MOST_INLINE = 100_000


class Templates:
    """An array that never changes, as [energy, first axis, second axis, ...]."""

    def __init__(self, values: Floats) -> None:
        self.values = np.ascontiguousarray(values, float)
        self.values.flags.writeable = False

    @cached_property
    def by_cell(self) -> Floats:
        return self.values.reshape(len(self.values), -1)

    @cached_property
    def digest(self) -> str:
        own = hashlib.sha256(repr(self.values.shape).encode())
        own.update(self.values.astype("<f8", copy=False).data)
        return own.hexdigest()

    def __deepcopy__(self, memo: Any) -> "Templates":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Templates, (self.values,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Templates) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def _found(node: Any) -> Iterator[Templates]:
    if isinstance(node, Templates):
        yield node
    elif isinstance(node, dict | list) and not _is_numbers(node):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _found(item)


def _is_numbers(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and type(node[0]) in (int, float)


def replaced(node: Any, convert: Callable[[Templates], Any]) -> Any:
    """A deep copy of checked content, with something else for each of its templates."""
    if isinstance(node, Templates):
        return convert(node)
    if isinstance(node, dict):
        return {key: replaced(item, convert) for key, item in node.items()}
    if isinstance(node, list):
        return node[:] if _is_numbers(node) else [replaced(x, convert) for x in node]
    return node


def _is_large(spec: Json) -> bool:
    return sum(own.values.size for own in _found(spec)) > _MOST_INLINE


def as_plain(spec: Json) -> Json:
    """With lists for small templates, and read-only arrays for large ones."""
    is_large = _is_large(spec)
    return dict(
        replaced(spec, lambda own: own.values if is_large else own.values.tolist())
    )


def save(spec: Json, path: PathArg) -> None:
    """Large templates go beside it, into a file that is named after its content.

    So workspaces share that file, and none ever finds other templates in it.
    """
    if not _is_large(spec):
        write_json(path, as_plain(spec), indent=1)
        return
    names = {own: f"t{i}" for i, own in enumerate(dict.fromkeys(_found(spec)))}
    digest = hashlib.sha256("".join(own.digest for own in names).encode()).hexdigest()
    file = f"templates-{digest[:12]}.npz"
    require_writable(path)
    with (
        atomic(Path(path).with_name(file)) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for own, name in names.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, own.values, allow_pickle=False)
    write_json(path, replaced(spec, lambda own: {"file": file, "object": names[own]}))
