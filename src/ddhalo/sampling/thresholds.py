"""The ends of an interval on a quantity of a free halo, with thresholds from toys.

A value x is accepted if p(x) > 1 − cl. That is the share of toys whose
t(x) = 2 ln[L_max/L(x)] reaches the data's, where the toys come from the best fit with x
held. Each end starts from the asymptotic one, and moves in z = √t of the data.

A slower step can explain any excess, so an upper end's test is often one-sided. In a
deficit it would then reject every value. So its threshold is at least the one-sided one
of many events, which only adds coverage.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from scipy.special import ndtr, ndtri

from ddhalo._errors import FitError
from ddhalo._types import Floats
from ddhalo.channel.data import Data
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.settings import Settings
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import ModelCore
from ddhalo.sampling.generator import Generator, stream
from ddhalo.sampling.pvalues import TIE, threshold, with_retry
from ddhalo.search.extremes import End, Extremes
from ddhalo.search.fitter import Fitter
from ddhalo.search.search import Effort

_BLOCK = 20  # toys in one task
_MOST_ROUNDS = 12  # two to four are usual
#: In z. If no signal is within this of the asymptotic lower end, it is tried first.
_NEAR_ZERO = 1.0
#: The longest move in z, and the least z, below which t drowns in the fits' noise.
_LONGEST_MOVE, _LEAST_Z = 0.7, 0.15

#: Gives job(0), …, job(n − 1), as a journal does.
Each = Callable[[Callable[[int], Any], int, str], list[Any]]


class Calibrated(NamedTuple):
    value: float
    error: float  # from the finite number of toys
    threshold: float
    n_failed: int = 0
    is_raised: bool = False  # whether toys gave a threshold below the least one


@dataclass
class _Trial:
    """The toys of one value."""

    core: ModelCore
    settings: Settings
    bound: HaloBound
    observed: float
    theta: Floats
    generator: Generator
    v_max: float  # where the halo ends, if that pays an escape term, and else 0
    seed: int
    memo: dict[bytes, float | str] = field(default_factory=dict)

    def _statistic(self, data: Data, settings: Settings, effort: Effort) -> float:
        fitter = Fitter(Likelihood(self.core, settings, data), effort)
        free = fitter.search().run(self.theta)
        held = fitter.search(bounds=[self.bound]).run(self.theta)
        if not (free.converged and held.converged):
            raise FitError("the fit did not converge")
        return held.nll - free.nll

    def statistic(self, index: int) -> float | str:
        data, settings = self.generator.draw(self.seed, index), self.settings
        if self.v_max and settings.escape:  # its measurement is redrawn, as all are
            error = settings.escape[1]
            speed = stream(self.seed, index, 1).normal(self.v_max, error)
            settings = replace(settings, escape=(speed, error))
        elif not (data.aux.size or data.events):  # few counts repeat often
            key = data.counts.tobytes()
            if key not in self.memo:
                self.memo[key] = with_retry(partial(self._statistic, data, settings))
            return self.memo[key]
        return with_retry(partial(self._statistic, data, settings))


@dataclass
class _Round:
    trials: Sequence[_Trial]
    n: int

    @property
    def blocks(self) -> int:
        return -(-self.n // _BLOCK)

    def __call__(self, task: int) -> tuple[int, int]:
        """How many toys of a block reach the observed statistic, and how many fail."""
        i, block = divmod(task, self.blocks)
        trial, toys = self.trials[i], range(self.n)[block * _BLOCK :][:_BLOCK]
        found = [t for k in toys if not isinstance(t := trial.statistic(k), str)]
        return sum(t >= trial.observed - TIE for t in found), len(toys) - len(found)


class _Search:
    """For the z at which p is 1 − cl."""

    def __init__(self, extremes: Extremes, end: End, cl: float, n: int) -> None:
        self._extremes, self._end, self._n = extremes, end, n
        self._alpha, self._asymptotic = 1 - cl, math.sqrt(threshold(cl))
        self._scatter = math.sqrt(cl * (1 - cl) / n)  # of p
        #: The outermost z that is accepted, and the innermost that is not.
        self._inner, self._outer = 0.0, math.inf
        self._z, self._failed, self._rounds = self._asymptotic, 0, 0
        self._value = end.at(self._z**2)
        self.result: Calibrated | None = None
        #: p need not fall on the way to 0, so other toys may make the end jump. This is
        #: the scatter from that, as a share of the jump.
        self._jump = 0.0
        #: The z beyond which a lower end is 0.
        self._ceiling = math.inf
        self._floor = max(float(ndtri(cl)) * (end.outward > 0), _LEAST_Z)
        if end.outward < 0:
            rise = extremes.bounded(end.least).nll - extremes.best.nll
            self._ceiling = math.sqrt(max(rise, 0.0))
            if self._ceiling < self._asymptotic + _NEAR_ZERO:
                self._z, self._value = self._ceiling, 0.0
        if self._value == math.inf or self._ceiling < _LEAST_Z:
            self.result = Calibrated(self._value, 0.0, math.nan)

    def trial(self, seed: int) -> _Trial:
        extremes, bound = self._extremes, self._end.bound(self._value)
        held, core = extremes.bounded(bound), extremes.fitter.core
        fit = held.terms[0]
        if self._value and bound.kind == BoundKind.HEIGHT_AT_MOST:
            bound = bound._replace(kind=BoundKind.HEIGHT_AT)  # toys may lie below it
        return _Trial(
            core,
            extremes.fitter.likelihood.settings,
            bound,
            held.nll - extremes.best.nll,
            held.theta,
            Generator(core, core.spectrum(held.point, fit.halo()), held.theta),
            float(fit.speeds.max()) if fit.escape else 0.0,
            seed,
        )

    def _error(self, z: float) -> float:
        """Of z, if the tail is that of a χ² on some scale."""
        root = self._asymptotic
        slope = 2 * math.exp(-(root**2) / 2) / math.sqrt(2 * math.pi)
        return self._scatter / slope * max(z / root, 1.0)

    def take(self, reached: int, failed: int) -> None:
        """Move on, given the toys of the last trial."""
        if 2 * failed > self._n:
            raise FitError("most toys failed, so they give no threshold")
        self._failed, self._rounds = self._failed + failed, self._rounds + 1
        p, z = reached / (self._n - failed), self._z
        if p > self._alpha:
            self._inner = z
        else:
            self._outer = z
        seen = min(max(p, 0.5 / self._n), 0.9)
        move = float(ndtri(seen / 2) - ndtri(self._alpha / 2))
        guess = z + min(max(move, -_LONGEST_MOVE), _LONGEST_MOVE)
        width, error = self._outer - self._inner, self._error(z)
        if z >= self._ceiling:
            chance = float(ndtr((p - self._alpha) / self._scatter))
            self._jump = math.sqrt(chance * (1 - chance))
        if self._inner >= self._ceiling:
            other = self._at(min(self._asymptotic, z - _LONGEST_MOVE / 2))
            self.result = Calibrated(0.0, self._jump * other, math.nan, self._failed)
        elif p > self._alpha and self._value >= self._end.most:
            self.result = Calibrated(self._end.most, 0.0, math.nan, self._failed)
        elif abs(p - self._alpha) < self._scatter:
            self._finish(guess, error)
        elif self._outer <= self._floor:
            is_raised = self._end.outward > 0 and p < self._alpha - 3 * self._scatter
            self.result = Calibrated(self._value, 0.0, z**2, self._failed, is_raised)
        elif width < 1.5 * error:
            self._finish(self._inner + width / 2, math.hypot(error, width / 4))
        elif self._rounds == _MOST_ROUNDS:
            raise FitError("toys accept every value that was tried")
        else:
            if width < math.inf:  # with few counts, p jumps
                margin = width / (4 if self._rounds > 2 else 10)
                guess = min(max(guess, self._inner + margin), self._outer - margin)
            self._z = min(max(guess, self._floor), self._ceiling)
            self._value = self._at(self._z)
            if self._value == math.inf:
                self.result = Calibrated(math.inf, 0.0, math.nan, self._failed)

    def _at(self, z: float) -> float:
        return 0.0 if z >= self._ceiling else self._end.at(max(z, _LEAST_Z) ** 2)

    def _finish(self, z: float, error: float) -> None:
        z = max(z, self._floor)
        inner, value, outer = map(self._at, (z - error, z, z + error))
        spread = math.hypot((outer - inner) / 2, self._jump * value)
        spread = spread if value < math.inf else 0.0
        self.result = Calibrated(value, spread, z**2, self._failed)


def calibrated(
    extremes: Extremes, ends: Sequence[End], cl: float, n: int, seed: int, each: Each
) -> list[Calibrated]:
    """With `n` toys for each value tried. All ends take their turns together."""
    searches = [_Search(extremes, end, cl, n) for end in ends]
    while active := [search for search in searches if search.result is None]:
        job = _Round([search.trial(seed) for search in active], n)
        counts = each(job, len(active) * job.blocks, "block")
        for i, search in enumerate(active):
            own = counts[i * job.blocks : (i + 1) * job.blocks]
            search.take(*map(sum, zip(*own, strict=True)))
    return [search.result for search in searches if search.result]
