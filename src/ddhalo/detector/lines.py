"""The energies at which an electronic signal is computed, and their share in each cell.

Between these lines the integral over q is interpolated, over the kernel's weight.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Mixing, Response, denser
from ddhalo.detector.smearing import smear
from ddhalo.physics.ionisation import Ionisation
from ddhalo.physics.shells import Shell

#: In ln ω. The first is for the steps of a fit, whose time it decides. The second keeps
#: the rate of a given halo right to 0.5% up to its kinematic end.
COARSE, FINE = 0.02, 0.008
#: Shares of the threshold at which lines crowd above it, where a sliver ends. The
#: first keeps the thinnest sliver in the outer cell, and so at the very threshold.
_LADDER = np.append(2e-6, 1e-4 * 3.0 ** np.arange(6))
_PARTS = 4  # of the interval between two lines, over which the weight is summed
_MOST_KEPT = 12
T = TypeVar("T")


class Source(NamedTuple):
    """A shell, as one response sees it."""

    shell: Shell
    offset: float  # keV: what the response's energy has beyond the kinetic one
    least: float = 0.0  # keV: the least kinetic energy that counts

    def span(self, response: Response) -> tuple[float, float]:
        """The range of ω that the response sees. It may be empty."""
        first, last = self.shell.energies[[0, -1]].tolist()
        low = max(first, self.least, response.cells.low - self.offset)
        high = min(last, response.cells.high - self.offset)
        return self.shell.binding + max(low, 1e-6), self.shell.binding + high


class Lines:
    """Those of one kernel and response. Each run has rising ω, and one shell or all."""

    def __init__(
        self,
        kernel: Ionisation,
        sources: Sequence[Source],
        response: Response,
        spacing: float = COARSE,
    ) -> None:
        from scipy.sparse import csr_array

        self.kernel, self.sources, self._response = kernel, sources, response
        self._kept: dict[Hashable, Any] = {}
        spans = {i: own.span(response) for i, own in enumerate(sources)}
        spans = {i: span for i, span in spans.items() if span[0] < span[1] * (1 - 1e-9)}
        self.runs: list[tuple[Shell, Floats]] = []
        self.spacing = spacing
        entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        lattice = (
            self._lattice(np.ravel(list(spans.values()))) if spans else np.zeros(0)
        )
        size = 0
        groups = [list(spans)] if kernel.factorises else [[i] for i in spans]
        for group in filter(None, groups):
            ends, shell = np.ravel([spans[i] for i in group]), sources[group[0]].shell
            inner = np.append(lattice, shell.binding + kernel.kinks(shell))
            inner = inner[
                (inner > ends.min() * (1 + 1e-6)) & (inner < ends.max() * (1 - 1e-6))
            ]
            omega = np.unique([ends.min(), *inner, ends.max()])
            for i in group:
                values, cells, lines = self._shares(sources[i], spans[i], omega)
                entries.append((values, cells, size + lines))
            self.runs.append((shell, omega))
            size += omega.size
        values, cells, lines = map(np.concatenate, zip(*entries, strict=True))
        #: ∫ weight × efficiency × each line's share dE, as [cell, line].
        self.shares = csr_array((values, (cells, lines)), (response.cells.size, size))

    @property
    def size(self) -> int:
        return int(self.shares.shape[1])

    def _lattice(self, ends: Floats) -> Floats:
        """The lines that all shells share. A Gaussian must not resolve them."""
        fine = np.geomspace(ends.min(), ends.max(), 200)
        widths = np.full(fine.size, self.spacing)
        if (sigma := self._response.sigma) is not None:
            resolution = np.interp(fine, self._response.cells.centres, sigma) / fine
            widths = np.clip(resolution / 2, FINE, widths)
        self.spacing = float(widths.min())
        path = np.append(0, np.cumsum(np.diff(np.log(fine)) / widths[1:]))
        ladder = fine[0] * (1 + _LADDER[widths[0] / 2 > _LADDER])
        return np.append(ladder, np.interp(np.arange(1, path[-1]), path, fine))

    def _shares(
        self, source: Source, span: tuple[float, float], omega: Floats
    ) -> tuple[Floats, Any, Any]:
        shell, cells = source.shell, self._response.cells
        edges = cells.edges - source.offset + shell.binding
        parts = denser(omega, _PARTS)
        points = np.unique(
            np.clip([*span, *parts, *edges, *(shell.binding + shell.energies)], *span)
        )
        middles = (points[1:] + points[:-1]) / 2
        cell = np.clip(edges.searchsorted(middles) - 1, 0, cells.size - 1)
        # In a narrow window, the outer cell is thinner than the thinnest sliver.
        cell[middles < span[0] * (1 + _LADDER[0])] = cell[0]
        line = np.clip(omega.searchsorted(middles) - 1, 0, omega.size - 2)
        values = self.kernel.weight(shell, middles - shell.binding) * np.diff(points)
        values *= (self._response.width / np.diff(cells.edges))[cell]
        upper = (middles - omega[line]) / np.diff(omega)[line]
        return (
            np.append(values * (1 - upper), values * upper),
            np.tile(cell, 2),
            np.append(line, line + 1),
        )

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """What is made from these lines and asked for again."""
        if key not in self._kept:
            if len(self._kept) >= _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = make()
        self._kept[key] = self._kept.pop(key)  # the longest unused goes first
        return self._kept[key]  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def finer(self) -> "Lines":
        return self.kept(
            "finer", lambda: Lines(self.kernel, self.sources, self._response, FINE)
        )

    def for_response(self, response: Response) -> "Lines":
        return self.kept(
            response.cells, lambda: Lines(self.kernel, self.sources, response)
        )

    def continued(self) -> "Lines | None":
        """With the kernel's guess at what its tables lack."""

        def make() -> Lines | None:
            shells = [self.kernel.continued(own.shell) for own in self.sources]
            pairs = zip(self.sources, shells, strict=True)
            sources = [own._replace(shell=shell) for own, shell in pairs if shell]
            return Lines(self.kernel, sources, self._response) if sources else None

        return self.kept("continued", make)

    def mixing(self, response: Response) -> Mixing:
        """What each line gives each bin of its response, which may have been scaled."""
        chances = np.array(
            [strip.chance @ self.shares[strip.cells] for strip in response.bins]
        ).T
        if response.mixing:
            chances = chances @ response.mixing.chances
        return Mixing(np.ascontiguousarray(chances), chances.sum(axis=1))

    def at_events(self, energies: Floats) -> Floats:
        """What each line gives a keV at these detected energies, as [line, event]."""
        response = self._response
        assert response.sigma is not None
        by_line = self.kept("by line", self.shares.tocsc)
        found, quenched = np.zeros((self.size, energies.size)), response.quenched
        for row, (first, end) in zip(
            found, itertools.pairwise(by_line.indptr.tolist()), strict=True
        ):
            if first < end:
                cells = by_line.indices[first:end]
                row[:] = smear(
                    quenched[cells],
                    response.sigma[cells],
                    by_line.data[first:end],
                    energies,
                )
        if response.detected_efficiency is not None:
            found *= response.detected_efficiency(energies)
        return found
