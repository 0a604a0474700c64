"""Checks of what a schema cannot say: signs, order, lengths and names."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, located, suggest, warn
from ddhalo._types import Json
from ddhalo.physics.interaction import DEFAULTS
from ddhalo.physics.nuclei import isotopes
from ddhalo.readers.histograms import MAX_EVENTS
from ddhalo.workspace.leftovers import drop_stray_entries, drop_stray_settings
from ddhalo.workspace.schema import check_structure, check_version

MAX_BINS = 10_000
#: Beyond this many counts in a channel, rounding would show in the likelihood ratio.
MAX_COUNTS = 1e9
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


def check(spec: Json, label: str) -> None:
    """Raise an `InputError` that names `label` and the first faulty field.

    Leftovers that pyhf ignores are taken out of `spec`, with a warning.
    """
    with located(label):
        check_version(spec)
        check_structure(spec)
        drop_stray_entries(spec, label)
        _check_channels(spec)
        _check_observations(spec)
        sizes = bin_counts(spec)
        unbinned = {o["name"] for o in spec["observations"] if "events" in o}
        entries = detectors(spec)
        _unique((d["channel"] for d in entries), "ddhalo.detectors", "channel")
        for i, detector in enumerate(entries):
            with located(f"ddhalo.detectors[{i}]", "."):
                name = detector["channel"]
                if name not in sizes:
                    raise InputError(f"channel: no {name!r}; {suggest(name, sizes)}")
                _check_detector(detector, sizes[name], name in unbinned, label)
        if lost := sorted(unbinned - {d["channel"] for d in entries}):
            raise InputError(
                f"observations: events of {lost[0]!r} need a detector with edges_keV"
            )
        _check_modifiers(spec)
        _unique((m["name"] for m in spec["measurements"]), "measurements", "name")


def _unique(names: Iterable[str], field: str, what: str) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise InputError(f"{field}: the {what} {name!r} is repeated")


def _length(values: Sequence[object], size: int, field: str, reason: str) -> None:
    if len(values) != size:
        raise InputError(f"{field}: has length {len(values)}, not {size} ({reason})")


def _not_negative(values: Sequence[float], field: str) -> None:
    if bad := np.flatnonzero(np.array(values) < 0).tolist():
        raise InputError(f"{field}[{bad[0]}]: must not be negative: {values[bad[0]]}")


def _not_too_many(values: Sequence[float], field: str) -> None:
    if (total := np.abs(values, dtype=float).sum()) > MAX_COUNTS:
        raise InputError(
            f"{field}: {total:g} counts, above the limit of {MAX_COUNTS:g}"
        )


def _rising(values: Sequence[float], field: str) -> None:
    _not_negative(values, field)
    if bad := np.flatnonzero(np.diff(values) <= 0).tolist():
        before, after = values[bad[0] : bad[0] + 2]
        raise InputError(
            f"{field}: must be sorted and strictly rising, but {after} follows {before}"
        )


def _check_channels(spec: Json) -> None:
    _unique((c["name"] for c in spec["channels"]), "channels", "channel name")
    for i, channel in enumerate(spec["channels"]):
        field, samples = f"channels[{i}].samples", channel["samples"]
        _unique((s["name"] for s in samples), field, "sample name")
        size = len(samples[0]["data"])
        if size > MAX_BINS:
            raise InputError(f"{field}[0].data: more than the limit of {MAX_BINS} bins")
        for j, sample in enumerate(samples):
            _length(sample["data"], size, f"{field}[{j}].data", "like the first sample")
            # A free factor may be in any unit, and then so is the sample.
            if not any(m["type"] in _FREE_FACTORS for m in sample["modifiers"]):
                _not_too_many(sample["data"], f"{field}[{j}].data")
        # Weighted simulation can leave one sample negative, but not their sum.
        deficit = np.sum([s["data"] for s in samples], axis=0) < 0
        for j, sample in enumerate(samples):
            _not_negative(list(deficit * sample["data"]), f"{field}[{j}].data")


def _check_observations(spec: Json) -> None:
    sizes = bin_counts(spec)
    names = [o["name"] for o in spec["observations"]]
    _unique(names, "observations", "channel name")
    for i, observation in enumerate(spec["observations"]):
        field, name = f"observations[{i}]", observation["name"]
        if ("data" in observation) == ("events" in observation):
            raise InputError(
                f"{field}: needs either data (counts) or events (energies)"
            )
        if "data" in observation:
            reason = "one for each bin of the samples"
            _length(observation["data"], sizes[name], f"{field}.data", reason)
            _not_negative(observation["data"], f"{field}.data")
            _not_too_many(observation["data"], f"{field}.data")
        elif len(observation["events"]) > MAX_EVENTS:
            raise InputError(f"{field}.events: more than the limit of {MAX_EVENTS:,}")
    if missing := [name for name in sizes if name not in names]:
        raise InputError(f"observations: none for the channel {missing[0]!r}")


def _check_detector(detector: Json, size: int, unbinned: bool, label: str) -> None:
    with located("target"):
        elements = {nucleus.element for nucleus in isotopes(detector["target"])}
    edges = detector.get("edges_keV")
    if edges is not None:
        _rising(edges, "edges_keV")
        _length(edges, size + 1, "edges_keV", "one more than the samples have bins")

    responses = {"response": detector["response"]}
    if detector["response"]["type"] == "per_element":
        given = detector["response"]["elements"]
        if set(given) != elements:
            wanted = ", ".join(sorted(elements))
            raise InputError(f"response.elements: needs one entry for each of {wanted}")
        responses = {f"response.elements.{key}": value for key, value in given.items()}
    for field, response in responses.items():
        if response["type"] == "gaussian" and edges is None:
            raise InputError("edges_keV: required with a gaussian response")
        with located(field, "."):
            if response["type"] == "gaussian":
                place = f"{label}: channel {detector['channel']!r}"
                _check_gaussian(response, detector["edges_keV"], place)
            elif unbinned:
                raise InputError(
                    f"type: {response['type']} needs binned data, not events"
                )
            elif response["type"] == "tabulated":
                _check_tabulated(response, size)
            else:
                _check_xenon_tpc(response, size)


def _check_table(table: Json, field: str) -> None:
    _rising(table["energy_keV"], f"{field}.energy_keV")
    _length(
        table["value"], len(table["energy_keV"]), f"{field}.value", "like energy_keV"
    )
    _not_negative(table["value"], f"{field}.value")


def _check_fraction(largest: float, field: str) -> None:
    if not 0 <= largest <= 1 + 1e-6:
        hint = "; is it in percent?" if largest > 1 else ""
        raise InputError(
            f"{field}: must be a fraction from 0 to 1, not {largest:g}{hint}"
        )


def _check_gaussian(response: Json, edges: list[float], place: str) -> None:
    for key in ("efficiency", "detected_efficiency"):
        entry = response.get(key, 1.0)
        if not isinstance(entry, dict):
            _check_fraction(entry, key)
            continue
        _check_table(entry, key)
        _check_fraction(max(entry["value"]), f"{key}.value")
        if entry["energy_keV"][0] >= edges[-1] or entry["energy_keV"][-1] <= edges[0]:
            warn(f"{place}: the {key} table lies outside the window; check its unit")
    sigma = response["sigma_keV"]
    if isinstance(sigma, dict):
        _check_table(sigma, "sigma_keV")
        energy, value = sigma["energy_keV"], sigma["value"]
        if energy[0] > edges[0] or energy[-1] < edges[-1] or min(value[1:]) <= 0:
            raise InputError("sigma_keV: must be positive all through the window")
        if energy[0] > max(edges[0] - 3 * np.interp(edges[0], energy, value), 0):
            warn(
                f"{place}: the sigma_keV table starts at {energy[0]} keV, so no recoil "
                "below that fluctuates into the window"
            )


def _check_tabulated(response: Json, size: int) -> None:
    energy, rows = response["energy_keV"], response["acceptance"]
    _rising(energy, "energy_keV")
    _length(rows, size, "acceptance", "one row for each bin of the samples")
    for i, row in enumerate(rows):
        _length(row, len(energy), f"acceptance[{i}]", "like energy_keV")
        _not_negative(row, f"acceptance[{i}]")
    # Rows that were rounded one by one can add up to a little more than 1.
    total = np.sum(rows, axis=0).max()
    _check_fraction(total if total > 1.01 else 1, "acceptance, summed over the bins")


def _check_xenon_tpc(response: Json, size: int) -> None:
    edges = response["s1_edges_phe"]
    _rising(edges, "s1_edges_phe")
    _length(edges, size + 1, "s1_edges_phe", "one more than the samples have bins")
    if edges[-1] > 1000 or size > 500:
        raise InputError("s1_edges_phe: beyond the limit of 1000 phe or 500 bins")
    _rising(response["band_recoil_keV"], "band_recoil_keV")
    for key in ("s1_mean_phe", "electrons_per_keV"):
        _check_table(response[key], key)


def _check_modifiers(spec: Json) -> None:
    earlier: dict[str, list[Use]] = {}
    for use in modifier_uses(spec):
        name, kind, data = (use.modifier[key] for key in ("name", "type", "data"))
        with located(use.field, "."):
            if name in dict(DEFAULTS):
                raise InputError(f"name: {name!r} is a dark-matter parameter")
            if kind == "shapefactor" and use.sample is None:
                raise InputError(
                    "type: a shapefactor would free the signal in each bin"
                )
            if kind == "histosys":
                for key in ("lo_data", "hi_data"):
                    _length(data[key], use.n_bins, f"data.{key}", "one for each bin")
            elif kind in ("shapesys", "staterror"):
                _length(data, use.n_bins, "data", "one for each bin")
                _not_negative(data, "data")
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
    uses = {use.modifier["name"]: use for use in modifier_uses(spec)}
    drop_stray_settings(config, list(uses), label)
    with located(f"{label}: measurements[0].config", "."):
        settings = {entry["name"]: entry for entry in config["parameters"]}
        _unique((entry["name"] for entry in config["parameters"]), "parameters", "name")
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
            _length(entry[key], size, key, f"for this {kind}")
    for i, (low, high) in enumerate(entry.get("bounds", [])):
        if low > high:
            raise InputError(f"bounds[{i}]: {low} is above {high}")
        starts = entry.get("inits", [])[i : i + 1]
        if starts and not low <= starts[0] <= high:
            raise InputError(f"inits[{i}]: {starts[0]} is outside its bounds")
