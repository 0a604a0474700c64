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
    nodes: Floats | None  # of a grid, as [one's value, the other's, place]

    def moved(self, theta: Floats, values: Floats | tuple[float, ...]) -> Floats:
        theta = theta.copy()
        theta[self.places] = values
        return theta

    def starts(self, newton: Newton, theta: Floats) -> list[Floats]:
        """The quadrants, and the nodes that beat their four neighbours.

        The other nuisances are held for the nodes, and so may hide a good quadrant.
        """
        found = [self.moved(theta, values) for values in self.quadrants]
        if self.nodes is None:
            return found
        nll = np.apply_along_axis(
            lambda node: newton.objective(self.moved(theta, node))[0], -1, self.nodes
        )
        padded = np.pad(nll, 1, constant_values=np.inf)
        is_least = (nll < padded[:-2, 1:-1]) & (nll <= padded[2:, 1:-1])
        is_least &= (nll < padded[1:-1, :-2]) & (nll <= padded[1:-1, 2:])
        return found + [self.moved(theta, node) for node in self.nodes[is_least]]


class Pairs:
    """Those of a group's channels, of which both float."""

    def __init__(
        self, core: ModelCore, group: ChannelGroup, nuisances: Nuisances
    ) -> None:
        self._core, self._nuisances = core, nuisances
        together, gridded = set[tuple[int, int]](), set[tuple[int, int]]()
        for channel in filter(group.holds, core.channels):
            together |= self._among([x for own in channel.grids for x in own.names])
            gridded.update(*(self._among(own.names) for own in channel.grids))
        self._pairs = [
            _Pair(
                list(places),
                list(itertools.product(*map(self._sides, places))),
                self._nodes(places) if places in gridded else None,
            )
            for places in sorted(together)
        ]

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def _among(self, names: Sequence[str]) -> set[tuple[int, int]]:
        if len(names) < 2:
            return set()
        is_own = np.isin(self._core.modifiers.names, names) & self._nuisances.free
        return {*itertools.combinations(np.flatnonzero(is_own).tolist(), 2)}

    def _sides(self, i: int) -> list[float]:
        ends = self._nuisances.low[i], self._nuisances.high[i]
        return sorted({*np.clip(np.divide(ends, 2), -1, 1).clip(*ends).tolist()} - {0})

    def _nodes(self, places: Sequence[int]) -> Floats:
        values = (self._nuisances.probes(i, _NODES) for i in places)
        return np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)

    def across(self, newton: Newton, fit: Maximum) -> Maximum:
        """`fit`, or a better one of this method's objective."""
        for pair in self._pairs:
            for start in pair.starts(newton, fit.theta):
                there = newton.nearest(start)
                if newton.objective(there)[0] < fit.nll - _BETTER:
                    fit = better(fit, self._nuisances.minimise(newton, there))
        return fit
