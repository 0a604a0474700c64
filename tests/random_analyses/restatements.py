"""Other ways to write the same likelihood. Each changes a list of files in place."""

import copy

import numpy as np
from builders import modifier, spec

import ddhalo

PER_BIN = ("staterror", "shapesys", "shapefactor")


def detectors(files):
    return [(file, own) for file in files for own in file["ddhalo"]["detectors"]]


def samples(file):
    return [sample for channel in file["channels"] for sample in channel["samples"]]


def settings(file):
    return file["measurements"][0]["config"]["parameters"]


def named(entries, name):
    return next(entry for entry in entries if entry["name"] == name)


def nuisances(file):
    """The modifiers and variations."""
    owners = [*samples(file), *file["ddhalo"]["detectors"]]
    return [x for o in owners for x in (*o["modifiers"], *o.get("variations", []))]


def plain_responses(detector):
    whole = [detector[key] for key in ("response", "electronic") if key in detector]
    for variation in detector.get("variations", []):
        whole += variation.get("responses", []) + variation.get("electronic", [])
    return [own for r in whole for own in r.get("elements", {"": r}).values()]


def moved_samples(detector):
    return [v["samples"] for v in detector.get("variations", []) if "samples" in v]


def _map_bins(channel, observed, detector, change):
    """Change every list that has a value for each bin."""
    for entry in (observed, *channel["samples"]):
        if "data" in entry:
            entry["data"] = change(entry["data"])
    for owner in (*channel["samples"], detector):
        for own in owner["modifiers"]:
            if own["type"] == "histosys":
                own["data"] = {key: change(data) for key, data in own["data"].items()}
            elif own["type"] in PER_BIN:
                own["data"] = own["data"] and change(own["data"])
    for moved in moved_samples(detector):
        moved.update({name: list(map(change, rows)) for name, rows in moved.items()})


def with_axes(files, _, __):
    """The bins of a tabulated response become the cells of one axis."""
    for _, detector in detectors(files):
        responses = plain_responses(detector)
        if "electronic" not in detector and all("acceptance" in r for r in responses):
            detector["axes"] = [{"name": "energy", "edges": detector.pop("edges_keV")}]
            for response in responses:
                response["templates"] = np.transpose(
                    response.pop("acceptance")
                ).tolist()


def axes_permuted(files, dice, _):
    for file, detector in detectors(files):
        shape = [len(axis["edges"]) - 1 for axis in detector.get("axes", [])]
        if len(shape) < 2:
            continue
        order = np.roll(range(len(shape)), dice.pick(1, -1))
        cells = np.arange(np.prod(shape)).reshape(shape).transpose(order).ravel()
        detector["axes"] = [detector["axes"][i] for i in order]
        channel, observed = (
            named(file[key], detector["channel"])
            for key in ("channels", "observations")
        )
        _map_bins(
            channel, observed, detector, lambda x, own=cells: np.take(x, own).tolist()
        )
        if "events" in observed:
            observed["events"] = [[row[i] for i in order] for row in observed["events"]]
        for response in plain_responses(detector):
            response["templates"] = np.transpose(
                response["templates"], [0, *order + 1]
            ).tolist()


def renamed(files, dice, _):
    """Names decide the order of channels and parameters, in pyhf and here."""
    new = {"lumi": "lumi"}

    def new_name(old):
        if isinstance(old, list):
            return list(map(new_name, old))
        return new.setdefault(old, dice.pick(*"abmxyz") + f"{len(new)}_{old}")

    def rename(entry, key):
        entry[key] = new_name(entry[key])

    for file in files:
        entries = [*file["channels"], *file["observations"], *samples(file)]
        for entry in {
            id(x): x for x in entries + nuisances(file) + settings(file)
        }.values():
            rename(entry, "name")
        for detector in file["ddhalo"]["detectors"]:
            rename(detector, "channel")
            rename(detector, "experiment")
            for moved in moved_samples(detector):
                moved.update({new_name(old): moved.pop(old) for old in list(moved)})


