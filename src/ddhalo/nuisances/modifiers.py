"""The nuisances of a model, and what they make of its backgrounds and signal."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from ddhalo._errors import InputError
from ddhalo._types import Flags, Floats, Json
from ddhalo.channel.base import Channel
from ddhalo.nuisances.modifier_layout import (
    BACKGROUND,
    SCALE,
    Applied,
    ModifiedSample,
    Morph,
    lay_out,
)
from ddhalo.nuisances.modifier_table import ModifierTable
from ddhalo.nuisances.parameters import Parameters, read_parameters
from ddhalo.nuisances.unknown import unknown_backgrounds
from ddhalo.nuisances.yields import rates_at
from ddhalo.signal.packing import Packing
from ddhalo.signal.variations import Variations
from ddhalo.workspace.checks import PER_BIN_MODIFIERS, variation_uses
from ddhalo.workspace.variations import Grid

#: As a share of a rate. Two systematics that are so one-sided can have minima that a
#: fit does not find by moving one at a time.
_BENT = 0.3


class Rates(NamedTuple):
    """What the nuisances decide, for each bin."""

    background: Floats  # events, with unknown backgrounds at their least
    scale: Floats  # factor on the signal
    headroom: Floats  # the events of unknown background that it may hold above that
    variations: Floats  # not for each bin: the nuisances that move responses


class Modifiers:
    """pyhf reads the parameters, if there are any, and compiled code applies them."""

    def __init__(
        self, spec: Json, channels: list[Channel], variations: Variations
    ) -> None:
        bins = {channel.name: channel.bins for channel in channels}
        self.unknown = unknown_backgrounds(spec, channels)
        self._bins, self._size = bins, channels[-1].bins.stop
        plain, own = self._for_pyhf(spec, channels), Parameters()
        if any(
            sample["modifiers"] for channel in plain for sample in channel["samples"]
        ):
            settings = spec["measurements"][0]["config"]["parameters"]
            own = read_parameters(plain, settings, self.unknown.keys())
        self.names, self.start, self.fixed = own.names, own.start, own.fixed
        self.low, self.high = own.low, own.high
        self.auxdata, self.aux_slices = own.auxdata, own.aux_slices
        self.indices = own.indices
        self.warnings = _surprises(spec["measurements"][0]["config"], own)
        self._index = {name: i for i, name in enumerate(own.names)}
        self._variations = variations
        #: Which of the nuisances those are.
        self.varying = np.array(
            [self._index[name] for name in variations.names], np.intp
        )
        self.low[self.varying] = np.clip(
            own.low[self.varying], variations.low, variations.high
        )
        self.high[self.varying] = np.clip(
            own.high[self.varying], variations.low, variations.high
        )
        #: And which of those move responses.
        self.moving = self.varying[: variations.n_moving]
        self._varied = [
            (c.bins, self._index[name])
            for c in channels
            for g in c.grids
            for name in g.names
        ]
        low, high = np.where(own.fixed, own.start, [self.low, self.high])
        self._switches = [
            self._index[n] for u in self.unknown.values() for n in u.switches
        ]
        self._own_ranges = low, high, self._start_within(low, high)
        #: The headroom with every unknown background on, and with all off that can be.
        self.headroom = self._headroom(np.ones(own.start.size))
        self.least_headroom = self._headroom(np.zeros(own.start.size))

        # The constraint terms, in the order of the auxiliary data.
        places = own.constraints["measurement"]
        self.constrained: Flags = places >= 0
        self._measured = np.argsort(places)[np.count_nonzero(places < 0) :]
        self._sigmas = own.constraints["sigma"][self._measured]
        self._counts = own.constraints["count"][self._measured]
        self._poisson = np.flatnonzero(self._counts)

        self._by_name: dict[tuple[str, str], ModifiedSample] = {}
        self._constraints = own.constraints
        self._channels = {channel.name: channel for channel in channels}
        self._samples, self._unmodified = self._modified_samples(plain, bins, own)
        self.table = lay_out(
            self._samples, self._unmodified, own.constraints, self.varying
        )
        self.nominal = self.at(own.start)
        #: Whether each nuisance is an element of a modifier for single bins.
        self.per_bin = np.zeros(len(own.names), bool)
        for use in (use for sample in self._samples for use in sample.uses):
            self.per_bin[use.parameters] = use.modifier["type"] in PER_BIN_MODIFIERS

    def _for_pyhf(self, spec: Json, channels: Sequence[Channel]) -> list[Json]:
        """The channels as b/name, and the signal's scale as a sample in s/name."""
        plain: list[Json] = [
            {"name": f"b/{c.name}", "samples": [dict(own) for own in c.entry.samples]}
            for c in channels
        ]
        for channel in plain:
            for sample in channel["samples"]:
                names = [modifier["name"] for modifier in sample["modifiers"]]
                if len(names) == 1 and names[0] in self.unknown:
                    sample.update(
                        data=self.unknown[names[0]].low.tolist(), modifiers=[]
                    )
        for own in channels:
            if modifiers := own.entry.detector.get("modifiers"):
                sample = {
                    "name": "signal",
                    "data": [1.0] * own.size,
                    "modifiers": modifiers,
                }
                plain.append({"name": f"s/{own.name}", "samples": [sample]})
        if moving := [use.modifier for use in variation_uses(spec)]:
            sample = {
                "name": "signal",
                "data": [1.0],
                "modifiers": list({m["name"]: m for m in moving}.values()),
            }
            plain.append({"name": "v/", "samples": [sample]})  # only to name them
        return plain

    def _modified_samples(
        self, plain: list[Json], bins: Mapping[str, slice], own: Parameters
    ) -> tuple[list[ModifiedSample], Floats]:
        """The samples that have modifiers, and the rates without them."""
        samples, unmodified = [], np.zeros((2, self._size))
        unmodified[SCALE] = 1.0
        # A staterror's elements run on through its channels, sorted by name.
        taken: Counter[str] = Counter()
        for channel in sorted(plain, key=lambda channel: channel["name"]):
            if channel["name"] == "v/":
                continue
            target = BACKGROUND if channel["name"].startswith("b/") else SCALE
            where, staterrors = bins[channel["name"][2:]], set()
            size = where.stop - where.start
            unmodified[target, where] = 0.0
            for sample in channel["samples"]:
                # In pyhf, a modifier that is listed twice acts once.
                modifiers = {(m["type"], m["name"]): m for m in sample["modifiers"]}
                staterrors |= {name for kind, name in modifiers if kind == "staterror"}
                if any(name in self.unknown for _, name in modifiers):
                    continue
                uses = []
                for (kind, name), modifier in modifiers.items():
                    elements = np.arange(size) * (kind in PER_BIN_MODIFIERS)
                    if kind == "staterror":
                        elements += taken[name]
                    if kind == "histosys":
                        ends = {
                            k: np.array(x, float) for k, x in modifier["data"].items()
                        }
                        modifier = modifier | {"data": ends}
                    uses.append(Applied(modifier, own.indices[name][elements]))
                nominal = np.array(sample["data"], float)
                modified = ModifiedSample(target, where, nominal, uses)
                if target == BACKGROUND:
                    key = channel["name"][2:], sample["name"]
                    morphs = tuple(self._morphs(*key, nominal))
                    modified = self._by_name[key] = modified._replace(morphs=morphs)
                if modified.parameters:
                    samples.append(modified)
                else:
                    unmodified[target, where] += nominal
            taken.update(dict.fromkeys(staterrors, size))
        return samples, unmodified

    def _morphs(self, channel: str, sample: str, nominal: Floats) -> Iterator[Morph]:
        own = self._channels[channel]
        if any(
            (u.channel, u.sample) == (channel, sample) for u in self.unknown.values()
        ):
            return  # it is free whatever its data
        for variation in own.entry.detector.get("variations", []):
            if own.name == own.source and sample in variation.get("samples", {}):
                grid, rows = (
                    Grid.of(variation),
                    np.array(variation["samples"][sample], float),
                )
                parameters = np.array([self._index[name] for name in grid.names])
                yield Morph(
                    parameters, grid.anchors, np.insert(rows, grid.origin, nominal, 0)
                )

    def table_for(self, packing: Packing) -> ModifierTable:
        if not packing.pools_bins:
            return self.table
        background, scale = self._unmodified
        return lay_out(
            [sample.packed(packing) for sample in self._samples],
            np.array([packing.summed(background), packing.picked(scale)]),
            self._constraints,
            self.varying,
        )

    def ranges(
        self, named: Mapping[str, tuple[float, float]]
    ) -> tuple[Floats, Floats, Floats]:
        """The lowest, highest and starting values, with the user's `named` ranges."""
        if self._index.keys().isdisjoint(named.keys()):
            return self._own_ranges
        low, high = np.array(self._own_ranges[:2])
        for name in self._index.keys() & named.keys():
            low[self._index[name]], high[self._index[name]] = named[name]
        return low, high, self._start_within(low, high)

    def _start_within(self, low: Floats, high: Floats) -> Floats:
        start, anchored = np.clip(self.start, low, high), self._variations
        for i, least, most in zip(
            self.varying, anchored.low, anchored.high, strict=True
        ):
            if not least <= low[i] <= high[i] <= most:
                raise InputError(
                    f"{self.names[i]}: must lie within its anchors, {least:g} to "
                    f"{most:g}"
                )
        for i in self._switches:  # on, if it may be
            if high[i] < 0:
                raise InputError(
                    f"{self.names[i]}: it would make an unknown background negative"
                )
            start[i] = start[i] if start[i] > 0 else min(high[i], 1.0)
        return start

    def _headroom(self, theta: Floats) -> Floats:
        headroom = np.zeros(self._size)
        for unknown in self.unknown.values():
            if all(theta[self._index[name]] > 0 for name in unknown.switches):
                headroom[self._bins[unknown.channel]] += unknown.high - unknown.low
        return headroom

    @cached_property
    def unknown_at_start(self) -> Floats:
        """What unknown backgrounds with bounds start with, above their least."""
        events = np.zeros(self._size)
        for unknown in self.unknown.values():
            events[self._bins[unknown.channel]] += unknown.start - unknown.low
        return events

    def headroom_at(self, theta: Floats) -> Floats:
        return self._headroom(theta) if self._switches else self.headroom

    def acting_on(self, bins: slice) -> Flags:
        """Whether each nuisance moves any of these bins, which are whole channels."""
        acting = np.zeros(len(self.names), bool)
        for sample in self._samples:
            if bins.start <= sample.bins.start < bins.stop:
                for parameters in sample.parameters:
                    acting[parameters] = True
        acting[
            [i for own, i in self._varied if bins.start <= own.start < bins.stop]
        ] = True
        return acting

    @cached_property
    def factors(self) -> Flags:
        """Whether each nuisance scales whole samples, with no constraint."""
        return ~(self.constrained | self.per_bin)

    @cached_property
    def bent(self) -> Flags:
        """Whether each systematic's shifts at ±1σ are far from opposite, in some bin.

        Opposite shifts of a rate count as that, and so do those of its logarithm.
        """
        found = np.zeros(len(self.names), bool)
        for i in np.flatnonzero(self.constrained & ~self.per_bin & (self.low < 0)):
            moved = np.where(np.arange(found.size) == i, [[-1], [0], [1]], self.start)
            rates = np.array([rates_at(self.table, own) for own in moved]).clip(1e-9)
            rates[:, BACKGROUND] += 1.0  # less than an event does not tell
            down, up = rates[::2] / rates[1]
            bends = np.minimum(abs(down + up - 2), abs(np.log(down * up)))
            found[i] = bends.max() > _BENT
        return found

    @cached_property
    def has_joint_minima(self) -> bool:
        """Whether there can be minima that no one systematic or variation makes."""
        return bool(self.bent.sum() + self.varying.size > 1)

    def factors_beside(self, chosen: Flags) -> Flags:
        """Those of each channel that has one among the `chosen`."""
        found = np.zeros_like(self.factors)
        for bins in self._bins.values() if (chosen & self.factors).any() else ():
            own = self.acting_on(bins) & self.factors
            found |= own & (own & chosen).any()
        return found

    def on_signal(self) -> Flags:
        """Whether each nuisance scales a signal or moves a response."""
        acting = np.isin(np.arange(len(self.names)), self.moving)
        for sample in self._samples:
            for use in sample.uses if sample.target == SCALE else ():
                acting[use.parameters] = True
        return acting

    @cached_property
    def frees_signal(self) -> bool:
        """Whether a nuisance without a constraint may scale a signal."""
        return bool((self.on_signal() & ~self.constrained).any())

    def sample(self, channel: str, name: str) -> Callable[[Floats], Floats]:
        """A sample's known events in each bin, as a function of the nuisances."""
        own, bins = self._by_name.get((channel, name)), self._bins[channel]
        nothing = np.zeros((2, self._size))
        if own is None or not own.parameters:
            return lambda _: nothing[0, bins] if own is None else own.nominal
        table = lay_out([own], nothing, self._constraints, self.varying)
        return lambda theta: np.asarray(rates_at(table, theta)[BACKGROUND, bins])

    def moved(self, channel: str, name: str, theta: Floats) -> Floats | None:
        """A sample before its modifiers, if variations move it."""
        own = self._by_name.get((channel, name))
        if own is None or not own.morphs:
            return None
        nothing = np.zeros((2, self._size))
        table = lay_out(
            [own._replace(uses=[])], nothing, self._constraints, self.varying
        )
        return np.asarray(rates_at(table, theta)[BACKGROUND, own.bins])

    def unclipped(self, theta: Floats) -> Rates:
        """The rates as pyhf has them. A histosys can extrapolate below zero."""
        background, scale = rates_at(self.table, theta)
        return Rates(background, scale, self.headroom_at(theta), theta[self.varying])

    def at(self, theta: Floats) -> Rates:
        background, scale = np.maximum(rates_at(self.table, theta), 0.0)
        return Rates(background, scale, self.headroom_at(theta), theta[self.varying])

    def constraints(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each nuisance's measured value and its error, or else its θ and 0."""
        centre, width = theta.copy(), np.zeros(theta.size)
        centre[self._measured] = self.auxdata / np.where(self._counts, self._counts, 1)
        width[self._measured] = self._sigmas
        return centre, width

    def expected_aux(self, theta: Floats) -> Floats:
        return np.asarray(
            theta[self._measured] * np.where(self._counts, self._counts, 1)
        )

    def draw_aux(self, expected: Floats, rng: np.random.Generator) -> Floats:
        if not expected.size:
            return expected
        drawn: Floats = expected + self._sigmas * rng.standard_normal(expected.size)
        if self._poisson.size:
            drawn[self._poisson] = rng.poisson(expected[self._poisson])
        return drawn

    def aux_log_ratios(self, thetas: Floats) -> tuple[Floats, Floats]:
        """(A, c) with A·aux + c = ln[L(aux | θ_k)/L(aux | θ_0)] for each row θ_k."""
        means = np.array([self.expected_aux(theta) for theta in thetas])
        slopes = (means - means[0]) / self._sigmas**2
        constants = -slopes * (means + means[0]) / 2
        counts = means[:, self._poisson]
        slopes[:, self._poisson] = np.log(counts / counts[0])
        constants[:, self._poisson] = counts[0] - counts
        return slopes, constants.sum(axis=1)

    def aux_deviance(self, theta: Floats, aux: Floats) -> float:
        """2 ln(L_saturated/L) of the constraints."""
        means = self.expected_aux(theta)
        terms = ((means - aux) / self._sigmas) ** 2
        terms[self._poisson] = 2 * kl_div(aux[self._poisson], means[self._poisson])
        # pyhf gives a bin without an error a parameter that measures nothing.
        return float(terms[~(self.fixed & self.per_bin)[self._measured]].sum())

    def aux_divergence(self, theta: Floats, origin: Floats) -> float:
        """Twice the Kullback-Leibler divergence of the constraints from `origin`."""
        if not self.auxdata.size:
            return 0.0
        slopes, constants = self.aux_log_ratios(np.array([origin, theta]))
        return 2 * float(slopes[1] @ self.expected_aux(theta) + constants[1])


def _surprises(config: Json, own: Parameters) -> list[str]:
    """Settings of the measurement that will not act as their author may think."""
    found, poi = [], config["poi"]
    if poi in own.names and not own.fixed[own.names.index(poi)]:
        found.append(
            f"the parameter of interest {poi!r} floats as a nuisance. If it scales an "
            "old signal, fix it to 0 with --set"
        )
    outside = ~own.fixed & ((own.start < own.low) | (own.start > own.high))
    for entry in config["parameters"]:
        elements = own.indices.get(entry["name"], ()) if "inits" in entry else ()
        for i in [i for i in elements if outside[i]][:1]:
            found.append(
                f"{own.names[i]} starts at {own.start[i]:g}, outside its default "
                f"bounds of {own.low[i]:g} to {own.high[i]:g}, and is kept inside. "
                'Give it "bounds" in the measurement, or a range with --set'
            )
    return found
