# The records of the tables. tabulate.py has a NumPy type with the same fields for each.
# "first_x" and "end_x" delimit a run in the array of x. A "root" is √(E/keV).

cdef struct Component:  # one element of one channel's target
    Py_ssize_t first_bin, end_bin  # of its channel
    Py_ssize_t first_isotope, end_isotope
    Py_ssize_t first_cell, end_cell
    Py_ssize_t first_knot, end_knot  # of its efficiency in detected energy
    Py_ssize_t first_band, end_band  # one band for each slot of its channel
    Py_ssize_t first_weight
    double root  # where its cells begin
    double root_step  # the width of a cell
    double opening_root  # the least recoil that is ever detected
    double reach_low, reach_high  # the roots between which recoils count


# v⊥² = (v² − 2ab) − a² E − b²/E, for v_min = |a √E + b/√E|. Each piece has its own
# sums.
cdef enum Piece:
    STILL_PIECE = 0  # no v⊥² at all
    CONSTANT_PIECE = 1
    ENERGY_PIECE = 2
    INVERSE_PIECE = 3


cdef struct Isotope:  # A nucleus has one of these for each term of its rate.
    Py_ssize_t piece
    double mass  # GeV
    double protons, neutrons, mass_power  # as in a `Part`


cdef struct Bin:
    # A slot is a place for the signal in a bin. It serves a whole unbinned channel if
    # nothing tells that channel's bins apart.
    Py_ssize_t slot  # counted from the channel's first
    Py_ssize_t channel_end  # the bin at which the next channel begins
    Py_ssize_t unbinned
    Py_ssize_t amplitude  # whether it holds a modulation amplitude, and no events
    double per_width  # 1/keV if unbinned, and else 1
