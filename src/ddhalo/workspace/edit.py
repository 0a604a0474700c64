"""Choosing a measurement, renaming and combining."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing, suggest, warn
from ddhalo._types import Json
from ddhalo.physics.nuclei import isotopes
from ddhalo.workspace.checks import (
    MAX_BINS,
    bin_counts,
    check_parameters,
    detectors,
    modifier_uses,
    variation_uses,
)
from ddhalo.workspace.schema import FORMAT_VERSION
from ddhalo.workspace.variations import moved_samples, names_of

WAY_OUT = "Rename them with `ddhalo combine --prefix channels` or `--prefix all`"
_NOT_LINEAR = (
    "beside a histosys, a variation or amplitudes, {}_lumi is a normsys, and not "
    "quite linear beyond one standard deviation"
)


class NamedSpec(NamedTuple):
    """A workspace, the name of its experiment by default, and its name in messages."""

    spec: Json
    name: str
    label: str
    files: tuple[Path, ...] = ()  # all that it was read from
    #: If it was combined from several files: a number for that of each channel.
    origins: Mapping[str, int] = {}
    warnings: tuple[str, ...] = ()  # that were given of it, and that results keep

    def with_renamed(self, spec: Json, channels: Mapping[str, str]) -> "NamedSpec":
        origins = {channels.get(name, name): i for name, i in self.origins.items()}
        return self._replace(spec=spec, origins=origins)


def keep_measurement(spec: Json, name: str | None, label: str) -> bool:
    """Drop all measurements but one. Return whether it is the one asked for."""
    names = [measurement["name"] for measurement in spec["measurements"]]
    if name in names:
        spec["measurements"] = [spec["measurements"][names.index(name)]]
    elif len(names) > 1:
        if name is not None:
            raise InputError(
                f"{label}: measurements: no {name!r}; {suggest(name, names)}"
            )
        warn(
            f"{label}: using the first of the measurements {listing(names)}; "
            "--measurement picks another"
        )
        del spec["measurements"][1:]
    return name in names


def _names(spec: Json) -> set[str]:
    """Those of the nuisances: modifiers and variations."""
    return {u.modifier["name"] for u in (*modifier_uses(spec), *variation_uses(spec))}


def renamed(
    spec: Json, channels: Mapping[str, str], modifiers: Mapping[str, str]
) -> Json:
    spec = copy.deepcopy(spec)
    uses = [use.modifier for use in modifier_uses(spec)]
    for what, wanted, known in (
        ("channel", channels, set(bin_counts(spec))),
        ("modifier", modifiers, _names(spec)),
    ):
        for name in wanted:
            if name not in known:
                raise InputError(f"no {what} {name!r}; {suggest(name, sorted(known))}")
    config = spec["measurements"][0]["config"]
    for entry in (*spec["channels"], *spec["observations"]):
        entry["name"] = channels.get(entry["name"], entry["name"])
    for entry in detectors(spec):
        entry["channel"] = channels.get(entry["channel"], entry["channel"])
        for variation in entry.get("variations", []):
            names = [modifiers.get(name, name) for name in names_of(variation)]
            variation["name"] = (
                names[0] if isinstance(variation["name"], str) else names
            )
    for entry in (*uses, *config["parameters"]):
        entry["name"] = modifiers.get(entry["name"], entry["name"])
    config["poi"] = modifiers.get(config["poi"], config["poi"])
    return spec


def prefixed(parts: Sequence[NamedSpec], what: str) -> list[NamedSpec]:
    """Make the names of each part's channels, or of all it has, its own."""
    if what not in ("channels", "all"):
        raise InputError(f"prefix: must be channels or all, not {what!r}")
    names, result = [part.name for part in parts], []
    for i, part in enumerate(parts):
        spec, name, label = part[:3]
        if names.count(name) > 1:
            name = f"{name}{i + 1}"
        # pyhf allows no other name for the luminosity.
        own = _names(spec) - {"lumi"}
        channels, modifiers = (
            {old: f"{name}_{old}" for old in olds}
            for olds in (bin_counts(spec), own if what == "all" else ())
        )
        spec = renamed(spec, channels, modifiers)
        if (
            what == "all"
            and len(parts) > 1
            and not _own_luminosity(spec, f"{name}_lumi", label)
        ):
            message = _NOT_LINEAR.format(name)
            warn(f"{label}: {message}")
            part = part._replace(warnings=(*part.warnings, message))
        result.append(part.with_renamed(spec, channels)._replace(name=name))
    return result


