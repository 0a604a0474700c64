"""A workspace, made ready for fits."""

import copy
import math
import threading
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing, located, suggest, warn
from ddhalo._types import Flags, Floats, Ints, Json
from ddhalo.channel.base import Channel, Expected
from ddhalo.channel.data import Data
from ddhalo.channel.kinds import CHANNELS, channels_of
from ddhalo.detector.components import Processes
from ddhalo.halo.given import Given
from ddhalo.halo.kinds import free_halo_for
from ddhalo.halo.settings import Ranges
from ddhalo.likelihood.fingerprint import fingerprint
from ddhalo.likelihood.processes import check, require_resolved
from ddhalo.nuisances.modifiers import Modifiers, Rates
from ddhalo.nuisances.pools import pools_of
from ddhalo.physics import nuclear_responses
from ddhalo.physics.halos import VelocityIntegral
from ddhalo.physics.interaction import (
    WITH_FACTOR,
    Choice,
    Interaction,
    meaning_of_sigma,
)
from ddhalo.physics.orbit import Seasons
from ddhalo.signal import targets
from ddhalo.signal.kernels import IONISATIONS, KERNELS
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.packing import Packing, can_be_packed
from ddhalo.signal.readout import ChannelGroup, peak_day_of, split
from ddhalo.signal.spectra import Spectrum
from ddhalo.signal.tables import ResponseTables
from ddhalo.signal.tabulate import build_tables
from ddhalo.signal.variations import variations_of
from ddhalo.workspace.checks import detectors, has_stand_in, references
from ddhalo.workspace.edit import NamedSpec

METHOD = "Feldstein and Kahlhoefer, arXiv:1409.5446"
#: Of tables for earlier values of a mediator or factor. Rebuilding takes milliseconds.
_MOST_CACHED_BYTES = 100e6
_MOST_VARIANTS = 4  # interactions whose tables are kept


class Cluster(NamedTuple):
    groups: list[ChannelGroup]
    moving: Flags  # for each nuisance


@lru_cache(maxsize=64)  # every toy asks
def _kernel_over(
    kernels: tuple[Kernel, ...], ranges: tuple[tuple[str, tuple[float, float]], ...]
) -> Kernel:
    low, high = ({name: ends[i] for name, ends in ranges} for i in (0, 1))
    first, *others = [k for k in kernels if k.applies(low) or k.applies(high)]
    for name in (n for k in others for n in k.parameters):
        if name not in first.parameters:
            raise InputError(f"{name}: no kernel has both it and {first.parameters[0]}")
    return first


