"""How strongly each target couples, by which the search spaces its grids."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddhalo._types import Flags
from ddhalo.detector.components import Component
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.nuclei import Isotope
from ddhalo.signal.readout import Readout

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


class Heaviest(NamedTuple):
    """An element whose nuclei are heavier than all others in a fit."""

    mass_GeV: float  # the mean of its isotopes
    channels: set[str]  # that hold nothing else
    bins: Flags  # whether each bin of the model is in one of those


def heaviest_of(channels: Sequence[Readout], n_bins: int) -> Heaviest | None:
    elements = {own.isotopes for channel in channels for own in channel.components}
    *lighter, nuclei = sorted(elements, key=lambda own: own[-1].A) or [()]
    if not nuclei or (lighter and lighter[-1][-1].A >= nuclei[0].A):
        return None
    names, bins = set(), np.zeros(n_bins, bool)
    for channel in channels:
        if all(own.isotopes == nuclei for own in channel.components):
            names.add(channel.name)
            bins[channel.bins] = True
    shares = [nucleus.mass_fraction for nucleus in nuclei]
    mass = np.average([nucleus.mass_GeV for nucleus in nuclei], weights=shares)
    return Heaviest(float(mass), names, bins)
