"""Target nuclei and their form factor."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import periodictable

from ddhalo._errors import InputError, warn
from ddhalo._types import Floats
from ddhalo.physics.units import AMU_GEV, HBARC_GEV_FM, KEV_PER_GEV

#: IUPAC's representative compositions, in percent of the atoms. periodictable lacks
#: uranium, and for the others gives the middle of the range that is found in nature.
_REPRESENTATIVE = {
    "Li": {6: 7.59, 7: 92.41},
    "B": {10: 19.9, 11: 80.1},
    "S": {32: 94.99, 33: 0.75, 34: 4.25, 36: 0.01},
    "U": {234: 0.0054, 235: 0.7204, 238: 99.2742},
}


@dataclass(frozen=True)
class Isotope:
    """A nucleus of mass A u, the field's convention, with its share of the target."""

    element: str  #: its symbol
    Z: int  #: the number of protons
    A: int  #: the number of nucleons
    mass_GeV: float  #: that of the nucleus
    mass_fraction: float  #: its share of the target's mass


def isotopes(target: str | Mapping[str, float]) -> tuple[Isotope, ...]:
    """The nuclei of "Xe", "CaWO4", "Xe-131", or of a mixture of such by mass."""
    parts = {target: 1.0} if isinstance(target, str) else target
    if abs(sum(parts.values()) - 1) > 1e-3:
        raise InputError(f"the mass fractions add up to {sum(parts.values()):g}, not 1")
    shares: dict[Any, float] = {}
    for name, fraction in parts.items():
        atoms = _atoms(name)
        mass = sum(number * nucleus.mass for nucleus, number in atoms)
        for nucleus, number in atoms:
            share = fraction * number * nucleus.mass / mass
            shares[nucleus] = shares.get(nucleus, 0.0) + share
    found = (
        Isotope(n.element.symbol, n.number, n.isotope, n.isotope * AMU_GEV, share)
        for n, share in shares.items()
        if share > 0
    )
    return tuple(sorted(found, key=lambda isotope: (isotope.Z, isotope.A)))


def _element(symbol: str) -> Any:
    for element in periodictable.elements:
        if element.symbol == symbol and element.number > 0:
            return element
    raise InputError(f"unknown element {symbol!r}")


def _abundances(element: Any) -> dict[int, float]:
    """In percent of the atoms, by mass number."""
    found = {n.isotope: n.abundance for n in element if n.abundance > 0}
    return _REPRESENTATIVE.get(element.symbol, found)


def _atoms(name: str) -> list[tuple[Any, float]]:
    """The nuclei in one formula unit, and how many there are of each."""
    if single := re.fullmatch(r"([A-Z][a-z]?)-(\d{1,3})", name):
        element = _element(single[1])
        if int(single[2]) not in element.isotopes:
            raise InputError(f"unknown isotope {name!r}")
        return [(element[int(single[2])], 1.0)]
    term = r"([A-Z][a-z]?)([1-9]\d{0,2})?"
    if not re.fullmatch(f"(?:{term})+", name):
        raise InputError(
            f"unknown element or formula {name!r}; write it like Xe, CaWO4 or Xe-131"
        )
    atoms = []
    for symbol, number in re.findall(term, name):
        element, count = _element(symbol), int(number or 1)
        natural = _abundances(element)
        is_mass = count in element.isotopes and count > 1 and name != "H2"  # the gas
        if count > 60 or (is_mass and name == symbol + number):
            raise InputError(
                f"{name!r} reads as a molecule; write {symbol}-{number} for the "
                f"isotope, or {symbol} for the natural mix"
            )
        if count in natural and count > 2 and symbol != "C":  # as in C12H26
            warn(
                f"the target {name!r} has {count} atoms of natural {symbol}, no isotope"
            )
        if not natural:
            raise InputError(f"{symbol} has no natural abundance; name its isotopes")
        atoms += [(element[a], count * percent / 100) for a, percent in natural.items()]
    return atoms


def momentum_transfer(energy_keV: Floats, isotope: Isotope) -> Floats:
    """q = √(2 m_N E), in GeV."""
    return np.sqrt(2 * isotope.mass_GeV * energy_keV / KEV_PER_GEV)


def helm_squared(energy_keV: Floats, isotope: Isotope) -> Floats:
    """F² = [3 j₁(qr)/(qr)]² exp(−q²s²), with r² = c² + 7π²a²/3 − 5s².

    c = 1.23 A^⅓ − 0.6 fm, a = 0.52 fm and s = 0.9 fm (Lewin and Smith, 1996).
    """
    c, a, s = 1.23 * isotope.A ** (1 / 3) - 0.6, 0.52, 0.9
    q = momentum_transfer(energy_keV, isotope) / HBARC_GEV_FM
    # Below 1e-3 the difference cancels to noise, and F is 1 to seven digits.
    x = np.maximum(q * np.sqrt(c**2 + 7 / 3 * (np.pi * a) ** 2 - 5 * s**2), 1e-3)
    amplitude = 3 * (np.sin(x) - x * np.cos(x)) / (x * x * x)  # a power is slow
    return np.asarray(amplitude**2 * np.exp(-((q * s) ** 2)))
