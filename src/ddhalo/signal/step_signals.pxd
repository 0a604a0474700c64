from ddhalo.signal.blend cimport Blend
from ddhalo.signal.memo cimport Key, Memo
from ddhalo.signal.rows cimport Rows
from ddhalo.signal.tables cimport ResponseTables
from ddhalo.signal.windows cimport Windows


cdef struct Particle:  # the parameters that compiled code searches over
    double mass  # GeV
    double fn_fp


cdef struct Run:  # of sources
    Py_ssize_t first, size


cdef class StepSignals:
    cdef ResponseTables tables
    cdef readonly Rows rows
    cdef readonly tuple group
    cdef Blend blend
    cdef Windows windows  # None if no signal is electronic
    cdef Py_ssize_t first_component, end_component
    cdef Py_ssize_t[::1] eldest  # those of the components with nuclei and no elder twin
    cdef Py_ssize_t first_source, n_sources
    cdef Py_ssize_t work  # the multiplications in one column, roughly

    # The components, and how many come first since they are the same for all data.
    cdef Py_ssize_t[::1] order
    cdef Py_ssize_t n_lasting
    cdef Memo memo  # of those, or None
    cdef bint keeps_steps  # whether that is worth it for single columns
    cdef Py_ssize_t[:, ::1] runs  # where their values begin and end in a column
    cdef Py_ssize_t n_runs, n_kept  # the latter counts the values
    cdef double setting  # as in a `Key`
    # Electronic signals are so slow that each layer's is kept too, for these data.
    cdef Py_ssize_t n_electronic  # the values that one step then adds to the memo, or 0
    cdef double electronic_setting

    cdef Particle particle
    cdef double* rate  # each isotope's rate factor, which is the last row of ...
    cdef double[:, ::1] rates  # ... those at f_n/f_p = −1, 0, 1 and the particle's own
    cdef bint shares_ratios  # whether the first three are set
    cdef double[::1] factors  # the rate with its piece of v⊥², for the present step
    cdef double[::1] openings  # for each component: a speed below which it sees nothing
    # Where the present step's recoils begin and end, in cells.
    cdef double[::1] lows, places
    cdef double[::1] scratch, layer  # for each source
    cdef double[::1] amounts  # of a component that has a mixing

    cdef Run _sources_of(self, Py_ssize_t k) noexcept nogil
    cdef Py_ssize_t _work_of(self, Py_ssize_t k) noexcept nogil
    cdef int _plan_memo(self) except -1
    cdef void _keep_run(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil
    cdef Key _key(self, double speed, double fn_fp, Py_ssize_t size) noexcept nogil

    cdef int set_particle(self, Particle particle) except -1 nogil
    cdef void set_rates(self, Py_ssize_t row, double fn_fp) noexcept nogil
    cdef int update(self) except -1 nogil
    cdef void add(self, Py_ssize_t k, double speed, double* out) noexcept nogil

    cdef void fill_three(self, double speed, double* three) noexcept nogil
    cdef void fill(self, double speed, double* planes) noexcept nogil
    cdef int fill_table(
        self, double spacing, Py_ssize_t first, double[:, ::1] table
    ) except -1 nogil
    cdef void expect(self, const double* speeds, Py_ssize_t size) noexcept nogil
    cdef void _fill(self, double speed, double fn_fp, double* planes) noexcept nogil
    cdef void _add_to_planes(
        self, Py_ssize_t k, double speed, double* planes
    ) noexcept nogil
    cdef void _add_component(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil
    cdef void _add_mixed(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil
    cdef void _add_electronic(
        self, Py_ssize_t k, double speed, double* out, Py_ssize_t size
    ) noexcept nogil
    cdef void add_places(
        self, Py_ssize_t k, double* factors, double* out
    ) noexcept nogil
    cdef void add_spans(
        self, Py_ssize_t k, double* factors, double* out
    ) noexcept nogil