def reordered(files, dice, _):
    shuffle = dice.rng.shuffle
    shuffle(files)
    for file in files:
        for entries in (file["channels"], file["observations"], settings(file)):
            shuffle(entries)
        shuffle(file["ddhalo"]["detectors"])
        for channel in file["channels"]:
            shuffle(channel["samples"])
        for sample in samples(file):
            shuffle(sample["modifiers"])


def split_in_energy(files, dice, _):
    """A channel is cut between two of its bins.

    Recoils count only within 4σ of a window, so each half must be wider than that.
    """
    for file, detector in detectors(files):
        if not (edges := detector.get("edges_keV")):
            continue
        cut = int(dice.rng.integers(1, len(edges)))
        room = min(edges[cut] - edges[0], edges[-1] - edges[cut])
        bounded = any("_free" in entry["name"] for entry in settings(file))
        if bounded or "modulation" in detector:
            continue
        if all(room > 4 * _widest(r, edges[-1]) for r in plain_responses(detector)):
            halves = slice(0, cut), slice(cut, len(edges) - 1)
            return _replace(file, detector, _some_bins, halves)
    return None


def _widest(response, energy):
    """A bound on the resolution up to this detected energy."""
    sigma = response.get("sigma_keV", 0.0 if "acceptance" in response else np.inf)
    if not isinstance(sigma, dict):
        return sigma
    if "value" in sigma:
        return 2 * sigma["value"][0]
    return sigma["constant"] + sigma["sqrt"] * energy**0.5 + sigma["linear"] * energy


def split_in_time(files, _, __):
    """A channel's exposure is halved, and its events are dealt out."""
    for file, detector in detectors(files):
        owners = (*named(file["channels"], detector["channel"])["samples"], detector)
        kinds = {own["type"] for owner in owners for own in owner["modifiers"]}
        if "modulation" not in detector and kinds.isdisjoint(PER_BIN):
            return _replace(file, detector, _half_the_time, (0, 1))
    return None


def _replace(file, detector, change, parts):
    name = detector["channel"]
    lists = file["channels"], file["observations"], file["ddhalo"]["detectors"]
    whole = named(lists[0], name), named(lists[1], name), detector
    for entries, entry in zip(lists, whole, strict=True):
        entries.remove(entry)
    for i, part in enumerate(parts):
        own = copy.deepcopy(whole)
        own[0]["name"] = own[1]["name"] = own[2]["channel"] = f"{name}_{i}"
        change(*own, part)
        for entries, entry in zip(lists, own, strict=True):
            entries.append(entry)


