"""A detector that smears the recoil energy with a Gaussian."""

import math

import numpy as np
from scipy.special import ndtr

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.detector.cells import Band, Cells, Curve, Response
from ddhalo.detector.smearing import TAIL_SIGMAS, fold

#: Recoils further than this many σ outside the window do not count.
WINDOW_MARGIN = 4.0
#: More cells cost memory in proportion. With these a step's signal is right to 1e-3.
_CELLS_PER_SIGMA = 12


def gaussian(spec: Json, edges: Floats, *, unbinned: bool) -> Response:
    """p(E_d | E) = ε(E) · Gauss(E_d; E, σ(E)) · ε_d(E_d), per keV."""
    everywhere = np.array([0.0, 1e12])
    resolution, efficiency = (
        Curve.from_spec(entry)
        if isinstance(entry, dict)
        else Curve(everywhere, np.full(2, float(entry)))
        for entry in (spec["sigma_keV"], spec.get("efficiency", 1.0))
    )
    detected = None
    if "detected_efficiency" in spec:
        detected = Curve.from_spec(spec["detected_efficiency"])

    reach = (
        max(edges[0] - WINDOW_MARGIN * float(resolution(edges[0])), 0.0),
        edges[-1] + WINDOW_MARGIN * float(resolution(edges[-1])),
    )
    lows, highs = zip(reach, resolution.support(), efficiency.support(), strict=True)
    low, high = max(lows), min(highs)
    if low >= high:  # a blind detector, whose widths all come out as zero
        low, high = edges[0], edges[-1]
    cells = _cells(low, high, resolution, edges, unbinned=unbinned)
    sigma = np.maximum(resolution(cells.centres), 1e-12)
    bins = [
        _bin(cells.centres, sigma, edges[i], edges[i + 1], detected)
        for i in range(edges.size - 1)
    ]
    return Response(
        cells, efficiency.integrals(cells.edges), bins, reach, sigma, detected
    )


def _cells(
    low: float, high: float, resolution: Curve, edges: Floats, *, unbinned: bool
) -> Cells:
    probe = np.clip(Cells(low, high, 512).centres, edges[0], edges[-1])
    step = np.min(resolution(probe) / (2 * np.sqrt(probe)))
    sigmas = (math.sqrt(high) - math.sqrt(low)) / step
    most = 2**18 if unbinned else 2**15
    if unbinned and sigmas > most / 4:
        raise InputError(
            "sigma_keV: too fine for an unbinned window this wide "
            "(the limit is about 30,000 σ); split the channel or bin it"
        )
    return Cells(low, high, int(np.clip(_CELLS_PER_SIGMA * sigmas, 2048, most)))


def _bin(
    energy: Floats, sigma: Floats, low: float, high: float, detected: Curve | None
) -> Band:
    """∫ ε_d(E_d) Gauss(E_d; E, σ) dE_d from `low` to `high`, for each cell."""
    tail = TAIL_SIGMAS * sigma
    near = np.flatnonzero((energy + tail > low) & (energy - tail < high))
    if not near.size:
        return Band(0, np.zeros(0))
    span = slice(near[0], near[-1] + 1)
    energy, sigma = energy[span], sigma[span]
    if detected is None:
        # Mirrored about the bin's centre, so that neither tail cancels to noise.
        distance = np.abs(energy - (low + high) / 2)
        half = (high - low) / 2
        chance = ndtr((half - distance) / sigma) - ndtr((-half - distance) / sigma)
        return Band(int(near[0]), chance)
    inner = detected.energy[(detected.energy > low) & (detected.energy < high)]
    points = np.concatenate([[low], inner, [high]])
    start, end = points[:-1], points[1:]
    first = detected(0.75 * start + 0.25 * end)
    second = detected(0.25 * start + 0.75 * end)
    slope = (second - first) / (0.5 * (end - start))
    return Band(int(near[0]), fold(energy, sigma, points, (first + second) / 2, slope))
