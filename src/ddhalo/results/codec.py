"""The values of a result: frozen in memory, and to and from JSON by their types."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from typing import Annotated, Any, NoReturn, TypeAlias

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Ints

#: JSON's null is infinity, but in an array of this type it is a missing value.
Gappy: TypeAlias = Annotated[Floats, "null is NaN"]


class _FrozenDict(dict[str, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a result cannot be changed")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenDict, (dict(self),)


def frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    elif isinstance(value, np.generic):
        return value.item()
    elif isinstance(value, Mapping):
        return _FrozenDict({key: frozen(item) for key, item in value.items()})
    elif isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = {name: frozen(item) for name, item in vars(value).items()}
        return dataclasses.replace(value, **parts)
    return value


def encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        finite = np.isfinite(value)
        return (
            value if finite.all() else np.where(finite, value, np.array(None))
        ).tolist()
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: encoded(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(encoded, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def decoded(hint: Any, value: Any, path: str) -> Any:
    """Rebuild a value of the annotated type."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    try:
        if hint in (Floats, Gappy, Ints) and isinstance(value, list):
            array = np.array(value, dtype=np.int64 if hint == Ints else float)
            return np.where(np.isnan(array), np.inf, array) if hint == Floats else array
        if origin in (types.UnionType, typing.Union):
            return None if value is None else decoded(arguments[0], value, path)
        if origin is tuple and isinstance(value, list):
            return tuple(decoded(arguments[0], item, path) for item in value)
        if origin is Mapping:
            return {k: decoded(arguments[1], v, path) for k, v in value.items()}
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            hints = typing.get_type_hints(hint, include_extras=True)
            names = [
                field.name
                for field in dataclasses.fields(hint)
                if field.name in value or not field.metadata.get("added")
            ]
            return hint(**{n: decoded(hints[n], value[n], n) for n in names})
        if hint is float and (value is None or type(value) in (int, float)):
            return math.inf if value is None else float(value)
        if type(value) is hint:
            return value
    except KeyError as error:
        raise InputError(f"the key {error} is missing") from None
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"{path}: has the wrong type")