def _half_the_time(channel, observed, detector, half):
    detector["exposure_kg_day"] /= 2
    if "events" in observed:
        observed["events"] = observed["events"][half::2]
    else:
        observed["data"] = [(n + half) // 2 for n in observed["data"]]
    for moved in moved_samples(detector):
        moved.update(
            {name: np.divide(rows, 2).tolist() for name, rows in moved.items()}
        )
    for sample in channel["samples"]:
        shifts = [m["data"] for m in sample["modifiers"] if m["type"] == "histosys"]
        for owner in (sample, *shifts):
            for key in owner.keys() & {"data", "hi_data", "lo_data"}:
                owner[key] = [x / 2 for x in owner[key]]


def _some_bins(channel, observed, detector, bins):
    edges = detector["edges_keV"] = detector["edges_keV"][bins.start : bins.stop + 1]
    if "events" in observed:
        observed["events"] = [
            e for e in observed["events"] if edges[0] <= e < edges[-1]
        ]
    _map_bins(channel, observed, detector, lambda values: values[bins])
    for owner in (*channel["samples"], detector):
        for own in owner["modifiers"]:
            own["name"] += f"_{channel['name']}" * (own["type"] in PER_BIN)
    for response in plain_responses(detector):
        if "acceptance" in response:
            response["acceptance"] = response["acceptance"][bins]


def in_recoil_energy(files, _, __):
    """With one quenching factor Q, every detected energy can be divided by it."""
    for file, detector in detectors(files):
        responses = plain_responses(detector)
        factors = [response.get("quenching") for response in responses]
        factor = factors[0]
        if not isinstance(factor, float) or factors.count(factor) < len(factors):
            continue

        def stretch(entry, key, power=1.0, factor=factor):
            if key in entry:
                entry[key] = (np.array(entry[key]) / factor**power).tolist()

        stretch(detector, "edges_keV")
        stretch(named(file["observations"], detector["channel"]), "events")
        for key, power in (("edges_keV", 1), ("amplitude", -1), ("error", -1)):
            stretch(detector.get("modulation", {}), key, power)
        for response in responses:
            del response["quenching"]
            stretch(response.get("detected_efficiency", {}), "energy_keV")
            if isinstance(response["sigma_keV"], dict):
                for key, power in (("value", 1), ("constant", 1), ("sqrt", 0.5)):
                    stretch(response["sigma_keV"], key, power)
            else:
                stretch(response, "sigma_keV")


def exposure_as_a_factor(files, dice, _):
    for file, detector in detectors(files):
        if "modulation" not in detector:  # whose amplitudes are per exposure
            factor, name = dice.log(1e-3, 1e3), f"{detector['channel']}_exposure"
            detector["exposure_kg_day"] /= factor
            detector["modifiers"].append(modifier("normfactor", name))
            held = {"inits": [factor], "bounds": [[0, 2 * factor]], "fixed": True}
            settings(file).append({"name": name, **held})


def in_other_units(files, dice, folder):
    """Events and edges in eV or MeV, and free factors that count in thousands."""
    unit, per_keV = dice.pick(("eV", 1e3), ("MeV", 1e-3))
    for file, detector in detectors(files):
        observed = named(file["observations"], detector["channel"])
        if "events" in observed and "axes" not in detector:
            path = folder / f"{detector['channel']}.npy"
            np.save(path, np.array(observed["events"]) * per_keV)
            observed["events"] = {"file": str(path), "unit": unit}
    for file in files:
        names, moved = set(), [moved_samples(d) for _, d in detectors([file])]
        for sample in () if any(moved) else samples(file):
            kinds = {own["type"]: own["name"] for own in sample["modifiers"]}
            if "normfactor" in kinds and not kinds.keys() & {"histosys", *PER_BIN}:
                sample["data"] = [x / 1000 for x in sample["data"]]
                names.add(kinds["normfactor"])
        for name in sorted(names - {entry["name"] for entry in settings(file)}):
            settings(file).append({"name": name, "inits": [1], "bounds": [[0, 10]]})
        for entry in (named(settings(file), name) for name in names):
            for key in ("inits", "bounds"):
                entry[key] = (1000 * np.array(entry[key])).tolist()


def unknown_of_another_size(files, _, __):
    """An unknown background is free whatever its data, and wherever those are moved."""
    for file, detector in detectors(files):
        bounded = {entry["name"] for entry in settings(file)}
        for sample in named(file["channels"], detector["channel"])["samples"]:
            kinds = {own["type"]: own["name"] for own in sample["modifiers"]}
            if kinds.keys() == {"shapefactor"} and kinds["shapefactor"] not in bounded:
                owners = [(own, sample["name"]) for own in moved_samples(detector)]
                for owner, key in [(sample, "data"), *owners]:
                    if key in owner:
                        owner[key] = np.multiply(owner[key], 7).tolist()


def combined(files, dice, folder):
    """The prefix `all` parts what files share, so then they must share nothing."""
    names = [{n for own in nuisances(f) for n in np.ravel(own["name"])} for f in files]
    is_apart = sum(map(len, names)) == len(set().union(*names))
    prefix = dice.pick(None, "channels", *["all"] * 4 * is_apart)
    whole = ddhalo.load(*files, prefix=prefix)
    if dice.chance(0.3):  # beside a control region that shares nothing
        other = spec("other")
        del other["ddhalo"]
        whole = ddhalo.load(whole, other, prefix="all")
    whole.save(folder / "combined.json")
    files[:] = [folder / "combined.json"]


#: They are applied in this order, one on top of the other.
RESTATEMENTS = (
    split_in_energy,
    split_in_time,
    in_recoil_energy,
    exposure_as_a_factor,
    renamed,
    reordered,
    in_other_units,
    with_axes,
    axes_permuted,
    unknown_of_another_size,
    combined,
)
