cimport cython


# modifier_layout.py has a NumPy type with the same fields for each of these records.

cdef struct Sample:
    Py_ssize_t target  # BACKGROUND or SCALE
    Py_ssize_t first_bin, n_bins
    Py_ssize_t first_cell  # a cell is one bin of one sample
    Py_ssize_t first_shift, end_shift
    # Its factors: first those that act on all bins alike, then the bins' own.
    Py_ssize_t first_factor, first_bin_factor, end_factor
    Py_ssize_t first_morph, end_morph


cdef struct Shift:  # a histosys, which adds α × odd + bend(α) × even to each bin
    Py_ssize_t parameter
    Py_ssize_t first_use  # a use is one modifier acting on one cell


cdef struct Factor:  # any other modifier. All but a normsys multiply by their parameter
    Py_ssize_t parameter  # unless each bin has its own
    Py_ssize_t first_use
    Py_ssize_t is_normsys
    double log_up, log_down  # at α = 1 and −1
    double[6] powers  # the coefficients of α to α⁶ between those


cdef struct Morph:  # a variation of a sample, which is multilinear on its grid
    Py_ssize_t first_axis, end_axis
    Py_ssize_t first_value  # of its yields, as [point of the grid, bin]


cdef struct MorphAxis:  # one nuisance of that grid
    Py_ssize_t parameter
    Py_ssize_t first_use
    Py_ssize_t first_anchor, end_anchor


cdef struct Constraint:
    Py_ssize_t measurement  # its place in the auxiliary data, or −1 if there is none
    double sigma  # of a Gaussian
    double count  # the mean of a Poisson term at θ = 1, or 0 for a Gaussian


cdef enum:
    BACKGROUND = 0
    SCALE = 1


@cython.final
cdef class ModifierTable:
    cdef object arguments  # from which a worker process builds its own
    cdef Py_ssize_t n_bins, n_parameters, n_measurements
    cdef Py_ssize_t first_variation  # the parameters from this one on are variations
    cdef const double[:, ::1] unmodified  # what no modifier touches, as [target, bin]
    cdef const Sample[::1] samples
    cdef const Shift[::1] shifts
    cdef const Factor[::1] factors
    cdef const double[::1] nominal  # for each cell
    cdef const double[::1] odd, even  # for each use of a shift; those come first
    cdef const Morph[::1] morphs
    cdef const MorphAxis[::1] morph_axes
    cdef const double[::1] anchors, morph_values

    # A link ties a bin to a parameter that moves it. Each bin's links are sorted.
    cdef const Py_ssize_t[::1] first_link  # for each bin, and one more
    cdef const Py_ssize_t[::1] link_parameter
    cdef const Py_ssize_t[::1] use_link
    cdef const Py_ssize_t[::1] linked  # the bins that have any
    cdef const Py_ssize_t[::1] n_linked_below  # each bin, and one more

    # For each parameter. They are numbered so that the Hessian's rows are short.
    cdef const Constraint[::1] constraints
    cdef const Py_ssize_t[::1] first_partner  # the first with which it shares a bin
    cdef const Py_ssize_t[::1] outer_index  # its place in pyhf's order
