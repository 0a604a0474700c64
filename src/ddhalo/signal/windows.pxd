cimport cython

from ddhalo.signal.nodes cimport Nodes


# transfers.py has a NumPy type with the same fields for each of these records.

cdef struct Emitter:  # a component. Without lines, its signal is not electronic
    Py_ssize_t first_line, end_line
    Py_ssize_t first_term, end_term
    Py_ssize_t first_value  # of its tables, as [term, node, row, 2]
    Py_ssize_t n_rows, n_nodes  # it has a row for each line, or one for all
    double least_q, most_q  # keV
    double unit_q  # of the nodes, which run from 1 to a power of two
    double rung  # the relative distance of the speeds that it proposes
    double widest  # of its lines' bands, relative to their ω


cdef struct Term:
    double partner, nucleus, protons, neutrons, mass_power  # as in a `Transfer`
    double size  # roughly its share in the rate, apart from its coupling


cdef struct Kinematics:  # of an emitter, for the present particle
    double mass  # M, in keV
    double factor  # on its table
    double strength  # the kernel's own factor, which `add` leaves out
    double opening  # km/s: no slower step gives a signal
    const double* table


@cython.final
cdef class WindowTables:
    cdef const Emitter[::1] emitters
    cdef const Term[::1] terms
    cdef const double[::1] omega  # keV, for each line; an emitter's rise
    cdef const double[:, ::1] bands  # keV: the range of ω that each line stands for
    cdef const double[::1] values
    cdef list kernels


@cython.final
cdef class Windows:
    cdef WindowTables tables
    cdef Py_ssize_t first, end  # of the emitters in use
    cdef double splitting  # keV
    cdef Kinematics* kinematics
    cdef double[:, ::1] summed  # the table of each emitter that has several terms
    cdef double[:, ::1] ends  # of each line's window, in units of the nodes

    cdef bint emits(self, Py_ssize_t k) noexcept nogil
    cdef void set_particle(self, double mass, double fn_fp) noexcept nogil
    cdef void add(
        self, Py_ssize_t k, double speed, double height, double* amounts
    ) noexcept nogil
    cdef double opening(self) noexcept nogil
    cdef Py_ssize_t most_proposals(self) noexcept nogil
    cdef void propose(self, Py_ssize_t k, double limit, Nodes speeds) noexcept nogil
    cdef double opening_of(self, Py_ssize_t k, Py_ssize_t line) noexcept nogil
