"""Toys at a few strengths, weighted to stand for any strength among them.

Equally many toys are drawn at each of K rungs, about 1σ apart. For a strength s, with
the nuisances θ(s) of the data's best fit there, a toy x then has the exact weight

    w(x | s) = L(x | s, θ(s)) / Σ_k L(x | rung k),

and a tail probability is its toys' share of all weights. The rungs reach beyond the
strengths that are tested, on both sides, so that the tails are well filled.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from ddhalo._types import Floats, Ints
from ddhalo.sampling.family import Family
from ddhalo.sampling.generator import stream
from ddhalo.sampling.measurements import Hypothesis
from ddhalo.sampling.strength_toys import StrengthToys
from ddhalo.search.roots import crossing
from ddhalo.search.strength import Strength

#: Resamplings of the toys. An error from this many is itself good to 7%.
REPLICAS = 100
#: A rung has this share of the toys asked for. With its neighbours, that gives the
#: median as well as all of them at one strength would, and the tails better.
_RUNG_SHARE = 0.25
#: The most that one step may grow on the last, if the data hardly change with strength.
_MOST_GROWTH = 1e3
#: In σ. The shift that reaches a deficit is sought between these.
_TILTS = (1e-2, 1e6)
#: What sets the random numbers of the kinds of rung apart.
_FROM_ZERO, _AROUND_EXCESS, _BELOW_ZERO, _AROUND_DEFICIT, _PLAIN_DEFICIT = range(5)
#: In σ². Nuisances that move less between two rungs hardly turn their direction.
_LEAST_TURN = 0.1


class Rung(NamedTuple):
    hypothesis: Hypothesis
    toys: Ints  # the numbers of the different data sets that were drawn
    times: Ints  # how often, as [data set, replica]; replica 0 is the draw itself


class Ladder:
    """The rungs of one seed. Each is drawn once, however many limits use it."""

    def __init__(self, data: Strength, n: int, seed: int, scale: float) -> None:
        """`scale` is a rough upper limit."""
        self.data, self.family = data, Family(data)
        self._n, self._seed, self._scale = math.ceil(_RUNG_SHARE * n), seed, scale
        self.toys = StrengthToys(data.likelihood, self.family, data.group)
        self._fits: dict[float, tuple[Hypothesis, float]] = {}
        self._strengths: dict[float, list[float]] = {}
        self._rungs: dict[tuple[int, int], Rung] = {}

    def at(self, strength: float) -> tuple[Hypothesis, float]:
        """The data's best fit at this strength, and their t."""
        if strength not in self._fits:
            fit = self.data.fit(strength)
            hypothesis = self.family.at(strength, fit.theta)
            self._fits[strength] = hypothesis, fit.nll - self.data.best.nll
        return self._fits[strength]

    def separation(self, low: float, high: float) -> float:
        """In σ²."""
        return self.family.separation(self.at(low)[0], self.at(high)[0])

    def strength(self, start: float, k: int) -> float:
        """That of the rung which is `k` above `start`."""
        found = self._strengths.setdefault(start, [start])
        while len(found) <= k:
            step = found[-1] - found[-2] if found[1:] else self._scale - start
            found.append(self._above(found[-1], abs(step) or self._scale))
        return found[k]

    def _above(self, last: float, guess: float) -> float:
        step = crossing(
            lambda x: self.separation(last, last + x), 1.0, guess, 1, 1e27, 0.01
        )
        # A little further, to get past any jump of the nuisances to another minimum.
        return last + 1.03 * (step if 0 < step < math.inf else _MOST_GROWTH * guess)

    def _rung(self, kind: int, k: int, hypothesis: Hypothesis) -> Rung:
        if (kind, k) not in self._rungs:
            rng = stream(self._seed, kind, k)
            drawn = self.toys.add(self.family.draw(hypothesis, self._n, rng))
            toys, times = np.unique(drawn, return_counts=True)
            replicas = rng.multinomial(self._n, times / self._n, REPLICAS)
            times = np.vstack([times, replicas]).T.astype(np.int32)
            self._rungs[kind, k] = Rung(hypothesis, toys, times)
        return self._rungs[kind, k]

    def rungs(self, start: float, count: int) -> list[Rung]:
        """From `start` upwards, which is 0 or else the one foot of an excess."""
        kind = _AROUND_EXCESS if start else _FROM_ZERO
        return [
            self._rung(kind, k, self.at(self.strength(start, k))[0])
            for k in range(count)
        ]

    def below_zero(self, count: int) -> list[Rung]:
        """Deficits, which mirror the first rung in the background."""
        ends = self.at(0.0)[0], self.at(self.strength(0.0, 1))[0]
        return [
            self._rung(_BELOW_ZERO, k, self.family.away(*ends, k + 1))
            for k in range(count)
        ]

    def plain_deficits(self, count: int) -> list[Rung]:
        """Those with the nuisances held, if they move between the first rungs.

        Where the data have an excess, the mirrored rungs mostly raise the control
        regions. A lucky experiment's tail has few events in all, and they miss it.
        """
        family, origin, first = self.family, self.at(0.0)[0], self.strength(0.0, 1)
        held = family.at(first, origin.theta)
        if family.separation(held, self.at(first)[0]) < _LEAST_TURN:
            return []
        sigma = math.sqrt(family.separation(origin, held)) or 1.0
        return [
            self._rung(_PLAIN_DEFICIT, k, family.away(origin, held, (k + 1) / sigma))
            for k in range(count)
        ]

    def around_deficit(self, beyond: float) -> list[Rung]:
        """The deficit that fits the data best, if they lack more than `beyond` σ."""
        family, ends = self.family, (self.at(0.0)[0], self.at(self._scale)[0])
        observed = family.as_vector(self.data.likelihood.data)[None]
        sigma = math.sqrt(self.separation(0.0, self._scale)) or 1.0

        def cost(log: float) -> float:
            deficit = family.away(*ends, math.exp(log) / sigma)
            return -family.log_likelihoods(observed, [deficit], ends[0].theta).item()

        # The cost levels off for an empty data set, so it is bracketed on a grid.
        logs = np.arange(*np.log(_TILTS)).tolist()
        near = logs[np.argmin(list(map(cost, logs)))]
        depth = math.exp(minimize_scalar(cost, bounds=(near - 1, near + 1)).x)
        return [
            self._rung(_AROUND_DEFICIT, k, family.away(*ends, (depth + k / 2) / sigma))
            for k in range(2 if depth > beyond else 0)
        ]


