"""Limits from toys, with their Monte Carlo errors.

An error is the spread of a limit over resamplings of each rung's toys (the bootstrap),
together with the resolution of the strengths that were tried.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ddhalo._types import Floats, Ints
from ddhalo.sampling.asymptotic import Asymptotic
from ddhalo.sampling.belt import Belt
from ddhalo.sampling.ladder import REPLICAS, Ladder, Pool, Rung
from ddhalo.sampling.pvalues import threshold
from ddhalo.search.strength import Strength

#: In σ beyond the asymptotic lower end. Toys accept no strength that is further down.
_BELOW = 2.5
#: The most rungs up to the asymptotic limit, and the most beyond. A limit that toys
#: have not closed by then is left open.
_MOST_RUNGS, _MOST_EXTRA_RUNGS = 40, 8
#: Each adds a rung for the error of the highest band. More would be for a hopeless one.
_MOST_TRIES = 3
#: The share of resamplings that may pass the last strength, and leave a fair error.
_MOST_OPEN = 0.05
#: With a larger relative error, the error is itself in doubt.
_LARGEST_ERROR = 1 / 3
#: Of signal. On its own toys, an empty bin with unknown background excludes 2.4.
_LEAST_EVENTS = 0.3


class Estimate(NamedTuple):
    """One end of an interval."""

    replicas: Floats  # the value itself, and then that of each resampling
    resolution: float = 0.0  # half the gap to the next strength tried, if any were

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(np.full(1 + REPLICAS, value))

    @property
    def value(self) -> float:
        return float(self.replicas[0])

    @property
    def error(self) -> float:
        """It is infinite if the end is open, also in more than a few resamplings."""
        is_open = np.isinf(self.replicas)
        if is_open[0] or is_open.mean() > _MOST_OPEN:
            return math.inf
        closed = np.minimum(self.replicas[1:], self.replicas[~is_open].max())
        return math.hypot(closed.std(ddof=1), self.resolution / math.sqrt(3))

    def at_least(self, other: "Estimate") -> "Estimate":
        larger = max(self, other, key=lambda end: end.value)
        return Estimate(np.maximum(self.replicas, other.replicas), larger.resolution)


class Calibrated:
    """Limits at the level `cl`, from CLs with q̃ or as Feldman and Cousins set them."""

    def __init__(
        self, data: Strength, cl: float, n: int, seed: int, *, cls: bool
    ) -> None:
        self._data, self._cl, self._n, self._cls = data, cl, n, cls
        self._rough, self._z = Asymptotic(data, cl, cls=cls), math.sqrt(threshold(cl))
        self._upper = self._rough.observed()[1]
        scale = self._upper if self._upper < math.inf else data.fitted
        self._ladder = Ladder(data, n, seed, scale or 1 / (data.events or 1.0))

    def determines(self, upper: Estimate) -> bool:
        """Whether the toys could find this limit, or it is open without them too."""
        if upper.value == math.inf and not upper.resolution:
            return True
        is_precise = upper.error < _LARGEST_ERROR * upper.value
        return is_precise and self._ladder.toys.are_sound

    def has_collapsed(self, expected: Estimate) -> bool:
        """Whether background toys are excluded as soon as their t leaves 0.

        An unknown background is as large in all toys as it was seen, so one that falls
        short of it is rare at every strength, however small.
        """
        unknown = self._data.likelihood.headroom[self._data.group.bins].any()
        return bool(unknown and expected.value * self._data.events < _LEAST_EVENTS)

    def _belt(
        self,
        start: float,
        rough: float,
        others: list[Rung],
        watched: Callable[[Belt], Ints] | None = None,
    ) -> Belt:
        """From `start` to beyond the ends of the `watched` rows, or of the data."""
        ladder, every = self._ladder, watched is not None
        rows = watched or (lambda _: np.zeros(1, np.intp))
        least = next(
            (k for k in range(1, _MOST_RUNGS) if ladder.strength(start, k) > rough),
            _MOST_RUNGS,
        )
        # Two-sided tests have a tail above the last node too.
        beyond = 0 if self._cls else max(int(self._z), 1)
        for top in range(least, least + _MOST_EXTRA_RUNGS):
            pool = Pool(ladder, [*ladder.rungs(start, top + 1 + beyond), *others])
            nodes = [ladder.strength(start, k) for k in range(top + 1)]
            belt = Belt(
                ladder, pool, nodes, self._cl, self._n, cls=self._cls, every=every
            )
            if self._upper == math.inf or belt.is_closed(rows(belt)):
                break
        belt.settle(lambda: rows(belt))
        return belt

    def observed(self) -> tuple[Estimate, Estimate]:
        """The lower and the upper end."""
        zero, is_open = Estimate.exact(0.0), self._upper == math.inf
        if is_open and (self._cls or not self._data.fitted):
            return zero, Estimate.exact(math.inf)
        ladder, depth = self._ladder, math.ceil(self._z)
        start = self._data.lower_end((self._z + _BELOW) ** 2)
        if start:
            others = ladder.rungs(0.0, 1) if self._cls else []
        else:
            others = ladder.below_zero(depth)
            others += ladder.around_deficit(depth - 1) if self._cls else []
        rough = self._data.fitted if is_open else self._upper
        ends = self._belt(start, rough, others).ends()
        lower = Estimate(ends.lower, ends.lower_resolution[0])
        upper = Estimate(ends.upper[0], ends.resolution[0])
        return (
            zero if self._cls else lower,
            Estimate.exact(math.inf) if is_open else upper,
        )

    def expected(self, quantiles: Sequence[float]) -> list[Estimate]:
        """The limits that these shares of background-only experiments would beat."""
        rough = [self._rough.expected(quantile) for quantile in quantiles]
        finite = [q for q, x in zip(quantiles, rough, strict=True) if x < math.inf]
        if not finite:
            return [Estimate.exact(x) for x in rough]
        # Under CLs, a lucky experiment's tails lie below that experiment itself.
        depth = math.ceil(max(self._z, self._cls - ndtri(min(finite))) - 1e-9)
        furthest = max(x for x in rough if x < math.inf)
        deficits = self._ladder.below_zero(depth)
        deficits += self._ladder.plain_deficits(depth) if self._cls else []
        for _ in range(_MOST_TRIES):
            belt = self._belt(
                0.0,
                furthest,
                deficits,
                lambda belt: _quantile_rows(belt.order(), belt.shares(0), finite),
            )
            found = dict(zip(finite, _quantiles(belt, finite), strict=True))
            if all(end.error < math.inf for end in found.values()):
                break
            furthest = belt.last_strength  # which resamplings have passed
        return [found.get(quantile, Estimate.exact(math.inf)) for quantile in quantiles]


def _quantiles(belt: Belt, quantiles: Sequence[float]) -> list[Estimate]:
    """Of the upper ends of background toys."""
    ends = belt.ends()
    rows = [
        _quantile_rows(upper, belt.shares(replica), quantiles)
        for replica, upper in enumerate(ends.upper.T)
    ]
    return [
        Estimate(ends.upper[own, np.arange(own.size)], ends.resolution[own[0]])
        for own in np.transpose(rows)
    ]


def _quantile_rows(values: Floats, weights: Floats, quantiles: Sequence[float]) -> Ints:
    """The first rows, by their values, at which the weights reach these shares."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return np.asarray(order[below.searchsorted(below[-1] * np.array(quantiles))])
