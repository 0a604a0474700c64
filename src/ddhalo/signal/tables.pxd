cimport cython

from ddhalo.signal.records cimport Bin, Component, RateTerm
from ddhalo.signal.sums cimport Sums
from ddhalo.signal.windows cimport WindowTables


@cython.final
cdef class ResponseTables:
    cdef const Component[::1] components
    cdef const RateTerm[::1] isotopes
    cdef bint grows  # whether any rate grows with the speed, and so never saturates
    cdef bint cancels  # whether terms differ in sign, and can round to less than zero
    cdef const Bin[::1] bins
    cdef const double[::1] energy, sigma  # of each cell, in keV
    # For each component: the weights of terms.py, as [cell, isotope].
    cdef const double[::1] weights
    cdef const double[::1] knot_energy, knot_value  # of detected efficiencies
    # The roots at which a step may pay if a strip's bin is occupied, and their spacing.
    cdef const Py_ssize_t[::1] first_node  # for each strip, and one more
    cdef const double[::1] node_root, node_spacing
    # As in variations.py. Every layer is a component here.
    cdef Py_ssize_t n_variations
    cdef const Py_ssize_t[::1] first_breakpoint, product_layer
    cdef const double[::1] breakpoints, nominal_weights, coefficients
    cdef const double[:, ::1] factors
    cdef const Py_ssize_t[:, ::1] sides
    cdef WindowTables windows  # None if no signal is electronic
    cdef readonly list mixings  # each component's, or None
    cdef readonly dict kept  # what is made from these tables, for any data
    # Where each thread keeps its memo, or None if their bins are one data set's.
    cdef public object of_thread
    cdef object token  # stands for them in the memo, which other tables share
    cdef dict arguments
    cdef Sums sums  # of the strips
