"""The minima that two variations of one channel reach only by moving together.

Each has a kink at every anchor, and a grid holds their product. So each cell between
the anchors can have minima of its own, which no move of one variation leads to.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.model import ModelCore
from ddhalo.search.maximum import Maximum, better
from ddhalo.search.newton import Newton
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.readout import ChannelGroup

_BETTER = 1e-4  # in q
#: Shares of each segment, at which the two of a grid are tried in every combination.
_NODES = np.array([0, 0.5, 1])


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


class Pairs:
    """Those of a group's channels, of which both float.

    A search that `is_quick` tries the nodes of grids alone.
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
        self._pairs = [
            _Pair(
                list(places),
                self._quadrants(places) if places in together else [],
                self._nodes(places) if places in gridded else None,
            )
            for places in sorted(together | gridded)
        ]

    def __bool__(self) -> bool:
        return bool(self._pairs)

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
        return [self._nuisances.probes(i, _NODES) for i in places]

    def across(self, newton: Newton, fit: Maximum) -> Maximum:
        """`fit`, or a better one of this method's objective."""
        for pair in self._pairs:
            for start in pair.starts(newton, fit.theta):
                there = newton.nearest(start)
                if newton.objective(there)[0] < fit.nll - _BETTER:
                    fit = better(fit, self._nuisances.minimise(newton, there))
        return fit
