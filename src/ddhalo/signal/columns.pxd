cimport cython

from ddhalo.physics.scattering cimport Kinematics, Span
from ddhalo.signal.blend cimport Blend
from ddhalo.signal.nodes cimport Nodes
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.sums cimport Sums
from ddhalo.signal.tables cimport ResponseTables


cdef struct Particle:
    double mass  # GeV
    double fn_fp
    double delta_keV


@cython.final
cdef class Columns:
    cdef ResponseTables tables
    cdef Rows rows
    cdef Blend blend
    cdef Py_ssize_t first_component, end_component
    cdef Py_ssize_t first_source, n_sources
    cdef Py_ssize_t work  # the multiplications in one column, roughly

    cdef double thinnest  # the least relative width of a span of recoils that counts
    cdef Particle particle
    cdef double[::1] elastic, inelastic  # each isotope's kinematics
    cdef double[::1] rate  # and its rate factor
    cdef double[::1] factors  # the same with its piece of v⊥², for the present step
    cdef double[::1] cells_per_speed  # how far an elastic step reaches for each km/s
    cdef double[::1] places  # where the present step ends, in cells
    cdef Nodes proposals  # the speeds that `propose` has found
    cdef double[::1] scratch, layer  # for each source

    cdef void set_particle(self, Particle particle) noexcept nogil
    cdef Kinematics kinematics_of(self, Py_ssize_t isotope) noexcept nogil
    cdef double speed_scale(self) noexcept nogil
    cdef void fill(self, double speed, double* planes) noexcept nogil
    cdef void _add_component(
        self, Py_ssize_t k, double speed, double* out
    ) noexcept nogil
    cdef void _add_elastic(
        self, Py_ssize_t k, double speed, double* slots, double* events
    ) noexcept nogil
    cdef void _add_inelastic(
        self, Sums sums, Py_ssize_t k, double speed, double* out
    ) noexcept nogil
    cdef double _factor(self, Py_ssize_t isotope, double speed) noexcept nogil
    cdef Span speeds_seen(self) noexcept nogil
    cdef void propose(self, double limit) noexcept nogil
    cdef void _propose_ladder(self, double limit) noexcept nogil
    cdef void _propose_openings(self, Py_ssize_t k) noexcept nogil
