"""The global search over the dark-matter parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.term import Term
from ddhalo.halo.term_fit import GAP_LIMIT
from ddhalo.likelihood.likelihood import COARSE, FINE, Likelihood
from ddhalo.likelihood.settings import Point
from ddhalo.physics.interaction import LOGARITHMIC
from ddhalo.search.axis import Axis
from ddhalo.search.grids import (
    Spacing,
    denser,
    line_masses,
    line_splittings,
    mass_grid,
    plain_grid,
    ratio_grid,
)
from ddhalo.search.maximum import Maximum
from ddhalo.search.newton import Newton
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.profiles import Profile, Profiles
from ddhalo.search.sweep import Sweep, along
from ddhalo.signal.channels import ChannelGroup
from ddhalo.solver.peaks import next_place


class Effort(NamedTuple):
    density: int  # into how many parts the grids' intervals are cut, where they matter
    depth: float  # how far below the best, in q, maxima are still located
    tolerance: float  # in q


QUICK = Effort(1, 0.0, COARSE)  # for toys
CAREFUL = Effort(3, 0.0, COARSE / 4)  # for the points of a profile
THOROUGH = Effort(3, 6.0, COARSE / 4)  # for the data, with their rival maxima

# How much ln(v_min) may change between the masses of a quick search. Time falls in
# proportion as these grow, and benchmarks/agreement.py shows when maxima get lost.
#: For any one nucleus, where the speed itself matters. This is three escape errors.
_SPEED_SPACING = 0.18
#: For one nucleus against another. Resolved spectra line up at many nearby masses.
_OVERLAP_SPACING, _RESOLVED_OVERLAP_SPACING = 0.07, 0.02
#: For both, with amplitudes on one compound. Their wide bins make the profile smooth.
_STREAM_SPACING = 0.45
#: A fixed grid of steps makes the profile jagged, and multiplies the density.
_JAGGED_DENSITY = 3
_MOST_SECOND_LOOKS = 3
_MOST_OUTER_SAMPLES = 300
#: Of the narrow peaks along the splitting, so many are followed up for each unit of
#: density, if they come within this in q of the best. Another mass may gain that much.
_LINE_PEAKS, _LINE_MARGIN = 2, 2.0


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
        self.ranges = {name: ranges[name] for name in core.defaults}
        targets = core.targets[group]
        density = _JAGGED_DENSITY if likelihood.settings.steps else 1
        modulated = likelihood.is_modulated(group)
        speed_matters = (
            self.escape
            or modulated
            or bounds
            or likelihood.settings.sigma_max
            or ranges["delta_keV"] != (0.0, 0.0)
        )
        speeds = _SPEED_SPACING if speed_matters else math.inf
        resolved = len(targets) > 1 and likelihood.resolved_spectra(group) > 1
        overlap = _RESOLVED_OVERLAP_SPACING if resolved else _OVERLAP_SPACING
        if modulated and len(targets) <= 2:
            speeds = overlap = _STREAM_SPACING
        spacing = Spacing(speeds / density, overlap / density)
        self._masses = mass_grid(targets, *ranges["mass"], spacing)
        (low, high), splittings = ranges["mass"], ranges["delta_keV"]
        if low < high and splittings[0] == splittings[1] != 0:
            recoils = likelihood.favoured_recoils(group)
            lines = line_masses(recoils, splittings[0], low, high)
            self._masses = np.union1d(self._masses, lines)
        self._ratios = ratio_grid(targets, *ranges["fn_fp"], density)
        #: The floating parameters that are searched outside the sweep.
        self._outer = [
            name
            for name in ("delta_keV", *core.shape_names)
            if targets and ranges[name][0] < ranges[name][1]
        ]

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
        return plain_grid(*self.ranges[name], name in LOGARITHMIC, self.effort.density)

    def run(
        self, theta: Floats, least: float = -math.inf, others: Sequence[Term] = ()
    ) -> Maximum:
        """Minimise −2 ln L from the nuisances `theta`, together with `others`.

        It stops early on reaching `least`, a known lower bound.
        """
        point = {name: high for name, (_, high) in self.ranges.items()}
        return self._over(
            self._outer, point, self.nuisances.clipped(theta), least, others
        )

    def _over(
        self,
        names: list[str],
        point: Point,
        theta: Floats,
        least: float,
        others: Sequence[Term],
    ) -> Maximum:
        """Search along the last of `names`, and at each value over the rest."""
        if not names:
            return self._over_mass_and_ratio(point, theta, least, others)
        name, tolerance = names[-1], self.effort.tolerance
        to_axis, from_axis = (
            (math.log, math.exp) if name in LOGARITHMIC else (float, float)
        )
        found: list[Maximum] = []
        pending = [point | {name: x} for x in self._outer_grid(name).tolist()]
        needs_lines = name == "delta_keV"
        while pending and len(found) < _MOST_OUTER_SAMPLES:
            found.append(self._over(names[:-1], pending.pop(), theta, least, others))
            found.sort(key=lambda maximum: maximum.point[name])
            best = min(found, key=lambda maximum: maximum.nll)
            scores = [-maximum.nll for maximum in found]
            if best.nll <= least + 2 * tolerance:
                pending = []
                break
            if needs_lines and not pending:
                pending, needs_lines = self._lines(best, others), False
            if not pending:
                places = [to_axis(maximum.point[name]) for maximum in found]
                place = next_place(places, scores, 3 * tolerance - best.nll)
                if not math.isnan(place):  # the better neighbour lends its mass
                    i = int(np.searchsorted(places, place))
                    near = min(found[i - 1 : i + 1], key=lambda maximum: maximum.nll)
                    pending = [{**near.point, name: from_axis(place)}]
        assert best.profiles is not None
        profile = Profile(name, [maximum.point for maximum in found], np.array(scores))
        return best._replace(
            converged=best.converged and not pending,
            profiles=best.profiles._replace(outer=(*best.profiles.outer, profile)),
        )

    def _lines(self, best: Maximum, others: Sequence[Term]) -> list[Point]:
        """The narrow peaks along the splitting, at a few masses, with their flanks."""
        recoils = self.likelihood.favoured_recoils(self.group)
        picked = np.linspace(0, self._masses.size - 1, 2 * self.effort.density + 1)
        masses = {best.point["mass"], *self._masses[picked.astype(int)].tolist()}
        peaks: list[tuple[float, list[Point]]] = []
        for mass in sorted(masses):
            points = [
                {**best.point, "mass": mass, "delta_keV": x}
                for x in line_splittings(
                    recoils, mass, *self.ranges["delta_keV"]
                ).tolist()
            ]
            nll = np.array([np.inf, *self._along(points, best, others), np.inf])
            is_peak = (nll[1:-1] < nll[:-2]) & (nll[1:-1] <= nll[2:])
            for i in np.flatnonzero(is_peak).tolist():
                # Its top may lie between samples, by a share of the fall beside it.
                sides = nll[i : i + 3][np.isfinite(nll[i : i + 3])]
                hope = nll[i + 1] - (sides.max() - nll[i + 1]) / 2
                if hope < best.nll - self.effort.tolerance + _LINE_MARGIN * (
                    len(masses) > 1
                ):
                    peaks.append((hope, points[max(i - 1, 0) : i + 2]))
        peaks.sort(key=lambda peak: peak[0])
        chosen = peaks[: _LINE_PEAKS * self.effort.density]
        return list({p["delta_keV"]: p for _, own in chosen for p in own}.values())

    def _along(
        self, points: Sequence[Point], best: Maximum, others: Sequence[Term]
    ) -> list[float]:
        """−2 ln L at points that share their tables, roughly where it is poor."""
        if not points:
            return []
        term = self.term(points[0], self.effort.tolerance)
        newton = self.nuisances.newton([term, *others])
        return along(newton, best.theta, points, best.nll + _LINE_MARGIN)

    def _over_mass_and_ratio(
        self, point: Point, theta: Floats, least: float, others: Sequence[Term]
    ) -> Maximum:
        tolerance = self.effort.tolerance
        newton = self.nuisances.newton([self.term(point, tolerance), *others])
        best = self._sweep(newton, point, theta, least)
        # In another basin of the nuisances, another mass may be best.
        for _ in range(_MOST_SECOND_LOOKS):
            if best.settle() < 4 * tolerance:
                break
            again = self._sweep(newton, point, best.theta, least)
            best = again if again.nll < best.nll else best
        point = {**point, "mass": best.mass, "fn_fp": best.fn_fp}
        nll, theta, converged = best.nll, best.theta, best.gap < GAP_LIMIT
        if best.in_doubt:
            fit = self.nuisances.profile([self.term(point), *others], theta)
            nll, theta, converged = fit.nll, fit.theta, converged and fit.converged
        return Maximum(
            nll, theta, converged, point, best.v_max, profiles=Profiles(point, best)
        )

    def _sweep(self, newton: Newton, hint: Point, theta: Floats, least: float) -> Sweep:
        parts, depth, tolerance = self.effort
        masses, ratios = self._masses, self._ratios
        if (
            masses[0] < hint["mass"] < masses[-1]
            and not np.isclose(masses, hint["mass"]).any()
        ):
            masses = np.union1d(masses, hint["mass"])
        best = Sweep(
            newton, theta, Axis(masses, parts), Axis(ratios, parts), least, depth
        )
        # Where couplings balance, maxima crowd and hide each other. So look again,
        # more closely, along both lines through the best point.
        crowded = min(masses.size, ratios.size) > 1 and best.v_max > 0
        for _ in range(_MOST_SECOND_LOOKS if crowded else 0):
            if best.nll < least + 2 * tolerance:
                break
            fine, theta = denser(ratios, parts), best.theta
            i = fine.searchsorted(best.fn_fp)
            lines = [
                Sweep(
                    newton,
                    theta,
                    Axis(masses_along, n),
                    Axis(across, 3),
                    least,
                    0.0,
                )
                for masses_along, n, across in (
                    (masses, 3 * parts, np.array([best.fn_fp])),
                    (np.array([best.mass]), 1, fine[max(i - 2, 0) : i + 2]),
                )
            ]
            closer = min(lines, key=lambda line: line.nll)
            if closer.nll > best.nll - 2 * tolerance:
                break
            masses, ratios = (
                np.union1d(masses, closer.mass),
                np.union1d(ratios, closer.fn_fp),
            )
            surveys = Axis(masses, 3 * parts), Axis(ratios, parts)
            best = Sweep(newton, theta, *surveys, least, depth)
        return best
