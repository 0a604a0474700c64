"""The solver on plain arrays, by which the tests hold it against cvxpy."""

from ddhalo.solver.active_set cimport FLOOR, ActiveSet

import numpy as np

# In ln L. Newton's method doubles its digits at each step, so more would cost little.
cdef double TOLERANCE = 1e-7


def solve(
    const double[:, ::1] response,
    const double[::1] total,
    const double[::1] count,
    const double[::1] background,
    const double[::1] headroom,
):
    """Minimise nll = 2 [total·a + Σ_i (u_i − n_i ln(b_i + u_i + response_i·a))].

    The drops a are non-negative, and the unknown backgrounds u lie in [0, headroom].
    `response[k, i]` is what a unit drop k adds to row i: an event or an occupied bin.
    `total[k]` is the number of events that it adds to all bins together.

    Returns the drops, nll, and a rigorous bound on nll − min nll.
    """
    cdef Py_ssize_t i, k, used = 0, n_rows = count.shape[0], n_columns = total.shape[0]
    cdef double inverse
    if response.shape[0] != n_columns or not (
        response.shape[1] == background.shape[0] == headroom.shape[0] == n_rows
    ):
        raise ValueError("the shapes of the response and the other arrays disagree")

    cdef ActiveSet solver = ActiveSet(n_rows, n_columns)
    for i in range(n_rows):
        solver.counts[i], solver.headroom[i] = count[i], headroom[i]
        solver.background[i] = max(background[i], FLOOR)
    for k in range(n_columns):
        solver.events[k] = 0.0
        if total[k] > FLOOR:
            inverse = 1.0 / total[k]
            for i in range(n_rows):
                solver.columns[k, i] = response[k, i] * inverse
            solver.order[used] = k
            used += 1
    with nogil:
        solver.minimise(used, TOLERANCE)

    drops = np.zeros(n_columns)
    for i in range(solver.n_support):
        k = solver.support[i]
        drops[k] = solver.events[k] / total[k]
    return drops, 2 * solver.objective, 2 * solver.gap
