cimport cython
from cpython.object cimport PyObject

from ddhalo.nuisances.modifier_table cimport ModifierTable
from ddhalo.halo.term cimport ScoreRange, Term
from ddhalo.nuisances.yields cimport Yields
from ddhalo.solver.envelope cimport Envelope


@cython.final
cdef class Objective:
    cdef ModifierTable table
    cdef Yields yields  # which holds θ
    cdef readonly tuple terms  # keeps alive what `term_pointers` point to
    cdef PyObject** term_pointers  # for use without the GIL
    cdef Py_ssize_t n_terms
    cdef bint has_variations  # whether any term's response moves
    cdef double[::1] measured  # each parameter's auxiliary measurement
    cdef double least_constraints  # their terms' sum at its minimum

    # What `evaluate` finds.
    cdef double nll
    cdef double gap  # the largest of any term
    cdef double noise  # how far nll may be off, by the terms' tolerances

    # What `differentiate` finds. After the nuisances, the Hessian has a row for each
    # column in the solvers' supports.
    cdef bint is_differentiated  # at the θ of the last `evaluate`
    cdef double[::1] gradient
    cdef Envelope hessian
    cdef double[::1] bending  # for each nuisance, as in Yields.add_curvature
    cdef double[:, ::1] pulls  # ∂nll/∂rate as [target, bin]
    cdef double[:, ::1] stiffness  # ∂²nll/∂rate∂rate′ as [target + target′, bin]
    cdef double[:, ::1] coupling  # ∂²nll/∂rate∂x for one column x, as [target, bin]
    cdef double[::1] expected  # the events in each bin
    cdef double[:, ::1] slopes  # of the signal, as [variation or spare, source]
    cdef Py_ssize_t spent  # work since the last look for Ctrl-C

    cdef int make_room_for_derivatives(self) except -1
    cdef int evaluate(self, ScoreRange relevant) except -1 nogil
    cdef int differentiate(self, bint exact) except -1 nogil
    cdef void _pull_on_bins(self, Term term) noexcept nogil
    cdef void _pull_on_nuisances(self, Py_ssize_t b) noexcept nogil
    cdef Py_ssize_t _add_columns(
        self, Term term, Py_ssize_t row, bint exact
    ) noexcept nogil
    cdef void _add_variations(
        self, Term term, Py_ssize_t first_column, bint exact
    ) noexcept nogil
    cdef double _pull_on_signal(self, Term term, double[::1] change) noexcept nogil
    cdef double pull_with(self, Py_ssize_t p, double value, bint nearby) noexcept nogil
    cdef double _pull_on_moved(
        self, Term term, Py_ssize_t v, bint nearby
    ) noexcept nogil
    cdef void _couple(self, Term term, Py_ssize_t row) noexcept nogil
    cdef int set_theta(self, const double[::1] theta) except -1
    cdef object in_outer_order(self, const double[::1] values)
