"""Checks of what a schema cannot say: signs, order, lengths and names."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, located, suggest
from ddhalo._types import Json
from ddhalo.physics.parameters import PARAMETERS, parameter
from ddhalo.workspace.leftovers import drop_stray_entries, drop_stray_settings
from ddhalo.workspace.responses import check_detector, responses_of
from ddhalo.workspace.schema import check_structure, check_version, settle_version
from ddhalo.workspace.values import (
    require_length,
    require_not_negative,
    require_not_too_many,
    require_unique,
)
from ddhalo.workspace.variations import names_of

MAX_BINS = 10_000
_FREE_FACTORS = ("normfactor", "shapefactor")
PER_BIN_MODIFIERS = ("shapefactor", "shapesys", "staterror")


class Use(NamedTuple):
    """One modifier on one sample. The sample is None for a detector's signal."""

    field: str
    modifier: Json
    channel: str
    sample: Json | None
    n_bins: int


def detectors(spec: Json) -> list[Json]:
    return list(spec.get("ddhalo", {}).get("detectors", []))


def references(entries: Sequence[Json]) -> tuple[str, ...]:
    return tuple(sorted({own["reference"] for own in entries if "reference" in own}))


def has_stand_in(detector: Json) -> bool:
    return any(note.startswith("Stand-in") for note in detector.get("notes", []))


def bin_counts(spec: Json) -> dict[str, int]:
    return {c["name"]: len(c["samples"][0]["data"]) for c in spec["channels"]}


def modifier_uses(spec: Json) -> Iterator[Use]:
    sizes = bin_counts(spec)
    for i, channel in enumerate(spec["channels"]):
        name = channel["name"]
        for j, sample in enumerate(channel["samples"]):
            for k, modifier in enumerate(sample["modifiers"]):
                field = f"channels[{i}].samples[{j}].modifiers[{k}]"
                yield Use(field, modifier, name, sample, sizes[name])
    for i, detector in enumerate(detectors(spec)):
        name = detector["channel"]
        for k, modifier in enumerate(detector.get("modifiers", [])):
            field = f"ddhalo.detectors[{i}].modifiers[{k}]"
            yield Use(field, modifier, name, None, sizes[name])


def variation_uses(spec: Json) -> Iterator[Use]:
    """Each variation, as the normsys whose parameter and constraint it has."""
    for i, detector in enumerate(detectors(spec)):
        for k, variation in enumerate(detector.get("variations", [])):
            field = f"ddhalo.detectors[{i}].variations[{k}]"
            for name in names_of(variation):
                modifier = {"name": name, "type": "normsys", "data": {"hi": 1, "lo": 1}}
                yield Use(field, modifier, detector["channel"], variation, 1)


def check(spec: Json, label: str, observed: Json) -> None:
    """Raise an `InputError` that names `label` and the first faulty field.

    Leftovers that pyhf ignores are taken out of `spec`, with a warning. `observed`
    has the schema of each key that may hold an observation's data.
    """
    with located(label):
        check_version(spec)
        check_structure(spec, observed)
        settle_version(spec)
        drop_stray_entries(spec, label)
        _check_channels(spec)
        _check_observations(spec)
        samples = {own["name"]: own["samples"] for own in spec["channels"]}
        entries = detectors(spec)
        require_unique((d["channel"] for d in entries), "ddhalo.detectors", "channel")
        for i, detector in enumerate(entries):
            with located(f"ddhalo.detectors[{i}]", "."):
                name = detector["channel"]
                if name not in samples:
                    raise InputError(f"channel: no {name!r}; {suggest(name, samples)}")
                check_detector(detector, samples[name], label)
        _check_modifiers(spec)
        require_unique(
            (m["name"] for m in spec["measurements"]), "measurements", "name"
        )


def _check_channels(spec: Json) -> None:
    require_unique((c["name"] for c in spec["channels"]), "channels", "channel name")
    with_templates = set()
    for i, detector in enumerate(detectors(spec)):
        with located(f"ddhalo.detectors[{i}]", "."):
            if all("templates" in own for own in responses_of(detector).values()):
                with_templates.add(detector["channel"])
    for i, channel in enumerate(spec["channels"]):
        field, samples = f"channels[{i}].samples", channel["samples"]
        require_unique((s["name"] for s in samples), field, "sample name")
        size = len(samples[0]["data"])
        if size > MAX_BINS and channel["name"] not in with_templates:
            raise InputError(
                f"{field}[0].data: more than the limit of {MAX_BINS} bins, which only "
                "a channel with templates may pass"
            )
        for j, sample in enumerate(samples):
            require_length(
                sample["data"], size, f"{field}[{j}].data", "like the first sample"
            )
            # A free factor may be in any unit, and then so is the sample.
            if not any(m["type"] in _FREE_FACTORS for m in sample["modifiers"]):
                require_not_too_many(sample["data"], f"{field}[{j}].data")
        # Weighted simulation can leave one sample negative, but not their sum.
        deficit = np.sum([s["data"] for s in samples], axis=0) < 0
        for j, sample in enumerate(samples):
            require_not_negative(list(deficit * sample["data"]), f"{field}[{j}].data")


