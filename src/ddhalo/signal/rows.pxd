cimport cython

from ddhalo.signal.nodes cimport Nodes
from ddhalo.signal.sums cimport Sums
from ddhalo.signal.tables cimport ResponseTables


@cython.final
cdef class Rows:
    cdef readonly ResponseTables tables
    cdef object token  # stands for these rows, and does not keep them alive
    cdef readonly object packing  # which leads from the model's bins to these

    # For each row.
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t[::1] bin
    cdef Py_ssize_t[::1] source  # where its signal is in a list of sources
    cdef double[::1] count  # or the weight of an event
    cdef double[::1] energy  # of an event, in keV

    # For each source. Channel by channel, these are the slots and then the events.
    cdef Py_ssize_t[::1] source_bin  # the bin whose scale applies to it
    cdef Py_ssize_t[::1] is_slot  # whether it counts towards the number of events
    cdef double[::1] width  # keV, if it is a probe of the density, and else 0
    cdef bint has_probes

    # For each bin, and one more.
    cdef const double[::1] headroom  # how many events of unknown background it may hold
    cdef Py_ssize_t[::1] first_row
    cdef Py_ssize_t[::1] first_source  # of its channel

    # What steps of a free halo need. It is made on first use, by `prepare_steps`.
    cdef Sums event_sums  # with one strip for each event
    cdef Nodes nodes  # the roots at which a step may pay
    cdef Py_ssize_t[::1] first_node  # for each component, and one more
    cdef const double[::1] mixings  # as in packing.py
    cdef const Py_ssize_t[::1] first_mixing

    cdef inline Py_ssize_t slot_of(self, Py_ssize_t source) noexcept nogil:
        """The source that counts the events of this one's bin."""
        cdef Py_ssize_t b = self.source_bin[source]
        return self.first_source[b] + self.tables.bins[b].slot

    cdef int prepare_steps(self) except -1
    cdef void merge_nodes(
        self, Py_ssize_t eldest, const Py_ssize_t* is_needed, Py_ssize_t end, Nodes out
    ) noexcept nogil
    cdef Sums _sum_events(self)
    cdef int _take_mixings(self) except -1
    cdef void _add_nodes(self, Py_ssize_t k) noexcept nogil
    cdef void _add_event_nodes(self, Py_ssize_t k, double detected) noexcept nogil
    cdef double _recoil_root(self, Py_ssize_t k, double quenched) noexcept nogil
