"""The monotone fit on a fixed set of columns."""

from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.solver.active_set import FLOOR, allocate, minimise
from ddhalo.solver.jit import compiled


class Solution(NamedTuple):
    drops: Floats  # a_k; the step heights are their sums from k upwards
    nll: float
    gap: float  # rigorous bound on nll − min nll
    weight: Floats  # n_i / m_i, so that ∂nll/∂b_i = 2 (1 − weight_i)


@compiled
def solve(
    response: Floats, total: Floats, count: Floats, background: Floats, slack: Floats
) -> Solution:
    """Minimise nll = 2 [total·a + Σ_i (u_i − n_i ln(b_i + u_i + response_i·a))].

    The drops a are non-negative, and the unknown backgrounds u lie in [0, slack].
    `response[k, i]` is what a unit drop k adds to row i: an event or an occupied bin.
    `total[k]` is the number of events that it adds to all bins together.
    """
    s = allocate(count.size, total.size)
    for i in range(count.size):
        s.counts[i] = count[i]
        s.background[i] = max(background[i], FLOOR)
        s.slack[i] = slack[i]
    used = 0
    for k in range(total.size):
        s.x[k] = 0.0
        if total[k] > FLOOR:
            inverse = 1.0 / total[k]
            for i in range(count.size):
                s.columns[k, i] = response[k, i] * inverse
            s.order[used] = k
            used += 1
    f, gap = minimise(s, used, 1e-7)
    drops = np.zeros(total.size)
    for j in range(used):
        k = s.order[j]
        drops[k] = s.x[k] / total[k]
    return Solution(drops, 2.0 * f, 2.0 * gap, s.weight)
