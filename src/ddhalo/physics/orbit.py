"""The laboratory's motion over a year, and halos as they are seen from it.

The figures are those of arXiv:2105.00599. The orbit is a circle, and gravitational
focusing is neglected. Speeds are in km/s, and θ = 2π (t − t_peak)/year.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.physics.halos import Drops, Halo, StandardHalo, g_tilde

EARTH = 29.8
#: The Sun's velocity in the ecliptic and across it, and its speed.
SUN_ALONG, SUN_ACROSS = 122.97, 218.30
SUN = math.hypot(SUN_ALONG, SUN_ACROSS)
#: In days from 1 January, 0h: when the laboratory is fastest, and what data refer to.
SUN_PEAK_DAY, USUAL_PEAK_DAY, YEAR = 152.91, 152.5, 365.25
GALACTIC_ESCAPE = 544.0
#: Over half a year. Twice as many change −2 ln L by less than 0.05.
N_TIMES = 32


def cosines() -> Floats:
    """cos θ at the times over which rates are averaged."""
    return np.cos(np.pi * (np.arange(N_TIMES) + 0.5) / N_TIMES)


def lab_speeds() -> Floats:
    """Through the Galaxy, at those times."""
    return np.sqrt(SUN**2 + EARTH**2 + 2 * EARTH * SUN_ALONG * cosines())


def lag(peak_day: float) -> float:
    """The angle from 0 to π between the data's peak day and the Sun's."""
    return math.acos(math.cos(2 * math.pi * (SUN_PEAK_DAY - peak_day) / YEAR))


def bound_streams(v_esc: float) -> tuple[Floats, Floats]:
    """For each cos β from 0 to 1, the highest lab speed of a stream that is bound.

    In the Sun's frame u ≤ p + √(p² + v_esc² − v_sun²), with p = v∥ cos β + v⊥ sin β.
    """
    latitude = np.linspace(np.pi / 2, 0, 2001)
    p = SUN_ALONG * np.cos(latitude) + SUN_ACROSS * np.sin(latitude)
    u = p + np.sqrt(p * p + v_esc**2 - SUN**2)
    return np.cos(latitude), np.sqrt(
        u * u + EARTH**2 + 2 * u * EARTH * np.cos(latitude)
    )


class Seasons(NamedTuple):
    """g̃c² in 1/day: its mean over a year, and its coefficient of the data's cosine."""

    mean: Drops | Callable[[Floats], Floats]
    amplitude: Drops | Callable[[Floats], Floats]


def seasons_of(halo: Halo, mass: float, sigma_p: float, peak_day: float) -> Seasons:
    """A standard halo, whose `v_earth` is taken as the laboratory's mean speed."""
    if not isinstance(halo, StandardHalo):
        raise InputError(
            "halo: modulation data need a standard halo, since η alone does not say "
            "how a halo changes over the year"
        )
    speeds = halo.v_earth + lab_speeds() - lab_speeds().mean()
    halos = [g_tilde(replace(halo, v_earth=v), mass, sigma_p) for v in speeds.tolist()]
    knots = np.linspace(0, halo.v_esc + speeds.max(), 8000)
    values = np.array([g(knots) for g in halos])

    def weighted(weights: Any) -> Callable[[Floats], Floats]:
        curve = weights @ values / N_TIMES
        return lambda v_min: np.interp(v_min, knots, curve, right=0.0)

    wave = 2 * cosines() * math.cos(lag(peak_day))
    return Seasons(weighted(np.ones(N_TIMES)), weighted(wave))
