"""The global search over the dark-matter parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.halo import FreeHalo
from ddhalo.likelihood.likelihood import COARSE, FINE, Likelihood
from ddhalo.likelihood.pins import Pin
from ddhalo.likelihood.settings import Point
from ddhalo.likelihood.term_fit import GAP_LIMIT
from ddhalo.physics.interaction import LOGARITHMIC
from ddhalo.search.grids import Spacing, denser, mass_grid, plain_grid, ratio_grid
from ddhalo.search.maximum import Maximum
from ddhalo.search.sweep import Sweep
from ddhalo.search.trail import Profile, Trail
from ddhalo.signal.channels import ChannelGroup
from ddhalo.solver.peaks import next_place


class Effort(NamedTuple):
    density: float  # of the starting grids
    depth: float  # how far below the best, in q, maxima are still located
    tolerance: float  # in q


QUICK = Effort(1.0, 0.0, COARSE)  # for toys
CAREFUL = Effort(3.0, 0.0, COARSE / 4)  # for the points of a profile
THOROUGH = Effort(3.0, 6.0, COARSE / 4)  # for the data, with their rival maxima

# How much ln(v_min) may change between the masses of a quick search. Time falls in
# proportion as these grow, and benchmarks/agreement.py shows when maxima get lost.
#: For any one nucleus, where the speed itself matters. This is three escape errors.
_SPEED_SPACING = 0.18
#: For one nucleus against another. Resolved spectra line up at many nearby masses.
_OVERLAP_SPACING, _RESOLVED_OVERLAP_SPACING = 0.07, 0.02
#: A fixed grid of steps makes the profile jagged, and multiplies the density.
_JAGGED_DENSITY = 3
_MOST_SECOND_LOOKS = 3
_MOST_OUTER_SAMPLES = 300


class Search:
    """One halo, shared by the channels of `group`, with parameters in `ranges`."""

    def __init__(
        self,
        likelihood: Likelihood,
        group: ChannelGroup,
        ranges: Mapping[str, tuple[float, float]],
        effort: Effort,
        *,
        escape: bool,
        pins: Sequence[Pin] = (),
    ) -> None:
        self.likelihood, self.group = likelihood, group
        self.effort, self.pins = effort, pins
        self.escape = escape and likelihood.settings.escape is not None
        core = likelihood.core
        self.ranges = {name: ranges[name] for name in core.defaults}
        targets = core.targets[group]
        density = effort.density * (_JAGGED_DENSITY if likelihood.settings.steps else 1)
        speed_matters = self.escape or pins or ranges["delta_keV"] != (0.0, 0.0)
        resolved = len(targets) > 1 and likelihood.resolved_spectra(group) > 1
        spacing = Spacing(
            (_SPEED_SPACING if speed_matters else math.inf) / density,
            (_RESOLVED_OVERLAP_SPACING if resolved else _OVERLAP_SPACING) / density,
        )
        self._masses = mass_grid(targets, *ranges["mass"], spacing)
        self._ratios = ratio_grid(targets, *ranges["fn_fp"], density)
        #: The floating parameters that are searched outside the sweep.
        self._outer = [
            name
            for name in ("delta_keV", *core.shape_names)
            if targets and ranges[name][0] < ranges[name][1]
        ]

    def term(self, point: Mapping[str, float], tolerance: float = FINE) -> FreeHalo:
        return self.likelihood.free_halo(
            self.group, point, escape=self.escape, pins=self.pins, tolerance=tolerance
        )

    def axes(self) -> dict[str, Floats]:
        """The starting grid of each floating parameter."""
        grids = {"mass": self._masses, "fn_fp": self._ratios}
        grids |= {name: self._outer_grid(name) for name in self._outer}
        return {name: values for name, values in grids.items() if values.size > 1}

    def _outer_grid(self, name: str) -> Floats:
        return plain_grid(*self.ranges[name], name in LOGARITHMIC, self.effort.density)

    def run(self, theta: Floats, least: float = -math.inf) -> Maximum:
        """Minimise −2 ln L at `theta`, stopping early on reaching the bound `least`."""
        point = {name: high for name, (_, high) in self.ranges.items()}
        return self._over(self._outer, point, theta, least)

    def _over(
        self, names: list[str], point: Point, theta: Floats, least: float
    ) -> Maximum:
        """Search along the last of `names`, and at each value over the others."""
        if not names:
            return self._over_mass_and_ratio(point, theta, least)
        name, tolerance = names[-1], self.effort.tolerance
        to_axis, from_axis = (
            (math.log, math.exp) if name in LOGARITHMIC else (float, float)
        )
        found: list[Maximum] = []
        pending = self._outer_grid(name).tolist()
        while pending and len(found) < _MOST_OUTER_SAMPLES:
            at = {**point, name: pending.pop()}
            found.append(self._over(names[:-1], at, theta, least))
            found.sort(key=lambda maximum: maximum.point[name])
            best = min(found, key=lambda maximum: maximum.nll)
            scores = [-maximum.nll for maximum in found]
            if best.nll <= least + 2 * tolerance:
                pending = []
            elif not pending:
                places = [to_axis(maximum.point[name]) for maximum in found]
                place = next_place(places, scores, 3 * tolerance - best.nll)
                pending = [] if math.isnan(place) else [from_axis(place)]
        assert best.trail is not None
        profile = Profile(name, [maximum.point for maximum in found], np.array(scores))
        return best._replace(
            converged=best.converged and not pending,
            trail=best.trail._replace(outer=(*best.trail.outer, profile)),
        )

    def _over_mass_and_ratio(
        self, point: Point, theta: Floats, least: float
    ) -> Maximum:
        _, depth, tolerance = self.effort
        halo = self.term(point, tolerance)
        rates, constraint = self.likelihood.core.modifiers.at(
            theta, self.likelihood.data.aux
        )
        least -= constraint

        def sweep(masses: Any, ratios: Any, depth: float = 0.0) -> Sweep:
            masses, ratios = np.array(masses, ndmin=1), np.array(ratios, ndmin=1)
            return Sweep(halo, rates, masses, ratios, least, depth)

        masses, ratios = self._masses, self._ratios
        best = sweep(masses, ratios, depth)
        # Where couplings balance, maxima crowd and hide each other. So look again,
        # more closely, along both lines through the best point.
        crowded = min(masses.size, ratios.size) > 1 and best.v_max > 0
        for _ in range(_MOST_SECOND_LOOKS if crowded else 0):
            if best.nll < least + 2 * tolerance:
                break
            masses, i = denser(self._masses), ratios.searchsorted(best.fn_fp)
            near = denser(ratios[max(i - 2, 0) : i + 2])
            lines = sweep(masses, best.fn_fp), sweep(best.mass, near)
            closer = min(lines, key=lambda line: line.nll)
            if closer.nll > best.nll - 2 * tolerance:
                break
            grids = np.union1d(masses, closer.mass), np.union1d(ratios, closer.fn_fp)
            best = sweep(*grids, depth)
        point = {**point, "mass": best.mass, "fn_fp": best.fn_fp}
        return Maximum(
            best.nll + constraint,
            theta,
            best.gap < GAP_LIMIT,
            point,
            best.v_max,
            trail=Trail(point, best),
        )
