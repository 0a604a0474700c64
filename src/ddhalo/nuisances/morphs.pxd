# A sample's yields, interpolated on the grid of a variation.

from ddhalo.nuisances.modifier_table cimport ModifierTable, Morph, MorphAxis
from ddhalo.solver.vectors cimport add_scaled


cdef inline void add_morph(
    ModifierTable table,
    const Morph* morph,
    const double* theta,
    Py_ssize_t by,
    Py_ssize_t also_by,
    Py_ssize_t n_bins,
    double* out,
) noexcept nogil:
    """Add the yields at θ, or their derivative by two of the axes; −1 is none."""
    cdef Py_ssize_t corner, a, lower, point, is_upper
    cdef const MorphAxis* axis
    cdef double weight, width, share
    for corner in range(1 << (morph.end_axis - morph.first_axis)):
        weight, point = 1.0, 0
        for a in range(morph.first_axis, morph.end_axis):
            axis = &table.morph_axes[a]
            lower, is_upper = axis.first_anchor, (corner >> (a - morph.first_axis)) & 1
            while (
                lower < axis.end_anchor - 2
                and theta[axis.parameter] >= table.anchors[lower + 1]
            ):
                lower += 1
            width = table.anchors[lower + 1] - table.anchors[lower]
            share = (theta[axis.parameter] - table.anchors[lower]) / width
            if a == by or a == also_by:
                weight *= (2 * is_upper - 1) / width
            else:
                weight *= share if is_upper else 1 - share
            point *= axis.end_anchor - axis.first_anchor
            point += lower + is_upper - axis.first_anchor
        add_scaled(
            out, weight, &table.morph_values[morph.first_value + point * n_bins], n_bins
        )
