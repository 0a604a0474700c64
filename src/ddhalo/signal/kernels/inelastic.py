"""Scattering into a state that is heavier by δ: v_min = |m_N E/μ + δ| / √(2 m_N E)."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.components import Component
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.scattering import speed_terms
from ddhalo.signal.columns import Columns
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.kernels.elastic import Elastic
from ddhalo.signal.kernels.inelastic_columns import InelasticColumns
from ddhalo.signal.nodes import CROWDED
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows
from ddhalo.signal.terms import RateTerms, terms_of

#: Nuclei whose masses differ by less than this share give their lines together.
_SAME_NUCLEUS = 0.1
#: Relative. A line that is closer to another only repeats it.
_LINE_WIDTH = 1e-3


class Inelastic(Elastic):
    parameters = ("delta_keV",)

    def applies(self, point: Mapping[str, float]) -> bool:
        return point["delta_keV"] != 0

    def stands_in_for_mass(self, ranges: Mapping[str, tuple[float, float]]) -> bool:
        """The spectra depend on δμ alone, so a smaller δ does as a smaller mass."""
        return ranges["delta_keV"][0] <= 0 <= ranges["delta_keV"][1]

    def speed_terms(
        self, nucleus_GeV: float, point: Mapping[str, float]
    ) -> tuple[float, float]:
        return speed_terms(point["mass"], nucleus_GeV, point["delta_keV"])

    def terms(
        self,
        component: Component,
        interaction: Interaction,
        values: Mapping[str, float],
        fn_fp: float | None,
    ) -> RateTerms:
        return terms_of(component, interaction, values, fn_fp, with_inverse=True)

    def tabulated_as(self, interaction: Interaction) -> Kernel:
        return self if interaction.grows_with_speed else Elastic()

    def columns(
        self, rows: Rows, group: ChannelGroup, point: Mapping[str, float]
    ) -> Columns:
        return InelasticColumns(rows, group, point)

    def peaks(
        self,
        name: str,
        recoils: Floats,
        point: Mapping[str, float],
        low: float,
        high: float,
    ) -> Floats:
        """Where a slow stream gives a line that the data ask for.

        v_min is least at E = |δ|/(1 + m_N/m), so a step that ends there gives that
        recoil alone, and a peak that is only as wide as the resolution.
        """
        if name == "delta_keV":
            places, spacings = recoils.T[:2] * (1 + recoils[:, 2] / point["mass"])
            return _uncrowded(
                np.append(-places, places), np.tile(spacings, 2), low, high
            )
        splitting = abs(point["delta_keV"])
        energy, width, nucleus = recoils[
            (recoils[:, 0] > 0) & (recoils[:, 0] < splitting)
        ].T
        rest = splitting - energy
        places, spacings = (
            np.log(nucleus * energy / rest),
            width / energy + width / rest,
        )
        return np.exp(_uncrowded(places, spacings, np.log(low), np.log(high)))

    def lines(self, point: Mapping[str, float], nuclei_GeV: Floats) -> Floats:
        """E = |δ|/(1 + m_N/m), in keV."""
        energies = abs(point["delta_keV"]) / (1 + nuclei_GeV / point["mass"])
        return np.column_stack([energies, _LINE_WIDTH * energies, nuclei_GeV])

    def crossings(
        self, recoils: Floats, ranges: Mapping[str, tuple[float, float]], most: int
    ) -> list[dict[str, float]]:
        """Where two nuclei each give a line that the data ask for.

        E₁ (1 + m₁/m) = |δ| = E₂ (1 + m₂/m), so m = (E₂m₂ − E₁m₁)/(E₁ − E₂).
        """
        (lightest, heaviest), (low, high) = ranges["mass"], ranges["delta_keV"]
        found: list[dict[str, float]] = []
        if lightest == heaviest or low == high:
            return found
        for (m1, lines1), (m2, lines2) in itertools.combinations(_lines(recoils), 2):
            e1, e2 = np.meshgrid(lines1, lines2)
            e1, e2 = e1[e1 > e2], e2[e1 > e2]
            masses = (e2 * m2 - e1 * m1) / (e1 - e2)
            inside = (lightest < masses) & (masses < heaviest)
            sizes = e1[inside] * (1 + m1 / masses[inside])
            found += [
                {"mass": mass, "delta_keV": splitting}
                for mass, size in zip(
                    masses[inside].tolist(), sizes.tolist(), strict=True
                )
                for splitting in (-size, size)
                if low < splitting < high
            ]
        return found[:: len(found) // most + 1]


def _lines(recoils: Floats) -> Iterator[tuple[float, Floats]]:
    """The middle one of each run of like nuclear masses, with its favoured energies."""
    masses = np.unique(recoils[:, 2])
    gaps = np.flatnonzero(np.diff(masses) > _SAME_NUCLEUS * masses[:-1])
    for run in np.split(masses, gaps + 1) if masses.size else ():
        energies, spacings, _ = recoils[np.isin(recoils[:, 2], run)].T
        yield float(run[run.size // 2]), _uncrowded(energies, spacings, 0.0, np.inf)


def _uncrowded(places: Floats, spacings: Floats, low: float, high: float) -> Floats:
    """Those between `low` and `high` that no other repeats within their spacing."""
    kept = [low]
    for place, spacing in sorted(zip(places.tolist(), spacings.tolist(), strict=True)):
        if kept[-1] + CROWDED * spacing < place < high:
            kept.append(place)
    return np.array(kept[1:])
