"""A detector entry of a workspace, as one response for each element and process."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing
from ddhalo._types import Json
from ddhalo.detector.cells import Response
from ddhalo.detector.gaussian import gaussian
from ddhalo.detector.lines import Lines, Source
from ddhalo.detector.quanta import quanta
from ddhalo.detector.tabulated import of_templates, tabulated
from ddhalo.detector.xenon_tpc import xenon_tpc
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.ionisation import Ionisation
from ddhalo.physics.nuclei import Isotope, isotopes
from ddhalo.physics.shells import Shell


class Component(NamedTuple):
    """One element of a detector's target, under one process."""

    isotopes: tuple[Isotope, ...]
    exposure: float  # of the whole target, in kg day
    response: Response
    lines: Lines | None = None  # if its signal is electronic


class Processes(NamedTuple):
    """What an interaction makes happen in a detector."""

    interaction: Interaction
    ionisations: tuple[Ionisation, ...]

    @property
    def names(self) -> tuple[str, ...]:
        nuclear = ("nuclear",) * self.interaction.moves_nuclei
        return (*nuclear, *(kernel.name for kernel in self.ionisations))


def response_of(
    spec: Json, edges_keV: list[float] | None, *, resolve_events: bool
) -> Response:
    if spec["type"] == "gaussian":
        return gaussian(spec, np.array(edges_keV, float), resolve_events=resolve_events)
    if spec["type"] == "tabulated":
        energy = np.array(spec["energy_keV"], float)
        if "templates" in spec:
            return of_templates(energy, spec["templates"].by_cell)
        return tabulated(energy, np.array(spec["acceptance"], float))
    return quanta(spec) if spec["type"] == "quanta" else xenon_tpc(spec)


def _sources(spec: Json, shells: Sequence[Shell]) -> list[Source]:
    if spec["type"] != "quanta":
        return [Source(shell, shell.binding) for shell in shells]
    extra, names = spec.get("extra_quanta", {}), [shell.name for shell in shells]
    for name in extra:  # another process may have shells that this one lacks
        if name not in names and not re.fullmatch(r"\d[spdf]", name):
            raise InputError(
                f"extra_quanta: no shell {name!r}; known: {listing(names)}"
            )
    gap = spec.get("gap_keV", 0.0)
    return [Source(s, extra.get(s.name, 0) * spec["quantum_keV"], gap) for s in shells]


def components(
    detector: Json,
    edges_keV: list[float] | None,
    processes: Processes,
    *,
    resolve_events: bool,
) -> Iterator[Component]:
    nuclei, exposure = isotopes(detector["target"]), float(detector["exposure_kg_day"])
    built: dict[int, Response] = {}  # elements often share a response
    nuclear = [None] if processes.interaction.moves_nuclei else []
    for kernel in (*nuclear, *processes.ionisations):
        whole = detector.get("electronic" if kernel else "response", {})
        if kernel and "processes" in whole:
            whole = whole["processes"].get(kernel.name, {})
        for element in dict.fromkeys(n.element for n in nuclei) if whole else ():
            spec = whole["elements"][element] if "elements" in whole else whole
            if id(spec) not in built:
                built[id(spec)] = response_of(
                    spec, edges_keV, resolve_events=resolve_events
                )
            response, lines = built[id(spec)], None
            if kernel:
                shells = kernel.shells(element, processes.interaction, detector)
                lines = Lines(kernel, _sources(spec, shells), response)
            own = tuple(nucleus for nucleus in nuclei if nucleus.element == element)
            yield Component(own, exposure, response, lines)
