"""An active-set Newton method for non-negative Poisson regression.

With each column A_k scaled to one expected event, it minimises over x ≥ 0

    f(x) = Σ_k x_k + Σ_i [m_i − μ_i − n_i ln m_i],    μ = b + Σ_k x_k A_k.

m_i is the mean closest to n_i that an unknown background of at most `slack_i` can
reach from μ_i.
"""

import math
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.solver.jit import compiled, inlined, kernel, vectorised

#: Stands in for a background of zero, so that f stays finite.
FLOOR = 1e-200
_MAX_SUPPORT = 2000


class State(NamedTuple):
    """A problem, its current solution and scratch space."""

    columns: Floats  # [column, row]
    counts: Floats
    background: Floats
    slack: Floats
    order: Ints  # the columns that may be used are a prefix of this list
    x: Floats
    gain: Floats  # −∂f/∂x, in the sequence of `order`
    mean: Floats
    weight: Floats  # n / m
    support: Ints
    scaled: Floats
    hessian: Floats
    gradient: Floats
    step: Floats
    change: Floats


@compiled
def allocate(n_rows: int, capacity: int) -> State:
    most = min(n_rows + 4, capacity + 1, _MAX_SUPPORT)
    return State(
        np.empty((capacity, n_rows)),
        np.empty(n_rows),
        np.empty(n_rows),
        np.empty(n_rows),
        np.empty(capacity, np.int64),
        np.empty(capacity),
        np.empty(capacity),
        np.empty(n_rows),
        np.empty(n_rows),
        np.empty(most, np.int64),
        np.empty((most, n_rows)),
        np.empty((most, most)),
        np.empty(most),
        np.empty(most),
        np.empty(n_rows),
    )


@inlined
def profiled_mean(mean: float, count: float, slack: float) -> float:
    """m = the value nearest to `count` between `mean` and `mean + slack`."""
    return max(mean, min(count, mean + slack))


@vectorised
def _dot(a: Floats, j: int, b: Floats) -> float:
    total = 0.0
    for i in range(b.size):
        total += a[j, i] * b[i]
    return total


@inlined
def _update(s: State, size: int) -> None:
    for i in range(s.mean.size):
        s.mean[i] = s.background[i]
    for j in range(size):
        k = s.support[j]
        x = s.x[k]
        for i in range(s.mean.size):
            s.mean[i] += x * s.columns[k, i]
    for i in range(s.mean.size):
        s.weight[i] = s.counts[i] / profiled_mean(s.mean[i], s.counts[i], s.slack[i])


@inlined
def _line_search(s: State, linear: float, slope: float, longest: float) -> float:
    """Shorten a step along `s.change` until it no longer overshoots the minimum."""
    low, high, t = 0.0, longest, longest
    for _ in range(80):
        first, second = linear, 0.0
        for i in range(s.mean.size):
            mean = max(s.mean[i] + t * s.change[i], s.background[i])
            m = profiled_mean(mean, s.counts[i], s.slack[i])
            ratio = s.change[i] / m
            first -= s.counts[i] * ratio
            if m != s.counts[i]:
                second += s.counts[i] * ratio * ratio
        if first > -0.05 * slope:
            high = t
        elif t == longest or first > 0.5 * slope:
            return t
        else:
            low = t
        width = high - low
        t -= first / second
        # Next to a pole Newton's steps are tiny, so bisect when one is.
        if not low < t < high - 0.02 * width:
            t = low + 0.5 * width
    return low


@inlined
def _solve_newton_system(s: State, size: int) -> None:
    """step = −H⁻¹ gradient, by Cholesky.

    H is often singular. Tiny pivots then give a long step along the flat direction,
    which ends by dropping a column.
    """
    h, step = s.hessian, s.step
    for j in range(size):
        for k in range(j + 1):
            value = _dot(s.scaled, j, s.scaled[k])
            least = 1e-13 * value + 1e-14
            for i in range(k):
                value -= h[j, i] * h[k, i]
            h[j, k] = value * h[k, k] if k < j else 1 / math.sqrt(max(value, least))
        value = -s.gradient[j]
        for i in range(j):
            value -= h[j, i] * step[i]
        step[j] = value * h[j, j]
    for j in range(size - 1, -1, -1):
        value = step[j]
        for i in range(j + 1, size):
            value -= h[i, j] * step[i]
        step[j] = value * h[j, j]


