"""The likelihood of one data set, as terms that each profile their own signal."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import xlogy

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.given_term import GivenTerm
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.stream_paths import StreamPaths
from ddhalo.halo.stream_term import StreamTerm
from ddhalo.likelihood.data import Data, event_rows
from ddhalo.likelihood.model import ModelCore
from ddhalo.likelihood.settings import Settings
from ddhalo.physics.halos import least_cross_section
from ddhalo.signal.channels import Channel, ChannelGroup
from ddhalo.signal.columns import step_signals
from ddhalo.signal.rows import Rows
from ddhalo.signal.spectra import Spectrum

MAX_ROWS = 20_000
#: Tolerances in −2 ln L. An optimiser on top needs the fine one, to see a smooth
#: function. The coarse one keeps a search's result well within 0.01.
FINE, COARSE = 2e-5, 2e-3

_streams = lru_cache(maxsize=8)(StreamPaths)


class Likelihood:
    """−2 ln L = 2 Σ_bins (s + b) − 2 Σ_rows n ln(s + b) + constraints + escape term.

    A row is an occupied bin, or an event, where s and b are densities per keV.
    """

    def __init__(
        self,
        core: ModelCore,
        settings: Settings,
        data: Data | None = None,
        *,
        keep_empty: bool = False,
    ) -> None:
        """With `keep_empty` all bins are rows, so that terms can take other counts."""
        self._keep_empty = keep_empty
        self.core, self.settings = core, settings
        self.data = core.data if data is None else data
        #: Some allowed point, for calculations in which it does not matter.
        self.corner = {name: settings.ranges[name][1] for name in core.defaults}
        self.headroom = core.modifiers.headroom_at(
            core.modifiers.ranges(settings.ranges)[2]
        )
        self._events = event_rows(core.unbinned, self.data)
        self._latest: Rows | None = None

    def rows(self, point: Mapping[str, float] | None = None) -> Rows:
        """The data for compiled code, with the tables of `point` if that matters."""
        rows = self._latest
        if rows is not None and point is None:
            return rows
        low, high = self.settings.ranges["fn_fp"]
        tables = self.core.tables(point or self.corner, any_ratio=low < high)
        if rows is None or rows.tables is not tables:
            rows = Rows(
                tables, self.data.counts, self.headroom, *self._events, self._keep_empty
            )
            if rows.size > MAX_ROWS:
                raise self._too_large()
            self._latest = rows
        return rows

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": None}  # compiled rows are quick to make again

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.core.label}: observations: beyond the limit of {MAX_ROWS:,} "
            "resolved events and occupied bins, or 800 MB of tables; bin the data"
        )

    def under(self, settings: Settings) -> "Likelihood":
        """The same data with other settings."""
        other = Likelihood(self.core, settings, self.data)
        if np.array_equal(other.headroom, self.headroom):
            other._latest = self._latest
        return other

    def key(self, group: ChannelGroup) -> tuple[ChannelGroup, bytes] | None:
        """What identifies the data of a group, unless it holds unbinned events."""
        for channel in self.core.unbinned:
            if group.holds(channel) and self.data.events[channel.name].size:
                return None
        return group, self.data.counts[group.bins].tobytes()

    @cached_property
    def _with_counts(self) -> list[Channel]:
        """The channels with counts that no unknown background can explain in full."""
        counts = self.data.counts
        return [c for c in self.core.sensitive if np.count_nonzero(counts[c.bins])]

    def wants_signal(self, group: ChannelGroup) -> bool:
        """Whether any signal could improve the group's own fit."""
        return any(map(group.holds, self._with_counts))

    def is_modulated(self, group: ChannelGroup) -> bool:
        return any(map(group.holds, self.core.modulated))

    def saturated(self, group: ChannelGroup) -> float:
        """The −2 ln L of a perfect fit of binned data."""
        counts = self.data.counts[group.bins][self.core.counting[group.bins]]
        return 2 * float(np.sum(counts - xlogy(counts, counts)))

    def resolved_spectra(self, group: ChannelGroup) -> int:
        """How many elements in the group measure the energies of a possible signal."""
        return sum(
            component.response.sigma is not None
            for channel in filter(group.holds, self._with_counts)
            for component in channel.components
        )

    def favoured_recoils(self, group: ChannelGroup) -> Floats:
        """Where the data ask for a signal, as rows (E, ΔE, m_N) in keV, keV and GeV."""
        found = [np.zeros((0, 3))]
        for k in range(group.first_component, group.end_component):
            try:
                roots, spacings = self.rows().node_arrays(k)
            except MemoryError:
                raise self._too_large() from None
            energies = roots**2, (roots + spacings) ** 2 - roots**2
            found += [
                np.column_stack([*energies, np.full(roots.size, nucleus.mass_GeV)])
                for nucleus in self.core.components[k].isotopes
            ]
        return np.concatenate(found)

    def free_halo(
        self,
        group: ChannelGroup,
        point: Mapping[str, float],
        *,
        escape: bool,
        bounds: Sequence[HaloBound] = (),
        tolerance: float = FINE,
    ) -> StepTerm:
        if self.settings.sigma_max:
            most = self.settings.sigma_max / least_cross_section(1.0, 1.0)
            bounds = [*bounds, HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, most)]
        try:
            if self.settings.v_esc and self.is_modulated(group):
                streams = _streams(
                    self.settings.isotropic, self.settings.v_esc, self.core.peak_day
                )
                return StreamTerm(self.rows(point), group, point, streams)
            return StepTerm(
                self.rows(point),
                group,
                point,
                escape=self.settings.escape if escape else None,
                steps=self.settings.steps or 0,
                tolerance=tolerance,
                bounds=bounds,
            )
        except MemoryError:
            raise self._too_large() from None

    def no_signal(self, group: ChannelGroup) -> GivenTerm:
        return GivenTerm(self.rows(), group)

    def given_halo(
        self, group: ChannelGroup, spectrum: Spectrum
    ) -> Callable[[float | None], GivenTerm]:
        """Terms for a multiple of a known signal. A strength of None floats."""
        densities = np.zeros((len(self.core.components), self._events.bins.size))
        for channel in filter(group.holds, self.core.unbinned):
            own = slice(
                *self._events.bins.searchsorted([channel.bins.start, channel.bins.stop])
            )
            densities[:, own] = spectrum.layer_densities(
                channel, self._events.energies[own]
            )
        rows = self.rows()
        return lambda strength: GivenTerm(
            rows, group, spectrum.layer_counts, densities, strength
        )

    def step_signals(
        self, point: Mapping[str, float], speeds: Floats
    ) -> tuple[Floats, Floats, tuple[float, float]]:
        """Per unit g̃ up to each speed: [step, row] and totals.

        Also the v_min range.
        """
        try:
            return step_signals(self.rows(point), self.core.whole, point, speeds)
        except MemoryError:
            raise self._too_large() from None

    def constant(self) -> float:
        """2 Σ ln n! over the binned channels, which pyhf's objective includes."""
        binned = (
            self.data.counts[c.bins]
            for c in self.core.channels
            if not (c.unbinned or c.modulation)
        )
        return 2 * sum(math.lgamma(n + 1) for counts in binned for n in counts)
