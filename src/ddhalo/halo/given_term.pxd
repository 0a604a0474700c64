from ddhalo.halo.term cimport Rates, ScoreRange, Term


cdef class GivenTerm(Term):
    cdef double held  # the strength, or NaN if it floats
    cdef readonly double strength  # as fitted or held
    cdef double[:, ::1] layers  # the signal of each of the group's, as [layer, source]
    cdef Py_ssize_t first_layer

    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil
    cdef void signal_slope(self, Py_ssize_t variation, double[::1] out) noexcept nogil
    cdef void _fill_planes(self) noexcept nogil
