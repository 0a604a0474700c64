"""The syntax of values: X fixes, LO:HI floats, and LO:HI:N or X,Y,Z is a grid."""

from typing import Any

import click

from ddhalo._errors import InputError
from ddhalo.physics.parameters import parameter

_FORMS = {"number": "X", "range": "LO:HI", "grid": "LO:HI:N"}
_MOST_POINTS = 1_000_000


def parse(name: str, text: str, *allowed: str) -> Any:
    """A number, a tuple (low, high), or a list."""
    forms = " or ".join(_FORMS[form] for form in ("number", *allowed))
    wrong = InputError(f"{name}: expected {forms}, not {text!r}")
    parts = text.split(":")
    form = (
        "grid" if "," in text or len(parts) > 2 else ("number", "range")[len(parts) - 1]
    )
    if form not in ("number", *allowed) or len(parts) > 3:
        raise wrong
    try:
        if "," in text:
            return [float(item) for item in text.split(",")]
        if form == "number":
            return float(text)
        low, high = float(parts[0]), float(parts[1])
        if form == "range":
            return low, high
        size = int(parts[2])
    except ValueError:
        raise wrong from None
    return _grid(name, low, high, size)


def _grid(name: str, low: float, high: float, size: int) -> list[float]:
    import numpy as np

    if not 1 <= size <= _MOST_POINTS or (size == 1 and low != high):
        raise InputError(f"{name}: a grid needs from 2 to {_MOST_POINTS:,} points")
    if not -np.inf < low <= high < np.inf:
        raise InputError(
            f"{name}: the grid {low:g} to {high:g} must be finite and rise"
        )
    if parameter(name).logarithmic and low <= 0:
        raise InputError(f"{name}: must be positive, not {low:g}")
    space = np.geomspace if parameter(name).logarithmic else np.linspace
    return [float(f"{x:.15g}") for x in space(low, high, size)]


def named(pairs: tuple[str, ...], *allowed: str) -> dict[str, Any]:
    """Parse NAME=VALUE pairs."""
    values = {}
    for pair in pairs:
        name, sign, text = pair.rpartition("=")
        if not sign:
            raise InputError(f"expected NAME=VALUE, not {pair!r}")
        if name in values:
            raise InputError(f"{name}: is given twice")
        values[name] = parse(name, text, *allowed)
    return values


def option(flag: str, name: str, *allowed: str, **settings: Any) -> Any:
    """A click option that takes a number, or the other `allowed` forms."""

    def convert(_: click.Context, __: click.Parameter, text: str | None) -> Any:
        return None if text is None else parse(name, text, *allowed)

    metavar = "|".join(_FORMS[form] for form in ("number", *allowed))
    return click.option(flag, name, metavar=metavar, callback=convert, **settings)
