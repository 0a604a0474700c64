cimport cython

from ddhalo.signal.columns cimport Columns


@cython.final
cdef class Tally:
    cdef Columns columns
    cdef double[::1] weights  # of each source in the sum
    cdef double[::1] planes, signal, zeros  # scratch space
    cdef public const double[::1] trial_speeds  # where a solver should offer steps
    cdef public double slowest  # km/s: below it, lines are too thin to be resolved

    cdef double events(self, double speed) noexcept nogil
