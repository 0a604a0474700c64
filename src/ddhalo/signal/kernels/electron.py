"""Scattering on an electron of an atom or a crystal (arXiv:1703.00910).

    dR/dE = N/(8 μ_e²) Σ_shells ∫ q dq K(E, q) F(q)² g̃(v_min),   g̃ = ρ σ̄_e η/m

N is the number of atoms in a kg. K = |f_ion|²/E for an atom, and 8α m_e²
|f_crystal|²/q³ for a crystal. A mediator gives F = (m_φ² + α² m_e²)/(m_φ² + q²). Beside
nuclear scattering, σ̄_e/σ_p = [R μ_e/μ_p ÷ (1 + α² m_e²/m_φ²)]² for the ratio R of the
couplings.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.ionisation import Ionisation, Transfer
from ddhalo.physics.nuclei import Isotope
from ddhalo.physics.shells import CRYSTAL, Shell, beyond, interpolated, shipped
from ddhalo.physics.units import ELECTRON_GEV, FINE_STRUCTURE, KEV_PER_GEV, PROTON_GEV

_ELECTRON_KEV = ELECTRON_GEV * KEV_PER_GEV
_USUAL_SPEED = 2.3e-3  # over c. The weight is the rate of a step that ends there.
#: A table is continued by these factors in q and in E, which hold most of the rest.
_FURTHER_Q, _FURTHER_E = 8.0, 2.0
_LEAST_Q = 2.0**-20  # as a share of the largest, for a table that starts at zero


class ElectronScattering(Ionisation):
    name, reference = "electron", "Essig, Volansky and Yu, arXiv:1703.00910"

    def applies(self, interaction: Interaction) -> bool:
        return interaction.name == "electron" or interaction.has_electron_ratio

    def shells(
        self, element: str, interaction: Interaction, detector: Json
    ) -> list[Shell]:
        if found := interaction.own_shells.get(element) or shipped("ionisation").get(
            element
        ):
            return found
        raise InputError(
            f"no table for electron scattering on {element}; only xenon's is shipped. "
            "Give one with --electron-table. QEdark has silicon and germanium "
            "crystals, and DarkART computes atoms such as argon"
        )

    def momenta(self, shell: Shell) -> tuple[float, float]:
        low, high = shell.momenta[[0, -1]].tolist()
        return max(low, _LEAST_Q * high), high

    def weight(self, shell: Shell, energies: Floats) -> Floats:
        """∫ q K dq from the least q that a usual speed allows, up to a constant."""
        if shell.name == CRYSTAL:
            return np.ones(energies.size)
        q = shell.momenta
        least = np.minimum((shell.binding + shell.energies) / _USUAL_SPEED, q[-1] / 2)
        shares = 1 / (1 + (least[:, None] / np.maximum(q, 1e-9)) ** 8)  # a soft cut
        own = (shares * shell.values) @ (q * np.gradient(q))
        if not np.all(own > 0):
            return np.ones(energies.size)
        inside = np.clip(energies, *shell.energies[[0, -1]])
        found = interpolated(shell.energies, own, inside, in_logs=True)
        return found / np.maximum(inside, 1e-12)

    def density(self, shell: Shell, energies: Floats, q: Floats) -> Floats:
        in_logs = shell.name != CRYSTAL
        rows = interpolated(shell.energies, shell.values.T, energies, in_logs=in_logs).T
        squared = interpolated(shell.momenta, rows, q, in_logs=in_logs)
        if shell.name == CRYSTAL:
            return 8 * FINE_STRUCTURE * _ELECTRON_KEV**2 * squared / q**2
        divisor = np.maximum(energies, 1e-12) * self.weight(shell, energies)
        return np.asarray(squared * q / divisor[:, None])

    def kinks(self, shell: Shell) -> Floats:
        return shell.energies if shell.name == CRYSTAL else super().kinks(shell)

    def terms(
        self,
        q: Floats,
        isotopes: Sequence[Isotope],
        interaction: Interaction,
        values: Mapping[str, float],
        fn_fp: float | None,
    ) -> list[Transfer]:
        per_GeV = sum(n.mass_fraction / n.mass_GeV for n in isotopes)
        mediator_keV = 1e3 * values["mediator_MeV"]
        factor = per_GeV / (4 * KEV_PER_GEV) / (1 + (q / mediator_keV) ** 2) ** 2
        if interaction.has_electron_ratio:  # μ_e and the reference momentum cancel
            return [Transfer(factor, PROTON_GEV)]
        at_reference = 1 + (FINE_STRUCTURE * _ELECTRON_KEV / mediator_keV) ** 2
        return [Transfer(factor * at_reference**2, ELECTRON_GEV)]

    def strength(self, point: Mapping[str, float]) -> float:
        return point.get("electron_ratio", 1.0) ** 2

    def continued(self, shell: Shell) -> Shell:
        q, energies, values = shell.momenta, shell.energies, shell.values
        steps = np.geomspace(1, _FURTHER_Q, 8)[1:]
        below = [beyond(q[::-1], values[:, ::-1], 1 / x) for x in steps[::-1] if q[0]]
        values = np.hstack([*below, values, *(beyond(q, values, x) for x in steps)])
        q = np.concatenate([q[0] / steps[::-1][: len(below)], q, q[-1] * steps])
        values = np.vstack([values, beyond(energies, values.T, _FURTHER_E).T])
        energies = np.append(energies, _FURTHER_E * energies[-1])
        return shell._replace(energies=energies, values=values, momenta=q)
