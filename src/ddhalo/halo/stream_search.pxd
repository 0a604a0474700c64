cimport cython

from ddhalo.halo.stream_paths cimport Path, Stream, StreamPaths


cdef struct Price:  # of one speed of the table, at the solver's present solution
    double events  # what it costs
    double counts  # what it returns in the counting rows
    double amplitudes  # and in those of the amplitudes, were they its mean
    double spare  # so that it fills a vector register


cdef struct Peak:  # the better of a path's two peak days
    bint early
    double gain


cdef struct Candidate:
    Stream stream
    double gain  # for each event, from −1 upwards


@cython.final
cdef class StreamSearch:
    cdef StreamPaths streams
    cdef Price[::1] prices  # which the owner fills in, from `first` on
    cdef Py_ssize_t first  # below this speed of the table there is no signal
    cdef double best_gain  # of the last survey

    cdef Candidate at(self, double top, double latitude) noexcept nogil
    cdef inline Peak _on(self, const Path* path) noexcept nogil
    cdef Candidate climb(self, Stream start, bint is_rough) noexcept nogil
    cdef Candidate _stride(
        self, Candidate centre, double along, double across
    ) noexcept nogil
    cdef Py_ssize_t survey(
        self, Stream* peaks, Py_ssize_t most, bint is_rough
    ) noexcept nogil
    cdef Py_ssize_t survey_slow(self, Stream* peaks, Py_ssize_t most) noexcept nogil
    cdef Py_ssize_t _windows(self, Stream* peaks, Py_ssize_t most) noexcept nogil