@inlined
def _newton_step(s: State, size: int) -> int:
    """Improve x on its support. Return the new size, or −1 if nothing moves."""
    for i in range(s.mean.size):
        m = profiled_mean(s.mean[i], s.counts[i], s.slack[i])
        flat = m == s.counts[i] and m != s.mean[i]
        s.change[i] = 0.0 if flat else math.sqrt(s.counts[i]) / m
    for j in range(size):
        for i in range(s.mean.size):
            s.scaled[j, i] = s.columns[s.support[j], i] * s.change[i]
    _solve_newton_system(s, size)

    longest, blocking, linear, slope = 1.0, -1, 0.0, 0.0
    for i in range(s.mean.size):
        s.change[i] = 0.0
    for j in range(size):
        k, step = s.support[j], s.step[j]
        linear += step
        slope += step * s.gradient[j]
        if s.x[k] + longest * step <= 0.0:
            longest, blocking = -s.x[k] / step, j
        for i in range(s.mean.size):
            s.change[i] += step * s.columns[k, i]
    t = _line_search(s, linear, slope, longest) if slope < 0.0 else 0.0
    if not t > 0.0:
        return -1
    kept = 0
    for j in range(size):
        k = s.support[j]
        dropped = j == blocking and t == longest
        s.x[k] = 0.0 if dropped else max(s.x[k] + t * s.step[j], 0.0)
        if s.x[k] > 0.0:
            s.support[kept] = k
            kept += 1
    return kept


@inlined
def _raise_column(s: State, k: int, gain: float, events: float) -> float:
    """How far to raise x_k: a Newton step on 1/Σ(n A/m), which is nearly linear."""
    curvature = 0.0
    for i in range(s.mean.size):
        s.change[i] = s.columns[k, i]
        if s.weight[i] != 1.0:
            curvature += (s.change[i] * s.weight[i] / (1.0 + gain)) ** 2 / s.counts[i]
    t = min(gain / (1.0 + gain) / curvature, events)
    return _line_search(s, 1.0, -min(gain, 1.0), t)


@inlined
def _objective(s: State, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += s.x[s.support[j]]
    for i in range(s.mean.size):
        m = profiled_mean(s.mean[i], s.counts[i], s.slack[i])
        total += m - s.mean[i] - s.counts[i] * math.log(m)
    return total


@kernel
def minimise(s: State, n_columns: int, tolerance: float) -> tuple[float, float]:
    """Minimise f over the first `n_columns` of `s.order`, starting from `s.x`.

    Returns f and a bound on f − min f. With w = n/m and t = max(1, max_k A_k·w),
    w/t is feasible in the dual problem, and the duality gap is at most

        x·∇f + Σn ln t − (1 − 1/t) b·w.
    """
    size, events = 0, 0.0
    for j in range(n_columns):
        k = s.order[j]
        if s.x[k] > 0.0 and size < s.support.size - 1:
            s.support[size] = k
            size += 1
        else:
            s.x[k] = 0.0
    for i in range(s.counts.size):
        events += s.counts[i]

    gap, top, stuck = math.inf, 0.0, 0
    last = 500 + 60 * s.support.size
    for iteration in range(last + 1):
        _update(s, size)
        residual, along = 0.0, 0.0
        for j in range(size):
            s.gradient[j] = 1.0 - _dot(s.columns, s.support[j], s.weight)
            residual = max(residual, abs(s.gradient[j]))
            along += s.gradient[j] * s.x[s.support[j]]

        # Looking at every column is the costly part: wait until the support is tidy.
        if residual <= 0.1 * top or stuck or iteration % 8 == 0 or iteration == last:
            top, best = 0.0, -1
            for j in range(n_columns):
                s.gain[j] = _dot(s.columns, s.order[j], s.weight) - 1.0
                if s.gain[j] > top:
                    top, best = s.gain[j], s.order[j]
            known = 0.0
            for i in range(s.counts.size):
                known += s.background[i] * s.weight[i]
            gap = along + events * math.log1p(top) - known * top / (1.0 + top)
            if (gap <= tolerance and residual < 1e-3) or stuck > 2 or iteration == last:
                break
            if best >= 0 and (top > 3.0 * residual or stuck) and size < s.support.size:
                t = _raise_column(s, best, top, events)
                if t > 0.0:
                    if s.x[best] == 0.0:
                        s.support[size] = best
                        size += 1
                        stuck = 0
                    s.x[best] += t
                    top = min(top, 1.0)
                    continue
            top = min(max(top, residual), 1.0)
        new_size = _newton_step(s, size)
        if new_size < 0:
            stuck += 1
        else:
            size, stuck = new_size, 0
    return _objective(s, size), max(gap, 0.0)
