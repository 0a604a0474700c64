cimport cython

from ddhalo.nuisances.modifier_table cimport ModifierTable, Morph, Sample
from ddhalo.solver.envelope cimport Envelope


cdef struct Taylor:  # a function of one parameter, with its two derivatives
    double value
    double slope
    double curvature


@cython.final
cdef class Yields:
    cdef ModifierTable table
    cdef Py_ssize_t[::1] wanted  # for each bin, whether anyone asks for it
    cdef double[::1] theta  # the nuisances, in the table's order

    # What `evaluate` and `differentiate` find.
    cdef double[:, ::1] rates  # as [target, bin], clipped at zero
    cdef double[:, ::1] unclipped
    cdef bint is_clipped  # anywhere
    cdef double[:, ::1] slopes  # ∂rate/∂θ as [target, link]

    # A cell's yield is shifted × product. These are kept for the derivatives.
    cdef double[::1] shifted  # nominal + Σ shifts, for each cell
    cdef double[::1] product  # of all factors, for each cell
    cdef double[::1] log_slope  # f′/f, for each factor on a whole sample
    cdef double[::1] log_curvature  # f″/f
    cdef double[::1] moved  # for each bin of a sample, from `_set_moved`

    cdef void evaluate(self) noexcept nogil
    cdef void differentiate(self) noexcept nogil
    cdef void add_curvature(
        self, double[:, ::1] pulls, Envelope hessian, double[::1] bending
    ) noexcept nogil
    cdef void _add_bin_factor_curvature(
        self, const Sample* sample, Py_ssize_t b, double pull, Envelope hessian
    ) noexcept nogil
    cdef Py_ssize_t _parameter(self, Py_ssize_t use) noexcept nogil
    cdef void _set_moved(
        self, const Sample* sample, const Morph* morph,
        Py_ssize_t by, Py_ssize_t also_by,
    ) noexcept nogil
    cdef double pull_on_morphs(self, Py_ssize_t p, double[:, ::1] pulls) noexcept nogil
    cdef void _add_morph_curvature(
        self, const Sample* sample, const Morph* morph, double* pulls, Envelope hessian
    ) noexcept nogil
