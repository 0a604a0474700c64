from ddhalo.physics.scattering cimport Span
from ddhalo.signal.nodes cimport Nodes
from ddhalo.signal.step_signals cimport StepSignals


cdef class Columns(StepSignals):
    cdef double thinnest  # the least relative width of a span of recoils that counts
    cdef double thinnest_speed  # km/s: slower streams give no exothermic lines
    cdef Py_ssize_t n_openings  # of each component, that get a step of their own
    cdef Nodes nodes  # the roots at which a step may pay, in the layers that are needed
    cdef Py_ssize_t[::1] first_node  # for each eldest twin; its end stands behind it
    cdef Py_ssize_t listed_at  # the blend's count of crossings when they were listed
    cdef Nodes proposals  # the speeds that `propose` has found

    cdef bint can_share_ratios(self) noexcept nogil
    cdef Span speeds_seen(self) noexcept nogil
    cdef void propose(self, double limit) noexcept nogil
    cdef void _list_nodes(self) noexcept nogil
    cdef bint _is_any_twin_needed(self, Py_ssize_t eldest) noexcept nogil
    cdef void _propose_ladder(self, double limit) noexcept nogil
    cdef void _propose_openings(self, Py_ssize_t k) noexcept nogil

    # A kernel's columns give these, for component k and its isotope i.
    cdef double speed_at(self, Py_ssize_t k, Py_ssize_t i, double root) noexcept nogil
    cdef double slowest(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil
    cdef double opening(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil
    cdef void propose_opening(self, double speed) noexcept nogil
    cdef void propose_corners(self, Py_ssize_t k, Span roots) noexcept nogil
    cdef double speed_scale(self) noexcept nogil