def _check_observations(spec: Json) -> None:
    sizes = bin_counts(spec)
    names = [o["name"] for o in spec["observations"]]
    require_unique(names, "observations", "channel name")
    if missing := [name for name in sizes if name not in names]:
        raise InputError(f"observations: none for the channel {missing[0]!r}")


def _check_modifiers(spec: Json) -> None:
    earlier: dict[str, list[Use]] = {}
    for use in (*modifier_uses(spec), *variation_uses(spec)):
        name, kind, data = (use.modifier[key] for key in ("name", "type", "data"))
        with located(use.field, "."):
            if parameter(name) in PARAMETERS:
                raise InputError(f"name: {name!r} is a dark-matter parameter")
            if kind == "shapefactor" and use.sample is None:
                raise InputError(
                    "type: a shapefactor would free the signal in each bin"
                )
            is_by_bin = kind in PER_BIN_MODIFIERS or (
                kind == "histosys" and use.sample is None
            )
            if is_by_bin and use.n_bins > MAX_BINS:
                raise InputError(f"type: the limit for this {kind} is {MAX_BINS} cells")
            if kind == "histosys":
                for key in ("lo_data", "hi_data"):
                    require_length(
                        data[key], use.n_bins, f"data.{key}", "one for each bin"
                    )
            elif kind in ("shapesys", "staterror"):
                require_length(data, use.n_bins, "data", "one for each bin")
                require_not_negative(data, "data")
            for other in earlier.setdefault(name, []):
                if reason := _clash(use, other):
                    raise InputError(
                        f"name: the modifier {name!r} {reason} (see {other.field})"
                    )
        earlier[name].append(use)


def _clash(use: Use, other: Use) -> str:
    """Why two modifiers of one name cannot be one parameter, if they cannot."""
    kinds = {use.modifier["type"], other.modifier["type"]}
    if kinds == {"normsys", "histosys"}:
        return ""
    if len(kinds) > 1:
        return f"is both a {' and a '.join(sorted(kinds))}"
    if use.channel == other.channel and use.sample is other.sample:
        return "is repeated"
    if kinds == {"shapesys"}:
        return "is repeated, and a shapesys cannot be shared"
    if kinds == {"shapefactor"} and use.n_bins != other.n_bins:
        return "is shared by channels with different numbers of bins"
    if kinds == {"staterror"} and (use.sample is None) != (other.sample is None):
        return "is shared by signal and background, which a staterror cannot be"
    return ""


def check_parameters(spec: Json, label: str) -> None:
    """Check the measurement's settings against the modifiers of a whole workspace."""
    config = spec["measurements"][0]["config"]
    uses = {
        use.modifier["name"]: use
        for use in (*variation_uses(spec), *modifier_uses(spec))
    }
    drop_stray_settings(config, list(uses), label)
    with located(f"{label}: measurements[0].config", "."):
        settings = {entry["name"]: entry for entry in config["parameters"]}
        require_unique(
            (entry["name"] for entry in config["parameters"]), "parameters", "name"
        )
        lumi = ("auxdata", "sigmas", "bounds", "inits")
        if "lumi" in uses and not all(key in settings.get("lumi", {}) for key in lumi):
            raise InputError(f"parameters: lumi needs an entry with {', '.join(lumi)}")
        for i, (name, entry) in enumerate(settings.items()):
            with located(f"parameters[{i}]", "."):
                if name in uses:
                    _check_parameter(entry, uses[name])


def _check_parameter(entry: Json, use: Use) -> None:
    kind = use.modifier["type"]
    if 0 in entry.get("sigmas", []):
        raise InputError("sigmas: must be positive; to hold a parameter, set fixed")
    for key in ("inits", "bounds", "auxdata", "sigmas", "factors"):
        # A staterror may span several channels; pyhf checks its length.
        if key in entry and kind != "staterror":
            size = use.n_bins if kind in PER_BIN_MODIFIERS else 1
            require_length(entry[key], size, key, f"for this {kind}")
    for i, (low, high) in enumerate(entry.get("bounds", [])):
        if low > high:
            raise InputError(f"bounds[{i}]: {low} is above {high}")
        starts = entry.get("inits", [])[i : i + 1]
        if starts and not low <= starts[0] <= high:
            raise InputError(f"inits[{i}]: {starts[0]} is outside its bounds")
