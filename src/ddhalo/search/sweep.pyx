"""The search over mass and f_n/f_p, with the halo profiled at each point.

Each axis starts from a grid, and an interval is split for as long as it could hide a
score above the best one. A score is 2 ln L.
"""

cimport cython
from libc.math cimport INFINITY, exp, isnan, log

from ddhalo.likelihood.halo cimport FreeHalo
from ddhalo.likelihood.term cimport Stakes
from ddhalo.signal.columns cimport Particle
from ddhalo.solver.peaks cimport Curve, Sample, score_to_beat

# On each axis, beyond its grid. A search that needs more has not converged.
cdef Py_ssize_t EXTRA_SAMPLES = 400
# In ln(mass). The escape term can carve a narrow maximum out of a wider interval, so
# there the score without it counts as possible. A larger value could miss such maxima.
cdef double NARROW = 0.04
# Each axis gets this multiple of the halo's tolerance, so as not to chase its noise.
cdef double MASS_TOLERANCE = 1.5, RATIO_TOLERANCE = 2.0


cdef struct Summit:
    double score
    double guide
    double gap
    double mass
    double fn_fp
    double v_max


@cython.final
cdef class Sweep:
    """Minimises −2 ln L between the ends of the rising grids `masses` and `ratios`.

    It ends early on reaching `least`, a known lower bound. Values within `depth` of the
    best are accurate, and the others approximate.
    """

    cdef FreeHalo halo
    cdef const double[::1] background, scale
    cdef const double[::1] masses, ratios
    cdef double ceiling, depth
    cdef Summit best
    cdef Curve trial  # along the mass, at the present ratio
    cdef readonly Curve by_mass  # along ln(mass), at the best ratio
    cdef readonly Curve by_ratio  # with the best mass as companion

    def __init__(
        self,
        FreeHalo halo not None,
        rates,
        const double[::1] masses,
        const double[::1] ratios,
        double least,
        double depth,
    ):
        self.background, self.scale = rates
        if (
            not len(self.background) == len(self.scale) == len(halo.rows.tables.bins)
        ):
            raise ValueError("the rates need one value for each bin")
        if not masses.shape[0] or not ratios.shape[0]:
            raise ValueError("a grid is empty")
        self.halo, self.masses, self.ratios = halo, masses, ratios
        self.ceiling, self.depth = -least, depth
        self.trial = Curve(masses.shape[0] + EXTRA_SAMPLES)
        self.by_mass = Curve(masses.shape[0] + EXTRA_SAMPLES)
        self.by_ratio = Curve(ratios.shape[0] + EXTRA_SAMPLES)
        with nogil:
            self._over_ratio()

    @property
    def nll(self):
        return -self.best.score

    @property
    def gap(self):
        return self.best.gap

    @property
    def mass(self):
        return self.best.mass

    @property
    def fn_fp(self):
        return self.best.fn_fp

    @property
    def v_max(self):
        return self.best.v_max

    cdef int _over_ratio(self) except -1 nogil:
        cdef Py_ssize_t n_grid = self.ratios.shape[0]
        cdef double ratio, tolerance = RATIO_TOLERANCE * self.halo.tolerance
        cdef bint failed = False
        cdef Summit found
        self.best.score = -INFINITY
        while self.best.score < self.ceiling - tolerance:
            if self.by_ratio.size < n_grid:
                ratio = self.ratios[n_grid - 1 - self.by_ratio.size]
            else:
                ratio = self.by_ratio.most_promising(
                    self.best.score + tolerance, INFINITY
                )
                if isnan(ratio) or self.by_ratio.is_full():
                    failed |= not isnan(ratio)
                    break
            self._over_mass(ratio, &found)
            self.by_ratio.add(
                Sample(ratio, found.score, found.guide, found.score, found.mass)
            )
            failed |= found.gap == INFINITY
            if found.score > self.best.score:
                self.best = found
                self.by_mass.copy_from(self.trial)
        if failed:
            self.best.gap = INFINITY
        return 0

    cdef int _over_mass(self, double ratio, Summit* found) except -1 nogil:
        cdef Py_ssize_t n_grid = self.masses.shape[0]
        cdef double mass, score, guide, tolerance = MASS_TOLERANCE * self.halo.tolerance
        cdef double delta_keV = self.halo.columns.particle.delta_keV
        cdef bint failed = False
        found[0] = Summit(-INFINITY, -INFINITY, INFINITY, self.masses[0], ratio, 0.0)
        self.trial.size = 0
        while found.score < self.ceiling - tolerance:
            if self.trial.size < n_grid:
                mass = self.masses[n_grid - 1 - self.trial.size]
            else:
                score = score_to_beat(
                    found.score, self.best.score - self.depth, tolerance
                )
                mass = exp(self.trial.most_promising(score, NARROW))
                if isnan(mass) or self.trial.is_full():
                    failed |= not isnan(mass)
                    break
            self.halo.set_particle(Particle(mass, ratio, delta_keV))
            self.halo.maximise(
                &self.background[0],
                &self.scale[0],
                Stakes(max(found.score, self.best.score) - self.depth, self.ceiling),
            )
            score, guide = self.halo.score, self.halo.score + self.halo.shortfall
            self.trial.add(Sample(log(mass), score, guide, self.halo.upper, 0.0))
            failed |= self.halo.gap == INFINITY
            found.guide = max(found.guide, guide)
            if score > found.score:
                found.score, found.gap = score, self.halo.gap
                found.mass, found.v_max = mass, self.halo.v_max
        if failed:
            found.gap = INFINITY
        return 0
