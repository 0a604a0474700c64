"""The best halo for one set of dark-matter parameters.

A score is 2 ln L, so that larger is better. Work on a score is in proportion to its
chance of mattering: far below the `incumbent` it need only be roughly right.
"""

import math
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.signal.columns import (
    NO_PIN,
    PIN_COUNT,
    Problem,
    Work,
    add_column,
    add_first_columns,
    aim,
    fill_column,
    locate,
    prepare,
    signal_of,
    speed_range,
)
from ddhalo.solver.active_set import FLOOR, minimise, profiled_mean
from ddhalo.solver.jit import compiled, inlined, kernel
from ddhalo.solver.peaks import insert, optimistic

#: Upper bounds allow this much more speed, so that they also hold at nearby masses.
REACH = 1.2


class Outcome(NamedTuple):
    """One part of the likelihood at its best halo."""

    nll: float  # −2 ln L, with the escape term and without constants
    gap: float  # how far above its minimum nll may be
    escape: float  # the escape term
    speeds: Floats
    drops: Floats
    d_background: Floats  # ∂nll/∂b for each bin of the model
    d_scale: Floats
    unexplained: int  # a bin in which something is seen but nothing expected, or −1
    pinned: float  # the pinned quantity over its bound


@inlined
def enough(score: float, incumbent: float, tolerance: float) -> float:
    """What a bound must exceed for `score` to be worth improving."""
    return score + tolerance + 0.2 * max(incumbent - score, 0.0)


@inlined
def escape_term(p: Problem, v_max: float) -> float:
    """((v_max − v₀)/Δv)² above v₀. A halo may end earlier at no cost."""
    return (max(v_max - p.options.escape_speed, 0.0) / p.options.escape_error) ** 2


@kernel
def _converge(
    p: Problem, w: Work, limit: float, incumbent: float
) -> tuple[float, float, float, float]:
    """Fit with steps up to `limit`, adding steps between columns while they could pay.

    Returns the score, its gap, the last step, and the largest gain of any column.
    """
    s, tally, tolerance = w.state, w.tally[0], p.options.tolerance
    if limit < math.inf and not p.options.steps:
        add_column(p, w, limit)
    observed = 0.0
    for i in range(s.counts.size):
        observed += s.counts[i]
    tolerance += min(2e-8 * observed, 2e-3)  # rounding sets a floor
    offset = 0.0 if p.options.pin == NO_PIN else PIN_COUNT * (1 - math.log(PIN_COUNT))
    for _ in range(60):
        size = tally.size
        while size > tally.n_free and w.speed[size - 1] > limit:
            size -= 1
            if size > tally.n_free:
                s.x[s.order[size - 1]] += s.x[s.order[size]]
            s.x[s.order[size]] = 0.0
        f, gap = minimise(s, size, 0.02 * tolerance)
        score, signal, last, top = 2 * (offset - f), 0.0, 0.0, -1.0
        for j in range(tally.n_free, size):
            top = max(top, s.gain[j])
            if s.x[s.order[j]] > 0.0:
                signal, last = signal + s.x[s.order[j]], w.speed[j]

        wanted, between = 0, 0.0
        allowance = enough(score, incumbent, tolerance) - score - 2 * gap
        for j in range(tally.n_free, 0 if p.options.steps else size - 1):
            if w.speed[j + 1] - w.speed[j] > 1e-8 * w.speed[j]:
                gain, speed = optimistic(w.speed, s.gain, tally.n_free, size, j)
                gain -= max(top, 0.0)  # the solver's gap covers that much
                if gain > 0.0:
                    worth = 2 * gain * min(signal + observed * gain, observed)
                    between = max(between, worth)
                    if worth > max(allowance, 0.5 * tolerance):
                        w.proposals[wanted, 0] = speed
                        wanted += 1
        if not wanted or tally.overflow:
            break
        for j in range(wanted):
            add_column(p, w, w.proposals[j, 0])
    return score, 2 * gap + between, last, top


@inlined
def _keep(w: Work, gap: float, last: float) -> None:
    """Remember the solver's current halo as the best one."""
    s, tally = w.state, w.tally[0]
    tally.steps, tally.gap, tally.v_max = 0, gap, last
    for j in range(tally.n_free, tally.size):
        k = s.order[j]
        if s.x[k] > 0.0:
            w.best[0, tally.steps] = w.speed[j]
            w.best[1, tally.steps] = s.x[k] / w.events[k]
            tally.steps += 1


@inlined
def _next_v_max(p: Problem, w: Work, size: int, worthwhile: float) -> float:
    """Where the most could be gained by trying another v_max, or 0 if nowhere.

    The fit only improves with v_max and the escape term only grows, which bounds
    each interval. Close to a peak, concavity gives a tighter bound.
    """
    v, score, free, last = w.samples[0], w.samples[1], w.samples[2], w.samples[3]
    choice = 0.0
    for i in range(size - 1):
        if last[i + 1] <= v[i] or v[i + 1] - v[i] < 1e-7 * v[i]:
            continue
        bound, speed = free[i + 1] - escape_term(p, v[i]), (v[i] + v[i + 1]) / 2
        if bound > worthwhile and bound - score[i + 1] < 0.3:
            concave, speed = optimistic(v, score, 0, size, i)
            bound = min(bound, concave)
        if bound > worthwhile:
            worthwhile, choice = bound, speed
    return choice


