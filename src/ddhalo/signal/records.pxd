# The records of the tables. tabulate.py has a NumPy type with the same fields for each.
# "first_x" and "end_x" delimit a run in the array of x. A "root" is √(E/keV).

cdef struct Component:  # one element of one channel's target
    Py_ssize_t first_bin, end_bin  # of its channel
    Py_ssize_t first_isotope, end_isotope
    Py_ssize_t first_cell, end_cell
    Py_ssize_t first_knot, end_knot  # of its efficiency in detected energy
    Py_ssize_t first_strip, end_strip  # one strip for each slot of its channel
    Py_ssize_t first_weight
    # The first of its experiment with the same nuclei on the same cells, as the layers
    # of a variation often have. Twins share their isotopes, and so their kinematics.
    Py_ssize_t eldest_twin
    # If not 0, it gives so many amounts, which a mixing spreads over its sources.
    Py_ssize_t n_amounts
    Py_ssize_t ramp_cells  # the first ones, if its acceptance rises from zero
    double root  # where its cells begin
    double root_step  # the width of an inner cell
    double outer_share, per_outer_share  # that of the first and last over it; 1/that
    double opening_root  # the least recoil that is ever detected
    double reach_low, reach_high  # the roots between which recoils count


# v⊥² = (v² − 2ab) − a² E − b²/E, for v_min = |a √E + b/√E|. Each piece has its own
# sums.
cdef enum Piece:
    STILL_PIECE = 0  # no v⊥² at all
    CONSTANT_PIECE = 1
    ENERGY_PIECE = 2
    INVERSE_PIECE = 3


cdef struct RateTerm:  # A nucleus has one of these for each term of its rate.
    Py_ssize_t piece
    double mass  # GeV
    double protons, neutrons, mass_power  # as in a `Part`


cdef struct Bin:
    # A slot is a place for the signal in a bin. It serves a whole unbinned channel if
    # nothing tells that channel's bins apart.
    Py_ssize_t slot  # counted from the channel's first
    Py_ssize_t channel_end  # the bin at which the next channel begins
    Py_ssize_t has_events  # whether each of its events is a row
    Py_ssize_t is_gaussian  # whether it holds a measurement in errors, and no count
    Py_ssize_t is_wave  # whether it sees a cosine over the year, and not the mean
    double per_width  # 1/keV if it has events, and else 1


cdef inline double edge_root(
    const Component* component, Py_ssize_t edge
) noexcept nogil:
    """The root at which cell number `edge` begins."""
    cdef Py_ssize_t n_inner = component.end_cell - component.first_cell - 2
    cdef Py_ssize_t inner = min(max(edge - 1, 0), n_inner)
    return component.root + component.root_step * (
        inner + (edge - inner) * component.outer_share
    )


cdef inline double cell_place(const Component* component, double steps) noexcept nogil:
    """In cells, the place of a root that is `steps` inner widths above the first."""
    cdef double n_inner = component.end_cell - component.first_cell - 2
    cdef double inner = min(max(steps - component.outer_share, 0.0), n_inner)
    # A step that ends right at the first root sees rounding alone. The margin must not
    # depend on the cells, or of two channels with one threshold, one would open first.
    if steps * component.root_step <= 1e-11 * component.root:
        return 0.0
    return inner + (steps - inner) * component.per_outer_share


cdef inline double on_ramp(const Component* component, double place) noexcept nogil:
    """The place at which a look-up, linear within a cell, gives the ramp's parabola."""
    if not 0.0 < place < component.ramp_cells:
        return place
    cdef Py_ssize_t cell = <Py_ssize_t> place
    cdef double low = (cell - 1 + component.outer_share) * (cell > 0)
    cdef double high = cell + component.outer_share, share = place - cell
    return cell + share * (2 * low + share * (high - low)) / (low + high)


cdef inline double root_place(const Component* component, double root) noexcept nogil:
    return cell_place(component, (root - component.root) / component.root_step)


cdef inline double last_root(const Component* component) noexcept nogil:
    return edge_root(component, component.end_cell - component.first_cell)
