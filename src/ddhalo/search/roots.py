"""Where a profile likelihood crosses a threshold."""

import math
from collections.abc import Callable

from scipy.optimize import brentq


def crossing(
    rise: Callable[[float], float],
    level: float,
    start: float,
    outward: int,
    reach: float = 1e27,
    precision: float = 1e-5,
) -> float:
    """The x > 0 at which `rise` reaches `level`, bracketed from `start` on.

    `rise` grows with x if `outward` is 1 and falls with it if that is −1. The result
    is 0 or infinity if there is no crossing within a factor of about `reach`.
    """
    values: dict[float, float] = {}

    def excess(u: float) -> float:
        # The root of a parabola is straight, which suits Brent's method.
        if u not in values:
            height = max(rise(start * math.exp(u)), 0.0)
            values[u] = math.sqrt(height) - math.sqrt(level)
        return values[u]

    inside = excess(0.0) < 0
    near, step = 0.0, 1.0 * (outward if inside else -outward)
    while (excess(near + step) < 0) == inside:
        near, step = near + step, 2 * step
        if abs(near) > math.log(reach):
            return math.inf if step > 0 else 0.0
    return start * math.exp(brentq(excess, near, near + step, xtol=precision))
