"""Velocity integrals: the standard halo, a user's own, and step functions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.physics.units import C_KM_S, G_TILDE_UNIT, RHO

#: η(v_min) = ∫ f(v)/v d³v over v > v_min, in s/km, for speeds in km/s.
#: An optional attribute `rho` gives the local density in GeV/cm³.
Halo = Callable[[Floats], Any]
#: g̃c² in 1/day, as a function of v_min in km/s.
VelocityIntegral = Callable[[Floats], Floats]

#: An η that rises, or falls below zero, by less than this share of its top was rounded.
_ROUNDING = 2e-3
#: Where a function is checked, in km/s. One made from a table may be 0 at the lowest.
_PROBES = np.geomspace(20, 1e4, 2000)
#: Values between these can only be in other units, such as m/s, c or g/cm³.
_OTHER_UNITS = {
    "rho": ((0, 1e-15), (100, math.inf)),
    "v0": ((0, 0.01), (1e4, math.inf)),
    "v_earth": ((5e-4, 1e-3), (1e4, math.inf)),  # less than these means "at rest"
    "v_esc": ((0, 0.01), (C_KM_S, math.inf)),
}
#: The local density is about 0.01 in solar masses per pc³.
_LEAST_USUAL_RHO = 0.02


def _require_plausible(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name}: must be positive and finite, not {value}")
        if any(low < value < high for low, high in _OTHER_UNITS.get(name, ())):
            unit = "GeV/cm³" if name == "rho" else "km/s"
            raise InputError(f"{name}: must be in {unit}, which {value:g} cannot be")


def _falling_curve(
    v: ArrayLike, y: ArrayLike, name: str, rounding: float = 1e-9
) -> tuple[Floats, Floats]:
    speeds, values = np.array(v, dtype=float), np.array(y, dtype=float)
    if speeds.ndim != 1 or speeds.shape != values.shape:
        raise InputError(f"v_km_s and {name} must be lists of the same length")
    if not (
        np.all(np.isfinite(speeds) & (speeds >= 0)) and np.all(np.diff(speeds) > 0)
    ):
        raise InputError("v_km_s: the speeds must be finite, not negative, and rise")
    if not np.isfinite(values).all() or np.any(
        values < -(allowed := rounding * values.max(initial=0))
    ):
        raise InputError(f"{name}: the values must be finite and not negative")
    values = np.maximum(values, 0.0)
    falling = np.minimum.accumulate(values)
    # On a fine grid, a rise is made of steps that each look like rounding.
    if np.any(np.diff(values) > allowed) or np.any(values - falling > 5 * allowed):
        raise InputError(
            f"{name}: a velocity integral cannot rise with the speed; is it f(v)?"
        )
    speeds.flags.writeable = falling.flags.writeable = False
    return speeds, falling


def _probed(halo: Halo) -> tuple[Floats, Floats]:
    """A function as a table, wherever it has a value."""
    with np.errstate(all="ignore"):
        eta = np.asarray(halo(_PROBES.copy()), dtype=float)
    if eta.shape != _PROBES.shape:
        raise InputError("halo: it must give a finite η ≥ 0 for each speed")
    return _PROBES[np.isfinite(eta)], eta[np.isfinite(eta)]


@dataclass(frozen=True, kw_only=True)
class StandardHalo:
    """f(v) ∝ exp(−v²/v0²) below v_esc, seen from a frame that moves at v_earth.

    Speeds are in km/s and the density `rho` is in GeV/cm³.
    """

    rho: float = RHO  #: the local density in GeV/cm³
    v0: float = 220.0  #: the most probable speed in km/s
    v_earth: float = 225.0  #: the laboratory's speed in km/s
    v_esc: float = 540.0  #: the Galactic escape speed in km/s

    def __post_init__(self) -> None:
        _require_plausible(**vars(self))
        if self.v_earth >= self.v_esc:
            raise InputError("v_earth: must be less than v_esc")

    def __call__(self, v_km_s: ArrayLike) -> Floats:
        """η = [erf(h) − erf(x − y) − (2/√π)(h − x + y) exp(−z²)] / (2 N v_earth).

        x, y and z are v_min, v_earth and v_esc over v0, h = min(x + y, z), and
        N = erf(z) − (2/√π) z exp(−z²). The result is in s/km.
        """
        y, z = self.v_earth / self.v0, self.v_esc / self.v0
        x = np.minimum(np.asarray(v_km_s, dtype=float) / self.v0, y + z)
        h = np.minimum(x + y, z)
        edge = 2 / math.sqrt(math.pi) * math.exp(-z * z)
        inside = np.where(x < y + z, erf(h) - erf(x - y) - (h - x + y) * edge, 0.0)
        norm = 2 * (math.erf(z) - z * edge) * self.v_earth
        return np.asarray(np.maximum(inside, 0.0) / norm)


@dataclass(frozen=True, eq=False)
class TabulatedHalo:
    """η(v_min) in s/km: linear between the points, flat below and zero above them."""

    v_km_s: Floats  #: rising values of v_min
    eta_s_km: Floats  #: ∫f(v)/v d³v above each
    rho: float = RHO  #: the local density in GeV/cm³

    def __post_init__(self) -> None:
        _require_plausible(rho=self.rho)
        speeds, values = _falling_curve(
            self.v_km_s, self.eta_s_km, "eta_s_km", _ROUNDING
        )
        if speeds.size < 2:
            raise InputError("v_km_s: a tabulated halo needs at least two points")
        vars(self).update(v_km_s=speeds, eta_s_km=values)

    def __call__(self, v_km_s: ArrayLike) -> Floats:
        speeds = np.asarray(v_km_s, dtype=float)
        return np.asarray(np.interp(speeds, self.v_km_s, self.eta_s_km, right=0.0))


def continued(halo: TabulatedHalo) -> Callable[[Floats], Floats]:
    """Along its last slope, down to zero. A table that ends level is meant to drop."""
    v, eta = halo.v_km_s, halo.eta_s_km
    if not 0 < eta[-1] < eta[-2]:
        return halo
    end = v[-1] + eta[-1] * (v[-1] - v[-2]) / (eta[-2] - eta[-1])
    return lambda speeds: np.interp(speeds, np.append(v, end), np.append(eta, 0.0))


@dataclass(frozen=True, eq=False)
class StepHalo:
    """g̃c² in 1/day. It has the height `g_per_day[j]` up to the speed `v_km_s[j]`."""

    v_km_s: Floats  #: the rising speeds at which the steps end
    g_per_day: Floats  #: their falling heights

    def __post_init__(self) -> None:
        speeds, heights = _falling_curve(self.v_km_s, self.g_per_day, "g_per_day")
        vars(self).update(v_km_s=speeds, g_per_day=heights)

    def __call__(self, v_km_s: ArrayLike) -> Floats:
        step = np.searchsorted(self.v_km_s, np.asarray(v_km_s, dtype=float))
        return np.asarray(np.append(self.g_per_day, 0.0)[step])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, StepHalo)
            and np.array_equal(self.v_km_s, other.v_km_s)
            and np.array_equal(self.g_per_day, other.g_per_day)
        )


class Drops(NamedTuple):
    """The same by its drops, which for a modulation amplitude have either sign."""

    speeds: Floats
    drops: Floats


def from_drops(speeds: Floats, drops: Floats) -> StepHalo:
    """g̃(v) = Σ drops_k over all k with speeds_k ≥ v."""
    return StepHalo(speeds, np.cumsum(drops[::-1])[::-1])


def drops_of(halo: StepHalo) -> Floats:
    return np.negative(np.diff(halo.g_per_day, append=0.0))


#: A part of the halo may be meant, such as one stream, but seldom so small a part.
LEAST_USUAL_NORM = 1e-3
#: In km/s. A halo that ends below this is in units of c.
_SLOWEST_END = 5.0
#: A function that keeps more of its height up to c is in m/s. Less may be a tail.
_MOST_BEYOND_LIGHT = 0.01


def _norm(halo: Halo) -> float:
    """∫η dv, which is the share of the particles that the halo holds."""
    if isinstance(halo, StandardHalo):
        return 1.0
    is_table = isinstance(halo, TabulatedHalo)
    speeds = (
        np.union1d(0, vars(halo)["v_km_s"])
        if is_table
        else np.geomspace(1e-3, 1e4, 2000)
    )
    with np.errstate(all="ignore"):
        eta = np.asarray(halo(speeds), dtype=float)
    return float(np.trapezoid(np.nan_to_num(eta, posinf=0), speeds))


def _unlike_one(total: float) -> str:
    return f"∫η dv is {total:.3g} and should be near 1; give η in s/km and v in km/s"


def unit_trouble(halo: Halo, least: float = -math.inf) -> str:
    """Why a halo cannot be in km/s and s/km, if so. Its ∫η dv must exceed `least`."""
    if isinstance(halo, TabulatedHalo):
        if not _SLOWEST_END < halo.v_km_s[-1] < C_KM_S:
            return f"its speeds end at {halo.v_km_s[-1]:g}, but must be in km/s"
    elif not isinstance(halo, StandardHalo):
        with np.errstate(all="ignore"):
            first, slow, light = np.ravel(halo(np.array([1e-4, _SLOWEST_END, C_KM_S])))
        if first > 0 and slow == 0:
            return f"its speeds end below {_SLOWEST_END:g}, but must be in km/s"
        if light > _MOST_BEYOND_LIGHT * slow > 0:
            return "its speeds reach beyond that of light, but must be in km/s"
    return "" if least < (total := _norm(halo)) < 1.5 else _unlike_one(total)


#: Baxter et al., arXiv:2105.00599, with the Earth's speed as its mean over a year.
BAXTER = StandardHalo(rho=0.3, v0=238.0, v_earth=252.1, v_esc=544.0)


def given_or_standard(halo: Halo | str | None) -> Halo:
    if isinstance(halo, str):
        if halo != "baxter":
            raise InputError(f'halo: the only named one is "baxter", not {halo!r}')
        return BAXTER
    if halo is None:
        return StandardHalo()
    if not callable(halo):
        raise InputError("halo: must be a function of speed, such as a TabulatedHalo")
    _require_plausible(rho=getattr(halo, "rho", RHO))
    if type(halo) not in (StandardHalo, TabulatedHalo):
        speeds, eta = _probed(halo)
        # Negative values are refused where they are used, since a formula may be
        # meant for bound speeds alone.
        _falling_curve(speeds, np.maximum(eta, 0.0), "halo", _ROUNDING)
    if trouble := unit_trouble(halo):
        raise InputError(f"halo: {trouble}")
    return halo


def doubts(halo: Halo) -> Iterator[str]:
    """What may be meant, but is more often a mistake."""
    if (total := _norm(halo)) < LEAST_USUAL_NORM:
        yield f"halo: {_unlike_one(total)}"
    if (rho := getattr(halo, "rho", RHO)) < _LEAST_USUAL_RHO:
        yield f"rho: {rho:g} is taken in GeV/cm³; a solar mass per pc³ is 38 of these"


def g_tilde(halo: Halo, mass: float, sigma_p: float) -> Callable[[Floats], Floats]:
    """g̃c² = (ρ σ_p / m) η c² in 1/day, for a mass in GeV and σ_p in cm²."""
    scale = getattr(halo, "rho", RHO) * sigma_p / mass * G_TILDE_UNIT

    def function(speeds: Floats) -> Floats:
        eta = np.asarray(halo(speeds), dtype=float)
        if np.any(eta < 0) and -eta.min() < _ROUNDING * _probed(halo)[1].max(initial=0):
            eta = np.maximum(eta, 0.0)
        if eta.shape != speeds.shape or not np.all(np.isfinite(eta) & (eta >= 0)):
            raise InputError("halo: it must give a finite η ≥ 0 for each speed")
        return np.asarray(scale * eta)

    return function


def h_tilde(
    g: Callable[[Floats], Floats], fastest: float
) -> Callable[[Floats], Floats]:
    """h̃(v_min) = 2 ∫ v g̃(v) dv/c² from v_min up: g̃ with each particle's v⊥²/c²."""
    speeds = np.append(
        np.arange(0.0, 1500.0, 0.25), np.geomspace(1500.0, fastest, 2000)
    )
    middles = (speeds[1:] + speeds[:-1]) / 2
    pieces = g(middles) * np.diff((speeds / C_KM_S) ** 2)
    above = np.append(np.cumsum(pieces[::-1])[::-1], 0.0)
    return lambda v_min: np.interp(v_min, speeds, above)


def least_cross_section(integral: float, mass: float, rho: float = RHO) -> float:
    """σ_p ≥ (m/ρ) ∫g̃ dv, in cm², for an integral of g̃c² in km/s per day."""
    return integral / G_TILDE_UNIT * mass / rho
