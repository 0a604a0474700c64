"""A model and a list of signal spectra, written as a plain pyhf workspace."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, located
from ddhalo._types import Floats, Json
from ddhalo.channel.base import PyhfBins
from ddhalo.halo.settings import Settings
from ddhalo.likelihood.model import ModelCore
from ddhalo.signal.spectra import Spectrum
from ddhalo.workspace.checks import PER_BIN_MODIFIERS


class Signal(NamedTuple):
    """A sample of `unit` times a spectrum, scaled by the named normfactors."""

    spectrum: Spectrum
    unit: float
    factors: tuple[str, ...]

    def yields(self, bins: PyhfBins, scale: Any = 1.0) -> Floats:
        """Multiplied by `scale` in the channel's own bins."""
        return bins.signal(self.spectrum, self.unit * np.full(bins.channel.size, scale))


def free_name(core: ModelCore, name: str) -> str:
    """`name`, changed if a sample or parameter of the model begins with it."""
    samples = [s["name"] for c in core.spec["channels"] for s in c["samples"]]
    taken = [*samples, *core.modifiers.names, *core.modifiers.unknown]
    while any(other.startswith(name) for other in taken):
        name = f"dm_{name}"
    return name


def roomy(core: ModelCore) -> float:
    """More events than any fit puts into a sample."""
    return float(10 * core.data.counts.sum() + 100)


def _normfactor(name: str) -> Json:
    return {"name": name, "type": "normfactor", "data": None}


def _with_histosys(modifiers: list[Json], convert: Any) -> list[Json]:
    return [
        {
            **m,
            "data": {
                key: convert(values).tolist() for key, values in m["data"].items()
            },
        }
        if m["type"] == "histosys"
        else m
        for m in copy.deepcopy(modifiers)
    ]


def _backgrounds(
    core: ModelCore, bins: PyhfBins, samples: list[Json], config: Json, start: Floats
) -> list[Json]:
    """Converts the samples, and gives unknown backgrounds bounds that do not bind."""
    result, unknown = [], core.modifiers.unknown
    for sample in samples:
        name = next(
            (m["name"] for m in sample["modifiers"] if m["name"] in unknown), ""
        )
        if name and np.isinf(unknown[name].high).all():
            if all(
                start[core.modifiers.names.index(s)] > 0 for s in unknown[name].switches
            ):
                result += _unknown_samples(core, bins, name, config)
            others = [m for m in sample["modifiers"] if m["name"] != name]
            if not others:
                continue
            # It stays as a silent sample, since its size enters a shared staterror.
            off = free_name(core, "off")
            sample = {**sample, "modifiers": [*others, _normfactor(off)]}
            config[off] = {"inits": [0], "bounds": [[0, 1]], "fixed": True}
        moved = core.modifiers.moved(bins.channel.name, sample["name"], start)
        if moved is not None and not np.array_equal(moved, sample["data"]):
            # A histosys that is held at 1 leaves the sample's other modifiers alone.
            held = free_name(core, "held")
            ends = {"hi_data": moved, "lo_data": 2 * np.array(sample["data"]) - moved}
            own = {"name": held, "type": "histosys", "data": ends}
            sample = {**sample, "modifiers": [*sample["modifiers"], own]}
            config[held] = {"inits": [1], "auxdata": [1], "fixed": True}
        modifiers = _with_histosys(sample["modifiers"], bins.background)
        result.append(
            {
                **sample,
                "data": bins.background(sample["data"]).tolist(),
                "modifiers": modifiers,
            }
        )
    return result


def _unknown_samples(
    core: ModelCore, bins: PyhfBins, name: str, config: Json
) -> list[Json]:
    counts, room = core.data.counts[bins.channel.bins], [0, roomy(core)]
    title = free_name(core, f"unknown_{name}")
    if bins.are_its_own:
        config[name] = {
            "inits": np.maximum(counts, 0.1).tolist(),
            "bounds": [room] * counts.size,
        }
        modifier = {"name": name, "type": "shapefactor", "data": None}
        return [{"name": title, "data": [1.0] * counts.size, "modifiers": [modifier]}]
    # pyhf cannot tie the events of one bin to one element of a shapefactor.
    samples = []
    for i in np.flatnonzero(counts).tolist() or [0]:
        own, data = f"{name}_{i}", bins.background(np.arange(counts.size) == i)
        samples.append(
            {
                "name": f"{title}_{i}",
                "data": data.tolist(),
                "modifiers": [_normfactor(own)],
            }
        )
        config[own] = {"inits": [max(counts[i], 1.0)], "bounds": [room]}
    return samples


