"""How strongly each target couples, by which the search spaces its grids."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddhalo.detector.components import Component
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.nuclei import Isotope

TYPICAL_SPEED_SQUARED = 1e-6  # over c²
#: Above this mass, the speeds of electron scattering hardly change.
_SATURATING_GEV = 1.0


class Coupling(NamedTuple):
    """A nucleus's rate is roughly constant + linear × r + square × r², at f_n/f_p."""

    mass_GeV: float
    constant: float
    linear: float
    square: float


class Targets(tuple[tuple[Coupling, ...], ...]):
    """The nuclei of each distinct element in a fit. Every toy looks up its grids."""

    @cached_property
    def _hash(self) -> int:
        return tuple.__hash__(self)

    def __hash__(self) -> int:
        return self._hash


def _coupling(
    interaction: Interaction, nucleus: Isotope, energy_keV: float
) -> Coupling:
    total = np.zeros(3)
    for part in interaction.bare_parts(np.array([energy_keV]), nucleus, None):
        size = part.still[0] + TYPICAL_SPEED_SQUARED * part.moving[0]
        p, n = part.protons, part.neutrons
        total += nucleus.mass_fraction * size * np.array([p * p, 2 * p * n, n * n])
    return Coupling(nucleus.mass_GeV, *total.tolist())


def targets_of(components: Iterable[Component], interaction: Interaction) -> Targets:
    """Couplings are taken at the softest recoils, of which there are the most."""
    found: dict[tuple[object, ...], tuple[Coupling, ...]] = {}
    for isotopes, _, response, lines in components:
        energy = max(response.reach[0], response.reach[1] / 100)
        couplings = [Coupling(_SATURATING_GEV, 1.0, 0.0, 0.0)]
        if not lines or lines.kernel.factorises:
            couplings = [
                _coupling(interaction, nucleus, energy) for nucleus in isotopes
            ]
        own = tuple(c for c in couplings if c.constant or c.square)
        found.setdefault((lines and lines.kernel.name, isotopes), own)
    return Targets(filter(None, found.values()))
