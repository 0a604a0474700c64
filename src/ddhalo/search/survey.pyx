"""Fits on a grid of masses and ratios, in the order that lets them share columns.

A sweep goes along the mass at one ratio after another. But all ratios at one mass have
the same steps, so those fits are made first, mass by mass, and the sweep looks them up.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan

from ddhalo.search.axis cimport could_reach
from ddhalo.signal.step_signals cimport Particle

import numpy as np

# In q. The couplings change smoothly with the ratio, so a profile that stays so level
# over three intervals, and below the best, hides no maximum in the middle one.
cdef double LEVEL = 0.03


cdef int fit_point(
    Newton newton, StepTerm halo, ScoreRange relevant, PointFit* out
) except -1 nogil:
    """At the halo's particle, from the present nuisances."""
    newton.descend(relevant)
    cdef double score = -newton.objective.nll
    out[0] = PointFit(
        score,
        score + halo.shortfall,
        score + halo.upper - halo.score,
        newton.objective.gap,
        halo.v_max,
        newton.in_doubt,
    )
    return 0


@cython.final
cdef class Survey:
    def __init__(
        self, Newton newton not None, Axis masses not None, Axis ratios not None
    ):
        self.newton, self.halo = newton, newton.objective.terms[0]
        self.masses, self.ratios, self.best = masses, ratios, -INFINITY
        cdef tuple shape = (masses.fine.shape[0], ratios.fine.shape[0])
        fields = [(name, float) for name in ("score", "guide", "upper", "gap", "v_max")]
        fits = np.empty(shape, np.dtype([*fields, ("in_doubt", np.intc)], align=True))
        fits["score"] = fits["guide"] = np.nan
        self.fits, self.thetas = fits, np.empty((*shape, newton.size))

    cdef int coarse(self, ScoreRange scores, double depth) except -1 nogil:
        """From the highest mass down, to and fro, until a fit reaches the ceiling."""
        cdef Py_ssize_t row, step, i, j, last = self.ratios.grid.shape[0] - 1
        cdef double relevant
        for row in range(self.masses.grid.shape[0]):
            i = self.fits.shape[0] - 1 - row * self.masses.parts
            self.halo.set_particle(Particle(self.masses.fine[i], 1.0))
            for step in range(last + 1):
                j = (step if row % 2 else last - step) * self.ratios.parts
                relevant = max(self.best, scores.incumbent) - depth
                self._fit(i, j, ScoreRange(relevant, scores.ceiling))
                if self.fits[i, j].score > self.best:
                    self.best = self.fits[i, j].score
                    self.best_ratio = self.ratios.fine[j]
                if self.best >= scores.ceiling - self.halo.tolerance:
                    return 0
        return 0

    cdef int fine(self, ScoreRange relevant) except -1 nogil:
        """The points in between, where the coarse ones leave hope."""
        cdef Py_ssize_t i, j, stride, across = self.ratios.parts
        cdef Py_ssize_t[2] strides = [across, 1]
        cdef bint is_set
        for i in range(self.fits.shape[0] - 1, -1, -1):
            is_set = False
            for stride in strides:
                j = -stride
                while j + stride < self.fits.shape[1]:
                    j += stride
                    if not isnan(self.fits[i, j].score):
                        self._load_theta(i, j)
                    elif j % across and self._is_level(i, j - j % across):
                        self._fill_level(i, j)
                    elif self._is_promising(i, j, j, relevant.incumbent):
                        if not is_set:
                            self.halo.set_particle(Particle(self.masses.fine[i], 1.0))
                            self._load_theta(i - i % self.masses.parts, j - j % across)
                        is_set = True
                        self._fit(i, j, relevant)
        return 0

    cdef bint _is_level(self, Py_ssize_t i, Py_ssize_t first) noexcept nogil:
        """At mass i, over the interval of ratios from `first` and those beside it."""
        cdef Py_ssize_t k, j, last = self.fits.shape[1] - 1
        for k in range(-1, 3):
            j = min(max(first + k * self.ratios.parts, 0), last)
            if not fabs(self.fits[i, j].guide - self.fits[i, first].guide) < LEVEL:
                return False
        return self.fits[i, first].score < self.best - 2 * LEVEL

    cdef void _fill_level(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Interpolate between the ratios of the coarse grid."""
        cdef Py_ssize_t p, first = j - j % self.ratios.parts
        cdef double share = <double> (j - first) / self.ratios.parts
        cdef const PointFit* end = &self.fits[i, first + self.ratios.parts]
        cdef PointFit* own = &self.fits[i, j]
        own[0] = self.fits[i, first]
        own.score += share * (end.score - own.score)
        own.guide += share * (end.guide - own.guide)
        own.upper += share * (end.upper - own.upper)
        for p in range(self.newton.size):
            self.thetas[i, j, p] = self.thetas[i, first, p]

    cdef bint _is_promising(
        self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t last, double relevant
    ) noexcept nogil:
        """At mass i and the ratios from j to `last`, by the coarse fits around them."""
        cdef Py_ssize_t a, b, down = self.masses.parts, across = self.ratios.parts
        cdef double upper = -INFINITY, change = 0.0
        cdef double corner = self.fits[i - i % down, j - j % across].score
        cdef Py_ssize_t[2] rows = [i - i % down, i + (down - i % down) % down]
        cdef Py_ssize_t[2] columns = [
            j - j % across, last + (across - last % across) % across
        ]
        for a in rows:
            for b in columns:
                if isnan(self.fits[a, b].score):
                    return True
                upper = max(upper, self.fits[a, b].upper)
                change = max(change, fabs(self.fits[a, b].score - corner))
        return could_reach(upper, change, relevant)

    cdef int _fit(
        self, Py_ssize_t i, Py_ssize_t j, ScoreRange relevant
    ) except -1 nogil:
        cdef Py_ssize_t p
        self.halo.set_ratio(self.ratios.fine[j])
        fit_point(self.newton, self.halo, relevant, &self.fits[i, j])
        for p in range(self.newton.size):
            self.thetas[i, j, p] = self.newton.theta[p]
        return 0

    cdef void _load_theta(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.newton.size):
            self.newton.theta[p] = self.thetas[i, j, p]

    cdef bint recall(
        self, Particle particle, double relevant, PointFit* out
    ) noexcept nogil:
        """Give any fit that was made at this point, and go to its nuisances.

        At a mass of the grid where there is no hope, an interpolation will do.
        """
        cdef Py_ssize_t i = self.masses.index_below(particle.mass)
        cdef Py_ssize_t j = self.ratios.index_below(particle.fn_fp)
        cdef Py_ssize_t last = j + (self.ratios.fine[j] != particle.fn_fp)
        if self.masses.fine[i] != particle.mass:
            return False
        if last > j or isnan(self.fits[i, j].score):
            if self._is_promising(i, j, last, relevant):
                return False
            self._interpolate(i, j, particle.fn_fp, out)
            i, j = i - i % self.masses.parts, j - j % self.ratios.parts
        else:
            out[0] = self.fits[i, j]
        self._load_theta(i, j)
        return True

    cdef void _interpolate(
        self, Py_ssize_t i, Py_ssize_t j, double ratio, PointFit* out
    ) noexcept nogil:
        """Between the four coarse fits around mass i and a ratio at or above j."""
        cdef Py_ssize_t a, b, down = self.masses.parts, across = self.ratios.parts
        cdef Py_ssize_t row = i - i % down, column = j - j % across
        cdef double weight, by_mass = <double> (i - row) / down, by_ratio = 0.0
        cdef const PointFit* corner
        if ratio > self.ratios.fine[column]:
            by_ratio = (ratio - self.ratios.fine[column]) / (
                self.ratios.fine[column + across] - self.ratios.fine[column]
            )
        out[0] = self.fits[row, column]
        out.score = out.guide = out.upper = 0.0
        for a in range(1 + (by_mass > 0.0)):
            for b in range(1 + (by_ratio > 0.0)):
                corner = &self.fits[row + a * down, column + b * across]
                weight = by_mass if a else 1 - by_mass
                weight *= by_ratio if b else 1 - by_ratio
                out.score += weight * corner.score
                out.guide += weight * corner.guide
                out.upper += weight * corner.upper
