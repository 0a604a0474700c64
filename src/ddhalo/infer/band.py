"""Profile-likelihood bounds on the halo's height and on its integral."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from ddhalo._arguments import integer, positive
from ddhalo._errors import FitError
from ddhalo._text import Table
from ddhalo._types import Floats, Json, PathArg, added
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.settings import Settings
from ddhalo.infer.pseudo_data import MAX_SEED
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import (
    HaloOptions,
    Value,
    prepare,
    speeds,
    spelled_out,
)
from ddhalo.physics.halos import StepHalo, least_cross_section
from ddhalo.physics.parameters import MASSES
from ddhalo.physics.units import RHO
from ddhalo.results.codec import Gappy
from ddhalo.results.diagnosis import Diagnosis, Findings
from ddhalo.results.printing import open_ended, with_error
from ddhalo.results.record import Report, Result, record
from ddhalo.results.root_file import HALO_AXES, Graph, steps_graph
from ddhalo.runs.journal import finished, journal
from ddhalo.runs.parallel import Resources
from ddhalo.sampling.pvalues import asymptotic, enough_toys, threshold
from ddhalo.sampling.thresholds import Calibrated, calibrated
from ddhalo.search.best_halo import BestHalo
from ddhalo.search.extremes import End, Extremes, moment
from ddhalo.search.fitter import Fitter
from ddhalo.search.polish import maxima
from ddhalo.search.search import CAREFUL, THOROUGH


@record
class _Extreme(Result):
    cl: float  #: the confidence level
    settings: Settings  #: the ranges and options of the fits
    method: str = added("asymptotic")  #: or "toys"
    n_toys: int | None = added(None)  #: for each value that was tried
    seed: int | None = added(None)  #: of the toys

    @property
    def _level(self) -> str:
        if self.n_toys:
            return f"{100 * self.cl:.4g}% CL (threshold from {self.n_toys} toys)"
        return asymptotic(self.cl, threshold(self.cl))


@record
class Band(_Extreme):
    """A pointwise interval on g̃c². An open end is 0 or infinite."""

    kind = "band"
    threshold: float | None  #: on 2 ln(L_max/L), if it is asymptotic
    mass_GeV: float  #: of the best fit
    halo: StepHalo  #: the best fit
    v_km_s: Floats  #: the speeds v_min
    lower_per_day: Floats  #: the lower end at each speed
    upper_per_day: Floats  #: the upper end
    lower_error_per_day: Floats | None = added(None)  #: its Monte Carlo error
    upper_error_per_day: Floats | None = added(None)  #: that of the upper end
    lower_threshold: Gappy | None = added(None)  #: from toys; NaN at an open end
    upper_threshold: Gappy | None = added(None)  #: that of the upper end

    def _columns(self) -> Json:
        best = {"best_per_day": self.halo(self.v_km_s)}
        toys = self._fields(
            "lower_error_per_day upper_error_per_day lower_threshold upper_threshold"
        )
        return self._fields("v_km_s lower_per_day upper_per_day") | best | toys

    def _drawn(self) -> Json:
        return {
            "best_fit": steps_graph(self.halo),
            "lower": Graph(HALO_AXES, self.v_km_s, self.lower_per_day),
            "upper": Graph(HALO_AXES, self.v_km_s, self.upper_per_day),
        }

    def _report(self) -> Report:
        columns = {
            "v_min [km/s]": self.v_km_s,
            "from [1/day]": with_error(self.lower_per_day, self.lower_error_per_day),
            "best [1/day]": self.halo(self.v_km_s),
            "up to [1/day]": with_error(self.upper_per_day, self.upper_error_per_day),
        }
        if self.lower_threshold is not None and self.upper_threshold is not None:
            columns["lower threshold"] = self.lower_threshold.round(2)
            columns["upper threshold"] = self.upper_threshold.round(2)
        return f"Band on g at {self._level}", [open_ended(columns)]


@record
class CrossSectionBound(_Extreme):
    """The least σ_p with which any halo fits the data."""

    kind = "cross-section-bound"
    #: On 2 ln(L_max/L). It is None if toys accept the background alone.
    threshold: float | None
    rho: float  #: the local density in GeV/cm³
    sigma_p_lower_cm2: float  #: 0 if the background alone fits
    sigma_p_min_cm2: float  #: the least that the best fit needs
    sigma_p_lower_error_cm2: float | None = added(None)  #: the Monte Carlo error

    def _columns(self) -> Json:
        return self._fields(
            "sigma_p_lower_cm2 sigma_p_min_cm2 cl sigma_p_lower_error_cm2"
        )

    def _report(self) -> Report:
        rows = [
            ("any halo needs at least [cm^2]", self.sigma_p_lower_cm2),
            ("the best fit needs [cm^2]", self.sigma_p_min_cm2),
        ]
        if self.sigma_p_lower_error_cm2 and self.threshold:
            rows.insert(1, ("Monte Carlo error [cm^2]", self.sigma_p_lower_error_cm2))
            rows.append(("threshold", self.threshold))
        return f"Lower limit on {self._sigma} at {self._level}", [Table((), rows)]


class AroundBest(NamedTuple):
    """The best fit, from which the extremes of a quantity are sought."""

    extremes: Extremes
    found: BestHalo
    diagnosis: Diagnosis

    @classmethod
    def of(cls, core: ModelCore, settings: Settings) -> "AroundBest":
        likelihood = Likelihood(core, settings)
        fitter = Fitter(likelihood, THOROUGH)
        background = fitter.background()
        best = maxima(fitter, fitter.search().run(background.theta))[0]
        if not best.converged:
            raise FitError("the best fit did not converge")
        diagnosis = Diagnosis(core)
        found = diagnosis.best_fit(fitter, best, background)
        return cls(Extremes(Fitter(likelihood, CAREFUL), best), found, diagnosis)


def findings_at_ends(extremes: Extremes) -> Findings:
    """Those of the fits at the ends that were found since the last call."""
    diagnosis = Diagnosis(extremes.fitter.core)
    while extremes.ends:
        diagnosis.end(extremes.fitter.nuisances, extremes.ends.pop(0))
    return diagnosis.findings


class _Method(NamedTuple):
    cl: float
    toys: int | None
    seed: int
    resources: Resources
    output: PathArg | None

    def fields(self) -> Json:
        if self.toys is None:
            return {"cl": self.cl, "threshold": threshold(self.cl)}
        return {
            "cl": self.cl,
            "threshold": None,
            "method": "toys",
            "n_toys": enough_toys(self.toys, self.cl),
            "seed": integer("seed", self.seed, 0, MAX_SEED),
        }

    def find(self, fit: AroundBest, ends: Sequence[End]) -> list[Calibrated]:
        extremes, diagnosis, level = fit.extremes, fit.diagnosis, threshold(self.cl)
        if self.toys is None:

            def job(i: int) -> tuple[Calibrated, Findings]:
                found = Calibrated(ends[i].at(level), 0.0, level)
                return found, findings_at_ends(extremes)

            outcomes = self.resources.each(job, len(ends), "end")
            diagnosis.join(*(findings for _, findings in outcomes))
            return [found for found, _ in outcomes]
        likelihood = extremes.fitter.likelihood
        question = likelihood.settings, self[:3], [end.least[:2] for end in ends]
        with journal(
            likelihood.core.fingerprint, question, self.resources, self.output
        ) as log:
            found = calibrated(extremes, ends, self.cl, self.toys, self.seed, log.each)
        diagnosis.join(findings_at_ends(extremes))
        diagnosis.ties(likelihood)
        if failed := sum(end.n_failed for end in found):
            diagnosis.add(f"{failed} toys failed, and are left out")
        for end, own in zip(ends, found, strict=True):
            if own.is_raised:
                diagnosis.add(
                    "toys would give a deficit too strong an upper end, so its "
                    f"threshold is raised to {own.threshold:.3f}, at {{}}",
                    f"{end.least.speed:.4g} km/s",
                )
        return found


@spelled_out
def band(
    model: Model,
    *,
    mass: Value,
    v: Any,
    cl: float = 0.9,
    toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    output: PathArg | None = None,
    **options: Unpack[HaloOptions],
) -> Band:
    """At each speed in km/s, the heights g̃(v) for which 2 ln(L_max/L) is small.

    The rest of the halo, the nuisances and any floating parameter are profiled.

    Args:
        toys: Take each threshold from this many toys of the best fit with g̃(v) held,
            and not from χ². The ends then have Monte Carlo errors.

    >>> band = ddhalo.band(model, mass=9, v=[450])
    >>> print(f"{band.lower_per_day[0]:.0e} to {band.upper_per_day[0]:.0e}")
    3e-26 to 7e-25
    """
    method = _Method(cl, toys, seed, Resources(workers, client, progress), output)
    v, fields = speeds(v), method.fields()
    core, settings = prepare(model, options, mass)
    fit = AroundBest.of(core, settings)
    halo, extremes, point = fit.found.halo, fit.extremes, fit.extremes.best.point
    events = extremes.fitter.likelihood.columns(point).signals(v)[1]
    one_event = np.where(events > 1e-50, 1 / np.maximum(events, 1e-50), 1e-20)
    # g̃ only falls, so ∫g̃ dv is at least v g̃(v).
    lightest = settings.ranges["mass"][0]
    highest = extremes.fitter.likelihood.greatest_moment / (lightest * v)
    one_event = np.minimum(one_event, highest)
    ends = []
    rows = np.transpose([v, halo(v), one_event, highest]).tolist()
    for speed, height, step, most in rows:
        ends.append(extremes.lower(HaloBound(BoundKind.HEIGHT_AT_MOST, speed, height)))
        end = extremes.upper(HaloBound(BoundKind.HEIGHT_AT, speed, height), step)
        ends.append(end._replace(most=most))
        fit.diagnosis.step(extremes.best, speed)
    table = np.reshape(method.find(fit, ends), (v.size, 2, -1))
    (lower, upper), errors, thresholds, *_ = table.T
    np.minimum(upper, highest, out=upper)  # a fit can strain two bounds a little
    # Both ends fall with the speed. This takes out what the fits' noise adds.
    order = np.argsort(v)
    lower[order] = np.minimum.accumulate(lower[order])
    upper[order[::-1]] = np.maximum.accumulate(upper[order[::-1]])
    for side, error, level in zip(("lower", "upper"), errors, thresholds, strict=True):
        if toys:
            fields |= {f"{side}_error_per_day": error, f"{side}_threshold": level}
    result = Band(
        **core.identity,
        **fields,
        mass_GeV=point["mass"],
        halo=halo,
        v_km_s=v,
        lower_per_day=lower,
        upper_per_day=upper,
        settings=settings,
        warnings=fit.diagnosis.warnings(),
    )
    return finished(result, output, toys)


@spelled_out
def cross_section_bound(
    model: Model,
    *,
    mass: Value = MASSES,
    cl: float = 0.9,
    rho: float = RHO,
    toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    output: PathArg | None = None,
    **options: Unpack[HaloOptions],
) -> CrossSectionBound:
    """A lower limit on σ_p for any halo, from ∫g̃ dv ≤ ρσ_p/m.

    It is the least m∫g̃ dv/ρ for which 2 ln(L_max/L) is below the threshold.

    Args:
        rho: The local density of dark matter in GeV/cm³.

    >>> print(f"{ddhalo.cross_section_bound(model, mass=9).sigma_p_lower_cm2:.0e}")
    6e-43
    """
    method = _Method(cl, toys, seed, Resources(workers, client, progress), output)
    rho, fields = positive("rho", rho), method.fields()
    core, settings = prepare(model, options, mass)
    # A fit's own cross-sections are those at the usual density.
    usual = settings.sigma_max and settings.sigma_max * rho / RHO
    fit = AroundBest.of(core, replace(settings, sigma_max=usual))
    start = moment(fit.found.halo, fit.extremes.best.point["mass"])
    end = fit.extremes.lower(HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, start))
    (least,) = method.find(fit, [end])
    if toys:
        fields["threshold"] = None if math.isnan(least.threshold) else least.threshold
        fields["sigma_p_lower_error_cm2"] = least_cross_section(least.error, 1.0, rho)
    result = CrossSectionBound(
        **core.identity,
        **fields,
        rho=rho,
        sigma_p_lower_cm2=least_cross_section(least.value, 1.0, rho),
        sigma_p_min_cm2=fit.found.sigma_p_min_cm2 * RHO / rho,
        settings=settings,
        warnings=fit.diagnosis.warnings(),
    )
    return finished(result, output, toys)
