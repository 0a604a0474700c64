"""Modulation amplitudes, as channels of their own whose bins have Gaussian errors.

Their data and signal are in units of those errors. All else treats them as binned
channels without a background, so they share the tables, nuisances and variations.
"""

import copy
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Json
from ddhalo.detector.components import Component
from ddhalo.physics.orbit import USUAL_PEAK_DAY
from ddhalo.workspace.checks import detectors


class Modulation(NamedTuple):
    channel: str  # whose detector measured it
    error: Floats  # per kg, day and keV
    peak_day: float


def with_amplitude_channels(spec: Json) -> Json:
    """A copy in which a detector's modulation has become one more channel."""
    modulated = [entry for entry in detectors(spec) if "modulation" in entry]
    if not modulated:
        return spec
    spec = copy.deepcopy(spec)
    taken = {channel["name"] for channel in spec["channels"]}
    for entry in modulated:
        data, name = entry["modulation"], entry["channel"] + " (modulation)"
        while name in taken:
            name += "'"
        error = np.array(data["error"], float)
        nothing = {"name": "none", "data": [0.0] * error.size, "modifiers": []}
        spec["channels"].append({"name": name, "samples": [nothing]})
        spec["observations"].append(
            {"name": name, "data": (data["amplitude"] / error).tolist()}
        )
        own = {"channel": name, "edges_keV": data["edges_keV"], "exposure_kg_day": 1.0}
        own["amplitudes"] = Modulation(
            entry["channel"], error, data.get("peak_day", USUAL_PEAK_DAY)
        )
        spec["ddhalo"]["detectors"].append(entry | own)
    return spec


def in_errors(component: Component, edges: Floats, error: Floats) -> Component:
    """Turn each bin's events per kg and day into its rate per keV over its error."""
    bins = [
        strip._replace(chance=strip.chance / unit)
        for strip, unit in zip(
            component.response.bins, np.diff(edges) * error, strict=True
        )
    ]
    return component._replace(response=component.response._replace(bins=bins))
