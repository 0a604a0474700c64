"""What a kernel answers for. Only `v_min` must be given, and the rest can be faster."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.detector.cells import Cells
from ddhalo.detector.components import Component
from ddhalo.physics.halos import Drops, VelocityIntegral, h_tilde
from ddhalo.physics.interaction import FASTEST, Interaction
from ddhalo.physics.parameters import parameter
from ddhalo.signal.columns import Columns
from ddhalo.signal.kernels.tabulated_columns import TabulatedColumns, edge_speeds
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows
from ddhalo.signal.terms import RateTerms, terms_of


@dataclass(frozen=True)
class Kernel(ABC):
    #: The parameters beside the mass that move v_min.
    parameters: ClassVar[tuple[str, ...]] = ()

    def applies(self, point: Mapping[str, float]) -> bool:
        """By default, once any of its parameters has left its own default."""
        return any(point[name] != parameter(name).default for name in self.parameters)

    def stands_in_for_mass(self, ranges: Mapping[str, tuple[float, float]]) -> bool:
        """Whether, on one nucleus, any mass gives all the spectra of a lighter one."""
        return False

    @abstractmethod
    def v_min(
        self, energy_keV: Floats, nucleus_GeV: float, point: Mapping[str, float]
    ) -> Floats:
        """The least speed in km/s that can leave each deposit."""

    def terms(
        self,
        component: Component,
        interaction: Interaction,
        values: Mapping[str, float],
        fn_fp: float | None,
    ) -> RateTerms:
        """The rate of each deposit that is reached, for the tables."""
        if interaction.grows_with_speed:
            raise InputError(f"interaction: {type(self).__name__} has no v⊥ for it")
        return terms_of(component, interaction, values, fn_fp)

    def tabulated_as(self, interaction: Interaction) -> "Kernel":
        """A kernel with the same `terms`, whose tables then serve both."""
        return self

    def columns(
        self, rows: Rows, group: ChannelGroup, point: Mapping[str, float]
    ) -> Columns:
        return TabulatedColumns(rows, group, point, self.v_min)

    def cell_means(
        self,
        halo: VelocityIntegral | Drops,
        cells: Cells,
        nuclei: Sequence[float],
        point: Mapping[str, float],
        grows: bool,
    ) -> Iterator[tuple[Floats, Floats]]:
        """g̃ and h̃ in each cell, for each nuclear mass. h̃ is needed if it `grows`."""
        moving = h_tilde(halo, FASTEST) if grows and callable(halo) else np.zeros_like
        for nucleus in nuclei:
            if callable(halo):
                v_min = self.v_min(cells.centres, nucleus, point)
                yield halo(v_min), moving(v_min)
            else:
                yield self._step_means(halo, cells, nucleus, point, grows)

    def _step_means(
        self,
        halo: Drops,
        cells: Cells,
        nucleus_GeV: float,
        point: Mapping[str, float],
        grows: bool,
    ) -> tuple[Floats, Floats]:
        """As in the columns, v_min is taken as linear inside each cell."""
        v_min = edge_speeds(self.v_min, cells.edges, nucleus_GeV, point)
        low, high = np.minimum(v_min[:-1], v_min[1:]), np.maximum(v_min[:-1], v_min[1:])
        ends = np.multiply.outer([-1, 1], halo.speeds[:, None])
        shares = ((ends - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        return halo.drops @ (shares[1] - shares[0]), np.zeros(cells.size)

    def peaks(
        self,
        name: str,
        recoils: Floats,
        point: Mapping[str, float],
        low: float,
        high: float,
    ) -> Floats:
        """Values of a parameter at which the profile may have a narrow peak.

        `recoils` has a row (E, ΔE, m_N) for each place where the data ask for a signal.
        """
        return np.zeros(0)

    def lines(self, point: Mapping[str, float], nuclei_GeV: Floats) -> Floats:
        """The recoils that the slowest stream gives, as rows for `peaks`."""
        return np.zeros((0, 3))

    def crossings(
        self, recoils: Floats, ranges: Mapping[str, tuple[float, float]], most: int
    ) -> list[dict[str, float]]:
        """Up to `most` places where two ridges of such peaks may meet."""
        return []