def _signals(
    bins: PyhfBins, signals: Mapping[str, Signal], own: list[Json]
) -> list[Json]:
    samples = []
    total = np.sum([signal.yields(bins) for signal in signals.values()], axis=0)
    for name, signal in signals.items():
        modifiers = _with_histosys(own, partial(signal.yields, bins))
        for modifier in modifiers:
            if modifier["type"] == "shapesys" and len(signals) > 1:
                raise InputError(
                    "pyhf cannot share the signal's shapesys among the drops"
                )
            if modifier["type"] in PER_BIN_MODIFIERS and bins.are_its_own:
                # The errors were relative, and pyhf adds samples in quadrature.
                modifier["data"] = (
                    modifier["data"] * total / len(signals) ** 0.5
                ).tolist()
        modifiers += map(_normfactor, signal.factors)
        samples.append(
            {"name": name, "data": signal.yields(bins).tolist(), "modifiers": modifiers}
        )
    return samples


def plain_workspace(
    core: ModelCore,
    settings: Settings,
    signals: Mapping[str, Signal],
    parameters: Mapping[str, Json],
    poi: str,
    *,
    keep_shape: bool,
) -> Json:
    """With `keep_shape` the empty bins keep the spectrum's shape, for Asimov data."""
    measurement = core.spec["measurements"][0]
    config = {
        entry["name"]: dict(entry) for entry in measurement["config"]["parameters"]
    }
    _start_within_bounds(core, config)
    _apply_ranges(core, settings, config)
    start = core.modifiers.ranges(settings.ranges)[2]
    channels: list[Json] = []
    observations = []
    for channel in core.channels:
        with located(f"{core.label}: channel {channel.name!r}"):
            bins = channel.for_pyhf(core.data, keep_shape=keep_shape)
            samples = _backgrounds(core, bins, channel.entry.samples, config, start)
            if channel.components:
                samples += _signals(
                    bins, signals, channel.entry.detector.get("modifiers", [])
                )
            kinds = {m["type"] for sample in samples for m in sample["modifiers"]}
            if not bins.are_its_own and (lost := kinds & {*PER_BIN_MODIFIERS}):
                raise InputError(f"pyhf cannot carry a {lost.pop()} on unbinned events")
        channels.append({"name": channel.name, "samples": samples})
        observations.append({"name": channel.name, "data": bins.observed.tolist()})
    used = {m["name"] for c in channels for s in c["samples"] for m in s["modifiers"]}
    listed = [
        {**entry, "name": name}
        for name, entry in {**config, **parameters}.items()
        if name in used
    ]
    return {
        "channels": channels,
        "observations": observations,
        "measurements": [
            {"name": measurement["name"], "config": {"poi": poi, "parameters": listed}}
        ],
        "version": "1.0.0",
    }


def _start_within_bounds(core: ModelCore, config: Json) -> None:
    """We move a start into its bounds, or hold it outside them. pyhf refuses both."""
    own = core.modifiers
    low, high = np.where(own.fixed, own.start, [own.low, own.high])
    start = np.clip(own.start, low, high)
    bounds = np.transpose([np.minimum(own.low, start), np.maximum(own.high, start)])
    for name, i in own.indices.items():
        if np.any((own.start[i] < own.low[i]) | (own.start[i] > own.high[i])):
            entry = config.setdefault(name, {})
            entry.update(inits=start[i].tolist(), bounds=bounds[i].tolist())
    for name in own.unknown.keys() & config.keys():
        if "bounds" in config[name]:
            ends = np.transpose(config[name]["bounds"])
            config[name].setdefault("inits", np.clip(1.0, *ends).tolist())


def _apply_ranges(core: ModelCore, settings: Settings, config: Json) -> None:
    """Write the ranges that the user gave to nuisances into the measurement."""
    modifiers = core.modifiers
    for name in settings.ranges.keys() - core.parameters.keys():
        if name.endswith("]"):
            raise InputError(f"{name}: pyhf cannot set one element of a modifier")
        low, high = settings.ranges[name]
        i = modifiers.names.index(name)
        start = min(max(float(modifiers.start[i]), low), high)
        if low == high:
            low = min(low, float(modifiers.low[i]))
            high = max(high, float(modifiers.high[i]))
        fixed = settings.ranges[name][0] == settings.ranges[name][1]
        config.setdefault(name, {}).update(
            inits=[start], bounds=[[low, high]], fixed=fixed
        )
