"""Kinematics and coupling of spin-independent scattering.

These work with u = √E, in √keV, because u is proportional to the speed when the
scattering is elastic.
"""

import math

from ddhalo.physics.units import C_KM_S, GEV_PER_KG, KEV_PER_GEV, PROTON_GEV
from ddhalo.solver.jit import inlined


@inlined
def speed_terms(mass: float, nucleus: float, delta_keV: float) -> tuple[float, float]:
    """(a, b) such that v_min = |a u + b/u| in km/s, for masses in GeV.

    This is v_min = |m_N E/μ + δ| / √(2 m_N E), with μ the reduced mass.
    """
    reduced = mass * nucleus / (mass + nucleus)
    unit = C_KM_S / math.sqrt(2 * nucleus * KEV_PER_GEV)
    return unit * nucleus / reduced, unit * delta_keV


@inlined
def recoil_range(speed: float, a: float, b: float) -> tuple[float, float]:
    """The interval of u in which v_min ≤ speed: u = |v ∓ √(v² − 4ab)| / 2a."""
    if b == 0.0:
        return 0.0, speed / a
    square = speed * speed - 4 * a * b
    if square <= 0.0:
        return 0.0, 0.0
    high = (speed + math.sqrt(square)) / (2 * a)
    return abs(b) / (a * high), high


@inlined
def rate_factor(mass: float, fn_fp: float, protons: float, neutrons: float) -> float:
    """[Z + (A − Z) f_n/f_p]² / 2μ_p², with μ_p the reduced mass with the proton.

    Times F² and g̃c² in 1/day, it gives dR/dE in events per kg, day and keV.
    """
    reduced = mass * PROTON_GEV / (mass + PROTON_GEV)
    amplitude = protons + neutrons * fn_fp
    if abs(amplitude) < 1e-12 * protons:  # a cancellation, up to rounding
        return 0.0
    return amplitude**2 / (2 * reduced**2) * GEV_PER_KG / KEV_PER_GEV
