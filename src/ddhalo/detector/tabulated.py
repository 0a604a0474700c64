"""A detector given by the acceptance of each bin against true recoil energy."""

from functools import lru_cache

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells, Curve, Mixing, Response, Strip


def _cells(energy: Floats, total: Floats) -> Cells:
    low, high = Curve(energy, total).support()
    if low >= high:
        low, high = energy[0], energy[-1]
    # A table that runs far above its threshold must still resolve that threshold.
    size = 300 * np.sqrt(high / max(low, 1e-4 * high))
    # Channels that are cut from one table get cells of one width. Where they rise from
    # zero together, a narrow line could otherwise tell them apart.
    share = np.ptp(np.sqrt([low, high])) / np.ptp(np.sqrt(energy))
    n_inner = round(np.clip(max(size, 2048 * share), 512, 2**15))
    return Cells(low, high, n_inner, bool(low and not Curve(energy, total)(low)))


def _strips(cells: Cells, energy: Floats, rows: Floats) -> list[Strip]:
    strips, width = [], np.diff(cells.edges)
    for row in rows:
        chance = Curve(energy, row).integrals(cells.edges) / width
        filled = np.flatnonzero(chance)
        start, end = (filled[0], filled[-1] + 1) if filled.size else (0, 0)
        strips.append(Strip(int(start), chance[start:end].copy()))
    return strips


def tabulated(energy: Floats, acceptance: Floats) -> Response:
    """Average `acceptance[bin, point]`, linear between the points, over each cell."""
    cells = _cells(energy, acceptance.sum(axis=0))
    bins = _strips(cells, energy, acceptance)
    return Response(cells, np.diff(cells.edges), bins, (cells.low, cells.high))


@lru_cache(maxsize=8)  # the anchors of a variation mostly share them
def _hats(cells: Cells, energy: tuple[float, ...]) -> list[Strip]:
    return _strips(cells, np.array(energy), np.eye(len(energy)))


def of_templates(energy: Floats, templates: Floats) -> Response:
    """The same for `templates[point, bin]`, whose bins far outnumber their points.

    Each point takes the share of the recoils that linear interpolation gives it.
    """
    mixing = Mixing(templates, templates.sum(axis=1))
    cells = _cells(energy, mixing.totals)
    hats, reach = _hats(cells, tuple(energy.tolist())), (cells.low, cells.high)
    return Response(cells, np.diff(cells.edges), hats, reach, mixing=mixing)
