"""The search over mass and f_n/f_p, with the halo and nuisances profiled at each point.

Each axis starts from a grid, and an interval is split for as long as it could hide a
score above the best one. A score is 2 ln L.
"""

cimport cython
from libc.math cimport INFINITY, exp, isnan, log

from ddhalo.halo.step_term cimport StepTerm
from ddhalo.halo.term cimport ScoreRange
from ddhalo.search.newton cimport Newton
from ddhalo.search.axis cimport Axis
from ddhalo.search.survey cimport PointFit, Survey, fit_point
from ddhalo.signal.step_signals cimport Particle
from ddhalo.solver.peaks cimport Narrow, Samples, Trial, impatience, score_to_beat

import numpy as np

# On each axis, beyond its grid. A search that needs more has not converged.
cdef Py_ssize_t EXTRA_SAMPLES = 400
# In ln(reduced mass). The escape term can carve a narrow maximum out of a wider
# interval, so there the score without it counts as possible. More could miss those.
cdef double NARROW = 0.04
# Each axis gets this multiple of the halo's tolerance, so as not to chase its noise.
cdef double MASS_TOLERANCE = 1.5, RATIO_TOLERANCE = 2.0
# A survey builds three sets of columns, so it pays from so many ratios on. It is left
# out if it would have to store more nuisances than this, which is 80 MB.
cdef Py_ssize_t LEAST_RATIOS = 5, MOST_STORED = 10_000_000


cdef struct BestPoint:
    double score
    double guide
    double gap
    double mass
    double fn_fp
    double v_max
    bint in_doubt  # of the nuisances


