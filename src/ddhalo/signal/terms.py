"""The rate on a target, as a sum of terms that each factorise.

A term is a weight for each cell, which the tables accumulate once, times a number that
depends on the mass, the couplings and the speed.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.components import Component
from ddhalo.physics.interaction import Interaction, Part
from ddhalo.physics.nuclei import Isotope


class Piece(IntEnum):  # as in records.pxd
    STILL = 0
    CONSTANT = 1
    ENERGY = 2
    INVERSE = 3


class RateTerms(NamedTuple):
    isotopes: list[tuple[float, ...]]  # the fields of the struct RateTerm
    weights: Floats  # as [cell, term]


def parts_on(
    energy_keV: Floats,
    nucleus: Isotope,
    interaction: Interaction,
    values: Mapping[str, float],
    fn_fp: float | None,
) -> Iterator[Part]:
    """The parts at these recoil energies, times the isotope's mass fraction."""
    weight = interaction.shape(energy_keV, nucleus, values) * nucleus.mass_fraction
    for part in interaction.bare_parts(energy_keV, nucleus, fn_fp):
        yield part.times(weight)


def weighted_parts(
    component: Component,
    interaction: Interaction,
    values: Mapping[str, float],
    fn_fp: float | None,
) -> Iterator[tuple[Isotope, Part]]:
    """The same times exposure × ε dE, in kg day keV."""
    isotopes, exposure, response, _ = component
    centres, weight = response.cells.centres, exposure * response.width
    for nucleus in isotopes:
        for part in parts_on(centres, nucleus, interaction, values, fn_fp):
            yield nucleus, part.times(weight)


def terms_of(
    component: Component,
    interaction: Interaction,
    values: Mapping[str, float],
    fn_fp: float | None,
    *,
    with_inverse: bool = False,
) -> RateTerms:
    """A known `fn_fp` needs fewer terms. Only some kernels have a 1/E in v⊥².

    E and 1/E are means over a cell's √E, so that the pieces of v⊥² add up exactly and
    never to less than zero.
    """
    roots = component.response.cells.roots
    low, high = roots[:-1], roots[1:]
    means = {
        Piece.CONSTANT: np.ones(low.size),
        Piece.ENERGY: (low**2 + low * high + high**2) / 3,
    }
    if with_inverse:
        # 1/E has no mean in a cell from zero, which hardly any speed reaches.
        means[Piece.INVERSE] = 1 / np.maximum(low * high, 1e-300)
        means = {piece: np.where(low > 0, mean, 0.0) for piece, mean in means.items()}
    isotopes: list[tuple[float, ...]] = []
    weights = []
    for nucleus, part in weighted_parts(component, interaction, values, fn_fp):
        pieces = {Piece.STILL: part.still}
        pieces |= {piece: mean * part.moving for piece, mean in means.items()}
        for piece, weight in pieces.items():
            if weight.any():
                isotopes.append(
                    (
                        piece,
                        nucleus.mass_GeV,
                        part.protons,
                        part.neutrons,
                        part.mass_power,
                    )
                )
                weights.append(weight)
    if not isotopes:  # a blind target keeps its place in the tables
        isotopes.append((Piece.STILL, component.isotopes[0].mass_GeV, 0, 0, 0))
        weights.append(np.zeros(low.size))
    return RateTerms(isotopes, np.stack(weights, axis=1))
