"""The Migdal effect: a recoiling atom loses an electron (arXiv:1707.07258).

    dR/dE = Σ_isotopes Σ_shells p(E) ∫ dE_R S(E_R) (m_e q/m_N ÷ 1 eV)² g̃(v_min)

S is the elastic dR/dE_R for a unit g̃, with E_R = q²/2m_N. p is the chance for each keV
at m_e q/m_N = 1 eV. The recoil's own signal is neglected.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ddhalo._errors import InputError, listing
from ddhalo._types import Floats, Json
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.ionisation import Ionisation, Transfer
from ddhalo.physics.nuclei import Isotope
from ddhalo.physics.shells import Shell, beyond, interpolated, shipped
from ddhalo.physics.units import ELECTRON_GEV, KEV_PER_GEV, PROTON_GEV

#: In keV. No speed frees an electron with less, and form factors leave nothing above.
_MOMENTA = 2.0**-5, 2.0**20
_EV_PER_KEV = 1e3
#: A table is continued to these multiples of its last energy.
_FURTHER = 1.2, 1.5, 2.0


class Migdal(Ionisation):
    name, reference = "migdal", "Ibe, Nakano, Shoji and Suzuki, arXiv:1707.07258"
    factorises = True

    def applies(self, interaction: Interaction) -> bool:
        return interaction.migdal

    def shells(
        self, element: str, interaction: Interaction, detector: Json
    ) -> list[Shell]:
        if element not in (known := shipped("migdal")):
            raise InputError(
                f"no table for the Migdal effect on {element}, only on "
                f"{listing(known)}. Take this detector's electronic response out, or "
                "leave out --migdal"
            )
        wanted = detector.get("migdal_shells", range(1, 10))
        if not (found := [s for s in known[element] if int(s.name[0]) in wanted]):
            raise InputError(
                f"migdal_shells: {element} has only "
                f"{listing(s.name for s in known[element])}"
            )
        return found

    def momenta(self, shell: Shell) -> tuple[float, float]:
        return _MOMENTA

    def weight(self, shell: Shell, energies: Floats) -> Floats:
        return interpolated(shell.energies, shell.values, energies, in_logs=False)

    def density(self, shell: Shell, energies: Floats, q: Floats) -> Floats:
        return q[None] ** 3

    def terms(
        self,
        q: Floats,
        isotopes: Sequence[Isotope],
        interaction: Interaction,
        values: Mapping[str, float],
        fn_fp: float | None,
    ) -> list[Transfer]:
        found = []
        for nucleus in isotopes:
            mass_keV = nucleus.mass_GeV * KEV_PER_GEV
            recoil = q * q / (2 * mass_keV)
            kick = _EV_PER_KEV * ELECTRON_GEV / nucleus.mass_GeV
            shape = interaction.shape(recoil, nucleus, values)
            common = nucleus.mass_fraction * kick**2 / mass_keV * shape
            found += [
                Transfer(common * part.still, PROTON_GEV, nucleus.mass_GeV, *part[:3])
                for part in interaction.bare_parts(recoil, nucleus, fn_fp)
            ]
        return found

    def continued(self, shell: Shell) -> Shell:
        energies, values = shell.energies, shell.values
        return shell._replace(
            energies=np.append(energies, energies[-1] * np.array(_FURTHER)),
            values=np.append(values, [beyond(energies, values, x) for x in _FURTHER]),
        )

    def is_stand_in(self, element: str) -> bool:
        return element == "Si"  # the source of its table is not known
