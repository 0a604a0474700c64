"""What a planned detector could see, from any halo that fits today's data."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np

from ddhalo._errors import InputError
from ddhalo._text import Table
from ddhalo._types import Json
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
from ddhalo.infer.band import AroundBest, findings_at_ends
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.likelihood.options import (
    HaloOptions,
    checked_settings,
    fixed_point,
    spelled_out,
)
from ddhalo.likelihood.workspace import load
from ddhalo.physics.halos import StepHalo, from_drops
from ddhalo.physics.interaction import Choice, Interaction
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, beside, record, with_units
from ddhalo.sampling.pvalues import asymptotic, threshold
from ddhalo.search.best_halo import weighed_steps
from ddhalo.search.events import Counter
from ddhalo.search.extremes import End, Extremes
from ddhalo.search.nuisances import Nuisances
from ddhalo.workspace.checks import detectors

#: Two detectors' slowest speeds count as the same within this share.
_SAME_SPEED = 1e-6
_NOTICEABLE = 0.02  # in q


@record
class Forecast(Result):
    """Signal events, by the name of each planned experiment."""

    kind = "forecast"
    cl: float  #: the confidence level
    threshold: float  #: asymptotic, on 2 ln(L_max/L) of today's data
    parameters: Mapping[str, float]  #: of the dark matter
    signal_lower: Mapping[str, float]  #: the fewest events
    signal_upper: Mapping[str, float]  #: the most; infinite if there is no bound
    background: Mapping[str, float]  #: its known background, in events
    halo_lower: Mapping[str, StepHalo]  #: a halo that gives the fewest
    halo_upper: Mapping[str, StepHalo | None]  #: one that gives the most, if any does
    slowest_km_s: Mapping[str, float]  #: the least v_min that it sees
    slowest_today_km_s: float  #: the same for today's experiments
    settings: Settings  #: the ranges and options of the fits

    def _columns(self) -> Json:
        names = list(self.signal_lower)
        own = self._fields("signal_lower signal_upper background slowest_km_s")
        columns = {key: [values[n] for n in names] for key, values in own.items()}
        return beside({"experiment": names, **columns}, with_units(self.parameters))

    def _report(self) -> Report:
        rows, notes = [], []
        for name, most in self.signal_upper.items():
            shown = "no bound" if most == math.inf else most
            rows.append((name, self.signal_lower[name], shown, self.background[name]))
            if most < math.inf:
                continue
            reason = "today's data allow a halo of any height where it is sensitive"
            if self.slowest_km_s[name] < self.slowest_today_km_s:
                reason = (
                    f"it sees speeds from {self.slowest_km_s[name]:.0f} km/s, and "
                    f"today's detectors only from {self.slowest_today_km_s:.0f} km/s"
                )
            notes.append(f"{name} has no upper bound: {reason}.")
        title = (
            f"Signal events for {self.parameters['mass']:g} GeV, from any halo allowed "
            f"at {asymptotic(self.cl, self.threshold)}"
        )
        return title, [Table(("planned", "fewest", "most", "known bkg"), rows), *notes]


class _Extreme(NamedTuple):
    events: float
    halo: StepHalo | None


def _planned_core(planned: Any, core: ModelCore) -> ModelCore:
    """With today's interaction."""
    given = planned if isinstance(planned, Model) else load(planned).model()
    own, ours = core_of(given), core.interaction
    plain = Interaction(
        ours.factor,
        {**own.interaction.own_nuclei, **ours.own_nuclei},
        own_shells={**own.interaction.own_shells, **ours.own_shells},
    )
    if own.interaction.factor not in (None, ours.factor):
        raise InputError("planned: its factor differs from that of today's model")
    future = ModelCore(own.part, plain)
    if (
        ours.ionises
        and ours.moves_nuclei
        and not any("electronic" in d for d in detectors(own.spec))
    ):
        return future.under(Choice(ours.choice.interaction))  # it sees only recoils
    return future.under(ours.choice)


def _extreme(extremes: Extremes, end: End, level: float) -> _Extreme:
    events = end.at(level)
    if events == math.inf:
        return _Extreme(events, None)
    # Where even a trace of signal is excluded, the best fit gives none.
    is_best = end.outward > 0 and not events
    fit = (
        extremes.fitter.detail(extremes.best)
        if is_best
        else extremes.bounded(end.bound(events))
    ).terms[0]
    return _Extreme(events, from_drops(fit.speeds, fit.drops))