class ModelCore:
    """The parts of a `Model`, for use inside the package."""

    def __init__(self, part: NamedSpec, interaction: Interaction) -> None:
        self.spec, self.name, self.label = spec, name, label = part[:3]
        self.part, self.interaction, self.origins = part, interaction, part.origins
        self.given_warnings = part.warnings  # when the workspace was loaded
        kernels = tuple(kernel for kernel in IONISATIONS if kernel.applies(interaction))
        self.processes = Processes(interaction, kernels)
        with located(label):
            self.channels = channels_of(spec, name, self.processes)
            peak_day_of(self.channels)
            self.variations = variations_of(self.channels)
            self.modifiers = Modifiers(spec, self.channels, self.variations)
        counts, events = zip(*(c.observed() for c in self.channels), strict=True)
        self.data = Data(
            np.concatenate(counts),
            {
                c.name: x
                for c, x in zip(self.channels, events, strict=True)
                if x is not None
            },
            self.modifiers.auxdata,
        )
        #: What every result of this model should be read with.
        self.warnings = (
            *part.warnings,
            *(message for channel in self.channels for message in channel.warnings),
            *self.modifiers.warnings,
        )
        #: Whether each bin counts events, or else has a Gaussian error.
        self.counting = np.concatenate(
            [np.full(c.size, not c.has_gaussian_rows) for c in self.channels]
        )
        #: The channels whose data can tell a signal from their background.
        self.sensitive = [
            c
            for c in self.channels
            if c.components and c.tells_signal(self.modifiers.least_headroom).any()
        ]
        # What is registered now goes along to worker processes.
        self.kinds, self.kernels = tuple(CHANNELS), tuple(KERNELS)
        self.groups = split(self.channels)
        self.components = [c for channel in self.channels for c in channel.layers]
        self.whole = ChannelGroup(0, self.data.counts.size, 0, len(self.components))
        self.targets = self._targets()
        #: How many electronic signals each group has.
        self.ionising = {
            group: sum(
                bool(own.lines)
                for c in filter(group.holds, self.channels)
                for own in c.components
            )
            for group in self.targets
        }
        self.heaviest = {
            group: targets.heaviest_of(
                list(filter(group.holds, self.channels)), self.whole.end_bin
            )
            for group in self.targets
        }
        self.free_halos = {
            group: free_halo_for(list(filter(group.holds, self.channels)))
            for group in self.targets
        }
        self.has_events = {
            group: any(c.has_event_rows for c in filter(group.holds, self.channels))
            for group in self.targets
        }
        names = {*(row.name for row in interaction.table), *self.modifiers.names}
        if taken := interaction.factor_defaults.keys() & names:
            raise InputError(f"factor: the parameter name {taken.pop()!r} is taken")
        #: Those of the dark matter.
        self.parameters = interaction.parameters
        self._unpacked = Packing(self.channels)
        self._is_packed = any(map(can_be_packed, self.channels))
        self._clusters: dict[bytes, list[Cluster]] = {}
        self._tables = lru_cache(maxsize=32)(self._build_tables)
        self._of_thread = threading.local()
        self._variants: dict[str, ModelCore] = {}

    def packing_of(self, counts: Floats | None) -> Packing:
        if counts is None or not self._is_packed:
            return self._unpacked
        return Packing(self.channels, counts, self._pools)

    @cached_property
    def _pools(self) -> dict[str, Ints]:
        return pools_of(self.channels, self.modifiers)

    def _targets(self) -> dict[ChannelGroup, targets.Targets]:
        return {
            group: targets.targets_of(
                self.components[group.first_component : group.end_component],
                self.interaction,
            )
            for group in (self.whole, *self.groups.values())
        }

    def under(self, choice: Choice) -> "ModelCore":
        """The same detectors and data, for another interaction."""
        if (key := repr(choice)) not in self._variants:
            if len(self._variants) >= _MOST_VARIANTS:
                self._variants.clear()
            self._variants[key] = self._variant(self.interaction.changed_to(choice))
        other = self._variants[key]
        for note in other.warnings[len(self.warnings) :]:
            warn(f"{self.label}: {note}")
        return other

    def _variant(self, interaction: Interaction) -> "ModelCore":
        other = ModelCore(self.part, interaction) if interaction.ionises else self
        processes = other.processes._replace(interaction=interaction)
        notes = check(other.channels, processes, self.label)
        if other is self and (notes or interaction.name != "si"):
            other = copy.copy(self)
            vars(other).pop("fingerprint", None)
            other.interaction = interaction
            other.targets = other._targets()
        other.warnings = (*other.warnings, *notes)
        return other

    def __getstate__(self) -> Json:
        # Workers get the very same responses, whatever their linear algebra would give.
        return vars(self) | {"_tables": None, "_of_thread": None, "_variants": {}}

    def __setstate__(self, state: Json) -> None:
        vars(self).update(state, _tables=lru_cache(maxsize=32)(self._build_tables))
        self._of_thread = threading.local()

    def _build_tables(
        self, shape: tuple[float, ...], fn_fp: float | None, kernel: Kernel
    ) -> ResponseTables:
        values = dict(zip(self.interaction.shape_names, shape, strict=True))
        with located(self.label):
            require_resolved(self.channels, self.interaction, values)
            tables = build_tables(
                self.channels,
                self.variations,
                self.modifiers.least_headroom,
                self.interaction,
                values,
                fn_fp,
                kernel,
            )
        tables.of_thread = self._of_thread
        held = self._tables.cache_info().currsize
        if held * tables.nbytes > _MOST_CACHED_BYTES:
            self._tables.cache_clear()
        return tables

    def kernel(self, point: Mapping[str, float]) -> Kernel:
        for kernel in self.kernels:
            if kernel.applies(point):
                break
        return kernel

    def kernel_over(self, ranges: Ranges) -> Kernel:
        """The first that applies at either end of the ranges."""
        return _kernel_over(self.kernels, tuple(ranges.items()))

    def tables(
        self, point: Mapping[str, float], *, any_ratio: bool = True
    ) -> ResponseTables:
        """Operators' tables are three times smaller if they serve one f_n/f_p alone."""
        any_ratio = any_ratio and point["fn_fp"] < math.inf
        return self._tables(
            tuple(point[name] for name in self.interaction.shape_names),
            point["fn_fp"]
            if self.interaction.uses_nuclear_responses and not any_ratio
            else None,
            self.kernel(point).tabulated_as(self.interaction),
        )

    def spectrum(
        self, point: Mapping[str, float], halo: VelocityIntegral | Seasons
    ) -> Spectrum:
        with located(self.label):
            require_resolved(self.channels, self.interaction, point)
        return Spectrum(
            self.channels,
            self.interaction,
            self.kernel(point),
            point,
            halo,
            self.variations,
        )

    def spectrum_for(
        self, point: Mapping[str, float], halo: Given, sigma_p: float
    ) -> Spectrum:
        """For a cross-section in cm²."""
        return self.spectrum(
            point, halo.integral(point["mass"], sigma_p, self.channels)
        )

    def expected(
        self, spectrum: Spectrum | None, theta: Floats, data: Data | None = None
    ) -> Iterator[tuple[Channel, Expected]]:
        """For each channel, at these nuisances."""
        rates = self.modifiers.at(theta)
        spectrum = spectrum and spectrum.at(rates.variations)
        signal = rates.scale * (0.0 if spectrum is None else spectrum.counts)
        unknown = self.unknown_events(signal, rates, data)
        parts = rates.scale, signal, rates.background, unknown
        for channel in self.channels:
            yield channel, Expected(spectrum, *(part[channel.bins] for part in parts))

    def unknown_events(
        self, signal: Floats, rates: Rates, data: Data | None = None
    ) -> Floats:
        """An unknown background makes up what the rest leaves of the count.

        That is the observed one, unless other `data` are given.
        """
        rest = (data or self.data).counts - signal - rates.background
        return np.clip(rest, 0.0, rates.headroom)

    def detector(self, name: str | None) -> Channel:
        """The channel of this name, or the only one, among those with a detector."""
        known = {
            c.name: c for c in self.channels if c.entry.detector and c.name == c.source
        }
        if name is None and len(known) == 1:
            name = next(iter(known))
        if name is None:
            raise InputError(f"channel: must be one of {listing(known)}")
        if name not in known:
            raise InputError(f"channel: no {name!r}; {suggest(name, known)}")
        return known[name]

    def clusters(self, free: Flags) -> list[Cluster]:
        """The groups that `free` nuisances tie together, with those nuisances."""
        if (key := free.tobytes()) not in self._clusters:
            found: list[Cluster] = []
            for group in self.groups.values():
                groups, moving = [group], free & self.modifiers.acting_on(group.bins)
                tied = [other for other in found if (other.moving & moving).any()]
                found = [other for other in found if not (other.moving & moving).any()]
                for other in tied:
                    groups, moving = other.groups + groups, other.moving | moving
                found.append(Cluster(groups, moving))
            # A nuisance of an unknown background moves no bin, but has its constraint.
            found[0].moving[free & ~self.modifiers.acting_on(self.whole.bins)] = True
            self._clusters[key] = found
        return self._clusters[key]

    def channel_of(self, bin_index: int) -> str:
        return next(c.name for c in self.channels if bin_index < c.bins.stop)

    @property
    def identity(self) -> Json:
        """What every result says of its model."""
        return self.identity_of(None)

    def identity_of(self, experiment: str | None) -> Json:
        """The same for a result that uses one experiment, or with None all."""
        experiments = (experiment,) if experiment else tuple(filter(None, self.groups))
        name = self.interaction.name
        tables = nuclear_responses.SOURCES * self.interaction.uses_nuclear_responses
        tables += tuple(kernel.reference for kernel in self.processes.ionisations)
        owners = {c.name: c.experiment for c in self.channels}
        used = [d for d in detectors(self.spec) if owners[d["channel"]] in experiments]
        marked = {owners[d["channel"]] for d in used if has_stand_in(d)}
        marked |= {
            c.experiment
            for c in self.channels
            for own in c.components
            if own.lines and own.lines.kernel.is_stand_in(own.isotopes[0].element)
        }
        return {
            "references": (METHOD, *references(used), *tables),
            "stand_ins": tuple(name for name in experiments if name in marked),
            "interaction": name,
            "processes": self.processes.names,
            "operators": self.interaction.operators if name == "sum" else None,
            "sigma_means": meaning_of_sigma(name)
            + WITH_FACTOR * bool(self.interaction.factor),
            "fingerprint": self.fingerprint,
            "data_sets": experiments,
        }

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of all that affects a result, whatever the files' names and order."""
        return fingerprint(
            self.spec, list(self.groups.values()), self.components, self.interaction
        )


