"""A workspace, made ready for fits."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing, located, suggest, warn
from ddhalo._types import Flags, Json
from ddhalo.likelihood.data import observed
from ddhalo.likelihood.fingerprint import fingerprint
from ddhalo.nuisances.modifiers import Modifiers
from ddhalo.physics import nuclear_responses
from ddhalo.physics.halos import Halo, g_tilde
from ddhalo.physics.interaction import DEFAULTS, Interaction, meaning_of_sigma
from ddhalo.physics.operators import Operators
from ddhalo.physics.orbit import Seasons, seasons_of
from ddhalo.signal import targets
from ddhalo.signal.amplitudes import with_amplitude_channels
from ddhalo.signal.channels import Channel, ChannelGroup, lay_out, split
from ddhalo.signal.spectra import Spectrum, VelocityIntegral
from ddhalo.signal.tables import ResponseTables
from ddhalo.signal.tabulate import build_tables
from ddhalo.signal.variations import variations_of
from ddhalo.workspace.checks import detectors, has_stand_in, references
from ddhalo.workspace.edit import NamedSpec

METHOD = "Feldstein and Kahlhoefer, arXiv:1409.5446"
#: Of tables for earlier values of a mediator or factor. Rebuilding takes milliseconds.
_MOST_CACHED_BYTES = 400e6
_MOST_VARIANTS = 4  # interactions whose tables are kept


class Cluster(NamedTuple):
    groups: list[ChannelGroup]
    moving: Flags  # for each nuisance


class ModelCore:
    """The parts of a `Model`, for use inside the package."""

    def __init__(self, part: NamedSpec, interaction: Interaction) -> None:
        self.spec, self.name, self.label = spec, name, label = part[:3]
        self.interaction, self.origins = interaction, part.origins
        spec = with_amplitude_channels(spec)
        with located(label):
            self.channels = lay_out(spec, name)
            self.variations = variations_of(self.channels)
            self.modifiers = Modifiers(spec, self.channels, self.variations)
        self.data, dropped = observed(spec, self.channels, self.modifiers.auxdata)
        #: What every result of this model should be read with.
        self.warnings = (*dropped, *self.modifiers.warnings)
        self.unbinned = [channel for channel in self.channels if channel.unbinned]
        self.modulated = [channel for channel in self.channels if channel.modulation]
        #: Whether each bin counts events, or else holds an amplitude.
        self.counting = np.ones(self.data.counts.size, bool)
        for channel in self.modulated:
            self.counting[channel.bins] = False
        days = {c.modulation.peak_day for c in self.channels if c.modulation}
        if len(days) > 1:
            raise InputError(
                f"{label}: modulation.peak_day: all amplitudes must refer to one day, "
                f"not to {sorted(days)}, or a stream's own would be one more dimension"
            )
        self.peak_day = min(days, default=0.0)
        #: The channels whose data can tell a signal from their background.
        self.sensitive = [
            c
            for c in self.channels
            if c.components
            and (c.unbinned or np.isfinite(self.modifiers.least_headroom[c.bins]).any())
        ]
        self.groups = split(self.channels)
        self.components = [c for channel in self.channels for c in channel.layers]
        self.whole = ChannelGroup(0, self.data.counts.size, 0, len(self.components))
        self.targets = self._targets()
        own = self.interaction.factor_defaults
        if taken := own.keys() & {*dict(DEFAULTS), *self.modifiers.names}:
            raise InputError(f"factor: the parameter name {taken.pop()!r} is taken")
        #: The dark-matter parameters and their defaults.
        self.defaults: dict[str, Any] = {**dict(DEFAULTS), **own}
        #: Those of them that the tables depend on.
        self.shape_names = ("mediator_MeV", *own)
        self._clusters: dict[bytes, list[Cluster]] = {}
        self._tables = lru_cache(maxsize=32)(self._build_tables)
        self._variants: dict[str, ModelCore] = {}

    def _targets(self) -> dict[ChannelGroup, targets.Targets]:
        return {
            group: targets.targets_of(
                self.components[group.first_component : group.end_component],
                self.interaction,
            )
            for group in (self.whole, *self.groups.values())
        }

    def under(self, choice: str | Operators) -> "ModelCore":
        """The same detectors and data, for another interaction."""
        interaction = self.interaction.changed_to(choice)
        if interaction.name == "si":
            return self
        notes = targets.check(self.channels, interaction, self.label)
        for note in notes:
            warn(f"{self.label}: {note}")
        if (key := repr(choice)) not in self._variants:
            other = copy.copy(self)
            vars(other).pop("fingerprint", None)
            other.interaction, other.warnings = interaction, (*self.warnings, *notes)
            other.targets = other._targets()
            if len(self._variants) >= _MOST_VARIANTS:
                self._variants.clear()
            self._variants[key] = other
        return self._variants[key]

    def __getstate__(self) -> Json:
        # Workers get the very same responses, whatever their linear algebra would give.
        return vars(self) | {"_tables": None, "_variants": {}}

    def __setstate__(self, state: Json) -> None:
        vars(self).update(state, _tables=lru_cache(maxsize=32)(self._build_tables))

    def _build_tables(
        self, shape: tuple[float, ...], fn_fp: float | None, inelastic: bool
    ) -> ResponseTables:
        values = dict(zip(self.shape_names, shape, strict=True))
        with located(self.label):
            targets.require_resolved(self.channels, self.interaction, values)
            tables = build_tables(
                self.channels,
                self.variations,
                self.modifiers.least_headroom,
                self.interaction,
                values,
                fn_fp,
                inelastic,
            )
        held = self._tables.cache_info().currsize
        if held * tables.sums.nbytes > _MOST_CACHED_BYTES:
            self._tables.cache_clear()
        return tables

    def tables(
        self, point: Mapping[str, float], *, any_ratio: bool = True
    ) -> ResponseTables:
        """Operators' tables are three times smaller if they serve one f_n/f_p alone."""
        any_ratio = any_ratio and point["fn_fp"] < math.inf
        return self._tables(
            tuple(point[name] for name in self.shape_names),
            None if any_ratio or self.interaction.name == "si" else point["fn_fp"],
            self.interaction.grows_with_speed and point["delta_keV"] != 0,
        )

    def spectrum(
        self, point: Mapping[str, float], halo: VelocityIntegral | Seasons
    ) -> Spectrum:
        assert isinstance(halo, Seasons) or not self.modulated
        with located(self.label):
            targets.require_resolved(self.channels, self.interaction, point)
        return Spectrum(self.channels, self.interaction, point, halo, self.variations)

    def spectrum_for(
        self, point: Mapping[str, float], halo: Halo, sigma_p: float
    ) -> Spectrum:
        """For a given halo and a cross-section in cm²."""
        if self.modulated:
            return self.spectrum(
                point, seasons_of(halo, point["mass"], sigma_p, self.peak_day)
            )
        return self.spectrum(point, g_tilde(halo, point["mass"], sigma_p))

    def refuse_modulation(self, what: str) -> None:
        """For what rests on one velocity integral, or on Poisson terms alone."""
        if self.modulated:
            raise InputError(
                f"{self.label}: {what}: has no meaning with modulation data, whose "
                "amplitudes are no counts and whose halo changes over the year"
            )

    def detector(self, name: str | None) -> Channel:
        """The channel of this name, or the only one, among those with a detector."""
        known = {c.name: c for c in self.channels if c.components and not c.modulation}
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
        tables = () if name == "si" else nuclear_responses.SOURCES
        owners = {c.name: c.experiment for c in self.channels}
        used = [d for d in detectors(self.spec) if owners[d["channel"]] in experiments]
        marked = {owners[d["channel"]] for d in used if has_stand_in(d)}
        return {
            "references": (METHOD, *references(used), *tables),
            "stand_ins": tuple(name for name in experiments if name in marked),
            "interaction": name,
            "operators": self.interaction.operators if name == "sum" else None,
            "sigma_means": meaning_of_sigma(name),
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
        for message in core.warnings:
            warn(f"{core.label}: {message}")

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(c.name for c in self._core.channels if not c.modulation)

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
    model: Model, interaction: str | Operators = "si", *, needs_detector: bool = True
) -> ModelCore:
    if not isinstance(model, Model):
        kind = type(model).__name__
        raise InputError(
            f"model: expected a Model, from Workspace.model(), not a {kind}"
        )
    core = model._core
    if needs_detector and not core.components:
        raise InputError(f"{core.label}: ddhalo.detectors: no channel has a detector")
    return core.under(interaction)
