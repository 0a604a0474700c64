"""One way to call MIGRAD."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ddhalo._types import Floats

#: In widths. MIGRAD loses digits to a bound that is further away, so it is not told.
_FAR_BOUND = 1e3


@contextmanager
def quiet(minuit: Any) -> Iterator[None]:
    """Minuit prints complaints on standard output, and its level is process-wide."""
    level, minuit.print_level = minuit.print_level, -1
    try:
        yield
    finally:
        minuit.print_level = level


def near_limits(ends: Floats) -> Floats:
    """Minuit's limits, from the lower and upper distances in widths."""
    return np.where(abs(ends) < _FAR_BOUND, ends, [[-np.inf], [np.inf]]).T


def migrad(
    cost: Callable[[Floats], float],
    start: Any,
    limits: Any,
    steps: Any,
    calls: int | None = None,
) -> Floats:
    """The best point that MIGRAD visits. Its own verdict is unreliable at kinks."""
    from iminuit import Minuit

    lowest, best = np.inf, np.array(start)

    def watched(values: Floats) -> float:
        nonlocal lowest, best
        if not np.isfinite(values).all():
            return np.inf
        if (value := cost(np.array(values))) < lowest:
            lowest, best = value, np.array(values)
        return value

    minuit = Minuit(watched, best)
    minuit.limits, minuit.errors = limits, steps
    minuit.strategy, minuit.tol = 0, 0.01
    with quiet(minuit):
        minuit.migrad(ncall=calls, iterate=1 if calls else 2)
    return best
