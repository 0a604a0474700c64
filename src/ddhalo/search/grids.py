"""Starting grids for the search, spaced by how fast the physics changes."""

from functools import lru_cache

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.base import Spacing
from ddhalo.physics.parameters import Parameter
from ddhalo.signal.targets import Coupling, Targets

# Time falls in proportion as the spacings grow, and maxima start to get lost:
# benchmarks/agreement.py shows when. Each is divided by the search's density.
_ANGLE_SPACING = 0.6  # of arctan(f_n/f_p), and of the direction of a mix of isotopes
_BALANCE_SPACING = 1.1  # of ln(one element's coupling over another's)
#: Of ln(a lone element's coupling), where that matters.
_NOTCH_SPACING = 3.0
#: Of ln(mass), where kinematics asks for nothing finer.
_WIDEST_MASS_SPACING = 1.2
#: With fewer points, no interval has a chord on both sides to bound it.
_LEAST_POINTS = 5
#: A point within this share of an interval from another would only repeat it.
_SAME_POINT = 0.15


def _along(fine: Floats, moves: Floats) -> Floats:
    """Points of `fine`, one for each unit of the accumulated moves."""
    path = np.append(0, np.cumsum(moves + 1e-9))
    count = max(int(np.ceil(path[-1])) + 1, _LEAST_POINTS)
    points = np.interp(np.linspace(0, path[-1], count), path, fine)
    points[[0, -1]] = fine[[0, -1]]
    return points


@lru_cache(maxsize=256)
def mass_grid(targets: Targets, low: float, high: float, spacing: Spacing) -> Floats:
    """v_min goes as 1/μ, so masses are spaced by the reduced masses μ."""
    if low == high or not targets:
        return np.array([high])
    masses = [nucleus.mass_GeV for target in targets for nucleus in target]
    fine = np.geomspace(low, high, 1000)
    heavy, light = (
        np.diff(np.log(fine / (fine + m))) for m in (max(masses), min(masses))
    )
    moves = np.maximum(heavy / spacing.speeds, (heavy - light) / spacing.overlap)
    return _along(fine, np.maximum(moves, np.diff(np.log(fine)) / _WIDEST_MASS_SPACING))


def _couplings(target: tuple[Coupling, ...], ratios: Floats) -> Floats:
    """Each nucleus's rate, kept off zero, as [isotope, ratio]."""
    return np.array(
        [
            np.maximum(n.constant + (n.linear + n.square * ratios) * ratios, 0.0)
            + max(1e-6 * n.constant, 1e-12 * n.square)
            for n in target
        ]
    )


def _has_parts(nucleus: Coupling) -> bool:
    """Whether no one ratio cancels all of its rate, which is then no perfect square."""
    return 4 * nucleus.constant * nucleus.square > (1 + 1e-12) * nucleus.linear**2


@lru_cache(maxsize=256)
def ratio_grid(
    targets: Targets, low: float, high: float, density: float, has_free_size: bool
) -> Floats:
    """Ratios crowd where a coupling cancels, against other elements or isotopes."""
    if low == high or not targets:
        return np.array([high])
    fine = np.tan(np.linspace(np.arctan(low), np.arctan(high), 8000))
    fine[[0, -1]] = low, high
    turn = np.diff(np.arctan(fine)) / _ANGLE_SPACING
    if len(targets) == 1:
        # A halo of free size absorbs a lone element's coupling. It does not absorb the
        # mix of isotopes, nor a spectrum whose parts cancel at different ratios.
        by_isotope = _couplings(targets[0], fine)
        mix = np.sqrt(by_isotope / by_isotope.sum(axis=0))
        remixing = np.linalg.norm(np.diff(mix, axis=1), axis=0) / _ANGLE_SPACING
        if not has_free_size or any(map(_has_parts, targets[0])):
            remixing += abs(np.diff(np.log(by_isotope.sum(axis=0)))) / _NOTCH_SPACING
        return _along(fine, (remixing + turn) * density)
    couplings = [_couplings(target, fine).sum(axis=0) for target in targets]
    balance = np.ptp(np.diff(np.log(couplings), axis=1), axis=0) / _BALANCE_SPACING
    points = _along(fine, (balance + turn) * density)
    # At its weakest a coupling stops changing, yet that is where narrow maxima sit.
    for weakest in fine[np.argmin(couplings, axis=1)]:
        i = np.clip(points.searchsorted(weakest), 1, points.size - 1)
        if min(points[i] - weakest, weakest - points[i - 1]) > _SAME_POINT * (
            points[i] - points[i - 1]
        ):
            points = np.insert(points, i, weakest)
    return points


def plain_grid(row: Parameter, low: float, high: float, density: float) -> Floats:
    """For a parameter of unknown effect: a point for each factor e, or 16 intervals."""
    if row.logarithmic or row.least_scale:
        first, last = row.to_scale(low), row.to_scale(high)
        places = np.linspace(first, last, _LEAST_POINTS + int(density * (last - first)))
        return np.array([low, *map(row.from_scale, places[1:-1].tolist()), high])
    return np.linspace(low, high, 1 + int(16 * density))
