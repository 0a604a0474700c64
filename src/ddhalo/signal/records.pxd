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


cdef struct Isotope:
    double mass  # GeV
    double protons
    double neutrons


cdef struct Bin:
    # A slot is a place for the signal in a bin. It serves a whole unbinned channel if
    # nothing tells that channel's bins apart.
    Py_ssize_t slot  # counted from the channel's first
    Py_ssize_t channel_end  # the bin at which the next channel begins
    Py_ssize_t unbinned
    double per_width  # 1/keV if unbinned, and else 1
