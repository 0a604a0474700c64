"""Curves as they come from a digitiser: unsorted, with steps and small overshoots."""

import numpy as np

from ddhalo._errors import InputError, warn
from ddhalo._types import Ints
from ddhalo.readers.histograms import Points

#: As a share of an axis. A digitiser misses by less, and a wrong unit by more.
_OVERSHOOT = 0.02
#: A repeated energy becomes a step of this relative width.
_STEP_WIDTH = 1e-9


def _where(curve: Points, i: int) -> str:
    return f"point {i}" if curve.lines is None else f"line {curve.lines[i]}"


def _taken(curve: Points, which: slice | Ints) -> Points:
    lines = None if curve.lines is None else curve.lines[which]
    return Points(curve.x[which], curve.y[which], lines)


def in_order(curve: Points) -> Points:
    """Sort the points by energy, unless they are several curves."""
    if curve.x.size > 2:
        falling = np.count_nonzero(curve.x[1:] < curve.x[:-1])
        if falling > np.count_nonzero(curve.x[1:] > curve.x[:-1]):
            curve = _taken(curve, slice(None, None, -1))
        x = curve.x / max(abs(curve.x).max(), 1e-300)
        restarts = np.flatnonzero(np.diff(x) < -np.ptp(x) / 4) + 1
        # Shuffled rows jump back too, but into pieces that are too short for curves.
        if restarts.size and all(
            np.ptp(run) > np.ptp(x) / 4 for run in np.split(x, restarts)
        ):
            raise InputError(
                f"{_where(curve, restarts[0])}: the energies start again at "
                f"{curve.x[restarts[0]]:g}, so these are two curves; sort the rows, "
                'or pick one curve with "block" or "select"'
            )
    return _taken(curve, np.argsort(curve.x, kind="stable"))


def mended(curve: Points, place: str, *, is_fraction: bool) -> Points:
    """Clip small overshoots of a sorted curve, and make repeated energies steps."""
    x, y, changes = curve.x, curve.y, []
    if x.size < 2 or np.any(x[1:] < x[:-1]) or not np.all(abs(np.append(x, y)) < 1e100):
        return curve
    top = 1.0 if is_fraction else y.max()
    if -_OVERSHOOT * top <= y.min() < 0:
        changes.append(f"the value {y.min():g} is raised to 0")
        y = np.maximum(y, 0.0)
    if is_fraction and 1 + 1e-6 < y.max() <= 1 + _OVERSHOOT:
        changes.append(f"the value {y.max():g} is lowered to 1")
        y = np.minimum(y, 1.0)
    if (x[1:] == x[:-1]).any():
        changes.append(f"the repeated energy {x[1:][x[1:] == x[:-1]][0]:g} is a step")
        is_first, is_last = (
            np.append(True, x[1:] > x[:-1]),
            np.append(x[1:] > x[:-1], True),
        )
        x = np.where(is_first, x, x + _STEP_WIDTH * np.maximum(abs(x), 1))
        x, y = x[is_first | is_last], y[is_first | is_last]
    if -_OVERSHOOT * x[-1] <= x[0] < 0:
        changes.append(f"it is cut at the energy 0, from {x[0]:g}")
        x, y = np.append(0.0, x[x > 0]), np.append(np.interp(0, x, y), y[x > 0])
    if changes:
        warn(f"{place}: taken as a digitised curve: {', and '.join(changes)}")
    return Points(x, y)


def require_plausible(curve: Points, *, is_fraction: bool) -> None:
    """Name the line of a value that is beyond mending."""
    if not curve.x.size:
        raise InputError("the table holds no points")
    top = 1.0 if is_fraction else max(curve.y.max(), 0.0)
    for wrong, cause in (
        (
            curve.x < -_OVERSHOOT * max(curve.x.max(), 0),
            "the energy must not be negative",
        ),
        (curve.y < -_OVERSHOOT * top, "the value must not be negative"),
        (
            curve.y > (1 + _OVERSHOOT) * top,
            "the value must be a fraction from 0 to 1; is it in percent?",
        ),
    ):
        for i in np.flatnonzero(wrong)[:1]:
            raise InputError(
                f"{_where(curve, i)} ({curve.x[i]:g}, {curve.y[i]:g}): {cause}"
            )
