from ddhalo.halo.term cimport By, Rates, ScoreRange, Term


cdef class GivenTerm(Term):
    cdef double held  # the strength, or NaN if it floats
    cdef readonly double strength  # as fitted or held
    cdef double[:, ::1] layers  # the signal of each of the group's, as [layer, source]
    cdef Py_ssize_t first_layer

    cdef int maximise(self, Rates rates, ScoreRange relevant) except -1 nogil
    cdef void signal_slope(self, By by, double[::1] out) noexcept nogil
    cdef bint signal_with(
        self, const double* variations, bint nearby, double[::1] out
    ) noexcept nogil
    cdef void _fill_planes(self) noexcept nogil
