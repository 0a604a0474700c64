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
    bin_counts,
    check_parameters,
    detectors,
    modifier_uses,
)
from ddhalo.workspace.schema import FORMAT_VERSION

WAY_OUT = "Rename them with `ddhalo combine --prefix channels` or `--prefix all`"


class NamedSpec(NamedTuple):
    """A workspace, the name of its experiment by default, and its name in messages."""

    spec: Json
    name: str
    label: str
    files: tuple[Path, ...] = ()  # all that it was read from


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


def _named(spec: Json) -> list[Json]:
    """The entries that name a nuisance: modifiers and variations."""
    variations = (
        v for detector in detectors(spec) for v in detector.get("variations", [])
    )
    return [*(use.modifier for use in modifier_uses(spec)), *variations]


def renamed(
    spec: Json, channels: Mapping[str, str], modifiers: Mapping[str, str]
) -> Json:
    spec = copy.deepcopy(spec)
    uses = _named(spec)
    for what, wanted, known in (
        ("channel", channels, set(bin_counts(spec))),
        ("modifier", modifiers, {modifier["name"] for modifier in uses}),
    ):
        for name in wanted:
            if name not in known:
                raise InputError(f"no {what} {name!r}; {suggest(name, sorted(known))}")
    config = spec["measurements"][0]["config"]
    for entry in (*spec["channels"], *spec["observations"]):
        entry["name"] = channels.get(entry["name"], entry["name"])
    for entry in detectors(spec):
        entry["channel"] = channels.get(entry["channel"], entry["channel"])
    for entry in (*uses, *config["parameters"]):
        entry["name"] = modifiers.get(entry["name"], entry["name"])
    config["poi"] = modifiers.get(config["poi"], config["poi"])
    return spec


def prefixed(parts: Sequence[NamedSpec], what: str) -> list[NamedSpec]:
    """Make the names of each part's channels, or of all it has, its own."""
    if what not in ("channels", "all"):
        raise InputError(f"prefix: must be channels or all, not {what!r}")
    names, result = [part.name for part in parts], []
    for i, (spec, name, label, files) in enumerate(parts):
        if names.count(name) > 1:
            name = f"{name}{i + 1}"
        # pyhf allows no other name for the luminosity.
        own = {entry["name"] for entry in _named(spec)} - {"lumi"}
        channels, modifiers = (
            {old: f"{name}_{old}" for old in olds}
            for olds in (bin_counts(spec), own if what == "all" else ())
        )
        spec = renamed(spec, channels, modifiers)
        if what == "all" and len(parts) > 1:
            _own_luminosity(spec, f"{name}_lumi", label)
        result.append(NamedSpec(spec, name, label, files))
    return result


def _own_luminosity(spec: Json, name: str, label: str) -> None:
    """pyhf has one luminosity L. Make it a systematic α = (L − 1)/σ of this name."""
    uses = [use for use in modifier_uses(spec) if use.modifier["type"] == "lumi"]
    if not uses:
        return
    check_parameters(spec, label)
    entries = spec["measurements"][0]["config"]["parameters"]
    entry = next(entry for entry in entries if entry["name"] == "lumi")
    entry["name"], sigma = name, entry.pop("sigmas")[0]
    for key in ("auxdata", "inits", "bounds"):
        entry[key] = ((np.array(entry[key]) - 1) / sigma).tolist()
    shifted = {
        (use.channel, id(use.sample))
        for use in modifier_uses(spec)
        if use.modifier["type"] == "histosys"
    }
    for use in uses:
        nominal = np.array(use.sample["data"] if use.sample else [1.0] * use.n_bins)
        up, down = (((1 + sign * sigma) * nominal).tolist() for sign in (1, -1))
        use.modifier.update(
            name=name, type="histosys", data={"hi_data": up, "lo_data": down}
        )
        if (use.channel, id(use.sample)) in shifted:  # it must multiply the shifts too
            use.modifier.update(type="normsys", data={"hi": 1 + sigma, "lo": 1 - sigma})
    if any(use.modifier["type"] == "normsys" for use in uses):
        warn(f"{label}: beside a histosys, {name} is a normsys, and not quite linear")


def combined(parts: Sequence[NamedSpec]) -> Json:
    """Concatenate the channels. Modifiers of one name become one parameter."""
    channels: dict[str, str] = {}
    settings: dict[str, tuple[Json, str]] = {}
    specs = [copy.deepcopy(part.spec) for part in parts]
    experiments = {d.get("experiment") for spec in specs for d in detectors(spec)}
    used = [{entry["name"] for entry in _named(spec)} for spec in specs]
    poi = ""
    for spec, own, (_, name, label, _) in zip(specs, used, parts, strict=True):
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


def requenched(spec: Json, factors: Json) -> Json:
    """A copy in which every quenching of these elements has the given value."""
    spec, unused = copy.deepcopy(spec), set(factors)
    for detector in detectors(spec):
        response = detector["response"]
        elements = {nucleus.element for nucleus in isotopes(detector["target"])}
        own = response.get("elements", dict.fromkeys(elements, response))
        for element in (e for e in factors if "quenching" in own.get(e, {})):
            if own[element] is response and len(elements) > 1:
                raise InputError(
                    f"quenching: {detector['channel']!r} has one for all its elements; "
                    "give it a per_element response"
                )
            if "variations" in detector:
                raise InputError(
                    f"quenching: the variations of {detector['channel']!r} would no "
                    "longer fit it; change them with a patch"
                )
            own[element]["quenching"] = factors[element]
            unused.discard(element)
    if unused:
        raise InputError(f"quenching: no response has one for {min(unused)!r}")
    return spec
