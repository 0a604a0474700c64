"""The other minima of the nuisances, which an interval must hold if they fit well."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.term import Term
from ddhalo.likelihood.model import ModelCore
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.readout import ChannelGroup

#: In q. A basin further above the best fit, which is 5σ, is left out of intervals.
_DEEPEST = 25.0
#: In q: two minima are one unless the point halfway is this much above both.
_RIDGE = 0.05


def _starts(
    nuisances: Nuisances, terms: Sequence[Term], theta: Floats
) -> Iterator[Floats]:
    """Across each systematic's bend, and without each free sample."""
    for i in nuisances.newton(terms).bent(theta):
        mirrored = math.copysign(max(abs(theta[i]), 1.0), -theta[i])
        for value in (mirrored, -mirrored)[: 1 + (abs(theta[i]) < 1)]:
            yield nuisances.holding(i, value, theta)[1]
    for held, start in nuisances.at_far_bounds(theta):
        yield held.newton(terms).nearest(start)


def other_basins(
    nuisances: Nuisances, terms: Sequence[Term], best: Maximum
) -> list[Maximum]:
    """Those that a ridge parts from `best`, and from each other."""
    if not (nuisances.any_free and math.isfinite(best.nll)):
        return []
    found, newton = [best], nuisances.newton(terms)

    def is_apart(one: Maximum, other: Maximum) -> bool:
        halfway = newton.objective(np.add(one.theta, other.theta) / 2)[0]
        return halfway > max(one.nll, other.nll) + _RIDGE

    for start in _starts(nuisances, terms, best.theta):
        fit = nuisances.at(terms, newton.nearest(start))._replace(point=best.point)
        if fit.nll < best.nll + _DEEPEST and all(is_apart(fit, x) for x in found):
            found.append(fit)
    return found[1:]


def quadrants(
    core: ModelCore, group: ChannelGroup, nuisances: Nuisances
) -> list[tuple[tuple[int, ...], tuple[float, ...]]]:
    """Starts for each two free variations of one response: their places and values.

    Each has a kink at 0, and a grid holds their product. So each quadrant can have a
    minimum of its own, which no move of one of them leads to.
    """
    low, high, found = nuisances.low, nuisances.high, set()

    def sides(i: int) -> set[float]:
        middles = np.clip([low[i] / 2, high[i] / 2], -1, 1)
        return set(np.clip(middles, low[i], high[i]).tolist()) - {0.0}

    for channel in filter(group.holds, core.channels):
        names = [name for grid in channel.moving_grids for name in grid.names]
        if len(names) < 2:
            continue
        free = np.flatnonzero(np.isin(core.modifiers.names, names) & nuisances.free)
        for pair in itertools.combinations(free.tolist(), 2):
            found |= {(pair, own) for own in itertools.product(*map(sides, pair))}
    return sorted(found)
