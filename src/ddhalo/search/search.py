"""The global search over the dark-matter parameters."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import denser
from ddhalo.halo.base import Spacing
from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.settings import Point
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.term import Term
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.likelihood.likelihood import COARSE, FINE, Likelihood
from ddhalo.search.axis import Axis
from ddhalo.search.dominance import fewer_masses
from ddhalo.search.grids import mass_grid, plain_grid, ratio_grid
from ddhalo.search.joint_moves import JointMoves
from ddhalo.search.maximum import Maximum, better
from ddhalo.search.newton import Newton
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.profiles import Profile, Profiles, beside_cliff, beside_rival
from ddhalo.search.ridges import PEAK_MARGIN, Ridges
from ddhalo.search.seams import seams, valleys
from ddhalo.search.sweep import Sweep, along
from ddhalo.signal.readout import ChannelGroup
from ddhalo.solver.peaks import next_place, worth_beating


class Effort(NamedTuple):
    density: int  # into how many parts the grids' intervals are cut, where they matter
    depth: float  # how far below the best, in q, maxima are still located
    tolerance: float  # in q

    @property
    def is_quick(self) -> bool:
        return self.density == 1

    @property
    def doubt(self) -> float:
        """How much of a steep chord's promise counts, where the other side is level.

        A peak can stand right before a fall. A larger share looks for more, in vain.
        """
        return 0.0 if self.is_quick else 0.25


QUICK = Effort(1, 0.0, COARSE)  # for toys
CAREFUL = Effort(3, 0.0, COARSE / 4)  # for the points of a profile
THOROUGH = Effort(3, 6.0, COARSE / 4)  # for the data, with their rival maxima

# How much ln(v_min) may change between the masses of a quick search. Time falls in
# proportion as these grow, and benchmarks/agreement.py shows when maxima get lost.
#: For any one nucleus, where the speed itself matters. This is three escape errors.
_SPEED_SPACING = 0.18
#: For an electronic signal where it does not.
_SHAPE_SPACING = 0.4
#: For one nucleus against another. Resolved spectra line up at many nearby masses.
_OVERLAP_SPACING, _RESOLVED_OVERLAP_SPACING = 0.07, 0.02
#: A fixed grid of steps makes the profile jagged, and multiplies the density.
_JAGGED_DENSITY = 3
_MOST_SECOND_LOOKS = 3
_MOST_OUTER_SAMPLES = 300
#: Of the intervals beside cliffs, in a profile. This locates two of them.
_MOST_HALVINGS = 36
#: One in so many values of a grid is fitted in turn, before the rest are spread.
_SCOUTED = 6
#: In q: what a variation that is held at an anchor could gain by being set free.
_BASIN_MARGIN = 2.0
#: In q: a smaller gain from other starts is noise, or a kink next to the minimum.
_NEW_BASIN = 4 * COARSE
#: In q: further from the best, no other basins of the nuisances are sought.
_MOST_FROM_BASIN = 10.0


#: Gives job(0), …, job(n − 1), maybe from other processes.
Spread: TypeAlias = Callable[[Callable[[int], Any], int], list[Any]]


class _Start(NamedTuple):
    """What a search hands down to those inside it."""

    theta: Floats
    least: float  # a lower bound on −2 ln L, at which it may stop
    others: Sequence[Term]  # the terms that are fitted along with the halo
    known: float = math.inf  # the best −2 ln L so far; far above it, fits may be rough
    depth: float = 0.0  # as in an `Effort`
    spread: Spread | None = None  # for the grid of the outermost parameter
    masses: Floats | None = None  # if not the search's own


class Search:
    """One halo, shared by the channels of `group`, with parameters in `ranges`."""

    def __init__(
        self,
        likelihood: Likelihood,
        nuisances: Nuisances,
        group: ChannelGroup,
        ranges: Mapping[str, tuple[float, float]],
        effort: Effort,
        *,
        escape: bool,
        bounds: Sequence[HaloBound] = (),
    ) -> None:
        self.likelihood, self.nuisances, self.group = likelihood, nuisances, group
        self.effort, self.bounds = effort, bounds
        self.escape = escape and likelihood.settings.escape is not None
        core = likelihood.core
        self.parameters = core.parameters
        self.ranges = {name: ranges[name] for name in core.parameters}
        targets = core.targets[group]
        density = _JAGGED_DENSITY if likelihood.settings.steps else 1
        self._kernel = core.kernel_over(self.ranges)
        has_free_size = not (bounds or likelihood.settings.sigma_max)
        self._is_bounded = likelihood.halo(group).limits_speed or not has_free_size
        spacing = Spacing(*(own / density for own in self._spacing()))
        self._masses = mass_grid(targets, *ranges["mass"], spacing)
        heaviest = max((own[-1].mass_GeV for own in targets), default=math.inf)
        self._mass_axis = partial(Axis, saturating=heaviest, doubt=effort.doubt)
        self._ratios = ratio_grid(targets, *ranges["fn_fp"], density, has_free_size)
        #: The floating parameters that are searched outside the sweep.
        self._outer = [
            name
            for name, (low, high) in self.ranges.items()
            if targets and low < high and name not in ("mass", "fn_fp")
        ]
        self._corner = {name: high for name, (_, high) in self.ranges.items()}
        moving = set(self._kernel.parameters)
        ridges = partial(Ridges, likelihood, group, self._kernel, self.ranges)
        if self._masses.size > 1 and moving and moving.isdisjoint(self._outer):
            self._masses = ridges(self._masses).masses_at(self._corner)
        self._ridges = ridges(self._masses)

    def _spacing(self) -> Spacing:
        """That of the masses, by what can depend on them."""
        likelihood, group, core = self.likelihood, self.group, self.likelihood.core
        n_targets = len(core.targets[group])
        is_absorbed = self._kernel.stands_in_for_mass(self.ranges)
        speed_matters = self.escape or self._is_bounded or not is_absorbed
        speeds = _SPEED_SPACING if speed_matters else math.inf
        resolved = n_targets > 1 and likelihood.resolved_spectra(group) > 1
        overlap = _RESOLVED_OVERLAP_SPACING if resolved else _OVERLAP_SPACING
        usual = Spacing(speeds, overlap)
        halo = likelihood.halo(group)
        speeds, overlap = halo.mass_spacing(n_targets, usual, self.effort.is_quick)
        if core.ionising[group]:
            # Its speeds go as 1/√μ, but its shape changes with the mass at any speed.
            is_alone = core.ionising[group] == 1 == n_targets
            speeds = 2 * (min(speeds, _SHAPE_SPACING) if is_alone else overlap)
        return Spacing(speeds, overlap)

    def _undominated_masses(self, theta: Floats) -> Floats | None:
        """Those that a quick search needs, if they are fewer."""
        likelihood, interaction = self.likelihood, self.likelihood.core.interaction
        is_plain = interaction.has_one_shape and not self._kernel.parameters
        if not is_plain or self._is_bounded or likelihood.settings.steps:
            return None
        return fewer_masses(
            likelihood, self.group, self.ranges, theta, escape=self.escape
        )

    def term(self, point: Mapping[str, float], tolerance: float = FINE) -> StepTerm:
        return self.likelihood.free_halo(
            self.group,
            point,
            escape=self.escape,
            bounds=self.bounds,
            tolerance=tolerance,
        )

    def axes(self) -> dict[str, Floats]:
        """The starting grid of each floating parameter."""
        parts = self.effort.density
        grids = {
            "mass": denser(self._masses, parts),
            "fn_fp": denser(self._ratios, parts),
        }
        grids |= {name: self._outer_grid(name) for name in self._outer}
        return {name: values for name, values in grids.items() if values.size > 1}

    def _outer_grid(self, name: str) -> Floats:
        return plain_grid(
            self.parameters[name], *self.ranges[name], self.effort.density
        )

    def run(
        self,
        theta: Floats,
        least: float = -math.inf,
        others: Sequence[Term] = (),
        spread: Spread | None = None,
    ) -> Maximum:
        """Minimise −2 ln L from the nuisances `theta`, together with `others`.

        It stops early on reaching `least`, a known lower bound.
        """
        spread = None if others else spread  # terms cannot go to another process
        start = _Start(self.nuisances.clipped(theta), least, others, spread=spread)
        if self.effort.is_quick:
            start = start._replace(masses=self._undominated_masses(start.theta))
            best = self._climb(self._corner, start)
            for _, moved in self._moved_jointly(best, others):
                again = self._climb(dict(best.point), start._replace(theta=moved))
                best = better(best, again)
            return best
        return self._from_anchors(self._climb(self._corner, start), start)

    def _from_anchors(self, best: Maximum, start: _Start) -> Maximum:
        """A variation follows the mass from one basin, and can so miss another."""
        least, others, basins = start.least, start.others, [best.nll]
        starts = list(self.nuisances.at_anchors(best.theta, self.group.bins))
        if self.nuisances.any_free:  # without a signal, they may have gone astray
            starts.append((self.nuisances, self.nuisances.start))
            starts += self.nuisances.at_far_bounds(best.theta)
            starts += self._on_seams(best, start)
            starts += self._moved_jointly(best, others)
        for held, anchored in starts:
            terms = [self.term(best.point, COARSE), *others]
            hopeful = best.nll + _BASIN_MARGIN
            rough = self._roughly(held.newton(terms), anchored, best, least)
            if rough.nll < hopeful + _BASIN_MARGIN:
                rough.settle()  # two variations may only gain by moving together
            if rough.nll > hopeful:
                continue
            # Most anchors lead into a known basin, from which all has been tried.
            axes = Axis(np.array([rough.mass]), 1), Axis(np.array([rough.fn_fp]), 1)
            near = Sweep(self.nuisances.newton(terms), rough.theta, *axes, least, 0.0)
            if (
                not near.in_doubt
                and min(abs(near.nll - x) for x in basins) < _NEW_BASIN
            ):
                continue
            basins.append(near.nll)
            point = {**best.point, "mass": rough.mass}
            freed = self.nuisances.profile([self.term(point), *others], near.theta)
            if freed.nll < best.nll - 4 * self.effort.tolerance:
                again = self._climb(point, start._replace(theta=freed.theta))
                there = best._replace(
                    nll=freed.nll, theta=freed.theta, point=point, v_max=rough.v_max
                )
                best = again if again.nll < freed.nll + COARSE else there
        return best

    def _moved_jointly(
        self, best: Maximum, others: Sequence[Term]
    ) -> Iterator[tuple[Nuisances, Floats]]:
        core, is_quick = self.likelihood.core, self.effort.is_quick
        if not core.modifiers.has_joint_minima:
            return
        if moves := JointMoves(core, self.group, self.nuisances, is_quick=is_quick):
            newton = self.nuisances.newton([self.term(best.point, COARSE), *others])
            if (fit := moves.across(newton, best)).nll < best.nll - _NEW_BASIN:
                yield self.nuisances, fit.theta

    def _on_seams(
        self, best: Maximum, start: _Start
    ) -> Iterator[tuple[Nuisances, Floats]]:
        """With added variations in their valleys, or held on a hopeful crest."""
        found = list(seams(self.likelihood.core, self.group, self.nuisances))
        terms = [self.term(best.point, COARSE), *start.others] if found else []
        for theta in valleys(found, terms, best.theta):
            yield self.nuisances, theta
        for seam in found:
            held, theta = seam.at(seam.nearest, best.theta)
            rough = self._roughly(held.newton(terms), theta, best, start.least)
            if rough.nll < best.nll + _BASIN_MARGIN:
                term = self.term({**best.point, "mass": rough.mass}, COARSE)
                share = seam.crest([term, *start.others], rough.theta)
                yield seam.at(share, rough.theta)

    def _roughly(
        self, newton: Newton, theta: Floats, best: Maximum, least: float
    ) -> Sweep:
        """A look along the mass, for a basin of the nuisances that may beat `best`."""
        ratio = Axis(np.array([best.point["fn_fp"]]), 1)
        axes = self._mass_axis(self._masses, 1), ratio
        return Sweep(newton, theta, *axes, least, 0.0, best.nll + _BASIN_MARGIN)

    def _climb(self, point: Point, start: _Start) -> Maximum:
        """Rival masses and ratios are sought only where the other parameters end."""
        deep = start._replace(depth=self.effort.depth)
        best = self._over(self._outer, point, start if self._outer else deep)
        if not (self._outer and deep.depth):
            return best
        again = self._over_mass_and_ratio(
            dict(best.point), deep._replace(theta=best.theta)
        )
        assert best.profiles is not None
        assert again.profiles is not None
        return better(best, again)._replace(
            converged=best.converged,
            profiles=again.profiles._replace(outer=best.profiles.outer),
        )

    def _over(self, names: list[str], point: Point, start: _Start) -> Maximum:
        """Search along the last of `names`, and at each value over the rest."""
        if not names:
            return self._over_mass_and_ratio(point, start)
        name, tolerance = names[-1], self.effort.tolerance
        row, (_, least, others, known, _, spread, _) = self.parameters[name], start
        start, found = start._replace(spread=None), list[Maximum]()
        # A few values all over the range come first, to learn early what is poor.
        values = self._outer_grid(name).tolist()
        order = sorted(range(len(values)), key=lambda i: math.gcd(i, 64))
        pending = [point | {name: values[i]} for i in order]
        needs_peaks = name in self._kernel.parameters
        halvings = 0 if self.effort.is_quick else _MOST_HALVINGS
        while pending and len(found) < _MOST_OUTER_SAMPLES:
            if spread and len(found) == len(values) // _SCOUTED:
                job = partial(self._over_one, names[:-1], pending, found, start)
                found, pending = found + spread(job, len(pending)), []
            else:
                last = [pending.pop()]
                found.append(self._over_one(names[:-1], last, found, start, 0))
            found.sort(key=lambda maximum: maximum.point[name])
            best = min(found, key=lambda maximum: maximum.nll)
            start = start._replace(known=min(known, best.nll))
            scores = [-maximum.nll for maximum in found]
            if best.nll <= least + 2 * tolerance:
                pending = []
                break
            if needs_peaks and not pending:
                fits, needs_peaks = partial(self._along, best, others), False
                density = self.effort.density
                pending = self._ridges.peaks(name, best, fits, density, tolerance)
            if not pending:
                places = [row.to_scale(maximum.point[name]) for maximum in found]
                worthwhile = 3 * tolerance - start.known
                extra = len(found) - len(values)
                place = next_place(places, scores, worthwhile, extra, self.effort.doubt)
                if math.isnan(place) and halvings and best.nll < known + PEAK_MARGIN:
                    place, halvings = beside_rival(places, scores), halvings - 1
                    place = beside_cliff(places, scores) if math.isnan(place) else place
                if not math.isnan(place):  # the better neighbour lends its mass
                    i = int(np.searchsorted(places, place))
                    near = min(found[i - 1 : i + 1], key=lambda maximum: maximum.nll)
                    pending = [{**near.point, name: row.from_scale(place)}]
        assert best.profiles is not None
        profile = Profile(name, [maximum.point for maximum in found], np.array(scores))
        return best._replace(
            converged=best.converged and not pending,
            profiles=best.profiles._replace(outer=(*best.profiles.outer, profile)),
        )

    def _over_one(
        self,
        names: list[str],
        points: Sequence[Point],
        found: Sequence[Maximum],
        start: _Start,
        i: int,
    ) -> Maximum:
        """`_over` at point i, with masses that keep to the ridge of the best found."""
        if found and not self.effort.is_quick:
            best = min(found, key=lambda maximum: maximum.nll)
            masses = self._ridges.masses_following(best, points[i])
            start = start._replace(masses=masses)
        return self._over(names, points[i], start)

    def crossings(self, best: Maximum, others: Sequence[Term]) -> list[Point]:
        """The best few points at which narrow ridges meet."""
        return self._ridges.crossings(best, partial(self._along, best, others))

    def _along(
        self, best: Maximum, others: Sequence[Term], points: Sequence[Point]
    ) -> list[float]:
        """−2 ln L at points that share their tables, roughly where it is poor."""
        if not points:
            return []
        term = self.term(points[0], self.effort.tolerance)
        newton = self.nuisances.newton([term, *others])
        return along(newton, best.theta, points, best.nll + PEAK_MARGIN)

    def _over_mass_and_ratio(self, point: Point, start: _Start) -> Maximum:
        tolerance, others = self.effort.tolerance, start.others
        newton = self.nuisances.newton([self.term(point, tolerance), *others])
        best = self._sweep(newton, point, start)
        matters = best.nll < start.known + _MOST_FROM_BASIN
        # In another basin of the nuisances, another mass may be best.
        for _ in range(_MOST_SECOND_LOOKS * matters):
            if best.settle() < _NEW_BASIN:
                break
            again = self._sweep(newton, point, start._replace(theta=best.theta))
            best = again if again.nll < best.nll else best
        point = {**point, "mass": best.mass, "fn_fp": best.fn_fp}
        nll, theta, converged = best.nll, best.theta, best.gap < GAP_LIMIT
        if best.in_doubt and matters:
            fit = self.nuisances.profile([self.term(point), *others], theta)
            nll, theta = fit.nll, fit.theta
            converged = fit.converged and best.gap < math.inf
        return Maximum(
            nll,
            theta,
            converged,
            point,
            best.v_max,
            profiles=Profiles(point, best.by_mass, best.by_ratio),
        )

    def _sweep(self, newton: Newton, hint: Point, start: _Start) -> Sweep:
        (parts, _, tolerance), (theta, least, _, known, depth, *_) = self.effort, start
        masses = self._masses if start.masses is None else start.masses
        ratios = self._ratios
        if (
            masses[0] < hint["mass"] < masses[-1]
            and abs(masses / hint["mass"] - 1).min() > 1e-5
        ):
            masses = np.union1d(masses, hint["mass"])
        best = Sweep(
            newton,
            theta,
            self._mass_axis(masses, parts),
            Axis(ratios, parts),
            least,
            depth,
            known,
        )
        # Where couplings balance, maxima crowd and hide each other. So look again,
        # more closely, along both lines through the best point.
        crowded = min(masses.size, ratios.size) > 1 and best.v_max > 0
        for _ in range(_MOST_SECOND_LOOKS if crowded else 0):
            if not least + 2 * tolerance < best.nll < known + PEAK_MARGIN:
                break
            fine, theta = denser(ratios, parts), best.theta
            i = fine.searchsorted(best.fn_fp)
            lines = [
                Sweep(
                    newton,
                    theta,
                    self._mass_axis(masses_along, n),
                    Axis(across, 3),
                    least,
                    0.0,
                    known,
                )
                for masses_along, n, across in (
                    (masses, 3 * parts, np.array([best.fn_fp])),
                    (np.array([best.mass]), 1, fine[max(i - 2, 0) : i + 2]),
                )
            ]
            closer = min(lines, key=lambda line: line.nll)
            if -closer.nll < worth_beating(-best.nll, -known, 2 * tolerance):
                break
            masses, ratios = (
                np.union1d(masses, closer.mass),
                np.union1d(ratios, closer.fn_fp),
            )
            axes = self._mass_axis(masses, 3 * parts), Axis(ratios, parts)
            best = Sweep(newton, theta, *axes, least, depth, known)
        return best
