"""A halo whose shape is given, so that only the cross-section is fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddhalo.channel.base import Channel
from ddhalo.halo.base import HaloKind
from ddhalo.halo.settings import Ranges, Settings
from ddhalo.physics.halos import (
    Halo,
    StandardHalo,
    VelocityIntegral,
    doubts,
    g_tilde,
    given_or_standard,
)
from ddhalo.physics.orbit import Seasons, seasons_of
from ddhalo.signal.readout import peak_day_of


class Given(HaloKind):
    """A function η(v_min), the name of one, or with None the standard halo."""

    def __init__(self, halo: Halo | str | None) -> None:
        self.halo = given_or_standard(halo)
        self.warnings = list(doubts(self.halo))

    @classmethod
    def settings_for(cls, ranges: Ranges, *_: Any) -> Settings:
        return Settings(ranges, None)

    @property
    def standard(self) -> StandardHalo | None:
        """What a result can store of it."""
        return self.halo if type(self.halo) is StandardHalo else None

    def values(self) -> list[float]:
        """Enough of them to tell it from another halo."""
        with np.errstate(all="ignore"):
            eta = np.ravel(self.halo(np.linspace(20.0, 1000.0, 197)))
        return [getattr(self.halo, "rho", 0.0), *eta.tolist()]

    def integral(
        self, mass: float, sigma_p: float, channels: Sequence[Channel]
    ) -> VelocityIntegral | Seasons:
        """g̃c² for a mass in GeV and σ_p in cm², over the year if any data ask."""
        if (day := peak_day_of(channels)) is not None:
            return seasons_of(self.halo, mass, sigma_p, day)
        return g_tilde(self.halo, mass, sigma_p)