class Pool:
    """The different data sets of some rungs. Row 0 is the data, which weigh nothing."""

    def __init__(self, ladder: Ladder, rungs: Sequence[Rung]) -> None:
        self._ladder, self._origin = ladder, rungs[0].hypothesis.theta
        self._toys = np.unique(np.concatenate([rung.toys for rung in rungs]))
        self._vectors = ladder.toys.vectors(self._toys)
        #: How often each was drawn, as [row, replica].
        self.times = np.zeros((1 + self._toys.size, 1 + REPLICAS))
        for rung in rungs:
            self.times[1 + self._toys.searchsorted(rung.toys)] += rung.times
        hypotheses = [rung.hypothesis for rung in rungs]
        self._mixture = logsumexp(self._log_likelihoods(hypotheses), axis=0)

    def _log_likelihoods(self, hypotheses: Sequence[Hypothesis]) -> Floats:
        family = self._ladder.family
        return family.log_likelihoods(self._vectors, hypotheses, self._origin)

    def log_weights(self, strength: float) -> Floats:
        own = self._log_likelihoods([self._ladder.at(strength)[0]])[0]
        return np.append(-math.inf, own - self._mixture)

    def fitted(self) -> Floats:
        """Each row's ŝ, once it has a statistic."""
        return np.append(self._ladder.data.fitted, self._ladder.toys.fitted(self._toys))

    def statistics(self, strengths: Sequence[float], rows: Ints) -> Floats:
        """t as [strength, row], for ascending rows that begin with the data."""
        hypotheses, observed = zip(*map(self._ladder.at, strengths), strict=True)
        starts = dict(zip(strengths, (c.theta for c in hypotheses), strict=True))
        own = self._ladder.toys.statistics(self._toys[rows[1:] - 1], starts)
        return np.vstack([observed, own]).T
