"""The strengths that weighted toys accept, for the data and for each of the toys.

A data set x accepts s if p(s) > 1 − cl, where

    p(s) = P(t ≥ t(x) | s)                      for Feldman and Cousins, and
    p(s) = P(q̃ ≥ q̃(x) | s) / P(q̃ ≥ q̃(x) | 0)    for CLs, with q̃ = t × [ŝ < s].

All toys are fitted at a few nodes. Between nodes, differences of t and of ln w are
nearly linear in s. Where p is near 1 − cl, the stretch is halved, and the toys that
could change sides are fitted again. That also finds the teeth of p(s) for counts.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.sampling.ladder import Ladder, Pool
from ddhalo.sampling.pvalues import TIE

#: Where in a stretch p is evaluated.
_PLACES = np.linspace(0.0, 1.0, 5).tolist()
#: In t, over the square of a stretch in σ. It is twice what a kink in one bin bends t,
#: so a toy that is further from the tested one at both ends does not change sides.
_MARGIN = 0.25
#: Halvings end here, since a jump of the nuisances is never resolved.
_MOST_HALVINGS = 30
#: In σ. No tooth of p reaches 1 − cl from further away.
_FAR = 0.5
#: In ln p. No resampling moves a p that is further from 1 − cl across it. The first
#: number over √n is several times the error of ln p, and the second is for few toys.
_SCATTER, _MOST_SCATTER = 12.0, 1.5
#: In ln w. Smaller numbers add nothing, and are slow to compute with.
_LEAST_LOG = -600.0


class _Node(NamedTuple):
    strength: float
    t: Floats  # for each row
    log_weights: Floats


class Ends(NamedTuple):
    """The outermost strengths that are accepted, and how well they are resolved."""

    lower: Floats  # of the data, for each replica
    lower_resolution: Floats
    upper: Floats  # as [row, replica]; infinite if the last node is accepted
    resolution: Floats  # for each row


class _Tails:
    """ln [Σ_{t ≥ t(row)} w / Σ w] as [row, replica], for any weights."""

    def __init__(self, t: Floats, times: Floats, rows: Ints) -> None:
        least, self._times = t[rows] - TIE / 10, times
        self._beyond, self._reaching = t >= least.max(), t >= least.min()
        between = np.flatnonzero(self._reaching & ~self._beyond)
        self._between = between[np.argsort(-t[between])]
        order = np.argsort(-least)  # sorted keys are found several times faster
        self._places = np.empty_like(order)
        self._places[order] = np.searchsorted(-t[self._between], -least[order], "right")

    def __call__(self, logs: Floats) -> Floats:
        # Both tails of a deficit may be below what a float holds.
        top, level = logs.max(), max(logs[self._reaching].max(), -1e300)
        weights, times = np.exp(np.clip(logs - level, _LEAST_LOG, 0.0)), self._times
        sums = np.vstack(
            [
                (weights * self._beyond) @ times,
                weights[self._between, None] * times[self._between],
            ]
        )
        every = weights if level == top else np.exp(np.maximum(logs - top, _LEAST_LOG))
        shares = sums.cumsum(axis=0)[self._places] / (every @ times)
        return np.asarray(np.log(np.maximum(shares, 1e-300)) + (level - top))


class Belt:
    """For the data alone, or with `every` for all rows of the pool."""

    def __init__(
        self,
        ladder: Ladder,
        pool: Pool,
        strengths: Sequence[float],
        cl: float,
        n: int,
        *,
        cls: bool,
        every: bool,
    ) -> None:
        self._ladder, self._pool, self._cls = ladder, pool, cls
        self._level = math.log1p(-cl)
        self._finest = 1 / math.sqrt(n)  # in σ, which resolves a third of the error
        self._scatter = min(_SCATTER * self._finest, _MOST_SCATTER)
        rows = np.arange(len(pool.times))
        self._rows, self._times = rows if every else rows[:1], pool.times[:, :1].copy()
        self._nodes = [
            _Node(s, t.copy(), pool.log_weights(s))
            for s, t in zip(strengths, pool.statistics(strengths, rows), strict=True)
        ]
        self._fitted = pool.fitted()
        self._background = pool.log_weights(0.0) if cls or every else np.zeros(0)
        self._gaps: dict[tuple[float, float], Floats] = {}

    def _gap(self, node: _Node, times: Floats, rows: Ints) -> Floats:
        """ln [p/(1 − cl)] as [row, replica]."""
        t = node.t * (self._fitted < node.strength) if self._cls else node.t
        tails = _Tails(t, times, rows)
        logs = tails(node.log_weights)
        if self._cls:
            logs -= tails(self._background)
        if self._rows.size > 1:  # only their upper ends are wanted
            logs[self._fitted[rows] >= node.strength] = 0.0
        return logs - self._level

    def _across(self, a: _Node, b: _Node) -> Iterator[_Node]:
        yield a
        for x in _PLACES[1:-1]:
            yield _Node(*((1 - x) * u + x * v for u, v in zip(a, b, strict=True)))
        yield b

    def _gaps_across(self, a: _Node, b: _Node) -> Floats:
        """As [place, row], for the toys as they were drawn."""
        key = a.strength, b.strength
        if key not in self._gaps:
            self._gaps[key] = np.array(
                [
                    self._gap(x, self._times, self._rows)[:, 0]
                    for x in self._across(a, b)
                ]
            )
        return self._gaps[key]

    def _columns(self) -> Iterator[tuple[_Node, Floats]]:
        for a, b in pairwise(self._nodes):
            own = zip(self._across(a, b), self._gaps_across(a, b), strict=True)
            yield from list(own)[a is not self._nodes[0] :]

    @property
    def last_strength(self) -> float:
        return self._nodes[-1].strength

    def shares(self, replica: int) -> Floats:
        """What each row counts for under the background, up to a factor."""
        return np.asarray(np.exp(self._background) * self._pool.times[:, replica])

    def order(self) -> Floats:
        """For each row, a number that grows with its upper end, and is cheap."""
        pairs = pairwise(self._nodes)
        gaps = np.vstack([self._gaps_across(a, b)[:-1] for a, b in pairs])
        last = len(gaps) - 1 - np.argmax(gaps[::-1] > 0, axis=0)
        # Among rows that end at one place, the one with the larger p ends later.
        return np.asarray(last + np.tanh(gaps[last, self._rows] / 10))

    def is_closed(self, rows: Ints) -> bool:
        """Whether p has fallen well below 1 − cl, so that no tooth lies further out."""
        gaps = self._gaps_across(*self._nodes[-2:])[-1, rows]
        beyond = self._fitted[rows] < self._nodes[-1].strength
        return bool(np.all(beyond & (gaps < -math.log(2))))

    def _refine(self, rows: Ints) -> bool:
        """Halve the stretches that could hold an end of these rows, if any are left."""
        nodes = self._nodes[:1]
        for a, b in pairwise(self._nodes):
            gaps, width = self._gaps_across(a, b)[:, rows], b.strength - a.strength
            crosses = (gaps.min(axis=0) <= 0) & (gaps.max(axis=0) > 0)
            # The stretch in σ: by the toys, by the tested row, or by the end itself.
            roots = np.sqrt(np.maximum([a.t[rows], b.t[rows]], 0.0))
            sizes = np.maximum(abs(roots[1] - roots[0]), crosses * width / b.strength)
            sizes = np.maximum(sizes, self._ladder.separation(a[0], b[0]) ** 0.5)
            # ln p changes by about 2 in each σ. A stretch may be as long as it is far.
            far = np.where(crosses, 0.0, abs(gaps).min(axis=0) / 2)
            coarse = (sizes > np.maximum(far, self._finest)) & (far < _FAR)
            if coarse.any() and width > b.strength * 2.0**-_MOST_HALVINGS:
                nodes.append(self._halve(a, b, rows[coarse], sizes[coarse].max()))
            nodes.append(b)
        refined, self._nodes = len(nodes) > len(self._nodes), nodes
        return refined

    def _halve(self, a: _Node, b: _Node, rows: Ints, size: float) -> _Node:
        left, right = (node.t - node.t[rows, None] for node in (a, b))
        close = np.minimum(abs(left), abs(right)) < _MARGIN * size**2 + TIE
        near = np.asarray((close | (left * right <= 0)).any(axis=0))
        near[0], middle = True, (a.strength + b.strength) / 2
        strengths = [a.strength, middle, b.strength]
        a.t[near], exact, b.t[near] = self._pool.statistics(
            strengths, np.flatnonzero(near)
        )
        # The other rows bend as the tested one does, which keeps them on their side.
        t = (a.t + b.t) / 2
        t += exact[np.count_nonzero(near[: rows[0]])] - t[rows[0]]
        t[near] = exact
        self._gaps.pop((a.strength, b.strength))
        return _Node(middle, t, self._pool.log_weights(middle))

    def settle(self, watched: Callable[[], Ints]) -> None:
        """Resolve the ends of the `watched` rows, which may change as that goes on."""
        for _ in range(_MOST_HALVINGS):
            if not self._refine(watched()):
                return

    def ends(self) -> Ends:
        """For the toys as they were drawn, and for each resampling of them."""
        self._gaps.clear()  # since toys have been fitted again at some of their nodes
        times, strengths = self._pool.times, []
        shape = self._rows.size, times.shape[1]
        first, last = np.full(shape[1], -1), np.zeros(shape, np.int32)
        surely = np.zeros(shape[0], np.int32)
        for k, (node, gaps) in enumerate(self._columns()):
            strengths.append(node.strength)
            surely[gaps >= self._scatter] = k
            rows, accepted = np.flatnonzero(abs(gaps) < self._scatter), gaps[0] > 0
            if rows.size:
                own = self._gap(node, times, rows) > 0
                last[rows] = np.where(own, k, last[rows])
                accepted = own[0] if rows[0] == 0 else accepted
            first[accepted & (first < 0)] = k
        # An end lies between the last strength that is accepted and the next.
        edges = np.array([strengths[0], *strengths, math.inf])
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        last = np.maximum(last, surely[:, None]) + 1
        return Ends(middles[first], halves[first], middles[last], halves[last[:, 0]])
