"""The three fits behind q_bkg and q_PG: no signal, one halo, and a halo each."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.likelihood import COARSE, Likelihood
from ddhalo.likelihood.pins import Pin
from ddhalo.likelihood.term import Term
from ddhalo.search.maximum import Comparison, Maximum, better
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.search import Effort, Search
from ddhalo.signal.channels import ChannelGroup

#: Moving the nuisances can reorder maxima, so with them rivals this close are tried.
_RIVAL_DEPTH = 2.0
_MEMO_SIZE = 20_000

#: Fits of one experiment alone, by its data. Toys of binned data repeat often.
Memo = dict[Hashable, Maximum]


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

    def all(self, *, prune: bool = True) -> Comparison:
        """With `prune`, the joint fit ends once it is as good as the separate ones."""
        background = self.background()
        separate = self.separate(background.theta)
        least = -math.inf
        # Fixed grids of steps differ between the two, so neither bounds the other.
        if prune and not self.likelihood.settings.steps:
            least = separate.nll
        if least > background.nll - COARSE:
            corner = self.likelihood.corner
            joint = Maximum(background.nll, background.theta, True, corner)
        else:
            joint = self.joint([separate.theta, background.theta], least=least)
        return Comparison(background, separate, joint)

    def background(self) -> Maximum:
        return self.nuisances.profile([self.likelihood.no_signal(self.core.whole)])

    def alone(self, group: ChannelGroup) -> Search:
        """One experiment's own search: no escape term, and all the usual masses."""
        ranges = self.likelihood.settings.with_default_masses().ranges
        return Search(
            self.likelihood,
            group,
            ranges,
            self.effort._replace(depth=0.0),
            escape=False,
        )

    def separate(self, theta: Floats) -> Maximum:
        """Each experiment has its own signal. Shared nuisances stay shared."""
        parts = dict(self.core.groups)
        rest: list[Term] = (
            [self.likelihood.no_signal(parts.pop(None))] if None in parts else []
        )
        if self.nuisances.any_free:
            return self._climb(
                [self.alone(group) for group in parts.values()], rest, theta
            )
        fixed = self.nuisances.at(rest, theta)
        constraint = self.nuisances.at([], theta).nll
        nll, converged = fixed.nll, fixed.converged
        memo = {} if self._memo is None else self._memo
        for group in parts.values():
            key = self.likelihood.key(group)
            if (alone := memo.get(key)) is None:
                alone = self.alone(group).run(theta)
                alone = Maximum(alone.nll - constraint, theta, alone.converged)
                if key is not None and len(memo) < _MEMO_SIZE:
                    memo[key] = alone
            nll, converged = nll + alone.nll, converged and alone.converged
        return Maximum(nll, theta, converged)

    def search(
        self, fixed: Mapping[str, float] | None = None, pins: Sequence[Pin] = ()
    ) -> Search:
        """The search for one halo, with the parameters in `fixed` held."""
        settings = self.likelihood.settings
        ranges = (settings.fixing(fixed) if fixed else settings).ranges
        return Search(
            self.likelihood,
            self.core.whole,
            ranges,
            self.effort,
            escape=True,
            pins=pins,
        )

    def joint(
        self,
        starts: Sequence[Floats] = (),
        *,
        search: Search | None = None,
        least: float = -math.inf,
    ) -> Maximum:
        """One halo for all experiments, from each of the nuisance values `starts`."""
        search, nuisances = search or self.search(), self.nuisances
        if not nuisances.any_free:
            return search.run(nuisances.start, least)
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
        assert best.trail is not None
        for peak in best.trail.peaks()[:4]:
            if peak.deficit < _RIVAL_DEPTH:
                rival = nuisances.profile([search.term(peak.point)], best.theta)
                if rival.nll < best.nll - COARSE:
                    new = self._climb([search], [], rival.theta)
                    best = better(best, new)
        return best

    def _climb(
        self, searches: list[Search], rest: list[Term], theta: Floats
    ) -> Maximum:
        best = Maximum(math.inf, theta, False, {})
        theta = self.nuisances.clipped(theta)
        for _ in range(50):
            finds = [search.run(theta) for search in searches]
            terms: list[Term] = [
                s.term(f.point) for s, f in zip(searches, finds, strict=True)
            ]
            fit = self.nuisances.profile(terms + rest, theta)
            good = fit.converged and all(found.converged for found in finds)
            v_max = float(np.max(fit.terms[0].speeds, initial=0.0))
            new = finds[0]._replace(
                nll=fit.nll, theta=fit.theta, converged=good, v_max=v_max
            )
            if new.nll > best.nll - self.effort.tolerance:
                return better(best, new)
            moving = any(search.axes() for search in searches)
            if not moving or self.nuisances.are_close(theta, fit.theta):
                return new
            best, theta = new, fit.theta
        return best._replace(converged=False)

    def detail(self, best: Maximum) -> Maximum:
        """The halo of a joint fit, at full precision."""
        term = self.likelihood.free_halo(self.core.whole, best.point, escape=True)
        return self.nuisances.at([term], best.theta)
