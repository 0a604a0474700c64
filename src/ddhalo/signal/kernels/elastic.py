"""Elastic scattering on a nucleus: v_min = √(m_N E/2)/μ, for the reduced mass μ."""

from collections.abc import Callable, Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells
from ddhalo.detector.components import Component
from ddhalo.physics.halos import Drops
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.scattering import recoil_range, speed_terms, transverse_between
from ddhalo.physics.units import C_KM_S
from ddhalo.signal.columns import THINNEST, THINNEST_GROWING, Columns
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.kernels.elastic_columns import ElasticColumns
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows
from ddhalo.signal.terms import RateTerms, terms_of


def _spread(spans: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """Thin spans of √E as wide as a cell, and the old widths over the new ones.

    This is as in inelastic_columns.pyx.
    """
    middle, own = spans.mean(axis=1), np.ptp(spans, axis=1) / 2
    room = np.minimum(middle - roots[1], roots[-2] - middle)
    half = np.maximum(np.minimum((roots[2] - roots[1]) / 2, room), own)
    return spans + np.outer(half - own, [-1, 1]), own / half


def _covered(
    roots: Floats,
    spans: Floats,
    weights: Floats,
    integral: Callable[[Floats, Floats], Floats] = lambda low, high: high - low,
) -> Floats:
    """Each cell's mean of Σ_spans weight × a function of √E that has this integral.

    Each span covers a run of cells, so sums from the top down serve all at once.
    """
    size, whole = roots.size - 1, integral(roots[:-1], roots[1:])
    total = np.zeros(size)
    for ends, sign in ((spans[:, 1], 1), (spans[:, 0], -1)):
        if np.any(ends > roots[0]):
            cell = np.minimum(roots.searchsorted(ends, "right") - 1, size - 1)
            beyond = np.bincount(cell, weights, size + 1)[:0:-1].cumsum()[::-1]
            inside = np.bincount(cell, weights * integral(roots[cell], ends), size)
            total += sign * (beyond * whole + inside)
    return total / np.diff(roots)


def _transverse(
    roots: Floats, spans: Floats, halo: Drops, a: float, b: float
) -> Floats:
    """Each cell's mean of Σ_steps drop × (v² − v_min²), for v_min = |a √E + b/√E|."""

    def v_min_squared(low: Floats, high: Floats) -> Floats:
        energy = (low * low + low * high + high * high) / 3
        inverse = 1 / np.where(low > 0, low * high, np.inf)
        return (high - low) * (a * a * energy + 2 * a * b + b * b * inverse)

    whole = _covered(roots, spans, halo.drops * halo.speeds**2)
    return whole - _covered(roots, spans, halo.drops, v_min_squared)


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
        """g̃ and h̃ as means over each cell's √E, as in the tables."""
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
        level, shares = _spread(spans, roots) if b else (spans, 1.0)
        level, heights = cells.on_ramp(level), drops * shares
        means[0] = _covered(roots, level, heights)
        if grows:
            thin = np.ptp(spans, axis=1) < roots[2] - roots[1]
            transverse = [
                transverse_between(speed, a, b, *span)
                for speed, span in zip(speeds[thin], spans[thin], strict=True)
            ]
            means[1] = _covered(roots, level[thin], heights[thin] * transverse)
            wide = Drops(speeds[~thin], drops[~thin])
            means[1] += _transverse(roots, spans[~thin], wide, a, b)
            means[1] *= ((roots[:-1] > 0) | (b == 0)) / C_KM_S**2
        if b:  # the difference of two ends must leave nothing outside the steps
            reached = np.concatenate([level, spans])
            means *= _covered(roots, reached, np.ones(len(reached))) > 0
        means = np.maximum(means, 0.0) if np.all(drops >= 0) else means
        return means[0], means[1]
