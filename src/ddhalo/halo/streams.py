"""Any halo that is bound to the Galaxy, as a sum of streams or of shells.

Data that change over the year need it, since g̃ alone does not say how they change.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ddhalo._arguments import positive
from ddhalo._errors import InputError
from ddhalo.channel.base import Channel
from ddhalo.halo.base import FreeHalo, Spacing, largest_cross_section
from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.settings import ESCAPE, Ranges, Settings
from ddhalo.halo.steps import escape_term
from ddhalo.halo.stream_paths import StreamPaths
from ddhalo.halo.stream_term import StreamTerm
from ddhalo.halo.term_fit import TermFit
from ddhalo.physics.orbit import GALACTIC_ESCAPE
from ddhalo.signal.columns import Columns
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.readout import peak_day_of

#: Of ln(v_min) between masses, on one compound. Wide bins make that profile smooth,
#: but for a narrow peak where the fastest streams fall short, which toys may miss.
_QUICK_SPACING, _SPACING = 0.45, 0.2
_kept_paths = lru_cache(maxsize=8)(StreamPaths)


class Streams(FreeHalo):
    # Very different streams fit alike, and a fit of them is good to about 0.02.
    is_reported = is_smooth = False
    least_dip, equally_good = 0.1, 0.05
    own_options = ("isotropic", "v_esc")

    @classmethod
    def serves(cls, channels: Sequence[Channel]) -> bool:
        return peak_day_of(channels) is not None

    @classmethod
    def settings_for(
        cls,
        ranges: Ranges,
        options: Mapping[str, Any],
        channels: Sequence[Channel],
        kernel: Kernel,
    ) -> Settings:
        if options.get("escape") is False:
            raise InputError("escape: streams are always bound; raise v_esc instead")
        if (
            escape_term(options) not in (ESCAPE, None)
            or options.get("steps") is not None
        ):
            raise InputError(
                "v_max, steps: they have no meaning with modulation data, whose halo "
                "is made of streams that are bound below v_esc"
            )
        v_esc = GALACTIC_ESCAPE if options.get("v_esc") is None else options["v_esc"]
        if not 300 <= positive("v_esc", v_esc) <= 1000:
            raise InputError(f"v_esc: must be from 300 to 1000 km/s, not {v_esc:g}")
        for channel in channels if kernel.parameters else ():
            if not channel.is_bounded_at_every_energy:
                raise InputError(
                    f"{kernel.parameters[0]}: a stream can then give high energies "
                    f"alone, so the counts of {channel.source!r} must cover all its "
                    "amplitudes"
                )
        isotropic, most = bool(options.get("isotropic")), largest_cross_section(options)
        return Settings(ranges, None, None, most, isotropic, float(v_esc))

    @classmethod
    def require_least_signal_from_one_step(cls) -> None:
        raise InputError(
            "a limit on the halo has no meaning with modulation data: amplitudes have "
            "either sign, so no one halo gives the least of them. Use band"
        )

    @property
    def limits_speed(self) -> bool:
        return True

    @property
    def _paths(self) -> StreamPaths:
        day = peak_day_of(self.channels)
        return _kept_paths(self.settings.isotropic, self.settings.v_esc, day)

    def mass_spacing(self, n_elements: int, usual: Spacing, is_quick: bool) -> Spacing:
        spacing = _QUICK_SPACING if is_quick else _SPACING
        return Spacing(spacing, spacing) if n_elements <= 2 else usual

    def term(
        self,
        columns: Columns,
        *,
        escape: bool,
        bounds: Sequence[HaloBound],
        tolerance: float,
    ) -> StreamTerm:
        return StreamTerm(columns, self._paths, bounds)

    def proposals(self, low: float, high: float, size: int) -> Iterator[TermFit]:
        """Single streams that are as near to the ecliptic as they can be."""
        paths = self._paths
        low, high = max(low, paths.slowest), min(high, paths.fastest)
        for top in np.linspace(low, high, size // 2 + 1)[1:] if low < high else ():
            for early in (True, False):
                speeds, drops, waves = paths.as_steps([(top, 1.0, early, 1.0)])
                yield TermFit(0.0, 0.0, -1, speeds, drops, 0.0, waves)
