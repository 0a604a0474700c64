"""A workspace with only some of its channels."""

import copy
from collections.abc import Collection

import numpy as np

from ddhalo._types import Flags, Json
from ddhalo.workspace.checks import detectors, modifier_uses, variation_uses


def staterror_elements(spec: Json, channels: Collection[str]) -> dict[str, Flags]:
    """For each staterror, whether each of its elements is in one of these channels.

    They run on through the backgrounds and then the signals, by the channels' names.
    """
    places: dict[str, set[tuple[bool, str, int]]] = {}
    for use in modifier_uses(spec):
        if use.modifier["type"] == "staterror":
            own = places.setdefault(use.modifier["name"], set())
            own.add((use.sample is None, use.channel, use.n_bins))
    return {
        name: np.concatenate([[c in channels] * size for _, c, size in sorted(own)])
        for name, own in places.items()
    }


def subset(spec: Json, channels: Collection[str]) -> Json:
    """The measurement keeps the settings of the nuisances that are left."""
    own = {
        **spec,
        "channels": [c for c in spec["channels"] if c["name"] in channels],
        "observations": [o for o in spec["observations"] if o["name"] in channels],
        "measurements": copy.deepcopy(spec["measurements"]),
        "ddhalo": spec["ddhalo"]
        | {"detectors": [d for d in detectors(spec) if d["channel"] in channels]},
    }
    used = {use.modifier["name"] for use in (*modifier_uses(own), *variation_uses(own))}
    config, kept = own["measurements"][0]["config"], staterror_elements(spec, channels)
    config["parameters"] = [e for e in config["parameters"] if e["name"] in used]
    for entry in config["parameters"]:
        for key, values in entry.items():
            if entry["name"] in kept and isinstance(values, list):
                entry[key] = [values[i] for i in np.flatnonzero(kept[entry["name"]])]
    return own
