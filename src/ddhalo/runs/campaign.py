"""Long runs that are saved as they go, and resumed from their own result file."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from ddhalo._errors import InputError, UnsavedWarning, located, warn
from ddhalo._files import read_json
from ddhalo._types import Json, PathArg
from ddhalo.likelihood.fingerprint import same_model
from ddhalo.results.record import Result, parse
from ddhalo.runs.lock import claimed

__all__ = ["claimed", "collect", "earlier", "identity", "require_same"]

R = TypeVar("R", bound=Result)


def require_same(a: Result, b: Result, keys: tuple[str, ...]) -> None:
    """Results can be joined only if these attributes agree."""
    if type(a) is not type(b):
        raise InputError(f"kind: {b.kind} cannot be joined to {a.kind}")
    if not same_model(a, b):
        raise InputError("fingerprint: the result is of a different model")
    first: Json = a.to_dict()
    second: Json = b.to_dict()
    for key in keys:
        if first[key] != second[key]:
            raise InputError(f"{key}: differs: {second[key]} against {first[key]}")


def identity(a: Result, b: Result) -> Json:
    """What a union of two results carries: the fuller fingerprint, and its release."""
    newer = b if a.ddhalo_version == "0.1.0" else a
    return {
        key: getattr(newer, key)
        for key in (field.name for field in dataclasses.fields(Result))
    }


def earlier(
    output: PathArg | None,
    fresh: R,
    keys: tuple[str, ...],
    verify: Callable[[R], None],
) -> R | None:
    """What an interrupted run like `fresh` has left in `output`, once verified."""
    if output is not None and Path(output).suffix.lower() in (".csv", ".root"):
        raise InputError(
            f"{output}: a run is saved as JSON, from which it resumes. Then make a "
            f"table of it with `ddhalo merge RUN.json -o {Path(output).name}`"
        )
    if output is None or not Path(output).exists():
        return None
    try:
        if Path(output).stat().st_size == 0:
            return None
        content = read_json(output)
        with located(str(output)):
            stored = parse(content, type(fresh))
            require_same(fresh, stored, keys)
            verify(stored)
    except InputError as error:
        raise InputError(f"{error}. To start afresh, choose another file") from None
    return stored


def collect(
    results: Iterator[tuple[int, Any]],
    keep: Callable[[int, Any], None],
    snapshot: Callable[[], R],
    output: PathArg | None,
    is_held: Callable[[], bool],
) -> R:
    """Pass results to `keep`, and save a snapshot each second, or less if slow."""

    def save() -> float:
        start = time.monotonic()
        if not is_held():
            raise InputError(f"{output}: another job has taken it over")
        if output is not None:
            snapshot().save(output)
        return time.monotonic() + max(1.0, 30 * (time.monotonic() - start))

    due = save()  # an unwritable file should fail before the work, not after
    try:
        with closing(results):  # type: ignore[type-var]
            for task, result in results:
                keep(task, result)
                if time.monotonic() > due:
                    due = time.monotonic() + 10
                    try:
                        due = save()
                    except InputError:  # a full disk may have room again later
                        if not is_held():
                            raise
    finally:
        try:
            save()
        except InputError as error:
            warn(f"{error}. The result is not saved", UnsavedWarning)
    return snapshot()