def _own_luminosity(spec: Json, name: str, label: str) -> bool:
    """pyhf has one luminosity L. Make it a systematic α = (L − L₀)/σ of this name.

    A histosys is linear, so it is exact with L₀ = 1. But it cannot multiply another
    histosys, an amplitude or a sample that a variation moves. Those get a fixed factor,
    the measured L₀, and a normsys. Returns whether it is exact.
    """
    uses = [use for use in modifier_uses(spec) if use.modifier["type"] == "lumi"]
    if not uses:
        return True
    check_parameters(spec, label)
    owners = [s for channel in spec["channels"] for s in channel["samples"]]
    owners = [o for o in owners + detectors(spec) if _has(o, "lumi")]
    moved = {(d["channel"], name) for d in detectors(spec) for name in moved_samples(d)}
    is_bent = [
        _has(owner, "histosys")
        or "modulation" in owner
        or (use.channel, owner.get("name")) in moved
        or (use.sample is None and use.n_bins > MAX_BINS)
        for use, owner in zip(uses, owners, strict=True)
    ]
    is_linear = not any(is_bent)
    entries = spec["measurements"][0]["config"]["parameters"]
    entry = next(entry for entry in entries if entry["name"] == "lumi")
    entry["name"], sigma = name, entry.pop("sigmas")[0]
    origin = 1 if is_linear else entry["auxdata"][0]
    if not is_linear and sigma >= origin:
        raise InputError(f"{label}: lumi: its error is too large to give it a prefix")
    for key in ("auxdata", "inits", "bounds"):
        entry[key] = ((np.array(entry[key]) - origin) / sigma).tolist()
    up, down = 1 + sigma / origin, 1 - sigma / origin
    for use, owner, bends in zip(uses, owners, is_bent, strict=True):
        if bends:
            use.modifier.update(name=name, type="normsys", data={"hi": up, "lo": down})
        else:
            nominal = np.array(owner.get("data", [1.0] * use.n_bins))
            data = {"hi_data": up * nominal, "lo_data": down * nominal}
            data = {key: values.tolist() for key, values in data.items()}
            use.modifier.update(name=name, type="histosys", data=data)
        if origin != 1:
            factor = {"name": f"{name}_measured", "type": "normfactor", "data": None}
            owner["modifiers"].append(factor)
    if origin != 1:
        held = {"inits": [origin], "bounds": [[0, 2 * origin]], "fixed": True}
        entries.append({"name": f"{name}_measured", **held})
    return is_linear


def _has(owner: Json, kind: str) -> bool:
    return any(modifier["type"] == kind for modifier in owner.get("modifiers", []))


def combined(parts: Sequence[NamedSpec]) -> Json:
    """Concatenate the channels. Modifiers of one name become one parameter."""
    channels: dict[str, str] = {}
    settings: dict[str, tuple[Json, str]] = {}
    specs = [copy.deepcopy(part.spec) for part in parts]
    experiments = {d.get("experiment") for spec in specs for d in detectors(spec)}
    used = list(map(_names, specs))
    poi = ""
    for spec, own, (_, name, label, *_) in zip(specs, used, parts, strict=True):
        for channel in bin_counts(spec):
            if channel in channels:
                raise InputError(
                    f"{label}: channels: the name {channel!r} is repeated: "
                    f"{channels[channel]} has it too. {WAY_OUT}"
                )
            channels[channel] = label
        if name in experiments:  # such as two folders' workspace.json
            name = f"{name}/{spec['channels'][0]['name']}"
        experiments.add(name)
        for detector in detectors(spec):
            detector.setdefault("experiment", name)

        config = spec["measurements"][0]["config"]
        poi = poi or (config["poi"] if config["poi"] in own else "")
        for entry in config["parameters"]:
            if entry["name"] in {"lumi", config["poi"]} - own:
                continue
            merged, origin = settings.setdefault(entry["name"], (entry, label))
            for key, value in entry.items():
                if merged.setdefault(key, value) != value:
                    raise InputError(
                        f"{label}: measurements: the {key} of {entry['name']!r} differ "
                        f"from those in {origin}. {WAY_OUT}"
                    )
    config = {"poi": poi, "parameters": [entry for entry, _ in settings.values()]}
    return {
        "version": "1.0.0",
        "channels": [c for spec in specs for c in spec["channels"]],
        "observations": [o for spec in specs for o in spec["observations"]],
        "measurements": [{"name": "combined", "config": config}],
        "ddhalo": {
            "version": FORMAT_VERSION,
            "detectors": [d for spec in specs for d in detectors(spec)],
        },
    }


def origins(parts: Sequence[NamedSpec]) -> dict[str, int]:
    """Channels that came from one file get one number."""
    numbers: dict[tuple[int, int], int] = {}
    return {
        name: numbers.setdefault((i, part.origins.get(name, 0)), len(numbers))
        for i, part in enumerate(parts)
        for name in bin_counts(part.spec)
    }


def requenched(spec: Json, factors: Json) -> Json:
    """A copy in which every quenching of these elements has the given value."""
    spec, unused = copy.deepcopy(spec), set(factors)
    for detector in detectors(spec):
        response = detector.get("response", {})
        elements = {nucleus.element for nucleus in isotopes(detector["target"])}
        own = response.get("elements", dict.fromkeys(elements, response))
        for element in (e for e in factors if "quenching" in own.get(e, {})):
            if own[element] is response and len(elements) > 1:
                raise InputError(
                    f"quenching: {detector['channel']!r} has one for all its elements; "
                    "give it a per_element response"
                )
            if any("responses" in v for v in detector.get("variations", [])):
                raise InputError(
                    f"quenching: the variations of {detector['channel']!r} would no "
                    "longer fit it; change them with a patch"
                )
            own[element]["quenching"] = factors[element]
            unused.discard(element)
    if unused:
        raise InputError(f"quenching: no response has one for {min(unused)!r}")
    return spec
