from libc.math cimport fabs, sqrt


cdef struct Kinematics:
    # v_min = |elastic × u + inelastic / u| in km/s, for u = √E in √keV.
    double elastic
    double inelastic


cdef struct Span:
    double low
    double high


cdef Kinematics kinematics(double mass, double nucleus, double delta_keV) noexcept nogil
cpdef double rate_factor(
    double mass, double fn_fp, double protons, double neutrons
) noexcept nogil


cdef inline double signed_speed(Kinematics terms, double root) noexcept nogil:
    """±v_min at u = `root`. It is negative only for exothermic scattering."""
    return terms.elastic * root + terms.inelastic / root


cdef inline Span recoil_span(Kinematics terms, double speed) noexcept nogil:
    """The u with v_min ≤ speed. For v_min = |a u + b/u|, u = |v ∓ √(v² − 4ab)| / 2a."""
    if terms.inelastic == 0.0:
        return Span(0.0, speed / terms.elastic)
    cdef double square = speed * speed - 4 * terms.elastic * terms.inelastic
    if square <= 0.0:
        return Span(0.0, 0.0)
    cdef double high = (speed + sqrt(square)) / (2 * terms.elastic)
    return Span(fabs(terms.inelastic) / (terms.elastic * high), high)


cdef inline double mean_transverse(
    double elastic, Span whole, Span part
) noexcept nogil:
    """The mean of v⊥² = v² − v_min² in (km/s)², over a part of a speed's span of u.

    It is a² (u_high² − u²)(1 − u_low²/u²), in which nothing cancels on a thin span.
    """
    cdef double middle = (part.low + part.high) / 2, width = part.high - part.low
    cdef double share = (whole.low / middle) ** 2, bending = 1.0 / 12
    if whole.low:
        bending += share * whole.high * whole.high / (4 * part.low * part.high)
    cdef double at_middle = (whole.high - middle) * (whole.high + middle) * (1 - share)
    return elastic * elastic * (at_middle - bending * width * width)


cdef inline double turning_root(Kinematics terms) noexcept nogil:
    """The u at which v_min is least."""
    return sqrt(fabs(terms.inelastic) / terms.elastic)


cdef inline double least_speed(
    Kinematics terms, double low, double high
) noexcept nogil:
    """The least v_min for u between `low` and `high`."""
    cdef double turning = turning_root(terms)
    return fabs(signed_speed(terms, max(min(max(turning, low), high), 1e-6)))
