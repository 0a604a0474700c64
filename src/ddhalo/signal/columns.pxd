from ddhalo.physics.scattering cimport Span
from ddhalo.signal.blend cimport Blend
from ddhalo.signal.memo cimport Memo
from ddhalo.signal.nodes cimport Nodes
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.tables cimport ResponseTables
from ddhalo.signal.windows cimport Windows


cdef struct Particle:  # the parameters that compiled code searches over
    double mass  # GeV
    double fn_fp


cdef class Columns:
    cdef ResponseTables tables
    cdef readonly Rows rows
    cdef readonly tuple group
    cdef Blend blend
    cdef Windows windows  # None if no signal is electronic
    cdef Memo memo  # of those signals, in channels without events
    cdef Py_ssize_t first_component, end_component
    cdef Py_ssize_t[::1] eldest  # those of the components with nuclei and no elder twin
    cdef Py_ssize_t first_source, n_sources
    cdef Py_ssize_t work  # the multiplications in one column, roughly
    cdef double thinnest  # the least relative width of a span of recoils that counts
    cdef Py_ssize_t n_openings  # of each component, that get a step of their own

    cdef Particle particle
    cdef double* rate  # each isotope's rate factor, which is the last row of ...
    cdef double[:, ::1] rates  # ... those at f_n/f_p = −1, 0, 1 and the particle's own
    cdef bint shares_ratios  # whether the first three are set
    cdef double[::1] openings  # for each component: a speed below which it sees nothing
    cdef double[::1] factors  # the same with its piece of v⊥², for the present step
    # Where the present step's recoils begin and end, in cells.
    cdef double[::1] lows, places

    cdef Nodes proposals  # the speeds that `propose` has found
    cdef double[::1] scratch, layer  # for each source
    cdef double[::1] amounts  # of a component that has a mixing

    cdef int set_particle(self, Particle particle) except -1 nogil
    cdef void set_rates(self, Py_ssize_t row, double fn_fp) noexcept nogil
    cdef void fill_three(self, double speed, double* three) noexcept nogil
    cdef void fill(self, double speed, double* planes) noexcept nogil
    cdef Span speeds_seen(self) noexcept nogil
    cdef void propose(self, double limit) noexcept nogil
    cdef void add_places(
        self, Py_ssize_t k, double* factors, double* out
    ) noexcept nogil
    cdef void add_spans(
        self, Py_ssize_t k, double* factors, double* out
    ) noexcept nogil
    cdef void _add_component(
        self, Py_ssize_t k, double speed, double* out
    ) noexcept nogil
    cdef bint _is_any_twin_needed(self, Py_ssize_t eldest) noexcept nogil
    cdef void _propose_ladder(self, double limit) noexcept nogil
    cdef void _propose_openings(self, Py_ssize_t k) noexcept nogil

    # A kernel's columns give these, for component k and its isotope i.
    cdef int update(self) except -1 nogil
    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil
    cdef double speed_at(self, Py_ssize_t k, Py_ssize_t i, double root) noexcept nogil
    cdef double slowest(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil
    cdef double opening(self, Py_ssize_t k, Py_ssize_t i, Span roots) noexcept nogil
    cdef void propose_opening(self, double speed) noexcept nogil
    cdef double speed_scale(self) noexcept nogil
    cdef void _add_mixed(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil
