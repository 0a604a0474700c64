"""The other minima of the nuisances, which an interval must hold if they fit well."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.term import Term
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import Nuisances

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
