"""The three fits behind q_bkg and q_PG: no signal, one halo, and a halo each."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.likelihood import COARSE, NO_BOUND, Likelihood, Pin, Term
from ddhalo.likelihood.settings import Point
from ddhalo.search.nuisances import GAP_LIMIT, Nuisances, Profiled
from ddhalo.search.search import Effort, Found, Search
from ddhalo.signal.channels import ChannelGroup

#: Moving the nuisances can reorder maxima, so with them rivals this close are tried.
_RIVAL_DEPTH = 2.0
_MEMO_SIZE = 20_000

#: Fits of one experiment alone, by its data. Toys of binned data repeat often.
Memo = dict[Hashable, tuple[float, float]]


class Best(NamedTuple):
    nll: float  # −2 ln L, without constants
    theta: Floats
    converged: bool
    point: Point
    v_max: float = 0.0
    found: Found | None = None  # the last search, if there was one halo


class Fits(NamedTuple):
    background: Profiled
    separate: Best
    joint: Best

    @property
    def q_bkg(self) -> float:
        """2 ln(L_max / L_bkg). It is infinite if an event has no background."""
        if self.background.unexplained >= 0:
            return math.inf
        return max(self.background.nll - self.joint.nll, 0.0)

    @property
    def q_pg(self) -> float:
        """2 ln(Π L_max^α / L_max), where each experiment α has its own signal."""
        return max(self.joint.nll - self.separate.nll, 0.0)

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self)


class Fitter:
    """Global fits of one data set.

    A search over the dark-matter parameters at fixed nuisances alternates with a fit
    of the nuisances at fixed dark-matter parameters. Both profile the halo.
    """

    def __init__(
        self, likelihood: Likelihood, effort: Effort, memo: Memo | None = None
    ) -> None:
        self.likelihood, self.core = likelihood, likelihood.core
        self.nuisances = Nuisances(likelihood)
        if self.nuisances.any_free:
            effort, memo = effort._replace(depth=max(effort.depth, _RIVAL_DEPTH)), None
        self.effort, self._memo = effort, memo

    def all(self, *, prune: bool = True) -> Fits:
        """With `prune`, the joint fit ends once it is as good as the separate ones."""
        background = self.background()
        separate = self.separate(background.theta)
        least = -math.inf
        # Fixed grids of steps differ between the two, so neither bounds the other.
        if prune and not self.likelihood.settings.steps:
            least = separate.nll
        if least > background.nll - COARSE:
            corner = self.likelihood.corner
            joint = Best(background.nll, background.theta, True, corner)
        else:
            joint = self.joint([separate.theta, background.theta], least=least)
        return Fits(background, separate, joint)

    def background(self) -> Profiled:
        return self.nuisances.profile([self.likelihood.no_signal(self.core.whole)])

    def alone(self, group: ChannelGroup) -> Search:
        """One experiment's own search: no escape term, and all the usual masses."""
        ranges = self.likelihood.settings.with_default_masses().ranges
        return Search(
            self.likelihood, group, ranges, False, self.effort._replace(depth=0.0)
        )

    def separate(self, theta: Floats) -> Best:
        """Each experiment has its own signal. Shared nuisances stay shared."""
        parts = dict(self.core.groups)
        rest = [self.likelihood.no_signal(parts.pop(None))] if None in parts else []
        if self.nuisances.any_free:
            return self._climb(
                [self.alone(group) for group in parts.values()], rest, theta
            )
        fixed = self.nuisances.at(rest, theta)
        nll, gap = fixed.nll, 0.0
        memo = {} if self._memo is None else self._memo
        for group in parts.values():
            key = self.likelihood.key(group)
            if (alone := memo.get(key)) is None:
                swept = self.alone(group).run(fixed.rates).swept
                alone = swept.nll, swept.gap
                if key is not None and len(memo) < _MEMO_SIZE:
                    memo[key] = alone
            nll, gap = nll + alone[0], max(gap, alone[1])
        return Best(nll, theta, fixed.converged and gap < GAP_LIMIT, {})

    def search(
        self, fixed: Mapping[str, float] | None = None, pin: Pin = NO_BOUND
    ) -> Search:
        """The search for one halo, with the parameters in `fixed` held."""
        settings = self.likelihood.settings
        ranges = (settings.fixing(fixed) if fixed else settings).ranges
        return Search(self.likelihood, self.core.whole, ranges, True, self.effort, pin)

    def joint(
        self,
        starts: Sequence[Floats] = (),
        *,
        search: Search | None = None,
        least: float = -math.inf,
    ) -> Best:
        """One halo for all experiments, from each of the nuisance values `starts`."""
        search, nuisances = search or self.search(), self.nuisances
        if not nuisances.any_free:
            fixed = nuisances.at([], nuisances.start)
            found = search.run(fixed.rates, least - fixed.nll)
            good, v_max = found.swept.gap < GAP_LIMIT, found.swept.v_max
            return Best(
                found.nll + fixed.nll, fixed.theta, good, found.point, v_max, found
            )
        tried: list[Floats] = []
        best = None
        for start in starts or [nuisances.start]:
            if not any(nuisances.are_close(start, theta) for theta in tried):
                new = self._climb([search], [], start)
                best = new if best is None or new.nll < best.nll else best
                tried += [start, new.theta]
                if best.nll < least + COARSE:
                    return best
        assert best is not None
        assert best.found is not None
        for peak in best.found.peaks()[:4]:
            if peak.deficit < _RIVAL_DEPTH:
                rival = nuisances.profile([search.term(peak.point)], best.theta)
                if rival.nll < best.nll - COARSE:
                    new = self._climb([search], [], rival.theta)
                    best = new if new.nll < best.nll else best
        return best

    def _climb(self, searches: list[Search], rest: list[Term], theta: Floats) -> Best:
        best = Best(math.inf, theta, False, {})
        rates = self.nuisances.at([], self.nuisances.clipped(theta)).rates
        for _ in range(50):
            finds = [search.run(rates) for search in searches]
            terms = [s.term(f.point) for s, f in zip(searches, finds, strict=True)]
            fit = self.nuisances.profile(terms + rest, theta)
            gap = max(found.swept.gap for found in finds)
            good = fit.converged and gap < GAP_LIMIT
            v_max = float(np.max(fit.outcomes[0].speeds, initial=0.0))
            new = Best(fit.nll, fit.theta, good, finds[0].point, v_max, finds[0])
            if new.nll > best.nll - self.effort.tolerance:
                return new if new.nll < best.nll else best
            moving = any(search.axes() for search in searches)
            if not moving or self.nuisances.are_close(theta, fit.theta):
                return new
            best, theta, rates = new, fit.theta, fit.rates
        return best._replace(converged=False)

    def detail(self, best: Best, pin: Pin = NO_BOUND) -> Profiled:
        """The halo of a joint fit, at full precision."""
        term = self.likelihood.free_halo(
            self.core.whole, best.point, escape=True, pin=pin
        )
        return self.nuisances.at([term], best.theta)
