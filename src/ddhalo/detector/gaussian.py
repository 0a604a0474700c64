"""A detector that smears the recoil energy with a Gaussian."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.detector.cells import Cells, Curve, Response, Strip
from ddhalo.detector.smearing import TAIL_SIGMAS, fold

#: Recoils further than this many σ outside the window do not count.
WINDOW_MARGIN = 4.0
#: More cells cost memory in proportion. With these a step's signal is right to 1e-3.
_CELLS_PER_SIGMA = 12


class _Quenching:
    """Q(E), which is held beyond the ends of a table. Q E must rise."""

    def __init__(self, entry: Json | float) -> None:
        self._table = _curve(entry)
        self.known = float(self._table.energy[0]), float(self._table.energy[-1])

    def __call__(self, recoil: Floats) -> Floats:
        return np.asarray(np.interp(recoil, *self._table))

    def recoil(self, quenched: Floats) -> Floats:
        """The E at which Q E has this value."""
        low, high = (
            quenched / self._table.value.max(),
            quenched / self._table.value.min(),
        )
        for _ in range(60 if np.ptp(self._table.value) else 0):
            middle = (low + high) / 2
            below = middle * self(middle) < quenched
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.asarray((low + high) / 2)


def _curve(entry: Json | float) -> Curve:
    if isinstance(entry, dict):
        return Curve.from_spec(entry)
    return Curve(np.array([0.0, 1e12]), np.full(2, float(entry)))


def _resolution(
    entry: Json | float, quenching: _Quenching, window: Floats
) -> tuple[Callable[[Floats], Floats], Floats, tuple[float, float]]:
    """σ(E), the range of quenched energies that count, and where σ is known."""
    margin = np.array([-WINDOW_MARGIN, WINDOW_MARGIN])
    if not isinstance(entry, dict) or "value" in entry:
        curve = _curve(entry)
        ends = window + margin * curve(quenching.recoil(window))
        return curve.__call__, np.maximum(ends, 0.0), curve.support()
    a, b, c = (entry.get(term, 0.0) for term in ("constant", "sqrt", "linear"))

    def sigma(recoil: Floats) -> Floats:
        quenched = recoil * quenching(recoil)
        return np.asarray(a + b * np.sqrt(quenched) + c * quenched)

    # E ± 4σ(E) reaches an edge, which is a quadratic equation in √E.
    square, half, rest = (
        1 - margin * c,
        margin * b / 2,
        np.maximum(window + margin * a, 0),
    )
    return (
        sigma,
        ((half + np.sqrt(half**2 + square * rest)) / square) ** 2,
        (0.0, math.inf),
    )


def gaussian(spec: Json, edges: Floats, *, resolve_events: bool) -> Response:
    """p(E_d | E) = ε(E) · Gauss(E_d; Q(E) E, σ) · ε_d(E_d), per keV."""
    quenching, efficiency = (
        _Quenching(spec.get("quenching", 1.0)),
        _curve(spec.get("efficiency", 1.0)),
    )
    resolution, ends, known = _resolution(spec["sigma_keV"], quenching, edges[[0, -1]])
    detected = None
    if "detected_efficiency" in spec:
        detected = Curve.from_spec(spec["detected_efficiency"])

    reach, window = (
        tuple(quenching.recoil(ends).tolist()),
        quenching.recoil(edges[[0, -1]]),
    )
    lows, highs = zip(reach, known, efficiency.support(), strict=True)
    low, high = max(lows), min(highs)
    if low >= high:  # a blind detector, whose widths all come out as zero
        low, high = window
    cells = _cells(
        low,
        high,
        lambda e: resolution(e) / quenching(e),
        window,
        resolve_events=resolve_events,
    )
    cells = replace(cells, is_ramp=bool(low and not efficiency(low)))
    sigma, factor = (
        np.maximum(resolution(cells.centres), 1e-12),
        quenching(cells.centres),
    )
    bins = [
        _bin(factor * cells.centres, sigma, edges[i], edges[i + 1], detected)
        for i in range(edges.size - 1)
    ]
    widths = efficiency.integrals(cells.edges)
    response = Response(cells, widths, bins, reach, sigma, detected, factor)
    return response._replace(quenching_known=quenching.known)


def _cells(
    low: float,
    high: float,
    resolution: Callable[[Floats], Floats],
    window: Floats,
    *,
    resolve_events: bool,
) -> Cells:
    """All in recoil energy."""
    edges = np.linspace(np.sqrt(low), np.sqrt(high), 513) ** 2
    probe = np.clip((edges[1:] + edges[:-1]) / 2, *window)
    step = np.min(resolution(probe) / (2 * np.sqrt(probe)))
    sigmas = (math.sqrt(high) - math.sqrt(low)) / step
    most = 2**18 if resolve_events else 2**15
    if resolve_events and sigmas > most / 4:
        raise InputError(
            "sigma_keV: too fine for an unbinned window this wide "
            "(the limit is about 30,000 σ); split the channel or bin it"
        )
    return Cells(low, high, int(np.clip(_CELLS_PER_SIGMA * sigmas, 2048, most)))


def _bin(
    energy: Floats, sigma: Floats, low: float, high: float, detected: Curve | None
) -> Strip:
    """∫ ε_d(E_d) Gauss(E_d; E, σ) dE_d from `low` to `high`, for each cell."""
    tail = TAIL_SIGMAS * sigma
    near = np.flatnonzero((energy + tail > low) & (energy - tail < high))
    if not near.size:
        return Strip(0, np.zeros(0))
    span = slice(near[0], near[-1] + 1)
    energy, sigma = energy[span], sigma[span]
    if detected is None:
        # Mirrored about the bin's centre, so that neither tail cancels to noise.
        distance = np.abs(energy - (low + high) / 2)
        half = (high - low) / 2
        chance = ndtr((half - distance) / sigma) - ndtr((-half - distance) / sigma)
        return Strip(int(near[0]), chance)
    inner = detected.energy[(detected.energy > low) & (detected.energy < high)]
    points = np.concatenate([[low], inner, [high]])
    start, end = points[:-1], points[1:]
    first = detected(0.75 * start + 0.25 * end)
    second = detected(0.25 * start + 0.75 * end)
    slope = (second - first) / (0.5 * (end - start))
    return Strip(int(near[0]), fold(energy, sigma, points, (first + second) / 2, slope))
