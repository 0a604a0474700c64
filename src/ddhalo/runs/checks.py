"""Telling whether two parts of a run come from code that gives the same values.

A version says too little: most releases leave a run's toys as they were. So every part
keeps a few values that do not depend on its range, and the parts must agree in them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.channel.data import Data

#: How many toys are fitted for a check, and how many are only drawn, which is cheap.
FITTED, DRAWN = 4, 16
#: In q. Two sound searches differ by no more.
_ALIKE = 0.05


def checksums(toys: Sequence[Data]) -> Floats:
    """A number for each toy, which changes with its draws but not by rounding."""
    values = [np.append(toy.counts, toy.aux) for toy in toys]
    return np.array([own @ (2 + np.sin(np.arange(own.size))) / 3 for own in values])


def require_alike(what: str, ours: Any, theirs: Any, within: Any = _ALIKE) -> None:
    """NaN is a value that one side lacks."""
    ours, theirs = np.broadcast_arrays(np.ravel(ours), np.ravel(theirs))
    known = ~(np.isnan(ours) | np.isnan(theirs))
    if (unlike := known & ~np.isclose(ours, theirs, rtol=0, atol=within)).any():
        raise InputError(
            f"{what}: {theirs[unlike][0]:.4g} against {ours[unlike][0]:.4g}. It was "
            "made by code that gives other values, such as another version of ddhalo, "
            "so the parts cannot be joined"
        )


def require_same_checks(
    ours: Mapping[str, Floats], theirs: Mapping[str, Floats]
) -> None:
    for name in sorted(ours.keys() & theirs.keys()):
        size = min(ours[name].size, theirs[name].size)
        require_alike(f"checks.{name}", ours[name][:size], theirs[name][:size])
