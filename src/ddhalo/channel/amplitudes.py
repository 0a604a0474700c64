"""The measured amplitudes a ± e of an annual modulation: −2 ln L = Σ_bins (s − a)²/e².

They form a channel beside the counts of their detector, with its response and its
nuisances. Data and signal are held in units of the errors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from ddhalo._errors import InputError, located
from ddhalo._types import Floats, Json
from ddhalo.channel.base import Channel, Entry, Expected, Finish
from ddhalo.channel.data import Data
from ddhalo.detector.cells import Response
from ddhalo.detector.components import Component, Processes
from ddhalo.physics.orbit import USUAL_PEAK_DAY
from ddhalo.workspace.responses import responses_of
from ddhalo.workspace.values import require_length, require_rising


@dataclass(frozen=True, eq=False)
class Modulation:
    """A channel's annual modulation, in events per kg, day and keV."""

    edges_keV: Floats  #: of the bins, in detected energy
    signal: Floats  #: the amplitude that the signal gives each bin
    observed: Floats  #: the measured amplitudes
    error: Floats  #: their standard deviations
    exposure_kg_day: float  #: of the channel's counts


class Amplitudes(Channel):
    has_gaussian_rows = True

    @classmethod
    def found_in(cls, entry: Entry) -> Entry | None:
        if not (measured := entry.detector.get("modulation")):
            return None
        size = len(measured["error"])
        return entry._replace(
            name=f"{entry.name} (modulation)",
            samples=[{"name": "none", "data": [0.0] * size, "modifiers": []}],
            observation={"counted_to_keV": entry.detector.get("edges_keV", [0])[-1]},
            detector=entry.detector | {"edges_keV": measured["edges_keV"]},
        )

    @classmethod
    def check(cls, entry: Entry) -> None:
        kinds = {own["type"] for own in responses_of(entry.detector).values()}
        with located(f"{entry.detector_field}.modulation", "."):
            _check(entry.detector, kinds)

    @classmethod
    def describe(cls, entry: Entry) -> tuple[str, str]:
        edges = entry.detector["modulation"]["edges_keV"]
        return "amplitudes", f"{len(edges) - 1}, from {edges[0]:g} to {edges[-1]:g} keV"

    @classmethod
    def components_of(cls, detector: Json, processes: Processes) -> list[Component]:
        """Each bin's events per kg and day become its rate per keV over its error."""
        units = np.diff(detector["edges_keV"]) * detector["modulation"]["error"]

        def in_errors(response: Response) -> Response:
            pairs = zip(response.bins, units, strict=True)
            return response._replace(
                bins=[s._replace(chance=s.chance / u) for s, u in pairs]
            )

        plain = super().components_of(detector | {"exposure_kg_day": 1.0}, processes)
        return [own._replace(response=in_errors(own.response)) for own in plain]

    @property
    def _measured(self) -> Json:
        return dict(self.entry.detector["modulation"])

    @property
    def _error(self) -> Floats:
        return np.array(self._measured["error"], float)

    @cached_property
    def peak_day(self) -> float:
        return float(self._measured.get("peak_day", USUAL_PEAK_DAY))

    def observed(self) -> tuple[Floats, None]:
        return self._measured["amplitude"] / self._error, None

    def store(self, data: Data, entry: Entry) -> None:
        amplitudes = data.counts[self.bins] * self._error
        entry.detector["modulation"]["amplitude"] = amplitudes.tolist()

    def constant(self, data: Data) -> float:
        return 0.0

    def saturated(self, data: Data) -> float:
        return 0.0

    def chance_to_repeat(self, data: Data) -> float:
        return 0.0

    def deviance(self, expected: Expected, data: Data) -> float:
        return float(np.sum((data.counts[self.bins] - expected.signal) ** 2))

    @property
    def is_bounded_at_every_energy(self) -> bool:
        counted, measured = self.entry.observation["counted_to_keV"], self._measured
        return bool(counted >= measured["edges_keV"][-1])

    def sampler(self, expected: Expected) -> tuple[Floats, Finish]:
        def finish(values: Floats, rng: np.random.Generator) -> None:
            values[:] = rng.normal(expected.signal)

        return np.zeros(self.size), finish

    def for_pyhf(self, data: Data, *, keep_shape: bool) -> NoReturn:
        raise InputError(
            "an export to pyhf has no meaning with modulation data: pyhf has only "
            "Poisson terms for data, and amplitudes are no counts"
        )

    def tabulate(self, expected: Expected, data: Data) -> Json:
        assert self.edges is not None
        signal, seen = np.array([expected.signal, data.counts[self.bins]]) * self._error
        exposure = float(self.entry.detector["exposure_kg_day"])
        return {
            "modulation": Modulation(self.edges, signal, seen, self._error, exposure)
        }


def _check(detector: Json, response_types: set[str]) -> None:
    data = detector["modulation"]
    edges = data["edges_keV"]
    require_rising(edges, "edges_keV")
    for key in ("amplitude", "error"):
        require_length(data[key], len(edges) - 1, key, "one for each bin of edges_keV")
    if response_types != {"gaussian"}:
        raise InputError("edges_keV: amplitudes need a gaussian response")
    if not detector["edges_keV"][0] <= edges[0] < detector["edges_keV"][-1]:
        raise InputError(
            f"edges_keV: the channel's counts must cover {edges[0]:g} keV. Without a "
            "total rate at the threshold, streams that cancel could fit any amplitudes"
        )
    if np.any(np.abs(data["amplitude"]) > 1e4 * np.array(data["error"])):
        raise InputError("error: below the limit of 1e-4 of the amplitude")
    for modifier in detector.get("modifiers", []):
        if modifier["type"] in ("histosys", "shapesys", "staterror"):
            raise InputError(
                f"edges_keV: the signal's {modifier['type']} has no values for these "
                "bins; use a variation"
            )
