"""The fewest and most signal events that some channels get from the allowed halos."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.physics.interaction import FASTEST
from ddhalo.search.extremes import End, Extremes
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.tally import Tally

_SLOWEST = 1e-2  # km/s; slower steps differ only in their size
#: Steps that a solver starts with, over the speeds that a tally sees. It adds more.
_TRIAL_SPEEDS = 80


class Counter(NamedTuple):
    tally: Tally
    blind_km_s: float  # it counts nothing from a step up to this speed

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        point: Mapping[str, float],
        theta: Floats,
        group: ChannelGroup,
        bins: slice | None = None,
    ) -> "Counter":
        """The signal in these `bins` of a group, or in all that count events."""
        core, columns = likelihood.core, likelihood.columns(point, group)
        rates, scale = core.modifiers.at(theta), np.zeros(core.counting.size)
        bins = bins or group.bins
        scale[bins] = (rates.scale * core.counting)[bins]
        tally = Tally(columns, likelihood.packing.picked(scale), rates.variations)
        blind, top = _last_blind(tally), columns.speed_range()[1]
        first = max(blind, top / 1000, _SLOWEST)
        speeds = np.geomspace(first, max(top, first), _TRIAL_SPEEDS)
        tally.trial_speeds = np.append(speeds, FASTEST)
        return cls(tally, blind)

    def ends(self, extremes: Extremes) -> tuple[End, End]:
        fit = extremes.fitter.detail(extremes.best).terms[0]
        bound = HaloBound(BoundKind.HEIGHT_AT_MOST, self.blind_km_s, 0.0, self.tally)
        mass = extremes.best.point["mass"]
        best = max(bound.quantity(fit.speeds, fit.drops, mass), 0.0)
        bound = bound._replace(value=best)
        core = extremes.fitter.core
        own = Counter.of(
            extremes.fitter.likelihood,
            extremes.best.point,
            extremes.best.theta,
            core.whole,
        )
        # What rounding hides from the data must not count as free of them.
        self.tally.slowest = max(self.tally.slowest, own.tally.slowest)
        # Next to the data's own threshold, a step costs them least.
        near = own.blind_km_s * (1 + np.append(0, np.geomspace(1e-6, 0.1, 11)))
        self.tally.trial_speeds = np.union1d(self.tally.trial_speeds, near[near > 0])
        upper = bound._replace(kind=BoundKind.HEIGHT_AT)
        return extremes.lower(bound), extremes.upper(upper, math.sqrt(1 + best))


def _last_blind(tally: Tally) -> float:
    low, high = _SLOWEST, FASTEST
    if tally(low) > 0:
        return 0.0
    while high > low * (1 + 1e-9):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if tally(middle) > 0 else (middle, high)
    return low
