"""Bounds on a free halo."""

from enum import IntEnum
from typing import NamedTuple

from ddhalo.signal.tally import Tally


class BoundKind(IntEnum):
    HEIGHT_AT_MOST = 0  # g̃(speed) ≤ value, in 1/day
    HEIGHT_AT = 1  # g̃(speed) = value
    MOMENT_AT_MOST = 2  # mass × ∫g̃ dv ≤ value, in GeV km/s per day


class HaloBound(NamedTuple):
    """A bound on a quantity that is linear in the halo. It holds to about 0.1%."""

    kind: BoundKind
    speed: float  # km/s
    value: float
    tally: Tally | None = None  # if given, its events take the place of the height