def _tamed(
    extremes: Extremes, end: End, most: _Extreme, level: float
) -> StepHalo | None:
    """A halo with as many events and no sliver, or None if they need one."""
    fitter, halo = extremes.fitter, most.halo
    if not (halo and fitter.halo.is_reported) or fitter.likelihood.settings.sigma_max:
        return halo
    _, moments, allowed = weighed_steps(fitter.core, extremes.best, halo)
    if not 0 < allowed < moments.sum():
        return halo
    small = HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, allowed)
    fit = extremes.bounded(end.bound(most.events), small)
    if fit.nll > extremes.best.nll + level + _NOTICEABLE:
        return None
    return from_drops(fit.terms[0].speeds, fit.terms[0].drops)


@spelled_out
def forecast(
    model: Model,
    planned: Any,
    *,
    mass: float,
    cl: float = 0.9,
    **options: Unpack[HaloOptions],
) -> Forecast:
    """The fewest and most signal events from any halo with 2 ln(L_max/L) < χ²(cl).

    Args:
        planned: A model, or anything that `load` takes. Its data are not used, and its
            nuisances stay at their starting values, unless `parameters` sets them.
        mass: In GeV. It and the dark matter's other parameters are fixed.

    >>> seen = ddhalo.forecast(model, "supercdms", mass=9)
    >>> round(seen.signal_lower["supercdms"]), seen.signal_upper["supercdms"]
    (37, inf)
    """
    core, level = core_of(model, Choice.of_options(options)), threshold(cl)
    future, named = _planned_core(planned, core), options.get("parameters") or {}
    theirs = {k: x for k, x in named.items() if k in future.modifiers.names}
    ours = {
        k: x for k, x in named.items() if k in core.modifiers.names or k not in theirs
    }
    settings = checked_settings(core, {**options, "mass": mass, "parameters": ours})
    point = fixed_point(core, settings)
    own_settings = checked_settings(
        future, {"parameters": {k: point[k] for k in future.parameters} | theirs}, Given
    )
    likelihood = Likelihood(future, own_settings)
    theta = Nuisances(likelihood).start
    extremes, found, diagnosis = AroundBest.of(core, settings)
    today = Counter.of(
        extremes.fitter.likelihood, point, extremes.best.theta, core.whole
    )
    fields, ahead = Json(), Diagnosis(future)
    background = future.modifiers.at(theta).background
    background = background + future.modifiers.unknown_at_start
    for name, group in future.groups.items():
        if name is None:
            continue
        counter = Counter.of(likelihood, point, theta, group)
        lower, upper = counter.ends(extremes)
        fewest, most = _extreme(extremes, lower, level), _Extreme(math.inf, None)
        blind = max(counter.blind_km_s, today.tally.slowest)
        is_slower = blind < today.blind_km_s * (1 - _SAME_SPEED)
        if settings.sigma_max or not is_slower:
            most = _extreme(extremes, upper, level)
        if tame := _tamed(extremes, upper, most, level):
            most = most._replace(halo=tame)
        elif most.halo:
            diagnosis.add(
                "the most events come from speeds that today's detectors barely see, "
                "so they hang on the thresholds, for {}. --sigma-max rules such halos "
                "out",
                name,
            )
        for halo in filter(None, (found.halo, fewest.halo, most.halo)):
            ahead.table_end(future.spectrum(point, halo), theta, group)
            seen = core.spectrum(point, halo)
            diagnosis.table_end(seen, extremes.best.theta, core.whole)
        own = {
            "signal_lower": fewest.events,
            "signal_upper": most.events,
            "halo_lower": fewest.halo,
            "halo_upper": most.halo,
            "background": background[group.bins].sum(),
            "slowest_km_s": counter.blind_km_s,
        }
        for key, value in own.items():
            fields.setdefault(key, {})[name] = value
    ahead.starts(own_settings.ranges)
    diagnosis.join(findings_at_ends(extremes), ahead.findings)
    free = np.array(core.modifiers.names)[extremes.fitter.nuisances.free].tolist()
    if shared := sorted({*free} & {*future.modifiers.names}):
        diagnosis.add(
            "the planned detector keeps these nuisances at their starting values, "
            "though today's data fit them: {}",
            *shared,
        )
    identity = core.identity
    for key in ("references", "stand_ins"):
        identity[key] = tuple(dict.fromkeys(identity[key] + future.identity[key]))
    return Forecast(
        **identity,
        **fields,
        cl=cl,
        threshold=level,
        parameters=point,
        slowest_today_km_s=today.blind_km_s,
        settings=settings,
        warnings=diagnosis.warnings(),
    )
