"""The profiles that a search leaves behind, and the rival maxima on them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.settings import Point
from ddhalo.physics.parameters import parameter
from ddhalo.solver.peaks import Samples

#: A profile is flat if it stays within this, in q, over a factor of two in a mass, or
#: over a fifth of any other parameter's range.
_FLAT = 0.05
#: In q. A profile has a cliff where it falls by this much from one sample to the next.
_CLIFF = 0.3
#: A cliff is located to this share of the parameter's range. Of the usual splittings,
#: that is 0.04 eV, and a cliff's top can be as narrow as 0.1 eV.
_SHEER = 2e-7
#: A profile that is so level in q at its top, over this share, has gained all it can.
_LEVEL, _PLATEAU = 5e-3, 0.25
#: In q: by so much a peak can stand above what the chords beside it promise. That is
#: ruled out once its samples are this share of the range apart.
_UNFORESEEN, _RESOLVED = 1.0, 0.01


def beside_rival(places: Sequence[float], scores: Sequence[float]) -> float:
    """The middle of the wide, higher flank of a peak near the best score, or else NaN.

    Chords bound a concave peak, but a bell's rise from its feet is too gentle for that.
    """
    for i in range(1, len(places) - 1):
        (lower, _), (higher, j) = sorted((scores[k], k) for k in (i - 1, i + 1))
        is_peak = scores[i] > max(higher, lower + _CLIFF, max(scores) - _UNFORESEEN)
        if is_peak and abs(places[j] - places[i]) > _RESOLVED * np.ptp(places):
            return (places[i] + places[j]) / 2
    return math.nan


def beside_cliff(places: Sequence[float], scores: Sequence[float]) -> float:
    """The middle of an interval that falls from near the best score, or else NaN.

    A line fits best just short of a threshold that would see it. The cells make the way
    there jagged, so no slope tells how much is left to gain. One low sample makes no
    cliff, since a fit is cut short when it cannot win.
    """
    is_top = np.array(scores) > max(scores) - _LEVEL
    level = np.diff(places) @ (is_top[1:] & is_top[:-1])
    if level > _PLATEAU * (places[-1] - places[0]):
        return math.nan
    padded = np.array([-np.inf, *scores, -np.inf])
    before = np.maximum(padded[:-3], padded[1:-2])
    after = np.maximum(padded[2:-1], padded[3:])
    top = np.maximum(padded[1:-2], padded[2:-1])
    is_cliff = np.minimum(before, after) < top - _CLIFF
    is_cliff &= top > max(scores) - _FLAT
    is_cliff &= np.diff(places) > _SHEER * (places[-1] - places[0])
    if not is_cliff.any():
        return math.nan
    i = int(np.where(is_cliff, top, -np.inf).argmax())
    return (places[i] + places[i + 1]) / 2


class Peak(NamedTuple):
    """A local maximum, and the interval of one parameter that confines it."""

    deficit: float  # in q, from the best
    point: Point
    name: str
    low: float
    high: float


class Profile(NamedTuple):
    """The best score at each of some rising values of one parameter."""

    name: str
    points: Sequence[Mapping[str, float]]
    scores: Floats

    def peaks(self, least_dip: float) -> list[Peak]:
        """The samples from which the way to any better one leads through a dip."""
        scores, found, top = self.scores, [], int(np.argmax(self.scores))
        padded = np.concatenate([[-np.inf], scores, [-np.inf]])
        local = (scores > padded[:-2]) & (scores >= padded[2:])
        for i in np.flatnonzero(local).tolist():
            floors = [scores[min(i, top) : max(i, top) + 1].min()]
            for side in (scores[i::-1], scores[i:]):
                if (better := np.flatnonzero(side[1:] > scores[i])).size:
                    floors.append(side[: better[0] + 1].min())
            if scores[i] - max(floors) > least_dip:
                low = self.points[max(i - 1, 0)][self.name]
                high = self.points[min(i + 1, scores.size - 1)][self.name]
                deficit, point = scores[top] - scores[i], dict(self.points[i])
                found.append(Peak(deficit, point, self.name, low, high))
        return found

    def is_flat(self) -> bool:
        values = np.array([point[self.name] for point in self.points])
        places = np.log(values) if parameter(self.name).logarithmic else values
        is_top = self.scores > self.scores.max() - _FLAT
        width = np.diff(places) @ (is_top[1:] & is_top[:-1])
        return bool(
            width
            > (math.log(2) if parameter(self.name).logarithmic else np.ptp(places) / 5)
        )


class Profiles(NamedTuple):
    """The sweep through the best point, and the profiles of the other parameters."""

    point: Mapping[str, float]
    by_mass: Samples
    by_ratio: Samples
    outer: tuple[Profile, ...] = ()

    def along_each(self) -> list[Profile]:
        log_masses, scores, _ = self.by_mass.arrays()
        by_mass = [{**self.point, "mass": math.exp(x)} for x in log_masses]
        ratios, ratio_scores, masses = self.by_ratio.arrays()
        by_ratio = [
            {**self.point, "mass": mass, "fn_fp": ratio}
            for ratio, mass in zip(ratios.tolist(), masses.tolist(), strict=True)
        ]
        return [
            Profile("mass", by_mass, scores),
            Profile("fn_fp", by_ratio, ratio_scores),
            *self.outer,
        ]

    def peaks(self, least_dip: float) -> list[Peak]:
        """The other local maxima along each parameter, best first."""
        found = (
            peak for profile in self.along_each() for peak in profile.peaks(least_dip)
        )
        return sorted(found, key=lambda peak: peak.deficit)

    def flat(self, names: Sequence[str]) -> list[str]:
        """Those of these parameters whose best value is one point of a plateau."""
        return [p.name for p in self.along_each() if p.name in names and p.is_flat()]
