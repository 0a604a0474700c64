"""Profile-likelihood bounds on the halo's height and on its integral."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from ddhalo._arguments import positive
from ddhalo._errors import FitError
from ddhalo._text import Table
from ddhalo._types import Floats, Json
from ddhalo.halo.bounds import BoundKind
from ddhalo.halo.settings import Settings
from ddhalo.infer.limits import open_ended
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
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, record
from ddhalo.sampling.pvalues import asymptotic, threshold
from ddhalo.search.extremes import Extremes, moment
from ddhalo.search.fitter import Fitter
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.polish import maxima
from ddhalo.search.search import CAREFUL, THOROUGH


@record
class Band(Result):
    """A pointwise interval on g̃c². An open end is 0 or infinite."""

    kind = "band"
    cl: float
    threshold: float  #: asymptotic, on 2 ln(L_max/L)
    mass_GeV: float  #: of the best fit
    halo: StepHalo  #: the best fit
    v_km_s: Floats
    lower_per_day: Floats
    upper_per_day: Floats
    settings: Settings

    def _columns(self) -> Json:
        best = {"best_per_day": self.halo(self.v_km_s)}
        return self._fields("v_km_s lower_per_day upper_per_day") | best

    def _report(self) -> Report:
        columns = {
            "v_min [km/s]": self.v_km_s,
            "from [1/day]": self.lower_per_day,
            "best [1/day]": self.halo(self.v_km_s),
            "up to [1/day]": self.upper_per_day,
        }
        how = asymptotic(self.cl, self.threshold)
        return f"Band on g at {how}", [open_ended(columns)]


@record
class CrossSectionBound(Result):
    """The least σ_p with which any halo fits the data."""

    kind = "cross-section-bound"
    cl: float
    threshold: float
    rho: float  #: GeV/cm³
    sigma_p_lower_cm2: float  #: 0 if the background alone fits
    sigma_p_min_cm2: float  #: the least that the best fit needs
    settings: Settings

    def _columns(self) -> Json:
        return self._fields("sigma_p_lower_cm2 sigma_p_min_cm2 cl")

    def _report(self) -> Report:
        rows = [
            ("any halo needs at least [cm^2]", self.sigma_p_lower_cm2),
            ("the best fit needs [cm^2]", self.sigma_p_min_cm2),
        ]
        how = asymptotic(self.cl, self.threshold)
        return f"Lower limit on sigma_p at {how}", [Table((), rows)]


class _BestFit(NamedTuple):
    likelihood: Likelihood
    point: Mapping[str, float]
    halo: StepHalo
    sigma_p_min_cm2: float
    extremes: Extremes
    diagnosis: Diagnosis


def _best_fit(core: ModelCore, settings: Settings) -> _BestFit:
    likelihood = Likelihood(core, settings)
    fitter = Fitter(likelihood, THOROUGH)
    background = fitter.background()
    best = maxima(fitter, fitter.search().run(background.theta))[0]
    if not best.converged:
        raise FitError("the best fit did not converge")
    diagnosis = Diagnosis(core)
    found = diagnosis.best_fit(fitter, best, background)
    extremes = Extremes(Fitter(likelihood, CAREFUL), best)
    return _BestFit(
        likelihood, best.point, found.halo, found.sigma_p_min_cm2, extremes, diagnosis
    )


def _warnings(fit: _BestFit) -> tuple[str, ...]:
    """With those of the fits at the ends that were found."""
    nuisances = Nuisances(fit.likelihood)
    for end in fit.extremes.ends:
        fit.diagnosis.fit(nuisances, end._replace(converged=True))
    return fit.diagnosis.warnings()


@spelled_out
def band(
    model: Model,
    *,
    mass: Value,
    v: Any,
    cl: float = 0.9,
    **options: Unpack[HaloOptions],
) -> Band:
    """At each speed in km/s, the heights g̃(v) for which 2 ln(L_max/L) is below χ²(cl).

    The rest of the halo, the nuisances and any floating parameter are profiled.

    >>> band = ddhalo.band(model, mass=9, v=[450])
    >>> print(f"{band.lower_per_day[0]:.0e} to {band.upper_per_day[0]:.0e}")
    3e-26 to 7e-25
    """
    v, level = speeds(v), threshold(cl)
    core, settings = prepare(model, options, mass)
    fit = _best_fit(core, settings)
    halo, events = fit.halo, fit.likelihood.columns(fit.point).signals(v)[1]
    lower, upper = np.zeros(v.size), np.zeros(v.size)
    for i, (speed, height) in enumerate(zip(v.tolist(), halo(v).tolist(), strict=True)):
        lower[i] = fit.extremes.least(BoundKind.HEIGHT_AT_MOST, speed, height, level)
        one_event = 1 / events[i] if events[i] > 1e-50 else 1e-20
        upper[i] = fit.extremes.highest(speed, height, float(one_event), level)
    # Both ends fall with the speed. This takes out what the fits' noise adds.
    order = np.argsort(v)
    lower[order] = np.minimum.accumulate(lower[order])
    upper[order[::-1]] = np.maximum.accumulate(upper[order[::-1]])
    return Band(
        **core.identity,
        cl=cl,
        threshold=level,
        mass_GeV=fit.point["mass"],
        halo=halo,
        v_km_s=v,
        lower_per_day=lower,
        upper_per_day=upper,
        settings=fit.likelihood.settings,
        warnings=_warnings(fit),
    )


@spelled_out
def cross_section_bound(
    model: Model,
    *,
    mass: Value = MASSES,
    cl: float = 0.9,
    rho: float = RHO,
    **options: Unpack[HaloOptions],
) -> CrossSectionBound:
    """A lower limit on σ_p for any halo, from ∫g̃ dv ≤ ρσ_p/m.

    It is the least m∫g̃ dv/ρ for which 2 ln(L_max/L) is below χ²(cl). The local
    density `rho` is in GeV/cm³.

    >>> print(f"{ddhalo.cross_section_bound(model, mass=9).sigma_p_lower_cm2:.0e}")
    6e-43
    """
    rho, level = positive("rho", rho), threshold(cl)
    core, settings = prepare(model, options, mass)
    # A fit's own cross-sections are those at the usual density.
    usual = settings.sigma_max and settings.sigma_max * rho / RHO
    fit = _best_fit(core, replace(settings, sigma_max=usual))
    start = moment(fit.halo, fit.point["mass"])
    least = fit.extremes.least(BoundKind.MOMENT_AT_MOST, 0.0, start, level)
    return CrossSectionBound(
        **core.identity,
        cl=cl,
        threshold=level,
        rho=rho,
        sigma_p_lower_cm2=least_cross_section(least, 1.0, rho),
        sigma_p_min_cm2=fit.sigma_p_min_cm2 * RHO / rho,
        settings=settings,
        warnings=_warnings(fit),
    )