class Model:
    """The likelihood of a workspace. Get one from `Workspace.model`."""

    def __init__(self, core: ModelCore) -> None:
        self._core = core
        for message in core.warnings[len(core.given_warnings) :]:
            warn(f"{core.label}: {message}")

    @property
    def channels(self) -> tuple[str, ...]:
        """Their names, in the order of their bins."""
        return tuple(c.name for c in self._core.channels if c.name == c.source)

    @property
    def experiments(self) -> tuple[str, ...]:
        """The groups of channels whose tension q_PG measures."""
        return tuple(name for name in self._core.groups if name is not None)

    @property
    def nuisances(self) -> tuple[str, ...]:
        """pyhf's parameter names, without those of unknown backgrounds."""
        return tuple(self._core.modifiers.names)

    @property
    def fingerprint(self) -> str:
        """A hash of the inputs, which every spin-independent result carries."""
        return self._core.fingerprint

    def __repr__(self) -> str:
        return f"<Model of {self.channels} with {len(self.nuisances)} nuisances>"


def core_of(
    model: Model, choice: Choice | None = None, *, needs_detector: bool = True
) -> ModelCore:
    if not isinstance(model, Model):
        kind = type(model).__name__
        raise InputError(
            f"model: expected a Model, from Workspace.model(), not a {kind}"
        )
    core = model._core
    if needs_detector and not detectors(core.spec):
        raise InputError(f"{core.label}: ddhalo.detectors: no channel has a detector")
    return core if choice is None else core.under(choice)
