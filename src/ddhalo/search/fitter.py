"""The three fits behind q_bkg and q_PG: no signal, one halo, and a halo each."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ddhalo._types import Flags, Floats
from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.settings import with_default_masses
from ddhalo.halo.term import Term
from ddhalo.likelihood.likelihood import COARSE, Likelihood
from ddhalo.search.joint_moves import JointMoves
from ddhalo.search.maximum import Comparison, Maximum
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.profiles import Profiles
from ddhalo.search.search import Effort, Search, Spread
from ddhalo.signal.readout import ChannelGroup

_MEMO_SIZE = 20_000  # about 10 MB
#: Of searches in turn, among experiments that share nuisances. Two or three are usual.
_MOST_ROUNDS = 30

#: Fits of one experiment alone, by its data. Toys of binned data repeat often.
Memo = dict[Hashable, Maximum]


class Fitter:
    """Global fits of one data set. Each profiles the halo and the nuisances."""

    def __init__(
        self,
        likelihood: Likelihood,
        effort: Effort,
        memo: Memo | None = None,
        spread: Spread | None = None,
    ) -> None:
        self.spread = spread
        self.likelihood, self.core = likelihood, likelihood.core
        self.nuisances = Nuisances(likelihood)
        self.halo = likelihood.halo(self.core.whole)
        self.effort, self._memo = effort, {} if memo is None else memo

    def all(self, *, prune: bool = True) -> Comparison:
        """With `prune`, the joint fit ends once it is as good as the separate ones."""
        background = self.background()
        # Fixed grids of steps differ between the two, so neither bounds the other.
        prune = prune and not self.likelihood.settings.steps
        if prune and not self.likelihood.wants_signal(self.core.whole):
            separate = background
        else:
            separate = self.separate(background.theta)
        least = separate.nll if prune else -math.inf
        if least > background.nll - COARSE:
            joint = Maximum(
                background.nll, background.theta, True, self.likelihood.corner
            )
        else:
            joint = self.search().run(background.theta, least, spread=self.spread)
        return Comparison(background, separate, joint)

    def background(self) -> Maximum:
        terms = [self.likelihood.no_signal(self.core.whole)]
        best = self.nuisances.profile(terms)
        if not self.effort.is_quick:
            best = self.nuisances.from_afar(terms, best)
        return self.across(terms, best)

    def across(self, terms: Sequence[Term], fit: Maximum) -> Maximum:
        """`fit`, or a better one that nuisances reach only by moving together."""
        if not self.core.modifiers.has_joint_minima:
            return fit
        is_quick = self.effort.is_quick
        moves = JointMoves(
            self.core, self.core.whole, self.nuisances, is_quick=is_quick
        )
        return moves.across(self.nuisances.newton(terms), fit) if moves else fit

    def search(
        self, fixed: Mapping[str, float] | None = None, bounds: Sequence[HaloBound] = ()
    ) -> Search:
        """The search for one halo, with the parameters in `fixed` held."""
        settings = self.likelihood.settings
        ranges = (settings.fixing(fixed) if fixed else settings).ranges
        return Search(
            self.likelihood,
            self.nuisances,
            self.core.whole,
            ranges,
            self.effort,
            escape=True,
            bounds=bounds,
        )

    def detail(self, best: Maximum) -> Maximum:
        """The halo of a joint fit, at full precision."""
        term = self.likelihood.free_halo(self.core.whole, best.point, escape=True)
        return self.nuisances.at([term], best.theta)

    def separate(self, theta: Floats) -> Maximum:
        """Each experiment has its own signal. Shared nuisances stay shared."""
        nll, converged = 0.0, True
        points: dict[ChannelGroup, Mapping[str, float]] = {}
        profiles: dict[ChannelGroup, Profiles] = {}
        for groups, moving in self.core.clusters(self.nuisances.free):
            is_free = self.nuisances.any_free and bool(np.count_nonzero(moving))
            key = None if is_free else self.likelihood.key(groups[0])
            fit = self._memo.get(key) or self._cluster(groups, moving, theta)
            if key is not None and len(self._memo) < _MEMO_SIZE:
                self._memo[key] = fit
            nll, converged = nll + fit.nll, converged and fit.converged
            theta = fit.theta if is_free else theta
            points |= fit.own_points
            profiles |= fit.own_profiles
        nll += self.nuisances.constraint(theta)
        return Maximum(nll, theta, converged, own_points=points, own_profiles=profiles)

    def own_search(self, group: ChannelGroup, nuisances: Nuisances) -> Search:
        """It has no escape term, and its range of masses holds all the usual ones."""
        ranges = with_default_masses(
            self.likelihood.settings.ranges, self.core.interaction.masses
        )
        effort = self.effort._replace(depth=0.0)
        return Search(self.likelihood, nuisances, group, ranges, effort, escape=False)

    def own_term(
        self, group: ChannelGroup, points: Mapping[ChannelGroup, Mapping[str, float]]
    ) -> Term:
        """A group's term in the separate fit. Without a point, it has no signal."""
        if group in points:
            return self.likelihood.free_halo(group, points[group], escape=False)
        return self.likelihood.no_signal(group)

    def _cluster(
        self, groups: Sequence[ChannelGroup], moving: Flags, theta: Floats
    ) -> Maximum:
        """The separate fit of groups that share nuisances, without the constraints."""
        nuisances = self.nuisances.only(moving, theta)
        experiments = [group for group in groups if self.likelihood.wants_signal(group)]
        if experiments:
            fit = self._in_turn(experiments, groups, nuisances, theta)
        else:
            fit = nuisances.profile([self.own_term(g, {}) for g in groups], theta)
        nll = fit.nll - nuisances.constraint(fit.theta)
        return fit._replace(nll=nll, terms=(), profiles=None)

    def _floor(self, group: ChannelGroup, nuisances: Nuisances) -> float:
        """A perfect fit, which few bins often allow, ends the search."""
        return -math.inf if nuisances.start.size else self.likelihood.saturated(group)

    def _in_turn(
        self,
        experiments: Sequence[ChannelGroup],
        groups: Sequence[ChannelGroup],
        nuisances: Nuisances,
        theta: Floats,
    ) -> Maximum:
        """Search each experiment's parameters while the others keep theirs."""
        points: dict[ChannelGroup, Mapping[str, float]] = {}
        profiles: dict[ChannelGroup, Profiles] = {}
        best, settled = Maximum(math.inf, theta, False), 0
        for turn in range(_MOST_ROUNDS * len(experiments)):
            group = experiments[turn % len(experiments)]
            others = [self.own_term(g, points) for g in groups if g != group]
            search, floor = (
                self.own_search(group, nuisances),
                self._floor(group, nuisances),
            )
            found = search.run(best.theta, floor, others, self.spread)
            has_gained = found.nll < best.nll - 2 * self.effort.tolerance
            settled = 1 if has_gained else settled + 1
            if found.nll < best.nll or group not in points:
                best, points[group] = found, found.point
            if found.profiles and not self.effort.is_quick:
                profiles[group] = found.profiles
            if settled == len(experiments):
                break
        else:
            best = best._replace(converged=False)
        return best._replace(own_points=points, own_profiles=profiles)
