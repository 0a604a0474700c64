"""A detector given by the acceptance of each bin against true recoil energy."""

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells, Curve, Response, Strip


def tabulated(energy: Floats, acceptance: Floats) -> Response:
    """Average `acceptance[bin, point]`, linear between the points, over each cell."""
    low, high = Curve(energy, acceptance.sum(axis=0)).support()
    if low >= high:
        low, high = energy[0], energy[-1]
    # A table that runs far above its threshold must still resolve that threshold.
    size = 300 * np.sqrt(high / max(low, 1e-4 * high))
    # Channels that are cut from one table get cells of one width. Where they rise from
    # zero together, a narrow line could otherwise tell them apart.
    share = np.ptp(np.sqrt([low, high])) / np.ptp(np.sqrt(energy))
    cells = Cells(low, high, round(np.clip(max(size, 2048 * share), 512, 2**15)))
    width = np.diff(cells.edges)
    bins = []
    for row in acceptance:
        chance = Curve(energy, row).integrals(cells.edges) / width
        filled = np.flatnonzero(chance)
        start, end = (filled[0], filled[-1] + 1) if filled.size else (0, 0)
        bins.append(Strip(int(start), chance[start:end]))
    return Response(cells, width, bins, (low, high))
