"""Elastic scattering on a nucleus: v_min = √(m_N E/2)/μ, for the reduced mass μ."""

from collections.abc import Callable, Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells
from ddhalo.detector.components import Component
from ddhalo.physics.halos import Drops
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.scattering import recoil_range, speed_terms
from ddhalo.physics.units import C_KM_S
from ddhalo.signal.columns import THINNEST, THINNEST_GROWING, Columns
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.kernels.elastic_columns import ElasticColumns
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows
from ddhalo.signal.terms import RateTerms, terms_of


def _spread(spans: Floats, drops: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """Thin spans of √E are as wide as a cell, as in inelastic_columns.pyx."""
    middle, own = spans.mean(axis=1), np.ptp(spans, axis=1) / 2
    room = np.minimum(middle - roots[1], roots[-2] - middle)
    half = np.maximum(np.minimum((roots[2] - roots[1]) / 2, room), own)
    return spans + np.outer(half - own, [-1, 1]), drops * own / half


class Elastic(Kernel):
    def applies(self, point: Mapping[str, float]) -> bool:
        return True

    def stands_in_for_mass(self, ranges: Mapping[str, tuple[float, float]]) -> bool:
        return True

    def speed_terms(
        self, nucleus_GeV: float, point: Mapping[str, float]
    ) -> tuple[float, float]:
        """(a, b) such that v_min = |a √E + b/√E|."""
        return speed_terms(point["mass"], nucleus_GeV, 0.0)

    def v_min(
        self, energy_keV: Floats, nucleus_GeV: float, point: Mapping[str, float]
    ) -> Floats:
        (a, b), root = self.speed_terms(nucleus_GeV, point), np.sqrt(energy_keV)
        return np.abs(a * root + b / root)

    def terms(
        self,
        component: Component,
        interaction: Interaction,
        values: Mapping[str, float],
        fn_fp: float | None,
    ) -> RateTerms:
        return terms_of(component, interaction, values, fn_fp)

    def columns(
        self, rows: Rows, group: ChannelGroup, point: Mapping[str, float]
    ) -> Columns:
        return ElasticColumns(rows, group, point)

    def _step_means(
        self,
        halo: Drops,
        cells: Cells,
        nucleus_GeV: float,
        point: Mapping[str, float],
        grows: bool,
    ) -> tuple[Floats, Floats]:
        """g̃ and h̃ as means over each cell's √E, as in the tables.

        Each step covers a run of cells, so sums from the top down serve all at once.
        """
        a, b = self.speed_terms(nucleus_GeV, point)
        roots, means = cells.roots, np.zeros((2, cells.size))
        spans = np.array([recoil_range(speed, a, b) for speed in halo.speeds.tolist()])
        spans = np.clip(spans.reshape(-1, 2), roots[0], roots[-1])
        # A line that is too thin for a fit to see must give nothing here either.
        least = (THINNEST_GROWING if grows else THINNEST) * (spans[:, 0] > roots[0])
        seen = spans[:, 0] * (1 + least) < spans[:, 1]
        speeds, drops, spans = halo.speeds[seen], halo.drops[seen], spans[seen]
        if not speeds.size:
            return means[0], means[1]
        if not grows:
            spans, drops = _spread(spans, drops, roots) if b else (spans, drops)
            spans = cells.on_ramp(spans)
        widths = np.diff(roots)

        def covered(
            weights: Floats, integral: Callable[[Floats, Floats], Floats]
        ) -> Floats:
            total, whole = np.zeros(cells.size), integral(roots[:-1], roots[1:])
            for ends, sign in [(spans[:, 1], 1), (spans[:, 0], -1)][: 2 if b else 1]:
                cell = np.minimum(roots.searchsorted(ends, "right") - 1, cells.size - 1)
                beyond = np.bincount(cell, weights, cells.size + 1)[:0:-1].cumsum()[
                    ::-1
                ]
                inside = np.bincount(
                    cell, weights * integral(roots[cell], ends), cells.size
                )
                total += sign * (beyond * whole + inside)
            return total / widths

        def plain(low: Floats, high: Floats) -> Floats:
            return high - low

        def v_min_squared(low: Floats, high: Floats) -> Floats:
            energy = (low * low + low * high + high * high) / 3
            inverse = 1 / np.where(low > 0, low * high, np.inf)
            return (high - low) * (a * a * energy + 2 * a * b + b * b * inverse)

        means[0] = covered(drops, plain)
        if grows:
            means[1] = covered(drops * speeds**2, plain) - covered(drops, v_min_squared)
            means[1] *= ((roots[:-1] > 0) | (b == 0)) / C_KM_S**2
        if b:  # the difference of two ends must leave nothing outside the steps
            means *= covered(np.ones(drops.size), plain) > 0
        means = np.maximum(means, 0.0) if np.all(drops >= 0) else means
        return means[0], means[1]
