"""JSON Patches, alone or in pyhf's patchsets."""

import copy
import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ddhalo._errors import InputError, listing, suggest, warn
from ddhalo._types import Json


def is_patchset(patch: Any) -> bool:
    return (
        "patches" in patch if isinstance(patch, Mapping) else hasattr(patch, "patches")
    )


def operations_of(patch: Any, name: str | None, target: Json, label: str) -> Any:
    """The operations of a list, a `pyhf.Patch`, or the patch of that name in a set."""
    if not is_patchset(patch):
        return getattr(patch, "patch", patch)
    try:
        if isinstance(patch, Mapping):
            patches = {p["metadata"]["name"]: p["patch"] for p in patch["patches"]}
            digests = dict(patch.get("metadata", {}).get("digests", {}))
        else:
            patches, digests = {p.name: p.patch for p in patch.patches}, patch.digests
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "each patch of a patchset needs metadata.name and patch"
        ) from None
    if name is None and len(patches) != 1:
        raise InputError(
            f"a patchset; pick one of these with --patch-name: {listing(patches)}"
        )
    if name is not None and name not in patches:
        raise InputError(f"no patch {name!r}; {suggest(name, map(str, patches))}")
    plain = {key: value for key, value in target.items() if key != "ddhalo"}
    if "sha256" in digests and digests["sha256"] not in map(_digest, (plain, target)):
        warn(f"{label}: by its digest, the patchset was made for another workspace")
    return patches[name] if name else next(iter(patches.values()))


def _digest(spec: Json) -> str:
    text = json.dumps(spec, sort_keys=True, ensure_ascii=False, default=repr)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def patched(spec: Json, patch: Any, measurement: str | None) -> Json:
    """Apply a JSON Patch. As in pyhf, /parameters means those of the measurement."""
    import jsonpatch
    import jsonpointer

    if not isinstance(patch, list) or not all(isinstance(op, dict) for op in patch):
        raise InputError("a JSON Patch must be a list of operations")
    entries = spec.get("measurements")
    names = [m.get("name") for m in entries or [] if isinstance(m, dict)]
    config = f"/measurements/{names.index(measurement) if measurement in names else 0}"
    result = copy.deepcopy(spec)
    for i, operation in enumerate(copy.deepcopy(patch)):
        for key in ("path", "from"):
            if str(operation.get(key)).startswith("/parameters"):
                operation[key] = f"{config}/config{operation[key]}"
        try:
            result = jsonpatch.apply_patch(result, [operation], in_place=True)
        except (
            jsonpatch.JsonPatchException,
            jsonpointer.JsonPointerException,
            TypeError,
        ) as error:
            cause = str(error).partition(" in {")[0][:200]
            raise InputError(
                f"operation {i} ({operation.get('path')}): {cause}"
            ) from None
    return result
