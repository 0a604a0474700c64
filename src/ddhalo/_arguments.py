"""Checks of the numbers that public functions are given."""

import math
import numbers
from typing import Any

from ddhalo._errors import InputError


def positive(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name}: must be a positive number, not {value!r}")
    return float(value)


def cross_section(name: str, value: Any) -> float:
    if positive(name, value) > 1e-10:
        raise InputError(
            f"{name}: {value:g} is above the limit of 1e-10; is it in cm²?"
        )
    return float(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name}: must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(
            f"{name}: must be from {low} to the limit of {high:,}, not {value}"
        )
    return int(value)
