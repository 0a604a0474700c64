"""Pulls of the nuisances, and their impacts on q_bkg or on a limit."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np

from ddhalo._errors import FitError, InputError
from ddhalo._text import by_columns
from ddhalo._types import Floats, Json
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
from ddhalo.halo.term import Term
from ddhalo.infer.limits import SIGMA_UNIT
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model
from ddhalo.likelihood.options import (
    HaloOptions,
    Value,
    fixed_point,
    prepare,
    spelled_out,
)
from ddhalo.physics.halos import Halo, StandardHalo
from ddhalo.physics.parameters import MASSES
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, record
from ddhalo.sampling.pvalues import threshold
from ddhalo.search.covariance import Profile
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum, q_bkg_of, require_possible
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.polish import maxima
from ddhalo.search.search import THOROUGH
from ddhalo.search.strength import Strength

#: With more nuisances than this, those of single bins are profiled but not listed.
_MOST_LISTED = 60


@record
class Impacts(Result):
    """One entry for each nuisance, with the largest impact first."""

    kind = "impacts"
    on: str  #: "q_bkg" or "limit"
    value: float  #: of that result; a limit is in cm²
    parameters: Mapping[str, float]  #: of the dark matter, which are held
    names: tuple[str, ...]  #: of the nuisances
    best: Floats  #: their best values
    lower: Floats  #: where the profile has risen by 1, or the range ends
    upper: Floats  #: the same above the best value
    centre: Floats  #: of the constraint, or the best value if there is none
    width: Floats  #: of the constraint, or 0
    down: Floats  #: the result's change with the nuisance held at `lower`
    up: Floats  #: the same at `upper`
    standard_halo: StandardHalo | None  #: that of a limit, unless a user's own
    settings: Settings  #: the ranges and options of the fits

    def _columns(self) -> Json:
        unit = "_cm2" if self.on == "limit" else "_q_bkg"
        return {
            "nuisance": self.names,
            **self._fields("best lower upper centre width"),
            f"down{unit}": self.down,
            f"up{unit}": self.up,
        }

    def _report(self) -> Report:
        pulls = (self.best - self.centre) / np.where(self.width, self.width, np.nan)
        columns: dict[str, Any] = {
            "nuisance": np.array(self.names),
            "pull": pulls.round(2),
        }
        columns |= {"best": self.best, "from": self.lower, "to": self.upper}
        columns |= {"impact from": self.down, "impact to": self.up}
        mass = self.parameters["mass"]
        title = f"Impacts on {self.on} = {self.value:.4g}, at {mass:.4g} GeV"
        return title, [by_columns(columns)]


class _Question(NamedTuple):
    point: Mapping[str, float]
    term: Callable[[Likelihood], Term]  # whose best fit gives the pulls
    answer: Callable[[Likelihood], float]


def _on_q_bkg(likelihood: Likelihood, diagnosis: Diagnosis) -> _Question:
    fitter, whole = Fitter(likelihood, THOROUGH), likelihood.core.whole
    background = fitter.background()
    best = maxima(fitter, fitter.search().run(background.theta))[0]
    diagnosis.best_fit(fitter, best, background)
    point = best.point

    def term(own: Likelihood) -> Term:
        return own.free_halo(whole, point, escape=True)

    def answer(own: Likelihood) -> float:
        return q_bkg_of(_fit(own, own.no_signal(whole)), _fit(own, term(own)))

    return _Question(point, term, answer)


def _on_limit(likelihood: Likelihood, halo: Given, diagnosis: Diagnosis) -> _Question:
    core = likelihood.core
    point = fixed_point(core, likelihood.settings)
    spectrum = core.spectrum_for(point, halo, SIGMA_UNIT)
    data = Strength(likelihood, spectrum, core.whole)
    diagnosis.strength(data, data.interval(threshold(0.9)), halo)
    return _Question(
        point,
        lambda own: own.given_halo(core.whole, spectrum)(None),
        lambda own: (
            SIGMA_UNIT * Strength(own, spectrum, core.whole).interval(threshold(0.9))[1]
        ),
    )


def _fit(likelihood: Likelihood, term: Term) -> Maximum:
    fitter = Fitter(likelihood, THOROUGH)
    nuisances = fitter.nuisances
    fit = fitter.across([term], nuisances.from_afar([term], nuisances.profile([term])))
    if not fit.converged:
        raise FitError("a fit of the nuisances did not converge")
    return fit


@spelled_out
def impacts(
    model: Model,
    *,
    on: Literal["q_bkg", "limit"] = "q_bkg",
    mass: Value = MASSES,
    halo: Halo | str | None = None,
    **options: Unpack[HaloOptions],
) -> Impacts:
    """How far each nuisance is pulled, and how a result moves if it is held 1σ away.

    q_bkg is taken at the best fit's dark-matter parameters. A limit is the asymptotic
    one at 90%, for `halo` and at one mass.

    Args:
        on: The result that is watched: "q_bkg" or "limit".

    >>> lz = ddhalo.load("lz-2026").model()
    >>> ddhalo.impacts(lz, on="limit", mass=50).names[0]
    'lz-2026-low_rate'
    """
    if on not in ("q_bkg", "limit") or (on == "q_bkg" and halo is not None):
        raise InputError("on: must be q_bkg or limit, and only a limit takes a halo")
    (core, settings), given = prepare(model, options, mass), Given(halo)
    likelihood, modifiers = Likelihood(core, settings), core.modifiers
    nuisances = Nuisances(likelihood)
    free = nuisances.free
    listed = np.flatnonzero(
        free & ~modifiers.per_bin if free.sum() > _MOST_LISTED else free
    )
    diagnosis = Diagnosis(core)
    question = (
        _on_limit(likelihood, given, diagnosis)
        if on == "limit"
        else _on_q_bkg(likelihood, diagnosis)
    )
    value, term = question.answer(likelihood), question.term(likelihood)
    if not listed.size or value == math.inf:
        raise InputError(f"{core.label}: impacts need free nuisances and a finite {on}")

    best, rows = require_possible(core, _fit(likelihood, term)), []
    profile = Profile(nuisances, best, lambda own, start: own.profile([term], start))
    widths = nuisances.widths([term], best.theta)
    for i in listed.tolist():
        ends = best.theta[i] + profile.distances(i, widths[i]) * [-1, 1]
        ends = np.clip(ends, nuisances.low[i], nuisances.high[i])
        diagnosis.cut_short(nuisances, {modifiers.names[i]: ends.tolist()})
        held = (
            likelihood.under(settings.fixing({modifiers.names[i]: x})) for x in ends
        )
        rows.append([*ends, *(question.answer(own) - value for own in held)])
    order = np.argsort(-np.abs(rows)[:, 2:].max(axis=1), kind="stable")
    (lower, upper, down, up), listed = np.transpose(rows)[:, order], listed[order]
    centre, width = modifiers.constraints(best.theta)
    return Impacts(
        **core.identity,
        warnings=diagnosis.warnings(),
        on=on,
        value=value,
        parameters=dict(question.point),
        names=tuple(modifiers.names[i] for i in listed),
        best=best.theta[listed],
        lower=lower,
        upper=upper,
        centre=centre[listed],
        width=width[listed],
        down=down,
        up=up,
        standard_halo=given.standard if on == "limit" else None,
        settings=settings,
    )
