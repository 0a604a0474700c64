cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef struct Extrapolation:
    double top  # the most that a function could reach in an interval
    double place  # where to look for that


cdef struct Narrow:  # an interval that is too short to hide a peak
    double width
    double knee  # above this place it grows as e^place, since ever less changes there


cdef struct Trial:
    double place  # on the axis
    double score  # 2 ln L there
    double guide  # the score, continued downwards where it is flat, to steer by
    double upper  # a bound on the scores nearby
    double companion  # whatever else its owner needs to remember


cdef inline double rounded(double value, double spacing) noexcept nogil:
    """To a multiple of the largest power of two within `spacing`.

    Searches so meet the same places again, whose columns a memo may hold.
    """
    cdef uint64_t bits
    memcpy(&bits, &spacing, sizeof(double))
    bits = bits >> 52 << 52  # without the mantissa
    memcpy(&spacing, &bits, sizeof(double))
    spacing *= 1.5 * 2.0**52  # beside which smaller parts are rounded off
    return (value + spacing) - spacing


cdef inline Extrapolation extrapolate(
    const double* x, const double* y, Py_ssize_t size, Py_ssize_t i, double doubt
) noexcept nogil:
    """The most that y can reach between samples i and i + 1, and where to look.

    x rises. A concave function lies below the continuation of the chords on either
    side. Where only one side looks concave, that chord alone is continued. Where both
    do, one may be wrong: the share `doubt` of what each promises alone counts too.
    """
    cdef double width = x[i + 1] - x[i], rise = y[i + 1] - y[i]
    # A neighbour that all but coincides marks a jump, and says nothing about slopes.
    cdef bint has_left = i > 0 and x[i] - x[i - 1] > 1e-5 * width
    cdef bint has_right = i + 2 < size and x[i + 2] - x[i + 1] > 1e-5 * width
    cdef double left = 0.0, right = 0.0, share = 0.5, top = max(y[i], y[i + 1])
    if has_left:
        left = (y[i] - y[i - 1]) * width / (x[i] - x[i - 1]) - rise
    if has_right:
        right = rise - (y[i + 2] - y[i + 1]) * width / (x[i + 2] - x[i + 1])
    if not (has_left or has_right):
        top = 1e300
    elif left > 0.0 and right > 0.0:
        share = right / (left + right)
        top = max(top, y[i] + share * (rise + left))
        top = max(top, y[i + 1] + doubt * left, y[i] + doubt * right)
    else:
        # It may be no jump but a kink, so the chord behind it can still give hope.
        if not has_left and i > 1 and x[i - 1] - x[i - 2] > 1e-5 * width:
            left = (y[i - 1] - y[i - 2]) * width / (x[i - 1] - x[i - 2]) - rise
        if not has_right and i + 3 < size and x[i + 3] - x[i + 2] > 1e-5 * width:
            right = rise - (y[i + 3] - y[i + 2]) * width / (x[i + 3] - x[i + 2])
        top = max(top, y[i + 1] + left, y[i] + right)
    # Keeping to the middle makes every interval shrink by a sixth at least.
    share = min(max(share, 0.35), 0.65)
    return Extrapolation(top, rounded(x[i] + width * share, width / 3))


cdef inline double score_to_beat(
    double score, double incumbent, double tolerance
) noexcept nogil:
    """What a bound must exceed for `score` to be worth improving.

    Work is in proportion to its chance of mattering: a score below the `incumbent` may
    be off by a fifth of the distance. A larger share would blur `extrapolate`'s chords.
    """
    return score + tolerance + max(incumbent - score, 0.0) / 5


cdef inline double impatience(Py_ssize_t n_extra) noexcept nogil:
    """More tolerance after many refinements: 0.001 after 30, and 0.01 after 100.

    Right at a threshold a halo's fit is only good to some 0.005. A profile with such
    noise has a jump between any two samples, and would be refined for ever.
    """
    return 1e-6 * n_extra * n_extra


@cython.final
cdef class Samples:
    cdef readonly Py_ssize_t size
    # The fields of the samples, sorted by place.
    cdef double[::1] places, scores, guides, uppers, companions

    cdef bint is_full(self) noexcept nogil
    cdef void add(self, Trial sample) noexcept nogil
    cdef Py_ssize_t nearest(self, double place) noexcept nogil
    cdef void copy_from(self, Samples other) noexcept nogil
    cdef double most_promising(
        self, double worthwhile, Narrow narrow, double doubt
    ) noexcept nogil
