"""Bounds on a free halo."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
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

    def quantity(self, speeds: Floats, drops: Floats, mass: float) -> float:
        """What it bounds, for a halo of these steps and a mass in GeV."""
        if self.tally:
            return float(np.dot([self.tally(v) for v in speeds.tolist()], drops))
        if self.kind == BoundKind.MOMENT_AT_MOST:
            return float(speeds @ drops) * mass
        return float(drops[speeds >= self.speed].sum())
