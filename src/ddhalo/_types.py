"""Types shared by all layers."""

import dataclasses
from os import PathLike
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
Json: TypeAlias = dict[str, Any]
PathArg: TypeAlias = str | PathLike[str]


def record(integers: str, floats: str = "") -> np.dtype[np.void]:
    """The NumPy type of a struct of whole numbers followed by real ones."""
    return np.dtype(
        [(name, np.intp) for name in integers.split()]
        + [(name, np.float64) for name in floats.split()]
    )


def added(default: T) -> T:
    """A field that earlier releases did not write, with what their files imply."""
    return dataclasses.field(default_factory=lambda: default, metadata={"added": True})
