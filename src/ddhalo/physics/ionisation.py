"""What a kernel that frees an electron answers for.

It leaves the energy ω = B + E, for a binding energy B and a kinetic energy E. With the
momentum q that needs v_min = |q/2M + (ω + δ)/q|, in units of c. The rate is

    dR/dE = Σ_shells weight(E) Σ_terms coupling × ∫ density(E, q) g̃(v_min) dq
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from ddhalo._types import Floats, Json
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.nuclei import Isotope
from ddhalo.physics.shells import Shell


class Transfer(NamedTuple):
    """A term, with the coupling (protons + neutrons f_n/f_p)² m^mass_power / 2μ².

    Here μ is the reduced mass with the partner, and M that with the nucleus.
    """

    factor: Floats  # on the density, at each q
    partner_GeV: float
    nucleus_GeV: float = math.inf
    protons: float = 1.0
    neutrons: float = 0.0
    mass_power: float = 0.0


class Ionisation(ABC):
    name: ClassVar[str]
    reference: ClassVar[str]
    #: Whether the density is free of E and of the shell, so that all can share it.
    factorises: ClassVar[bool] = False

    @abstractmethod
    def applies(self, interaction: Interaction) -> bool: ...

    @abstractmethod
    def shells(
        self, element: str, interaction: Interaction, detector: Json
    ) -> list[Shell]:
        """Those that count, or an error that says where to get them."""

    @abstractmethod
    def momenta(self, shell: Shell) -> tuple[float, float]:
        """The range of q in keV."""

    @abstractmethod
    def weight(self, shell: Shell, energies: Floats) -> Floats:
        """As much of the change with E as it can take, so that the rest is smooth."""

    @abstractmethod
    def density(self, shell: Shell, energies: Floats, q: Floats) -> Floats:
        """As [E, q], apart from the factor of each term."""

    @abstractmethod
    def terms(
        self,
        q: Floats,
        isotopes: Sequence[Isotope],
        interaction: Interaction,
        values: Mapping[str, float],
        fn_fp: float | None,
    ) -> list[Transfer]:
        """They hold for this f_n/f_p alone, or with None for any."""

    def kinks(self, shell: Shell) -> Floats:
        """The E at which the density is not smooth."""
        return shell.energies[:0]

    def strength(self, point: Mapping[str, float]) -> float:
        """A factor on the whole rate, from parameters that need no new tables."""
        return 1.0

    def continued(self, shell: Shell) -> Shell | None:
        """A guess at its table beyond its ends, only to warn if they matter."""
        return None

    def is_stand_in(self, element: str) -> bool:
        return False
