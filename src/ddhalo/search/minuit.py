"""A fit done again by MIGRAD, with only the heights of the halo left to the solver.

MIGRAD finds the nearest minimum. So the dark matter's parameters start where the search
has ended, and the nuisances and v_max where a user of pyhf would start them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.halo.settings import Point, Ranges, with_default_masses
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.term import Term
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum
from ddhalo.search.migrad import near_limits, quiet
from ddhalo.search.polish import position, value_at
from ddhalo.signal.readout import ChannelGroup

OPTIMIZERS = ("default", "minuit")
#: In q: how well the two optimisers must agree, and how well before MIGRAD is content.
AGREEMENT, _CLOSE = 0.02, 0.005
#: MIGRAD's time grows as the square of this.
_MOST_PARAMETERS = 300
_MOST_CALLS = 100  # for each parameter
#: The share of its range that stands for a dark-matter parameter's width.
_WIDTH = 0.02
#: What Minuit takes for the cost's rounding, for steps and for streams. Its
#: differences then stand well clear of the solver's tolerance.
_PRECISION, _ROUGH_PRECISION = 1e-9, 1e-5


@dataclass(frozen=True)
class MinuitStatus:
    """What iminuit says of one fit. A flat direction or a kink can make it invalid."""

    valid: bool  #: its `valid`
    accurate: bool  #: its `accurate`
    edm: float  #: its estimate of the distance to the minimum, in q
    calls: int  #: of the likelihood
    at_limit: bool  #: whether a parameter is at an end of its range
    above_default: float  #: its −2 ln L, less that of the default optimiser
    restarted: bool  #: whether it needed the default's nuisances as a start


def wants_minuit(optimizer: str) -> bool:
    if optimizer not in OPTIMIZERS:
        raise InputError(f"optimizer: must be default or minuit, not {optimizer!r}")
    return optimizer == "minuit"


class _Signal(NamedTuple):
    """Channels that share one halo."""

    group: ChannelGroup
    point: Mapping[str, float]
    ranges: Ranges

    @property
    def floating(self) -> list[str]:
        return [n for n in self.point if self.ranges[n][0] < self.ranges[n][1]]


class _Problem:
    """Its parameters are distances from a start in widths.

    They are the free nuisances, those of each signal, and any v_max.
    """

    def __init__(
        self,
        fitter: Fitter,
        signals: Sequence[_Signal],
        others: Sequence[Term],
        theta: Floats,
        *,
        v_max: float | None,
    ) -> None:
        self._fitter, self._signals, self._others = fitter, signals, others
        self._theta, own, settings = theta, fitter.nuisances, fitter.likelihood.settings
        # On a fixed grid v_max takes few values, so the solver keeps it.
        self._escape = None if v_max is None or settings.steps else settings.escape
        self._solver_has_escape = v_max is not None and not self._escape
        self._terms: dict[ChannelGroup, tuple[Point, StepTerm]] = {}
        terms = [self._term(s.group, dict(s.point)) for s in signals]
        widths = own.widths([*terms, *others], theta)
        rows = np.transpose([theta, widths, own.low, own.high])[own.free].tolist()
        for s in signals:
            rows += [
                [position(n, s.point[n], s.ranges), _WIDTH, 0, 1] for n in s.floating
            ]
        if self._escape and v_max is not None:
            speed, error = self._escape
            rows.append([max(v_max, speed), error, -math.inf, math.inf])
        self._start, self._widths, *self._ends = np.reshape(rows, (-1, 4)).T
        if len(rows) > _MOST_PARAMETERS:
            raise InputError(
                f"optimizer: {len(rows)} parameters are beyond the limit of "
                f"{_MOST_PARAMETERS} for minuit"
            )

    def _term(self, group: ChannelGroup, point: Point) -> StepTerm:
        if group not in self._terms or self._terms[group][0] != point:
            likelihood, escape = self._fitter.likelihood, self._solver_has_escape
            self._terms[group] = (
                point,
                likelihood.free_halo(group, point, escape=escape),
            )
        return self._terms[group][1]

    def at(self, pulls: Floats) -> Maximum:
        nuisances, theta, escape = self._fitter.nuisances, self._theta.copy(), 0.0
        values = iter(np.clip(self._start + pulls * self._widths, *self._ends).tolist())
        theta[nuisances.free] = [next(values) for _ in range(nuisances.free.sum())]
        points = {
            s.group: {
                **s.point,
                **{n: value_at(n, next(values), s.ranges) for n in s.floating},
            }
            for s in self._signals
        }
        terms = [self._term(*item) for item in points.items()]
        if self._escape:
            v_max, (speed, error) = next(values), self._escape
            terms[0].end_at(max(v_max, 1.0))
            escape = ((v_max - speed) / error) ** 2
        fit = nuisances.at([*terms, *self._others], theta)
        return fit._replace(nll=fit.nll + escape, own_points=points)

    def solve(self, default: float) -> tuple[Maximum, MinuitStatus]:
        from iminuit import Minuit

        def cost(pulls: Floats) -> float:
            is_sound = np.isfinite(pulls).all()
            return self.at(pulls).nll - default if is_sound else math.inf

        size = self._start.size
        if not size:
            fit = self.at(self._start)
            return fit, MinuitStatus(
                True, True, 0.0, 0, False, fit.nll - default, False
            )
        limits = near_limits((np.array(self._ends) - self._start) / self._widths)
        # On a limit, Minuit's transformation has no slope.
        inside = np.clip(0.0, limits[:, 0] + 1e-3, limits[:, 1] - 1e-3)
        minuit: Any = Minuit(cost, inside)
        minuit.limits, minuit.errors = limits, 0.3
        is_smooth = self._fitter.halo.is_smooth or not self._signals
        minuit.precision = _PRECISION if is_smooth else _ROUGH_PRECISION
        with quiet(minuit):
            minuit.migrad(ncall=_MOST_CALLS * (size + 1) + 5 * size**2, iterate=2)
        fit, state = self.at(np.nan_to_num(np.array(minuit.values))), minuit.fmin
        return fit, MinuitStatus(
            minuit.valid,
            minuit.accurate,
            state.edm if state.edm >= 0 else math.inf,
            minuit.nfcn,
            state.has_parameters_at_limit,
            fit.nll - default,
            False,
        )


def _refit(
    fitter: Fitter,
    signals: Sequence[_Signal],
    others: Sequence[Term],
    default: Maximum,
    *,
    escape: bool = False,
) -> tuple[Maximum, MinuitStatus]:
    def run(theta: Floats, v_max: float) -> tuple[Maximum, MinuitStatus]:
        own = v_max if escape else None
        return _Problem(fitter, signals, others, theta, v_max=own).solve(default.nll)

    fit, status = run(fitter.nuisances.start, 0.0)
    if not status.above_default < _CLOSE:
        again, verdict = run(default.theta, default.v_max)
        if again.nll < fit.nll:
            fit, status = again, replace(verdict, restarted=True)
    return fit, status


def background_by_minuit(
    fitter: Fitter, default: Maximum
) -> tuple[Maximum, MinuitStatus]:
    term = fitter.likelihood.no_signal(fitter.core.whole)
    return _refit(fitter, [], [term], default)


def joint_by_minuit(
    fitter: Fitter, default: Maximum, ranges: Ranges
) -> tuple[Maximum, MinuitStatus]:
    whole = fitter.core.whole
    signal = _Signal(whole, default.point, ranges)
    fit, status = _refit(fitter, [signal], [], default, escape=True)
    v_max = float(fit.terms[0].speeds.max(initial=0.0))
    return Maximum(
        fit.nll, fit.theta, fit.converged, fit.own_points[whole], v_max
    ), status


def separate_by_minuit(
    fitter: Fitter, default: Maximum
) -> tuple[Maximum, MinuitStatus]:
    likelihood, points = fitter.likelihood, default.own_points
    ranges = with_default_masses(
        likelihood.settings.ranges, likelihood.core.interaction.masses
    )
    signals = [_Signal(group, point, ranges) for group, point in points.items()]
    others = [
        likelihood.no_signal(g) for g in fitter.core.groups.values() if g not in points
    ]
    return _refit(fitter, signals, others, default)


def disagreement(statuses: Mapping[str, MinuitStatus]) -> float:
    """The most by which a fit, or the difference of two, departs from the default."""
    above = [0.0, *(status.above_default for status in statuses.values())]
    return max(above) - min(above) if np.isfinite(above).all() else math.inf
