"""A detector that counts the charges which a freed electron makes.

It makes k = ⌊(E − gap)/quantum⌋ + extra secondary quanta. Each is an electron with some
chance, and the first electron always is one.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ddhalo._types import Floats, Json
from ddhalo.detector.cells import Cells, Response, Strip

_TAIL_SIGMAS = 8  # of the number of electrons, beyond which more quanta add nothing


@dataclass(frozen=True)
class _EvenCells(Cells):
    """One for each number of quanta."""

    @property
    def size(self) -> int:
        return self.n_inner

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(np.linspace(self.low, self.high, self.n_inner + 1))


def quanta(spec: Json) -> Response:
    """Against E + extra × quantum, in keV."""
    acceptance = np.array(spec["acceptance"], float)
    share = spec.get("electron_fraction", 1.0)
    n = np.arange(acceptance.shape[1])[:, None]  # secondary electrons
    tail = 2 * _TAIL_SIGMAS * math.sqrt(n.size * (1 - share))
    k = np.arange(math.ceil((n.size + tail) / share))
    lost = np.maximum(k - n, 0)
    logs = (
        gammaln(k + 1)
        - gammaln(n + 1)
        - gammaln(lost + 1)
        + xlogy(n, share)
        + xlog1py(lost, -share)
    )
    chances = acceptance @ np.where(k >= n, np.exp(np.minimum(logs, 0.0)), 0.0)
    seen = np.flatnonzero(chances.sum(axis=0))
    first, end = (seen[0], seen[-1] + 1) if seen.size else (0, 1)
    low, high = (
        spec.get("gap_keV", 0.0) + spec["quantum_keV"] * float(x) for x in (first, end)
    )
    cells = _EvenCells(low, high, int(end - first))
    strips = [Strip(0, row[first:end]) for row in chances]
    return Response(cells, np.diff(cells.edges), strips, (low, high))
