"""The S1/S2 model of a two-phase xenon detector (arXiv:1409.5446, appendix A).

The signal region lies below the mean of log10(S2/S1) for nuclear recoils.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln, ndtr, xlogy

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.detector.cells import Curve, Response
from ddhalo.detector.tabulated import tabulated

_POINTS = 600


def _gauss(x: Any, mean: Any, sigma: Any) -> Floats:
    z = (x - mean) / sigma
    return np.asarray(np.exp(-0.5 * z * z) / (sigma * np.sqrt(2 * np.pi)))


def _s1_density(spec: Json, energy: Floats, s1: Floats) -> Floats:
    """p(S1 | E) = Σ_n Gauss(S1; n, r √n) Pois(n; ν(E)) per phe, as [energy, S1]."""
    mean = Curve.from_spec(spec["s1_mean_phe"])(energy)[:, None]
    r = spec["s1_resolution"]
    n = np.arange(1.0, s1.max() + 10 * r * np.sqrt(s1.max()) + 100 * r * r + 2)
    poisson = np.exp(xlogy(n, mean) - mean - gammaln(n + 1))
    return np.asarray(poisson @ _gauss(s1, n[:, None], r * np.sqrt(n)[:, None]))


def _s2_moments(spec: Json, energy: Floats) -> tuple[Floats, Floats]:
    """S2 is Gaussian, with mean f n_e and variance r² f n_e + f² n_e, in phe."""
    gain = spec["s2_gain_phe"]
    mean = gain * energy * Curve.from_spec(spec["electrons_per_keV"])(energy)
    variance = mean * (spec["s2_resolution"] ** 2 + gain)
    return mean[:, None], np.sqrt(np.maximum(variance, 1e-12))[:, None]


def band_mean(spec: Json, s1: Floats) -> Floats:
    """The mean of log10(S2/S1) above the S2 threshold, for a flat recoil spectrum."""
    first, last = spec["band_recoil_keV"]
    edges = np.linspace(first, last, 2 * _POINTS + 1)
    energy = (edges[1:] + edges[:-1]) / 2
    mean, sigma = _s2_moments(spec, energy)
    low = np.maximum(mean - 7 * sigma, spec["s2_threshold_phe"])
    span = np.maximum(mean + 7 * sigma - low, 0.0)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    s2 = low + span * (nodes + 1) / 2
    chance = _gauss(s2, mean, sigma) * span * weights
    light = _s1_density(spec, energy, s1)
    norm = chance.sum(axis=1) @ light
    if not np.all(norm > 0):
        raise InputError("band_recoil_keV: no recoil in this range reaches the S1 bins")
    return np.asarray((chance * np.log10(s2)).sum(axis=1) @ light / norm - np.log10(s1))


def acceptance(spec: Json, energy: Floats) -> Floats:
    """∫_bin ε(S1) p(S1 | E) P(threshold < S2 < S1 · 10^band) dS1, as [bin, energy]."""
    edges = np.array(spec["s1_edges_phe"], float)
    order = int(np.clip(6 * np.diff(edges).max(), 24, 400))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    s1 = (edges[:-1, None] + half * (nodes + 1)).ravel()
    onset = spec["s1_efficiency"]
    weight = (half * weights).ravel() * ndtr(
        (s1 - onset["midpoint_phe"]) / onset["width_phe"]
    )
    mean, sigma = _s2_moments(spec, energy)
    below_band = ndtr((s1 * 10 ** band_mean(spec, s1) - mean) / sigma)
    inside = np.maximum(below_band - ndtr((spec["s2_threshold_phe"] - mean) / sigma), 0)
    terms = _s1_density(spec, energy, s1) * inside * weight
    return np.asarray(terms.reshape(energy.size, -1, order).sum(axis=2).T)


def xenon_tpc(spec: Json) -> Response:
    tables = [spec[key]["energy_keV"] for key in ("s1_mean_phe", "electrons_per_keV")]
    low = max(spec["min_recoil_keV"], *(table[0] for table in tables), 1e-3)
    high = min(table[-1] for table in tables)
    if low >= high:
        raise InputError("min_recoil_keV: the yield tables hold no recoil above it")
    energy = np.geomspace(low, high, _POINTS)
    rows = acceptance(spec, energy)
    # The counterpart of the Gaussian response's 4σ rule, at the upper end.
    total = rows.sum(axis=0)
    end = np.flatnonzero(total >= ndtr(-4) * total.max())[-1] + 2
    return tabulated(energy[:end], rows[:, :end])
