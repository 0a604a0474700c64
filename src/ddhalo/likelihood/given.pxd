from ddhalo.likelihood.term cimport Stakes, Term


cdef class GivenSignal(Term):
    cdef double held  # the strength, or NaN if it floats
    cdef double strength  # as fitted or held

    cdef int maximise(
        self, const double* background, const double* scale, Stakes stakes
    ) except -1 nogil
