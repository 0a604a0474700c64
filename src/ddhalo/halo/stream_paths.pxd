cimport cython

from ddhalo.solver.vectors cimport MOST_LOOKS


cdef enum:
    LATITUDES = 5  # of a survey, whose time grows in proportion


cdef struct Stream:
    double top  # its highest speed in the laboratory, in km/s
    double latitude  # cos β, from 0 at the least that is bound to 1 at the greatest
    bint early  # whether it peaks as near to the data's peak day as it can, or as far


cdef struct Path:  # of a stream over half a year
    double[MOST_LOOKS] places  # in a table over lab speeds
    double earliest, latest  # the extremes of cos ω(t_peak − t₀)


@cython.final
cdef class StreamPaths:
    cdef readonly bint isotropic
    cdef readonly double spacing  # of the table, in km/s
    cdef readonly Py_ssize_t size  # of the table
    cdef readonly double slowest, fastest  # the range of `top`
    cdef Py_ssize_t n_looks
    # For each look into the table: its weight in the mean and in the amplitude ...
    cdef double[::1] mean, wave
    cdef double[::1] course  # ... and cos θ, or for a shell the laboratory's speed
    cdef double[::1] least_cosine, most_cosine  # of β, for each `top` of the table
    cdef double escape, lag_cosine, lag_sine

    cdef double[:, ::1] weights  # `mean` twice and `wave` twice, for each look
    cdef Path[:, ::1] surveyed  # those of a survey's grid, as [speed, latitude]
    cdef double survey_step  # km/s

    cdef void trace(self, double top, double latitude, Path* path) noexcept nogil
