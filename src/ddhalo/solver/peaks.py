"""Finding the maximum of a function of one variable that has kinks and many peaks."""

import math

from ddhalo._types import Floats
from ddhalo.solver.jit import inlined


@inlined
def optimistic(
    x: Floats, y: Floats, first: int, end: int, i: int
) -> tuple[float, float]:
    """The most that y can reach between samples i and i + 1, and where to look.

    Samples `first` to `end − 1` are sorted in x. A concave function lies below the
    continuation of the chords on either side. Where only one side looks concave,
    that chord alone is continued.
    """
    width = x[i + 1] - x[i]
    rise = y[i + 1] - y[i]
    # A neighbour that all but coincides marks a jump, and says nothing about slopes.
    close = 1e-5 * width
    left = right = 0.0
    sides = 0
    if i > first and x[i] - x[i - 1] > close:
        left = (y[i] - y[i - 1]) * width / (x[i] - x[i - 1]) - rise
        sides += 1
    if i + 2 < end and x[i + 2] - x[i + 1] > close:
        right = rise - (y[i + 2] - y[i + 1]) * width / (x[i + 2] - x[i + 1])
        sides += 1
    top, share = max(y[i], y[i + 1]), 0.5
    if sides == 0:
        top = math.inf
    elif left > 0.0 and right > 0.0:
        share = right / (left + right)
        top = max(top, y[i] + share * (rise + left))
    else:
        top = max(top, y[i + 1] + left, y[i] + right)
    return top, x[i] + width * min(max(share, 0.25), 0.75)


@inlined
def insert(samples: Floats, size: int, x: float) -> int:
    """Open a column of `samples` for x, keeping row 0 sorted. Return its index."""
    i = size
    while i > 0 and samples[0, i - 1] > x:
        for row in range(samples.shape[0]):
            samples[row, i] = samples[row, i - 1]
        i -= 1
    samples[0, i] = x
    return i
