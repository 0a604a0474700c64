"""Profile-likelihood bounds on the halo's height and on its integral."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddhalo._errors import FitError
from ddhalo._text import Table
from ddhalo._types import Floats
from ddhalo.infer.fit import require_possible
from ddhalo.infer.limits import open_ended
from ddhalo.infer.pvalues import asymptotic, threshold
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, core_of
from ddhalo.likelihood.pins import Pin, PinKind
from ddhalo.likelihood.settings import (
    Escape,
    Settings,
    Value,
    checked_settings,
    keywords,
    positive,
    speeds,
)
from ddhalo.physics.halos import StepHalo, drops_of, least_cross_section
from ddhalo.physics.units import RHO
from ddhalo.results.record import Report, Result, record
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import q_bkg_of
from ddhalo.search.polish import maxima, tidy_halo
from ddhalo.search.roots import crossing
from ddhalo.search.search import CAREFUL, THOROUGH

_TINY = 1e-9


@record
class Band(Result):
    """A pointwise interval on g̃c². An open end is 0 or infinite."""

    kind = "band"
    cl: float
    threshold: float  # asymptotic, on 2 ln(L_max/L)
    mass_GeV: float  # of the best fit
    halo: StepHalo  # the best fit
    v_km_s: Floats
    lower_per_day: Floats
    upper_per_day: Floats
    settings: Settings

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
    rho: float  # GeV/cm³
    sigma_p_lower_cm2: float  # 0 if the background alone fits
    sigma_p_min_cm2: float  # the least that the best fit needs
    settings: Settings

    def _report(self) -> Report:
        rows = [
            ("any halo needs at least [cm^2]", self.sigma_p_lower_cm2),
            ("the best fit needs [cm^2]", self.sigma_p_min_cm2),
        ]
        how = asymptotic(self.cl, self.threshold)
        return f"Lower limit on sigma_p at {how}", [Table((), rows)]


class _Pinned:
    """The best fit, and how much worse the fit gets under a bound on the halo."""

    def __init__(self, model: Model, options: dict[str, Any], cl: float) -> None:
        self.core, self.level = core_of(model), threshold(cl)
        self.likelihood = Likelihood(self.core, checked_settings(self.core, options))
        thorough = Fitter(self.likelihood, THOROUGH)
        background = thorough.background()
        self.best = maxima(thorough, thorough.search().run(background.theta))[0]
        if not self.best.converged:
            raise FitError("the best fit did not converge")
        self.q_bkg = q_bkg_of(background, self.best)
        detail = require_possible(self.core, thorough.detail(self.best))
        self.halo = tidy_halo(thorough, self.best, detail)
        self._fitter = Fitter(self.likelihood, CAREFUL)
        self._floating = self.likelihood.settings.floating(self.core.defaults)

    def _rise(self, pin: Pin) -> tuple[float, float]:
        """The profile's height above its minimum, and where that is.

        A pin is a penalty that yields a little. Without the penalty, its solution is
        the exact optimum for the bound that it does reach.
        """
        fitter, best = self._fitter, self.best
        if self._floating:
            best = fitter.search(pins=[pin]).run(best.theta)
        term = self.likelihood.free_halo(
            self.core.whole, best.point, escape=True, pins=[pin]
        )
        fit = fitter.nuisances.profile([term], best.theta)
        reached = max(fit.terms[0].pinned, 1e-300)
        reached = reached if pin.kind == PinKind.HEIGHT_AT else max(reached, 1.0)
        penalty = 2 * pin.stiffness * (reached - 1 - math.log(reached))
        rise = fit.nll - self.best.nll - (penalty if reached > 1e-100 else 0.0)
        # Far from the threshold, a rough value settles which side this is.
        decisive = self.level / 2 < rise < 2 * self.level + fit.terms[0].gap
        if decisive and not (fit.converged and best.converged):
            raise FitError(f"a bounded fit did not converge, at {pin.speed:g} km/s")
        return rise, reached * pin.value

    def least(self, kind: PinKind, speed: float, best: float) -> float:
        """How far below its best value a quantity can be."""

        def rise(value: float) -> float:
            return self._rise(Pin(kind, speed, value))[0] if value < best else 0.0

        if not best or self.q_bkg < self.level or rise(_TINY * best) < self.level:
            return 0.0
        return self._rise(Pin(kind, speed, crossing(rise, self.level, best, -1)))[1]

    def highest(self, speed: float, best: float, step: float) -> float:
        """How far above its best value g̃ can be. `step` is a guess of the distance."""

        def rise(excess: float) -> float:
            return self._rise(Pin(PinKind.HEIGHT_AT, speed, best + excess))[0]

        if not best and rise(_TINY * step) > self.level:
            return 0.0  # the escape term alone excludes this speed
        value = best + crossing(rise, self.level, step, 1)
        return (
            self._rise(Pin(PinKind.HEIGHT_AT, speed, value))[1]
            if value < math.inf
            else value
        )


def band(
    model: Model,
    *,
    mass: Value,
    v: Any,
    cl: float = 0.9,
    fn_fp: Value = 1.0,
    delta_keV: Value = 0.0,
    mediator_MeV: Value = math.inf,
    parameters: Mapping[str, Value] | None = None,
    escape: Escape = True,
) -> Band:
    """At each speed in km/s, the heights g̃(v) for which 2 ln(L_max/L) is below χ²(cl).

    The rest of the halo, the nuisances and any floating parameter are profiled.
    """
    options = keywords(locals())
    v, fit = speeds(v), _Pinned(model, options, cl)
    halo = fit.halo
    events = fit.likelihood.step_signals(fit.best.point, v)[1]
    lower, upper = np.zeros(v.size), np.zeros(v.size)
    for i, (speed, height) in enumerate(zip(v.tolist(), halo(v).tolist(), strict=True)):
        lower[i] = fit.least(PinKind.HEIGHT_AT_MOST, speed, height)
        one_event = 1 / events[i] if events[i] > 1e-50 else 1e-20
        upper[i] = fit.highest(speed, height, float(one_event))
    return Band(
        fingerprint=fit.core.fingerprint,
        cl=cl,
        threshold=fit.level,
        mass_GeV=fit.best.point["mass"],
        halo=halo,
        v_km_s=v,
        lower_per_day=lower,
        upper_per_day=upper,
        settings=fit.likelihood.settings,
    )


def cross_section_bound(
    model: Model,
    *,
    mass: Value = (1, 1000),
    cl: float = 0.9,
    rho: float = RHO,
    fn_fp: Value = 1.0,
    delta_keV: Value = 0.0,
    mediator_MeV: Value = math.inf,
    parameters: Mapping[str, Value] | None = None,
    escape: Escape = True,
) -> CrossSectionBound:
    """A lower limit on σ_p for any halo, from ∫g̃ dv ≤ ρσ_p/m.

    It is the least m∫g̃ dv/ρ for which 2 ln(L_max/L) is below χ²(cl). The local
    density `rho` is in GeV/cm³.
    """
    options = keywords(locals())
    rho, fit = positive("rho", rho), _Pinned(model, options, cl)
    moment = float(fit.halo.v_km_s @ drops_of(fit.halo) * fit.best.point["mass"])
    least = fit.least(PinKind.MOMENT_AT_MOST, 0.0, moment)
    return CrossSectionBound(
        fingerprint=fit.core.fingerprint,
        cl=cl,
        threshold=fit.level,
        rho=rho,
        sigma_p_lower_cm2=least_cross_section(least, 1.0, rho),
        sigma_p_min_cm2=least_cross_section(moment, 1.0, rho),
        settings=fit.likelihood.settings,
    )
