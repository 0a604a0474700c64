# Whether a second minimum can lie beyond the kinks of a variation.
#
# −2 ln L is convex in the expected events, so it lies above its tangent at a minimum.
# Along a variation, that tangent is linear between the anchors and costs no fit.

from libc.math cimport fabs, isnan

from ddhalo.likelihood.objective cimport Objective
from ddhalo.nuisances.modifier_table cimport Constraint
from ddhalo.signal.blend cimport segment_of
from ddhalo.signal.tables cimport ResponseTables


cdef enum:
    UNKNOWN = 1_000_000  # which so counts as all segments


cdef struct Look:
    Py_ssize_t nuisance
    Py_ssize_t side  # −1 or 1
    bint nearby  # whether only the slope behind the first kink counts
    double least  # a smaller fall does not count


cdef inline double _least_curvature(const Constraint* constraint) noexcept nogil:
    """Of the θ² term. Factors on the same samples move along, and take some away."""
    if constraint.measurement < 0 or constraint.count:
        return 0.0
    return 0.75 / (constraint.sigma * constraint.sigma)


cdef inline Py_ssize_t hopeful_segments(
    Objective objective, ResponseTables tables, Look look
) noexcept nogil:
    """How many segments away the last one lies in which it could fall, or 0 for none.

    For the same factors, far kinks count 1.5 times if they bend down, and else 0.9.
    """
    cdef Py_ssize_t p = look.nuisance, v = p - objective.table.first_variation
    cdef const double* anchors = &tables.breakpoints[0]
    cdef double place = objective.yields.theta[p]
    cdef Py_ssize_t kink, found = 0
    cdef Py_ssize_t end = segment_of(tables, v, place) + (look.side > 0)
    cdef double start = objective.pull_with(p, anchors[end - look.side], look.nearby)
    cdef double curvature = _least_curvature(&objective.table.constraints[p])
    cdef double slope = look.side * objective.gradient[p], level = 0.0
    cdef double stop, rate, reach, bottom, previous = 0.0
    if isnan(start):
        return UNKNOWN
    for kink in range(2 if look.nearby else UNKNOWN):
        if not tables.first_breakpoint[v] <= end < tables.first_breakpoint[v + 1]:
            break
        stop = objective.pull_with(p, anchors[end], look.nearby)
        rate = (stop - start) / fabs(anchors[end] - anchors[end - look.side])
        reach = fabs(anchors[end] - place)
        if kink:
            slope += (rate - previous) * (
                1.0 if look.nearby else 1.5 if rate < previous else 0.9
            )
            bottom = min(max(-slope, 0.0) / (2 * curvature + 1e-100), reach)
            if not level + bottom * (slope + curvature * bottom) > -look.least:
                found = kink
        level += reach * (slope + curvature * reach)
        level = level if kink else max(level, 0.0)  # the minimum lies in this segment
        slope += 2 * curvature * reach
        place, start, previous, end = anchors[end], stop, rate, end + look.side
    return found
