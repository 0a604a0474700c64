"""The covariance of the nuisances: from HESSE, or where that misleads from the profile.

HESSE looks at the curvature in one point. It is wrong at a kink, at a bound and along a
flat direction, and it knows nothing of parameters that a search profiles.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ddhalo._types import Flags, Floats
from ddhalo.halo.term import Term
from ddhalo.likelihood.model import ModelCore
from ddhalo.search.maximum import Maximum
from ddhalo.search.migrad import quiet
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.roots import crossing

#: HESSE's time grows as the square of this. Beyond it, the analytic Hessian serves.
_MOST_FOR_HESSE = 100
#: With more nuisances than this, those of single bins are not checked by the profile.
_MOST_CHECKED = 60
#: The relative difference between the two errors at which the profile's is taken.
_MISLEADING = 0.08
#: In σ. A nuisance that is closer to an anchor is on its kink.
_ON_KINK = 0.3
#: What Minuit takes for the cost's rounding. Its steps are then about a tenth of σ.
_PRECISION = 1e-8

#: The best fit with some nuisances held, from a start.
Refit: TypeAlias = Callable[[Nuisances, Floats], Maximum]


class Covariance(NamedTuple):
    matrix: Floats  # of all nuisances, with zeros for the fixed ones
    intervals: dict[int, tuple[float, float]]  # of those whose error is the profile's


class Profile:
    """−2 ln L along one nuisance, with all else refitted."""

    def __init__(self, nuisances: Nuisances, best: Maximum, refit: Refit) -> None:
        self._nuisances, self._best, self._refit = nuisances, best, refit
        self._known: dict[int, Floats] = {}

    def at(self, i: int, distance: float) -> Maximum:
        theta = self._best.theta
        return self._refit(*self._nuisances.holding(i, theta[i] + distance, theta))

    def rise(self, i: int, distance: float) -> float:
        return self.at(i, distance).nll - self._best.nll

    def rooms(self, i: int) -> Floats:
        value, own = self._best.theta[i], self._nuisances
        return np.array([value - own.low[i], own.high[i] - value])

    def known(self, i: int) -> Floats:
        """Down and up to the last of a variation's probes that has risen by under 1."""
        if i not in self._known:
            moves = (self._nuisances.probes(i) - self._best.theta[i]).tolist()
            inside = [0.0, *(x for x in moves if self.rise(i, x) < 1)]
            self._known[i] = np.array([-min(inside), max(inside)])
        return self._known[i]

    def distances(self, i: int, guess: float) -> Floats:
        """Down and up to where it has last risen by 1, or to the ends of the range."""

        def distance(sign: int, room: float, known: float) -> float:
            def rise(x: float) -> float:
                return self.rise(i, sign * (known + x))

            start = min(guess, left := room - known)
            if left <= 0 or (rise(left) < 1 and rise(start) < 1):
                return room
            return min(known + crossing(rise, 1.0, start, 1, 1e9, 1e-3), room)

        sides = (-1, 1), self.rooms(i).tolist(), self.known(i).tolist()
        return np.array(list(map(distance, *sides)))

    def error(self, i: int, distances: Floats) -> float:
        """Their mean, but a side that a bound has cut short can only add to it."""
        closed = distances[distances < self.rooms(i)]
        return float(
            max(distances.mean(), *closed) if closed.size == 1 else distances.mean()
        )


def _positive(matrix: Floats, least: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, least) @ vectors.T)


def _hesse(nuisances: Nuisances, term: Term, theta: Floats, axes: Floats) -> Floats:
    """The covariance along `axes`, which should make it close to the unit matrix."""
    from iminuit import Minuit

    objective, size = nuisances.objective([term]), axes.shape[1]
    least = objective(theta)[0]
    minuit: Any = Minuit(
        lambda x: objective(nuisances.clipped(theta + axes @ x))[0] - least,
        np.zeros(size),
    )
    minuit.errors, minuit.precision = 0.1, _PRECISION
    with quiet(minuit):
        minuit.hesse()
    is_sound = minuit.covariance is not None and minuit.fmin.has_posdef_covar
    return np.array(minuit.covariance) if is_sound else np.eye(size)


