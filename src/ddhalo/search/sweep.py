"""The search over mass and f_n/f_p in compiled code, with the halo profiled inside.

Each axis starts from a grid, and an interval is split for as long as it could hide a
score above the best one.
"""

import math
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.halo import enough, known_events, profile
from ddhalo.signal.columns import Problem, Work, prepare
from ddhalo.solver.jit import compiled, inlined, kernel
from ddhalo.solver.peaks import insert, optimistic

_EXTRA_SAMPLES = 400


class Swept(NamedTuple):
    nll: float
    gap: float
    mass: float
    fn_fp: float
    v_max: float
    by_mass: Floats  # [ln mass or score, sample], at the best ratio
    by_ratio: Floats  # [ratio or score or best mass, sample]


@kernel
def next_sample(
    x: Floats, guide: Floats, upper: Floats, size: int, worthwhile: float, narrow: float
) -> float:
    """Where the most could be gained, or NaN if nowhere more than `worthwhile`.

    In an interval wider than `narrow`, anything up to `upper` counts as possible.
    """
    choice = math.nan
    for i in range(size - 1):
        width = x[i + 1] - x[i]
        if width > 1e-6 * (x[size - 1] - x[0]):
            bound, place = optimistic(x, guide, 0, size, i)
            if width > narrow:
                bound = max(bound, upper[i], upper[i + 1])
            if bound > worthwhile:
                worthwhile, choice = bound, place
    return choice


@inlined
def _over_mass(
    p: Problem,
    w: Work,
    masses: Floats,
    fn_fp: float,
    delta_keV: float,
    incumbent: float,
    ceiling: float,
    depth: float,
    samples: Floats,
) -> tuple[float, float, float, float, float, int]:
    best, best_guide, best_mass, gap, v_max = -math.inf, -math.inf, masses[0], 0.0, 0.0
    tolerance = 1.5 * p.options.tolerance
    size = 0
    while best < ceiling - tolerance:
        if size < masses.size:
            mass = masses[masses.size - 1 - size]
        else:
            worthwhile = enough(best, incumbent - depth, tolerance)
            place = next_sample(
                samples[0], samples[2], samples[3], size, worthwhile, 0.04
            )
            if math.isnan(place):
                break
            if size == samples.shape[1]:
                gap = math.inf
                break
            mass = math.exp(place)
        rival = max(best, incumbent) - depth
        score, upper, hint = profile(p, w, mass, fn_fp, delta_keV, rival, ceiling)
        i = insert(samples, size, math.log(mass))
        samples[1, i], samples[2, i], samples[3, i] = score, score + hint, upper
        size += 1
        best_guide = max(best_guide, score + hint)
        if score > best:
            best, best_mass, gap, v_max = score, mass, w.tally[0].gap, w.tally[0].v_max
    return best, best_guide, best_mass, gap, v_max, size


@compiled
def sweep(
    p: Problem,
    masses: Floats,
    ratios: Floats,
    delta_keV: float,
    least: float,
    depth: float,
) -> Swept:
    """Minimise −2 ln L between the ends of the rising grids `masses` and `ratios`.

    The search ends early on reaching `least`, a known lower bound. Scores within
    `depth` of the best are accurate, and the others approximate.
    """
    w = prepare(p)
    known = 2 * known_events(p)
    ceiling, tolerance = known - least, 2 * p.options.tolerance
    samples = np.empty((4, masses.size + _EXTRA_SAMPLES))
    curve = np.empty((4, ratios.size + _EXTRA_SAMPLES))
    by_mass = np.empty((2, 0))
    best, best_mass, best_ratio, best_gap, best_v_max = -math.inf, 0.0, 0.0, 0.0, 0.0
    size = 0
    while best < ceiling - tolerance:
        if size < ratios.size:
            ratio = ratios[ratios.size - 1 - size]
        else:
            ratio = next_sample(
                curve[0], curve[3], curve[1], size, best + tolerance, math.inf
            )
            if math.isnan(ratio):
                break
            if size == curve.shape[1]:
                best_gap = math.inf
                break
        score, guide, mass, gap, v_max, n = _over_mass(
            p, w, masses, ratio, delta_keV, best, ceiling, depth, samples
        )
        i = insert(curve, size, ratio)
        curve[1, i], curve[2, i], curve[3, i] = score, mass, guide
        size += 1
        if score > best:
            best, best_mass, best_ratio = score, mass, ratio
            best_gap, best_v_max = gap, v_max
            by_mass = samples[:2, :n].copy()
    if w.tally[0].overflow:
        best_gap = math.inf
    by_ratio = curve[:3, :size].copy()
    return Swept(
        known - best, best_gap, best_mass, best_ratio, best_v_max, by_mass, by_ratio
    )
