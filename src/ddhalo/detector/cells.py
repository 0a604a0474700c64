"""Tables, and the fine grid of true recoil energies on which responses are sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ddhalo._types import Floats, Json


class Curve(NamedTuple):
    """A function of energy that is linear between its points and zero outside."""

    energy: Floats
    value: Floats

    @classmethod
    def from_spec(cls, spec: Json) -> Self:
        return cls(np.array(spec["energy_keV"], float), np.array(spec["value"], float))

    def __call__(self, energy: Floats | float) -> Floats:
        return np.asarray(np.interp(energy, self.energy, self.value, left=0, right=0))

    def support(self) -> tuple[float, float]:
        """The smallest interval outside which the curve is zero."""
        filled = np.flatnonzero(self.value > 0)
        if not filled.size:
            return 0.0, 0.0
        last = min(filled[-1] + 1, self.energy.size - 1)
        return float(self.energy[max(filled[0] - 1, 0)]), float(self.energy[last])

    def integrals(self, edges: Floats) -> Floats:
        """The exact integral between each pair of neighbouring edges, in keV."""
        inner = self.energy[(self.energy > edges[0]) & (self.energy < edges[-1])]
        points = np.union1d(edges, inner)
        pieces = self((points[1:] + points[:-1]) / 2) * np.diff(points)
        return np.add.reduceat(pieces, np.searchsorted(points, edges[:-1]))


#: The width of the two outer cells, as a share of the others'. A step can end just
#: inside a response, and then sees the acceptance at its very edge, not a cell's mean.
OUTER_CELL = 1 / 256
#: So many cells of a ramp rise within themselves. Beyond, that changes under 0.1%.
RAMP_CELLS = 16


@dataclass(frozen=True)
class Cells:
    """From `low` to `high` keV: `n_inner` of one width in √E, and two thin ones."""

    low: float
    high: float
    n_inner: int
    is_ramp: bool = False  # whether the acceptance rises from zero at `low`

    @property
    def size(self) -> int:
        return self.n_inner + 2

    @cached_property
    def roots(self) -> Floats:
        inner = OUTER_CELL + np.arange(self.n_inner + 1)
        places = np.concatenate([[0], inner, [self.n_inner + 2 * OUTER_CELL]])
        ends = np.sqrt([self.low, self.high])
        return np.asarray(np.interp(places, places[[0, -1]], ends))

    @cached_property
    def edges(self) -> Floats:
        return self.roots**2

    def on_ramp(self, roots: Floats) -> Floats:
        """The √E up to which level cells hold as much as rising ones do up to these."""
        if not self.is_ramp:
            return roots
        edges = self.roots[: RAMP_CELLS + 1]
        bent = np.interp((roots - edges[0]) ** 2, (edges - edges[0]) ** 2, edges)
        return np.where(roots < edges[-1], bent, roots)

    @cached_property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2


class Strip(NamedTuple):
    """The chance to land in one bin, for the run of cells that begins at `start`."""

    start: int
    chance: Floats

    @property
    def cells(self) -> slice:
        return slice(self.start, self.start + self.chance.size)


class Mixing(NamedTuple):
    """Many bins whose signals are sums of a few amounts."""

    chances: Floats  # as [amount, bin]
    totals: Floats  # over the bins


class Response(NamedTuple):
    """A response on its cells. A bin expects Σ_j rate(E_j) · width_j · chance_j."""

    cells: Cells
    width: Floats  # keV, times any efficiency that depends on true energy
    bins: list[Strip]
    reach: tuple[float, float]  # the range of recoil energies that count, in keV
    sigma: Floats | None = None  # keV, for each cell, if the smearing is Gaussian
    detected_efficiency: Curve | None = None
    quenching: Floats | float = 1.0  # for each cell
    #: If given, `bins` are only shares of the recoils, which this spreads out.
    mixing: Mixing | None = None
    quenching_known: tuple[float, float] = (0.0, np.inf)  # keV; it is held beyond

    def counts(self, recoils: Floats) -> Floats:
        """The events in each bin, for these recoils in each cell."""
        own = np.array([strip.chance @ recoils[strip.cells] for strip in self.bins])
        return own if self.mixing is None else own @ self.mixing.chances

    @property
    def quenched(self) -> Floats:
        """The energy in keV around which each cell's recoils are detected."""
        return self.quenching * self.cells.centres

    def acceptance(self) -> Floats:
        """The chance that a recoil in each cell is counted."""
        return np.asarray(self.total() * self.width / np.diff(self.cells.edges))

    def total(self) -> Floats:
        """The chance to land in any bin."""
        total = np.zeros(self.cells.size)
        weights = np.ones(len(self.bins)) if self.mixing is None else self.mixing.totals
        for strip, weight in zip(self.bins, weights.tolist(), strict=True):
            total[strip.cells] += weight * strip.chance
        return total


def denser(grid: Floats, parts: int) -> Floats:
    """The grid with each interval cut into `parts`."""
    if grid.size == 1:
        return grid
    places = np.arange(parts * (grid.size - 1) + 1) / parts
    return np.interp(places, np.arange(grid.size), grid)