def _rough(
    core: ModelCore, nuisances: Nuisances, theta: Floats, errors: Floats
) -> Flags:
    """Those that have a bound within their error, or lie on an anchor."""
    rough = np.minimum(theta - nuisances.low, nuisances.high - theta) < errors
    for v, i in enumerate(core.modifiers.varying):
        anchors = core.variations.in_segments(v, np.zeros(1))
        rough[i] |= abs(anchors - theta[i]).min() < _ON_KINK * errors[i]
    return np.asarray(rough & nuisances.free)


def covariance(
    core: ModelCore,
    nuisances: Nuisances,
    term: Term,
    best: Maximum,
    refit: Refit,
    *,
    is_smooth: bool = True,
) -> Covariance:
    """Around `best`, whose `term` has the dark matter's parameters held.

    Unless the term `is_smooth`, its noise would drown HESSE's differences.
    """
    theta, free, size = best.theta, nuisances.free, best.theta.size
    matrix, intervals = np.zeros((size, size)), {}
    if not nuisances.any_free:
        return Covariance(matrix, {})
    widths, profile = nuisances.widths([term], theta), Profile(nuisances, best, refit)
    curvature = nuisances.objective([term]).derivatives(theta)[1] / 2
    curvature *= np.outer(widths, widths)

    def axes(chosen: Flags) -> Floats:
        """A with A Aᵀ the analytic covariance, if all others are held."""
        values, vectors = np.linalg.eigh(curvature[np.ix_(chosen, chosen)])
        found = np.zeros((size, values.size))
        found[chosen] = vectors / np.sqrt(np.maximum(values, 1e-12))
        return np.asarray(found * widths[:, None])

    guesses = np.linalg.norm(axes(free), axis=1)
    rough = _rough(core, nuisances, theta, guesses)
    if (smooth := free & ~rough).any():
        own = axes(smooth)
        if is_smooth and smooth.sum() <= _MOST_FOR_HESSE:
            matrix = own @ _hesse(nuisances, term, theta, own) @ own.T
        else:
            matrix = own @ own.T

    # Along the profile of i the others move by C_ji/C_ii, which gives column i.
    listed, columns = np.flatnonzero(rough).tolist(), []
    for i in listed:
        down, up = distances = profile.distances(i, min(guesses[i], widths[i]))
        intervals[i] = theta[i] - down, theta[i] + up
        moved = profile.at(i, up).theta - profile.at(i, -down).theta
        columns.append(moved / (moved[i] or 1.0) * profile.error(i, distances) ** 2)
    if listed:
        matrix += _carried(np.transpose(columns), listed)

    many = free.sum() > _MOST_CHECKED
    for i in np.flatnonzero(smooth & ~(many & core.modifiers.per_bin)).tolist():
        error = np.sqrt(matrix[i, i])
        rises = np.maximum([profile.rise(i, -error), profile.rise(i, error)], 1e-6)
        goes_on = profile.known(i).max() > (1 + 2 * _MISLEADING) * error
        if goes_on or abs(np.mean(rises**-0.5) - 1) > _MISLEADING:
            down, up = distances = profile.distances(i, error)
            intervals[i] = theta[i] - down, theta[i] + up
            factor = profile.error(i, distances) / error
            matrix[i] *= factor
            matrix[:, i] *= factor
    return Covariance(matrix, dict(sorted(intervals.items())))


def _carried(columns: Floats, listed: list[int]) -> Floats:
    """C_·r C_rr⁻¹ C_r· : what the nuisances r add to the covariance of all."""
    errors = np.maximum(np.sqrt(np.diag(columns[listed])), 1e-150)
    correlation = columns[listed] / np.outer(errors, errors)
    # Two profiles that are no parabolas need not agree on their correlation.
    correlation = np.clip((correlation + correlation.T) / 2, -1, 1)
    correlation = _positive(correlation, 1e-2)
    scale = np.sqrt(np.diag(correlation))
    correlation /= np.outer(scale, scale)
    scaled = columns / errors
    scaled[listed] = correlation * errors[:, None]
    return np.asarray(scaled @ np.linalg.solve(correlation, scaled.T))
