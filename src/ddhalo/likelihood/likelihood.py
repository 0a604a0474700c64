"""The likelihood of one data set, as terms that each profile their own signal."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.channel.base import Channel
from ddhalo.channel.data import Data, EventRows
from ddhalo.halo.base import FreeHalo
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.given_term import GivenTerm
from ddhalo.halo.settings import Settings
from ddhalo.halo.step_term import StepTerm
from ddhalo.likelihood.model import ModelCore
from ddhalo.nuisances.modifier_table import ModifierTable
from ddhalo.physics.halos import least_cross_section
from ddhalo.signal.columns import Columns
from ddhalo.signal.edges import beside_ends
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows
from ddhalo.signal.spectra import Spectrum
from ddhalo.signal.tables import ResponseTables

MAX_ROWS = 20_000
#: Tolerances in −2 ln L. An optimiser on top needs the fine one, to see a smooth
#: function. The coarse one keeps a search's result well within 0.01.
FINE, COARSE = 2e-5, 2e-3

_NO_EVENTS = EventRows(np.zeros(0, np.intp), *np.zeros((3, 0)))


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
        self.corner = {name: settings.ranges[name][1] for name in core.parameters}
        self.headroom = core.modifiers.headroom_at(
            core.modifiers.ranges(settings.ranges)[2]
        )
        found = [rows for c in core.channels if (rows := c.event_rows(self.data))]
        self._events = (
            found[0]
            if len(found) == 1
            else EventRows(*map(np.concatenate, zip(_NO_EVENTS, *found, strict=True)))
        )
        self.packing = core.packing_of(None if keep_empty else self.data.counts)
        self._latest: tuple[ResponseTables, Rows] | None = None

    @cached_property
    def modifier_table(self) -> ModifierTable:
        return self.core.modifiers.table_for(self.packing)

    def rows(self, point: Mapping[str, float] | None = None) -> Rows:
        """The data for compiled code, with the tables of `point` if that matters."""
        if self._latest is not None and point is None:
            return self._latest[1]
        low, high = self.settings.ranges["fn_fp"]
        tables = self.core.tables(point or self.corner, any_ratio=low < high)
        if self._latest is None or self._latest[0] is not tables:
            packing = self.packing
            rows = Rows(
                packing.tables(tables),
                packing.summed(self.data.counts),
                packing.picked(self.headroom),
                *self._events._replace(bins=packing.places(self._events.bins)),
                self._keep_empty,
                packing,
            )
            # A given signal has one column, so Asimov data may fill all cells.
            if rows.size > MAX_ROWS and (self._keep_empty or not packing.pools_bins):
                raise self._too_large()
            self._latest = tables, rows
        return self._latest[1]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": None}  # compiled rows are quick to make again

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.core.label}: observations: beyond the limit of {MAX_ROWS:,} "
            + (
                "bins for such toys"
                if self._keep_empty
                else "resolved events and occupied bins"
            )
            + ", or 800 MB of tables; bin the data more coarsely"
        )

    def under(self, settings: Settings) -> "Likelihood":
        """The same data with other settings."""
        other = Likelihood(self.core, settings, self.data)
        if np.array_equal(other.headroom, self.headroom):
            other._latest = self._latest
        return other

    def key(self, group: ChannelGroup) -> tuple[ChannelGroup, bytes] | None:
        """What identifies the data of a group, unless it holds unbinned events."""
        counts = self.data.counts[group.bins]
        if self.core.has_events[group] and counts.any():
            return None
        return group, counts.tobytes()

    @cached_property
    def _with_counts(self) -> list[Channel]:
        """The channels with counts that no unknown background can explain in full."""
        counts = self.data.counts
        return [c for c in self.core.sensitive if np.count_nonzero(counts[c.bins])]

    def wants_signal(self, group: ChannelGroup) -> bool:
        """Whether any signal could improve the group's own fit."""
        return any(map(group.holds, self._with_counts))

    def asking(self, group: ChannelGroup) -> set[str]:
        """The names of the channels in which it could."""
        return {channel.name for channel in filter(group.holds, self._with_counts)}

    def saturated(self, group: ChannelGroup) -> float:
        """The −2 ln L of a perfect fit, which none can beat."""
        return sum(
            c.saturated(self.data) for c in filter(group.holds, self.core.channels)
        )

    def resolved_spectra(self, group: ChannelGroup) -> int:
        """How many elements in the group measure the energies of possible recoils.

        An electronic signal is too broad to line up with them at single masses.
        """
        return sum(
            component.response.sigma is not None
            or component.response.mixing is not None
            for channel in filter(group.holds, self._with_counts)
            for component in channel.components
            if not component.lines
        )

    def favoured_recoils(self, group: ChannelGroup) -> Floats:
        """Where the data ask for a signal, as rows (E, ΔE, m_N) in keV, keV and GeV."""
        found = [np.zeros((0, 3))]
        for k in range(group.first_component, group.end_component):
            if self.core.components[k].lines:
                continue
            try:
                roots, spacings = self.rows().node_arrays(k)
            except MemoryError:
                raise self._too_large() from None
            # Just above a threshold, a line can hide from all other detectors.
            opening = math.sqrt(self.core.components[k].response.reach[0])
            roots, spacings = (
                np.append(roots, 1.05 * opening),
                np.append(spacings, 0.05 * opening),
            )
            energies = roots**2, (roots + spacings) ** 2 - roots**2
            found += [
                np.column_stack([*energies, np.full(roots.size, nucleus.mass_GeV)])
                for nucleus in self.core.components[k].isotopes
            ]
            found.append(beside_ends(self.core.components[k]))
        return np.concatenate(found)

    def halo(self, group: ChannelGroup) -> FreeHalo:
        """The kind of free halo that these channels need."""
        return self.core.free_halos[group](self.settings, self.core.channels)

    def columns(
        self, point: Mapping[str, float], group: ChannelGroup | None = None
    ) -> Columns:
        """The signal of steps in these channels, or by default in all."""
        rows, group = self.rows(point), self.packing.group(group or self.core.whole)
        if rows.size > MAX_ROWS:
            raise self._too_large()
        try:
            return self.core.kernel(point).columns(rows, group, point)
        except MemoryError:
            raise self._too_large() from None

    @property
    def greatest_moment(self) -> float:
        """The mass × ∫g̃ dv that `sigma_max` allows, in GeV km/s per day."""
        return (self.settings.sigma_max or math.inf) / least_cross_section(1.0, 1.0)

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
            limit = HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, self.greatest_moment)
            bounds = [*bounds, limit]
        return self.halo(group).term(
            self.columns(point, group),
            escape=escape,
            bounds=bounds,
            tolerance=tolerance,
        )

    def no_signal(self, group: ChannelGroup) -> GivenTerm:
        return GivenTerm(self.rows(), self.packing.group(group))

    def given_halo(
        self, group: ChannelGroup, spectrum: Spectrum
    ) -> Callable[[float | None], GivenTerm]:
        """Terms for a multiple of a known signal. A strength of None floats."""
        densities = np.zeros((len(self.core.components), self._events.bins.size))
        for channel in filter(group.holds, self.core.channels):
            ends = self._events.bins.searchsorted(
                [channel.bins.start, channel.bins.stop]
            )
            if (energies := self._events.energies[slice(*ends)]).size:
                densities[:, slice(*ends)] = spectrum.layer_densities(channel, energies)
        rows, counts, own = (
            self.rows(),
            spectrum.layer_counts,
            self.packing.group(group),
        )
        if self.packing.pools_bins:
            counts = np.array(list(map(self.packing.summed, counts)))
        return lambda strength: GivenTerm(rows, own, counts, densities, strength)

    def constant(self) -> float:
        """What pyhf's objective has beyond ours."""
        return sum(channel.constant(self.data) for channel in self.core.channels)