@cython.final
cdef class Sweep:
    """Minimises −2 ln L between the ends of the axes `masses` and `ratios`.

    The first term of the objective is the halo, and the nuisances start from `theta`.
    It ends early on reaching `least`, a known lower bound. Values within `depth` of the
    best are accurate, and the others approximate. `known` is the −2 ln L of a fit
    elsewhere, which counts as the best while it is better.
    """

    cdef StepTerm halo
    cdef Newton newton
    cdef Axis masses, ratios
    cdef double ceiling, depth
    cdef double incumbent  # a score that is known to be reached, here or elsewhere
    cdef Survey survey
    cdef BestPoint best
    cdef Samples trial  # along the mass at the present ratio, with sample numbers
    cdef double[:, ::1] thetas  # of each of those samples, and last of the best one
    cdef readonly Samples by_mass  # along ln(mass), at the best ratio
    cdef readonly Samples by_ratio  # with the best mass as companion

    def __init__(
        self,
        Newton newton not None,
        const double[::1] theta,
        Axis masses not None,
        Axis ratios not None,
        double least,
        double depth,
        double known=INFINITY,
    ):
        self.newton, self.halo = newton, newton.objective.terms[0]
        newton.objective.set_theta(theta)
        self.masses, self.ratios = masses, ratios
        self.ceiling, self.depth = -least, depth
        self.trial = Samples(masses.queue.shape[0] + EXTRA_SAMPLES)
        self.by_mass = Samples(masses.queue.shape[0] + EXTRA_SAMPLES)
        self.by_ratio = Samples(ratios.queue.shape[0] + EXTRA_SAMPLES)
        self.thetas = np.empty((masses.queue.shape[0] + EXTRA_SAMPLES + 1, newton.size))
        self.incumbent = -known
        self._store_theta(0)
        self._store_theta(self.thetas.shape[0] - 1)
        if (
            ratios.grid.shape[0] >= LEAST_RATIOS
            and masses.fine.shape[0] * ratios.fine.shape[0] * newton.size < MOST_STORED
            and self.halo.share_ratios(True)
        ):
            self._survey()
        with nogil:
            self._over_ratio()

    cdef int _survey(self) except -1:
        self.survey = Survey(self.newton, self.masses, self.ratios)
        with nogil:
            self.survey.coarse(ScoreRange(self.incumbent, self.ceiling), self.depth)
        self.incumbent = max(self.incumbent, self.survey.best)
        if self.survey.best >= self.ceiling - self.halo.tolerance:
            self.ratios = Axis(np.array([self.survey.best_ratio]), 1)
        else:
            with nogil:
                self.survey.fine(ScoreRange(self.incumbent - self.depth, self.ceiling))
        self.halo.share_ratios(False)
        return 0

    def settle(self):
        """Look for other basins of the nuisances at the best point.

        Returns the gain.
        """
        cdef double before = self.best.score
        cdef ScoreRange scores = ScoreRange(before, self.ceiling)
        if not self.newton.any_free or not (
            self.best.v_max or self.halo.blend is not None
        ):
            return 0.0
        with nogil:
            self.halo.set_particle(Particle(self.best.mass, self.best.fn_fp))
            self._load_theta(self.thetas.shape[0] - 1)
            self.newton.descend(scores)
            self.newton.try_other_basins(scores)
            if -self.newton.objective.nll > before:
                self.best.score, self.best.v_max = (
                    -self.newton.objective.nll, self.halo.v_max
                )
                self.best.in_doubt = self.newton.in_doubt
                if self.best.gap < INFINITY:
                    self.best.gap = self.newton.objective.gap
                self._store_theta(self.thetas.shape[0] - 1)
        return self.best.score - before

    @property
    def theta(self):
        return self.newton.objective.in_outer_order(
            self.thetas[self.thetas.shape[0] - 1]
        )

    @property
    def in_doubt(self):
        return self.best.in_doubt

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
        cdef double ratio, tolerance = RATIO_TOLERANCE * self.halo.tolerance
        cdef bint failed = False
        cdef BestPoint found
        self.best.score = -INFINITY
        self.ratios.restart()
        while self.best.score < self.ceiling - tolerance:
            ratio = self.ratios.next_value(self.by_ratio, self.incumbent - self.depth)
            if isnan(ratio):
                ratio = self.by_ratio.most_promising(
                    self.incumbent
                    + tolerance
                    + impatience(self.by_ratio.size - self.ratios.size),
                    Narrow(INFINITY, INFINITY),
                    self.ratios.doubt,
                )
                if isnan(ratio) or self.by_ratio.is_full():
                    failed |= not isnan(ratio)
                    break
            self._over_mass(ratio, &found)
            self.by_ratio.add(
                Trial(ratio, found.score, found.guide, found.score, found.mass)
            )
            failed |= found.gap == INFINITY
            if found.score > self.best.score:
                self.best, self.incumbent = found, max(self.incumbent, found.score)
                self.by_mass.copy_from(self.trial)
        if failed:
            self.best.gap = INFINITY
        return 0

    cdef int _over_mass(self, double ratio, BestPoint* found) except -1 nogil:
        cdef PointFit fit
        cdef double mass, score, guide, relevant
        cdef double tolerance = MASS_TOLERANCE * self.halo.tolerance
        cdef Narrow narrow = Narrow(NARROW, log(self.masses.saturating))
        cdef bint nearest, failed = False
        found[0] = BestPoint(
            -INFINITY, -INFINITY, INFINITY, self.masses.grid[0], ratio, 0.0, True
        )
        cdef Py_ssize_t near
        self.trial.size = 0
        self.masses.restart()
        self._load_theta(0)
        while found.score < self.ceiling - tolerance:
            relevant = max(found.score, self.incumbent) - self.depth
            mass = self.masses.next_value(self.trial, relevant)
            if isnan(mass):
                score = score_to_beat(
                    found.score, self.incumbent - self.depth, tolerance
                )
                score += impatience(self.trial.size - self.masses.size)
                mass = exp(self.trial.most_promising(score, narrow, self.masses.doubt))
                if isnan(mass) or self.trial.is_full():
                    failed |= not isnan(mass)
                    break
            if self.trial.size:
                near = self.trial.nearest(log(mass))
                self._load_theta(<Py_ssize_t> self.trial.companions[near])
            if self.survey is None or not self.survey.recall(
                Particle(mass, ratio), relevant, &fit
            ):
                self.halo.set_particle(Particle(mass, ratio))
                fit_point(
                    self.newton, self.halo, ScoreRange(relevant, self.ceiling), &fit
                )
            score, guide = fit.score, fit.guide
            self._store_theta(self.trial.size)
            self.trial.add(Trial(log(mass), score, guide, fit.upper, self.trial.size))
            failed |= fit.gap == INFINITY
            found.guide = max(found.guide, guide)
            # Without a signal, a variation may yet bring one where it came nearest.
            nearest = self.halo.blend is not None and not found.v_max
            if score > found.score or (nearest and guide == found.guide):
                found.score, found.gap, found.in_doubt = score, fit.gap, fit.in_doubt
                found.mass, found.v_max = mass, fit.v_max
                if score > self.best.score:
                    self._store_theta(self.thetas.shape[0] - 1)
        if failed:
            found.gap = INFINITY
        return 0

    cdef void _store_theta(self, Py_ssize_t sample) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.newton.size):
            self.thetas[sample, p] = self.newton.theta[p]

    cdef void _load_theta(self, Py_ssize_t sample) noexcept nogil:
        cdef Py_ssize_t p
        for p in range(self.newton.size):
            self.newton.theta[p] = self.thetas[sample, p]


def along(Newton newton not None, const double[::1] theta, points, double relevant):
    """−2 ln L at each point in turn. Values above `relevant` are rough."""
    found = []
    for point in points:
        newton.objective.set_theta(theta)
        newton.objective.terms[0].move_to(point)
        with nogil:
            newton.descend(ScoreRange(-relevant, INFINITY))
        found.append(newton.objective.nll)
    return found
