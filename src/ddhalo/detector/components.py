"""A detector entry of a workspace, as one response for each element of its target."""

from typing import NamedTuple

import numpy as np

from ddhalo._types import Json
from ddhalo.detector.cells import Response
from ddhalo.detector.gaussian import gaussian
from ddhalo.detector.tabulated import of_templates, tabulated
from ddhalo.detector.xenon_tpc import xenon_tpc
from ddhalo.physics.nuclei import Isotope, isotopes


class Component(NamedTuple):
    """One element of a detector's target."""

    isotopes: tuple[Isotope, ...]
    exposure: float  # of the whole target, in kg day
    response: Response


def components(
    detector: Json, edges_keV: list[float] | None, *, resolve_events: bool
) -> list[Component]:
    def build(spec: Json) -> Response:
        if spec["type"] == "gaussian":
            edges = np.array(edges_keV, float)
            return gaussian(spec, edges, resolve_events=resolve_events)
        if spec["type"] == "tabulated":
            energy = np.array(spec["energy_keV"], float)
            if "templates" in spec:
                return of_templates(energy, spec["templates"].by_cell)
            return tabulated(energy, np.array(spec["acceptance"], float))
        return xenon_tpc(spec)

    spec = detector["response"]
    common = None if spec["type"] == "per_element" else build(spec)
    nuclei = isotopes(detector["target"])
    return [
        Component(
            tuple(nucleus for nucleus in nuclei if nucleus.element == element),
            float(detector["exposure_kg_day"]),
            common or build(spec["elements"][element]),
        )
        for element in dict.fromkeys(nucleus.element for nucleus in nuclei)
    ]
