# Whether a step between two others could gain more than they do.
#
# A step of size x (its events at unit height) and gain g returns x (1 + g). Against x,
# that curve's slope is the return of the recoils that come into view, which changes
# slowly however fast the signal grows with the speed. Its slope less 1 is the margin.

from libc.math cimport INFINITY, NAN, fabs, isnan


cdef struct Gains:  # of steps, by rising speed
    const double* speeds
    const double* sizes
    const double* gains
    const double* margins  # from each step to the next, or NaN if that is unknown
    Py_ssize_t size


cdef struct Worth:  # the gains that are worth another step
    double foreseen  # if the curve is concave, as it is around a smooth peak
    double hidden  # if it can bend either way, as where a nucleus comes into view


cdef inline double margin_between(
    const double* sizes, const double* gains
) noexcept nogil:
    """From the first of these steps to the second, unless rounding would decide it."""
    cdef double added = sizes[1] - sizes[0]
    if not 1e-10 * sizes[1] < added < INFINITY:
        return NAN
    return gains[1] + (gains[1] - gains[0]) * sizes[0] / added


cdef inline double _margin_beside(
    Gains curve, Py_ssize_t i, Py_ssize_t side
) noexcept nogil:
    """The next on one side whose rounding would not swamp interval i.

    Before the first step lies the one that gives nothing, and behind the last, NaN.
    """
    cdef const double* sizes = curve.sizes
    cdef double least = min(1e-5 * (sizes[i + 1] - sizes[i]), 1e-7 * sizes[i])
    i += side
    while 0 <= i < curve.size - 1:
        if not isnan(curve.margins[i]) and sizes[i + 1] - sizes[i] >= least:
            return curve.margins[i]
        i += side
    return curve.gains[0] if i < 0 else NAN


cdef inline double before_leap(Gains curve, Py_ssize_t i) noexcept nogil:
    """The speed just short of a leap in size that step i stands on, or else NaN.

    A detector that comes into view may at once outweigh the others, and so hide that
    their gain was still rising. A leap doubles the size within 1e-5 of the speed.
    """
    if i + 1 == curve.size or not curve.sizes[i + 1] > 2 * curve.sizes[i] > 0.0:
        return NAN
    cdef double speed = curve.speeds[i], back = 2 * (curve.speeds[i + 1] - speed)
    back *= curve.sizes[i] / (curve.sizes[i + 1] - curve.sizes[i])
    back = max(back, 2e-7 * speed)  # twice a proposal's distance from an opening
    if back < min(2e-5 * speed, (speed - curve.speeds[i - 1]) / 4):
        return speed - back
    return NAN


cdef inline double place_of_gain(Gains curve, Py_ssize_t i, Worth worth) noexcept nogil:
    """Where to try between steps i and i + 1, as a share of the way, or else NaN."""
    cdef double own = curve.margins[i]
    if isnan(own):
        return NAN
    cdef double added = curve.sizes[i + 1] - curve.sizes[i]
    cdef double left = added * (_margin_beside(curve, i, -1) - own)
    cdef double right = added * (own - _margin_beside(curve, i, 1))
    right = 0.0 if isnan(right) else right
    cdef double low = curve.sizes[i] * (curve.gains[i] - worth.foreseen)
    cdef double high = curve.sizes[i + 1] * (curve.gains[i + 1] - worth.foreseen)
    # Any curve may bend in this interval as much as it does beside it.
    cdef double bulge = low + high + max(fabs(left), fabs(right))
    bulge -= (worth.hidden - worth.foreseen) * (curve.sizes[i] + curve.sizes[i + 1])
    if max(low, high) + 2 * max(max(left, right), 0.0) <= 0.0 and bulge <= 0.0:
        return NAN  # as for most intervals, which so need no division
    # A concave one lies below the chords on either side. Where only one side looks
    # concave, the other is taken to bend twice as much.
    cdef double share = 0.5, top = max(low, high)
    if left > 0.0 or right > 0.0:
        left = left if left > 0.0 else 2 * right
        right = right if right > 0.0 else 2 * left
        share = right / (left + right)
        top = max(top, low + share * (high - low + left))
    # Keeping to the middle makes every interval shrink by a sixth at least.
    return min(max(share, 0.35), 0.65) if top > 0.0 or bulge > 0.0 else NAN
