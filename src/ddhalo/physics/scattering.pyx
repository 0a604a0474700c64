"""Kinematics and coupling of scattering on a nucleus.

These work with u = √E, in √keV, because u is proportional to the speed when the
scattering is elastic.
"""

from libc.math cimport fabs, sqrt

from ddhalo.physics import units

cdef double C_KM_S = units.C_KM_S, PROTON_GEV = units.PROTON_GEV
cdef double GEV_PER_KG = units.GEV_PER_KG, KEV_PER_GEV = units.KEV_PER_GEV


cdef Kinematics kinematics(
    double mass, double nucleus, double delta_keV
) noexcept nogil:
    """v_min = |m_N E/μ + δ| / √(2 m_N E), with μ the reduced mass, in GeV."""
    cdef double reduced = mass * nucleus / (mass + nucleus)
    cdef double unit = C_KM_S / sqrt(2 * nucleus * KEV_PER_GEV)
    return Kinematics(unit * nucleus / reduced, unit * delta_keV)


cpdef double rate_factor(
    double mass, double fn_fp, double protons, double neutrons
) noexcept nogil:
    """[Z + (A − Z) f_n/f_p]² / 2μ_p², with μ_p the reduced mass with the proton.

    Times F² and g̃c² in 1/day, it gives dR/dE in events per kg, day and keV.
    """
    cdef double reduced = mass * PROTON_GEV / (mass + PROTON_GEV)
    cdef double amplitude = protons + (neutrons * fn_fp if neutrons else 0.0)
    if fabs(amplitude) < 1e-12 * protons:  # a cancellation, up to rounding
        return 0.0
    return amplitude * amplitude / (2 * reduced * reduced) * GEV_PER_KG / KEV_PER_GEV


def speed_terms(double mass, double nucleus, double delta_keV):
    """(a, b) such that v_min = |a u + b/u| in km/s, for masses in GeV."""
    cdef Kinematics terms = kinematics(mass, nucleus, delta_keV)
    return terms.elastic, terms.inelastic


def recoil_range(double speed, double a, double b):
    """The interval of u in which v_min = |a u + b/u| is at most `speed`."""
    cdef Span span = recoil_span(Kinematics(a, b), speed)
    return span.low, span.high


def transverse_between(double speed, double a, double b, double low, double high):
    """The mean of v⊥² in (km/s)² over these u, which the speed must reach."""
    return mean_transverse(a, recoil_span(Kinematics(a, b), speed), Span(low, high))
