"""Any falling velocity integral, as a sum of steps."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ddhalo._arguments import integer, positive
from ddhalo._errors import InputError, warn
from ddhalo.channel.base import Channel
from ddhalo.halo.base import FreeHalo, largest_cross_section
from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.settings import ESCAPE, Ranges, Settings
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.term_fit import TermFit
from ddhalo.physics.interaction import FASTEST
from ddhalo.signal.columns import Columns

MAX_STEPS = 2000


class Steps(FreeHalo):
    is_reported = is_smooth = True
    least_dip, equally_good = 0.005, 1e-3

    @classmethod
    def serves(cls, channels: Sequence[Channel]) -> bool:
        return True

    @classmethod
    def settings_for(
        cls, ranges: Ranges, options: Mapping[str, Any], *_: Any
    ) -> Settings:
        if options.get("isotropic") or options.get("v_esc") is not None:
            raise InputError("isotropic, v_esc: they need modulation data; see v_max")
        steps = options.get("steps")
        return Settings(
            ranges,
            escape_term(options),
            None if steps is None else integer("steps", steps, 1, MAX_STEPS),
            largest_cross_section(options),
        )

    @property
    def limits_speed(self) -> bool:
        return False

    def term(
        self,
        columns: Columns,
        *,
        escape: bool,
        bounds: Sequence[HaloBound],
        tolerance: float,
    ) -> StepTerm:
        own = self.settings.escape if escape else None
        return StepTerm(columns, own, self.settings.steps or 0, tolerance, bounds)

    def proposals(self, low: float, high: float, size: int) -> Iterator[TermFit]:
        """Single steps, as far as the escape term lets them pay."""
        escape, error = self.settings.escape or (math.inf, 1.0)
        high = min(high, escape + 2 * error)
        for speed in (
            np.geomspace(max(low, high / 30), high, size + 1)[1:] if low < high else ()
        ):
            cost = (max(speed - escape, 0) / error) ** 2
            yield TermFit(0.0, 0.0, -1, np.array([speed]), np.ones(1), cost)


def escape_term(options: Mapping[str, Any]) -> tuple[float, float] | None:
    """Its speed and error in km/s, or None if it is left out."""
    escape = options.get("escape", True)
    if np.ndim(escape) == 0 and escape in (True, False, None):
        return ESCAPE if escape else None
    if np.shape(escape) != (2,):
        raise InputError("escape: expected True, False or (v_max, error) in km/s")
    speed, error = (positive("escape", value) for value in escape)
    if not 50 < speed < FASTEST:
        warn(f"escape: v_max is {speed:g}; is it in km/s?")
    return speed, error
