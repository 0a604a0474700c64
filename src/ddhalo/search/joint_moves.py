"""The minima that several nuisances reach only by moving together.

A variation has a kink at every anchor, and a grid holds a product of two. So each cell
between the anchors can have minima of its own. Large systematics that are one-sided
make such minima too, but at no place that is known beforehand.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.likelihood.model import ModelCore
from ddhalo.search.maximum import Maximum, better
from ddhalo.search.newton import Newton
from ddhalo.search.nuisances import ANCHORS_AND_MIDDLES, Nuisances
from ddhalo.signal.readout import ChannelGroup

_BETTER = 1e-4  # in q
#: Scattered points are so wide, in σ, which reaches a basin that costs a few in q.
_SCATTER = 1.3
#: How many of them are tried, and from how many of the best a fit descends.
_SCATTERED, _DESCENTS = 96, 10
_QUICK_SHARE = 0.4


class _Scatter(NamedTuple):
    places: Ints  # among the nuisances
    points: Floats  # as [point, place]
    descents: int

    def starts(self, newton: Newton, theta: Floats) -> list[Floats]:
        starts = np.tile(theta, (len(self.points), 1))
        starts[:, self.places] = self.points
        nll = [newton.objective(start)[0] for start in starts]
        return list(starts[np.argsort(nll)[: self.descents]])


class _Pair(NamedTuple):
    places: list[int]  # among the nuisances
    quadrants: list[tuple[float, ...]]  # a point in each, at most 1σ from 0
    nodes: list[Floats] | None  # for a grid, the values of each

    def moved(self, theta: Floats, values: tuple[float, ...]) -> Floats:
        theta = theta.copy()
        theta[self.places] = values
        return theta

    def starts(self, newton: Newton, theta: Floats) -> list[Floats]:
        """The quadrants, and the nodes away from θ that beat their four neighbours.

        The other nuisances are held for the nodes, and so may hide a good quadrant.
        """
        found = [self.moved(theta, values) for values in self.quadrants]
        if self.nodes is None:
            return found
        rows, columns = self.nodes
        nll, moved = np.full((rows.size + 2, columns.size + 2), np.inf), theta.copy()
        for j, k in itertools.product(range(rows.size), range(columns.size)):
            moved[self.places[0]], moved[self.places[1]] = rows[j], columns[k]
            nll[j + 1, k + 1] = newton.objective(moved)[0]
        inner = nll[1:-1, 1:-1]
        is_least = (inner < nll[:-2, 1:-1]) & (inner <= nll[2:, 1:-1])
        is_least &= (inner < nll[1:-1, :-2]) & (inner <= nll[1:-1, 2:])
        here = abs(rows - theta[self.places[0]]), abs(columns - theta[self.places[1]])
        is_least[here[0].argmin(), here[1].argmin()] = False
        for j, k in np.argwhere(is_least):
            found.append(self.moved(theta, (rows[j], columns[k])))
        return found


def tangled(core: ModelCore, nuisances: Nuisances) -> Ints:
    """The free nuisances whose minima no search of one or two of them is sure of.

    That takes a bent systematic with another or with a variation, which may have its
    name, or else a grid of three.
    """
    modifiers = core.modifiers
    if not modifiers.has_joint_minima:
        return np.zeros(0, np.intp)
    bent = np.flatnonzero(modifiers.bent & nuisances.free)
    both = np.append(bent, modifiers.varying[nuisances.free[modifiers.varying]])
    has_cube = any(len(grid.names) > 2 for own in core.channels for grid in own.grids)
    is_tangled = both.size > 1 if bent.size else has_cube and both.size > 2
    return np.unique(both) if is_tangled else both[:0]


class JointMoves:
    """Those of the free nuisances of a group's channels.

    A search that `is_quick` tries no quadrants, and fewer scattered points.
    """

    def __init__(
        self,
        core: ModelCore,
        group: ChannelGroup,
        nuisances: Nuisances,
        *,
        is_quick: bool = False,
    ) -> None:
        self._core, self._nuisances = core, nuisances
        together, gridded = set[tuple[int, int]](), set[tuple[int, int]]()
        for channel in filter(group.holds, core.channels):
            gridded.update(*(self._among(own.names) for own in channel.grids))
            if not is_quick:
                together |= self._among([x for own in channel.grids for x in own.names])
        self._sources: list[_Pair | _Scatter] = [
            _Pair(
                list(places),
                self._quadrants(places) if places in together else [],
                self._nodes(places) if places in gridded else None,
            )
            for places in sorted(together | gridded)
        ]
        if (places := tangled(core, nuisances)).size:
            self._sources.append(self._scatter(places, _QUICK_SHARE if is_quick else 1))

    def __bool__(self) -> bool:
        return bool(self._sources)

    def _among(self, names: Sequence[str]) -> set[tuple[int, int]]:
        if len(names) < 2:
            return set()
        is_own = np.isin(self._core.modifiers.names, names) & self._nuisances.free
        return {*itertools.combinations(np.flatnonzero(is_own).tolist(), 2)}

    def _quadrants(self, places: Sequence[int]) -> list[tuple[float, ...]]:
        sides = []
        for i in places:
            ends = self._nuisances.low[i], self._nuisances.high[i]
            middles = np.clip(np.divide(ends, 2), -1, 1).clip(*ends)
            sides.append(sorted({*middles.tolist()} - {0.0}))
        return list(itertools.product(*sides))

    def _nodes(self, places: Sequence[int]) -> list[Floats]:
        return [self._nuisances.probes(i, ANCHORS_AND_MIDDLES) for i in places]

    def _scatter(self, places: Ints, share: float) -> _Scatter:
        size = round(share * _SCATTERED), places.size
        points = np.random.default_rng(0).normal(0.0, _SCATTER, size)  # always the same
        ends = self._nuisances.low[places], self._nuisances.high[places]
        return _Scatter(places, points.clip(*ends), round(share * _DESCENTS))

    def across(self, newton: Newton, fit: Maximum) -> Maximum:
        """`fit`, or a better one of this method's objective."""
        for source in self._sources:
            for start in source.starts(newton, fit.theta):
                there = newton.nearest(start)
                if newton.objective(there)[0] < fit.nll - _BETTER:
                    fit = better(fit, self._nuisances.minimise(newton, there))
        return fit