@kernel
def profile(
    p: Problem,
    w: Work,
    mass: float,
    fn_fp: float,
    delta_keV: float,
    incumbent: float,
    ceiling: float,
) -> tuple[float, float, float]:
    """Maximise over the halo and v_max, and leave the halo in `w.best`.

    No score can exceed `ceiling`. Returns the score, a bound on it that ignores the
    escape term, and a hint: if no signal is fitted, how far (−1 to 0) one is from it.
    """
    start, error = p.options.escape_speed, p.options.escape_error
    aim(p, w, mass, fn_fp, delta_keV)
    limit = REACH * (start + error * math.sqrt(max(ceiling - incumbent, 0.0)))
    add_first_columns(p, w, limit)
    for _ in range(4):
        free, gap, last, top = _converge(p, w, limit, incumbent)
        # A v_max beyond this costs more than any halo could win.
        limit = REACH * (start + error * math.sqrt(max(free + gap - incumbent, 0.0)))
        if last <= 1.01 * limit:
            break
    upper, best = free, free - escape_term(p, last)
    _keep(w, gap, last)
    if last <= start:
        return best, upper, min(top, 0.0) if last == 0.0 else 0.0

    size, limit = 0, last
    while size < w.samples.shape[1]:
        i = insert(w.samples, size, limit)
        w.samples[1, i], w.samples[2, i] = free - escape_term(p, limit), free
        w.samples[3, i] = last
        size += 1
        if p.options.steps:
            size, limit = 0, last * (1 - 1e-9) if last > start and free >= best else 0.0
        elif size == 1:
            limit = start
        else:
            limit = _next_v_max(
                p, w, size, enough(best, incumbent, p.options.tolerance)
            )
        if limit == 0.0:
            return best, upper, 0.0
        free, gap, last, top = _converge(p, w, limit, max(best, incumbent))
        if free - escape_term(p, last) > best:
            best = free - escape_term(p, last)
            _keep(w, gap, last)
    w.tally[0].overflow = 1
    return best, upper, 0.0


@inlined
def known_events(p: Problem) -> float:
    total = 0.0
    for b in range(p.part.first_bin, p.part.end_bin):
        total += p.background[b]
    return total


@compiled
def evaluate(p: Problem, mass: float, fn_fp: float, delta_keV: float) -> Outcome:
    """The best halo, and by the envelope theorem the derivatives of its likelihood."""
    w = prepare(p)
    s, tally = w.state, w.tally[0]
    score, upper, _ = profile(p, w, mass, fn_fp, delta_keV, -math.inf, math.inf)
    if upper != score:
        # Other values of v_max were tried after the best one: return to it.
        _converge(p, w, tally.v_max, math.inf if p.options.steps else -math.inf)
    speeds, drops = w.best[0, : tally.steps].copy(), w.best[1, : tally.steps].copy()

    first = p.rows.first_row[p.part.first_bin]
    d_background, d_scale = np.zeros(p.scale.size), np.zeros(p.scale.size)
    d_background[p.part.first_bin : p.part.end_bin] = 2.0
    unexplained = -1
    for i in range(p.rows.first_row[p.part.end_bin] - first):
        row = p.rows.rows[first + i]
        d_background[row.bin] -= 2 * s.weight[i] * row.per_width
        if profiled_mean(s.mean[i], s.counts[i], s.slack[i]) <= FLOOR:
            unexplained = row.bin
    for k in range(p.part.first_component, p.part.end_component):
        c = p.tables.components[k]
        nuclei = w.nuclei[c.first_isotope : c.end_isotope]
        for j in range(speeds.size):
            locate(c, nuclei, speeds[j])
            for entry in p.rows.entries[
                p.rows.first_entry[k] : p.rows.first_entry[k + 1]
            ]:
                pull = 1.0 if entry.row < 0 else -s.weight[entry.row - first]
                d_scale[entry.bin] += 2 * pull * drops[j] * signal_of(p, entry, nuclei)
    return Outcome(
        2 * known_events(p) - score,
        math.inf if tally.overflow else tally.gap,
        escape_term(p, tally.v_max),
        speeds,
        drops,
        d_background,
        d_scale,
        unexplained,
        0.0 if p.options.pin == NO_PIN else s.mean[-1] / PIN_COUNT,
    )


@compiled
def step_signals(
    p: Problem, mass: float, fn_fp: float, delta_keV: float, speeds: Floats
) -> tuple[Floats, Floats, tuple[float, float]]:
    """Per unit g̃ up to each speed: [step, row] and totals. Also the v_min range."""
    w = prepare(p)
    aim(p, w, mass, fn_fp, delta_keV)
    matrix, totals = np.empty((speeds.size, w.state.counts.size)), np.empty(speeds.size)
    for j in range(speeds.size):
        totals[j] = fill_column(p, w, speeds[j], matrix[j])
    return matrix, totals, speed_range(p, w)
