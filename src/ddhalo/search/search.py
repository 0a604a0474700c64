"""The global search over dark-matter parameters, at fixed nuisances."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.likelihood import COARSE, NO_BOUND, Likelihood, Pin, Term
from ddhalo.likelihood.modifiers import Rates
from ddhalo.likelihood.settings import Point
from ddhalo.physics.interaction import LOGARITHMIC
from ddhalo.search.grids import Spacing, mass_grid, ratio_grid
from ddhalo.search.sweep import Swept, next_sample, sweep
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.columns import Problem


class Effort(NamedTuple):
    density: float  # of the starting grids
    depth: float  # how far below the best, in q, maxima are still located
    tolerance: float  # in q


QUICK = Effort(1.0, 0.0, COARSE)  # for toys
CAREFUL = Effort(3.0, 0.0, COARSE / 4)  # for the points of a profile
THOROUGH = Effort(3.0, 6.0, COARSE / 4)


class Peak(NamedTuple):
    """A local maximum, and the interval of one parameter that confines it."""

    deficit: float  # in q, from the best
    point: Point
    name: str
    low: float
    high: float


class Found(NamedTuple):
    nll: float
    point: Point
    swept: Swept
    #: For each parameter searched outside the sweep: its name, and the finds along it.
    curves: tuple[tuple[str, list["Found"]], ...] = ()

    def peaks(self) -> list[Peak]:
        """The other local maxima along each parameter, best first."""
        log_masses, scores = self.swept.by_mass
        ratios, ratio_scores, masses = self.swept.by_ratio
        by_mass = [{**self.point, "mass": math.exp(x)} for x in log_masses]
        by_ratio = [
            {**self.point, "mass": mass, "fn_fp": ratio}
            for ratio, mass in zip(ratios, masses, strict=True)
        ]
        found = _peaks("mass", by_mass, scores) + _peaks(
            "fn_fp", by_ratio, ratio_scores
        )
        for name, curve in self.curves:
            found += _peaks(
                name, [f.point for f in curve], -np.array([f.nll for f in curve])
            )
        return sorted(found, key=lambda peak: peak.deficit)


def _peaks(name: str, points: list[Point], scores: Floats) -> list[Peak]:
    """Samples from which the way to any better one leads down by at least 0.005."""
    found, top = [], int(np.argmax(scores))
    padded = np.concatenate([[-np.inf], scores, [-np.inf]])
    for i in np.flatnonzero((scores > padded[:-2]) & (scores >= padded[2:])).tolist():
        dips = []
        for side in (scores[i::-1], scores[i:]):
            better = np.flatnonzero(side[1:] > scores[i])
            dips.append(
                scores[i] - side[: better[0] + 1].min() if better.size else np.inf
            )
        dip = min(*dips, scores[i] - scores[min(i, top) : max(i, top) + 1].min())
        if dip > 0.005:
            low, high = (
                points[j][name] for j in (max(i - 1, 0), min(i + 1, len(points) - 1))
            )
            found.append(Peak(scores[top] - scores[i], points[i], name, low, high))
    return found


def _denser(grid: Floats) -> Floats:
    return np.interp(np.arange(3 * grid.size - 2) / 3, np.arange(grid.size), grid)


class Search:
    """One halo, shared by the channels of `group`, with parameters in `ranges`."""

    def __init__(
        self,
        likelihood: Likelihood,
        group: ChannelGroup,
        ranges: Mapping[str, tuple[float, float]],
        escape: bool,
        effort: Effort,
        pin: Pin = NO_BOUND,
    ) -> None:
        self.likelihood, self.group = likelihood, group
        self.effort, self.pin = effort, pin
        self.escape = escape and likelihood.settings.escape is not None
        core = likelihood.core
        self.ranges = {name: ranges[name] for name in core.defaults}
        targets = core.targets[group]
        elastic = ranges["delta_keV"] == (0.0, 0.0)
        density = effort.density * (3 if likelihood.settings.steps else 1)
        # Two well-resolved spectra line up, event by event, at many nearby masses.
        sharp = len(targets) > 1 and self._resolved_spectra() > 1
        spacing = Spacing(
            (0.18 if self.escape or not elastic or pin.kind else math.inf) / density,
            (0.02 if sharp else 0.07) / density,
        )
        self._masses = mass_grid(targets, *ranges["mass"], spacing)
        self._ratios = ratio_grid(targets, *ranges["fn_fp"], density)
        self._outer = [
            name
            for name in ("delta_keV", *core.shape_names)
            if targets and ranges[name][0] < ranges[name][1]
        ]

    def _resolved_spectra(self) -> int:
        core, counts = self.likelihood.core, self.likelihood.data.counts
        seeing = 0
        for channel in core.channels:
            if self.group.first_bin <= channel.bins.start < self.group.end_bin:
                known = (
                    core.modifiers.slack[channel.bins.start] < math.inf
                    or channel.unbinned
                )
                if known and counts[channel.bins].any():
                    seeing += sum(
                        c.response.sigma is not None for c in channel.components
                    )
        return seeing

    def term(self, point: Point) -> Term:
        return self.likelihood.free_halo(
            self.group, point, escape=self.escape, pin=self.pin
        )

    def axes(self) -> dict[str, Floats]:
        """The starting grid of each floating parameter."""
        grids = {"mass": self._masses, "fn_fp": self._ratios}
        grids |= {name: self._grid(name) for name in self._outer}
        return {name: values for name, values in grids.items() if values.size > 1}

    def _grid(self, name: str) -> Floats:
        low, high = self.ranges[name]
        if name in LOGARITHMIC:
            count = 5 + int(self.effort.density * math.log(high / low))
            return np.geomspace(low, high, count)
        return np.linspace(low, high, 1 + int(16 * self.effort.density))

    def run(self, rates: Rates, least: float = -math.inf) -> Found:
        """Minimise −2 ln L, stopping early on reaching the lower bound `least`."""
        point = {name: high for name, (_, high) in self.ranges.items()}
        return self._over(self._outer, point, rates, least)

    def _sweep(self, problem: Problem, delta_keV: float, least: float) -> Swept:
        _, depth, tolerance = self.effort

        def over(masses: Any, ratios: Any, depth: float = 0.0) -> Swept:
            masses, ratios = np.array(masses, ndmin=1), np.array(ratios, ndmin=1)
            return sweep(problem, masses, ratios, delta_keV, least, depth)

        masses, ratios = self._masses, self._ratios
        best = over(masses, ratios, depth)
        # Where couplings balance, maxima crowd and hide each other. So look again,
        # more closely, along both lines through the best point.
        for _ in range(3 if min(masses.size, ratios.size) > 1 and best.v_max else 0):
            if best.nll < least + 2 * tolerance:
                break
            masses, i = _denser(self._masses), ratios.searchsorted(best.fn_fp)
            near = _denser(ratios[max(i - 2, 0) : i + 2])
            lines = over(masses, best.fn_fp), over(best.mass, near)
            closer = min(lines, key=lambda swept: swept.nll)
            if closer.nll > best.nll - 2 * tolerance:
                break
            grids = np.union1d(masses, closer.mass), np.union1d(ratios, closer.fn_fp)
            best = over(*grids, depth)
        return best

    def _over(
        self, names: list[str], point: Point, rates: Rates, least: float
    ) -> Found:
        tolerance = self.effort.tolerance
        if not names:
            problem = self.likelihood.problem(
                self.group,
                point,
                rates,
                escape=self.escape,
                tolerance=tolerance,
                pin=self.pin,
            )
            swept = self._sweep(problem, point["delta_keV"], least)
            return Found(
                swept.nll, {**point, "mass": swept.mass, "fn_fp": swept.fn_fp}, swept
            )

        name, log = names[-1], names[-1] in LOGARITHMIC
        curve: list[Found] = []
        pending = self._grid(name).tolist()
        while pending and len(curve) < 300:
            curve.append(
                self._over(names[:-1], {**point, name: pending.pop()}, rates, least)
            )
            curve.sort(key=lambda found: found.point[name])
            best = min(curve, key=lambda found: found.nll)
            if best.nll <= least + 2 * tolerance:
                pending = []
            elif not pending:
                x = np.array([found.point[name] for found in curve])
                y = -np.array([found.nll for found in curve])
                worthwhile = 3 * tolerance - best.nll
                place = next_sample(
                    np.log(x) if log else x, y, y, x.size, worthwhile, math.inf
                )
                pending = (
                    [] if math.isnan(place) else [math.exp(place) if log else place]
                )
        swept = best.swept._replace(gap=math.inf) if pending else best.swept
        return Found(best.nll, best.point, swept, (*best.curves, (name, curve)))
