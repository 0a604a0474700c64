cimport cython

from ddhalo.halo.step_term cimport StepTerm
from ddhalo.halo.term cimport ScoreRange
from ddhalo.search.axis cimport Axis
from ddhalo.search.newton cimport Newton
from ddhalo.signal.step_signals cimport Particle


cdef struct PointFit:
    double score  # 2 ln L, or NaN if it is not known
    double guide, upper  # as in a `Trial`
    double gap
    double v_max
    bint in_doubt  # of the nuisances


cdef int fit_point(
    Newton newton, StepTerm halo, ScoreRange relevant, PointFit* out
) except -1 nogil


@cython.final
cdef class Survey:
    cdef Newton newton
    cdef StepTerm halo
    cdef Axis masses, ratios
    cdef PointFit[:, ::1] fits  # on the fine grids, as [mass, ratio]
    cdef double[:, :, ::1] thetas
    cdef double best, best_ratio  # of the coarse grids

    cdef int coarse(self, ScoreRange scores, double depth) except -1 nogil
    cdef int fine(self, ScoreRange relevant) except -1 nogil
    cdef bint _is_level(self, Py_ssize_t i, Py_ssize_t first) noexcept nogil
    cdef void _fill_level(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef bint _is_promising(
        self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t last, double relevant
    ) noexcept nogil
    cdef int _fit(
        self, Py_ssize_t i, Py_ssize_t j, ScoreRange relevant
    ) except -1 nogil
    cdef void _load_theta(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef bint recall(
        self, Particle particle, double relevant, PointFit* out
    ) noexcept nogil
    cdef void _interpolate(
        self, Py_ssize_t i, Py_ssize_t j, double ratio, PointFit* out
    ) noexcept nogil
