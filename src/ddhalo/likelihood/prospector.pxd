cimport cython

from ddhalo.signal.streams cimport Stream, Streams


cdef struct Worth:  # of one speed of the table, at the solver's present solution
    double events  # what it costs
    double counts  # what it returns in the counting rows
    double amplitudes  # and in those of the amplitudes, were they its mean


cdef struct Find:
    Stream stream
    double gain  # for each event, from −1 upwards


@cython.final
cdef class Prospector:
    cdef Streams streams
    cdef Worth[::1] worths  # which the owner fills in, from `first` on
    cdef Py_ssize_t first  # below this speed of the table there is no signal

    cdef Find at(self, double top, double tilt) noexcept nogil
    cdef Find climb(self, Stream start) noexcept nogil
    cdef Find _along(self, Find best, double top, double tilt) noexcept nogil
    cdef Py_ssize_t survey(self, Stream* peaks, Py_ssize_t most) noexcept nogil
    cdef Py_ssize_t _windows(self, Stream* peaks, Py_ssize_t most) noexcept nogil
