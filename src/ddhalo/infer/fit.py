"""The halo-independent fit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from ddhalo._described import described
from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.halo.given import Given
from ddhalo.infer.fit_result import BackgroundFit, FitResult, Rival, Share, why_infinite
from ddhalo.infer.uncertainties import uncertainties
from ddhalo.likelihood.deviance import deviance
from ddhalo.likelihood.fingerprint import is_of_model
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.likelihood.options import (
    FitOptions,
    Value,
    checked_settings,
    prepare,
    spelled_out,
)
from ddhalo.physics.halos import StepHalo
from ddhalo.physics.interaction import Choice
from ddhalo.physics.parameters import MASSES
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.runs.parallel import Resources
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import (
    Comparison,
    Maximum,
    better,
)
from ddhalo.search.minuit import (
    AGREEMENT,
    MinuitStatus,
    background_by_minuit,
    disagreement,
    joint_by_minuit,
    separate_by_minuit,
    wants_minuit,
)
from ddhalo.search.polish import maxima, polished_apart, position, with_own_points
from ddhalo.search.search import CAREFUL, THOROUGH, Spread
from ddhalo.search.zeros import back_to_zero
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: In q. A separate fit that leads by less starts again from the joint nuisances.
_RIVAL_BASIN = 0.01


def without_background(
    likelihood: Likelihood, background: Maximum, diagnosis: Diagnosis
) -> tuple[str, ...]:
    """The channels with an event where no background is expected."""
    if background.unexplained < 0:
        return ()
    rates = likelihood.core.modifiers.at(background.theta)
    parts = {
        c.name: ChannelGroup(c.bins.start, c.bins.stop, 0, 0)
        for c in likelihood.core.channels
    }
    channels = tuple(
        name
        for name, group in parts.items()
        if likelihood.no_signal(group)(rates).unexplained >= 0
    )
    diagnosis.add(why_infinite(channels))
    return channels


@spelled_out
def fit(
    model: Model,
    *,
    mass: Value = MASSES,
    errors: bool = False,
    optimizer: str = "default",
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> FitResult:
    """Find the halo, dark-matter parameters and nuisances that fit best.

    q_bkg = 2 ln(L_max/L_bkg) and q_PG = 2 ln(Π L_max^α/L_max), where in the product
    each experiment α has its own halo and dark-matter parameters.

    Args:
        mass: In GeV. For it and the parameters below, a number fixes it and a pair lets
            it float. The default starts at 0.001 where electrons are freed.

    >>> round(ddhalo.fit(model, mass=(5, 50)).q_bkg, 1)
    14.3
    """
    core, settings = prepare(model, options, mass)
    diagnosis, spread = Diagnosis(core), Resources(workers, None, progress).each
    result = fit_of(Likelihood(core, settings), diagnosis, spread, errors, optimizer)
    return replace(result, warnings=diagnosis.warnings())


def _search(fitter: Fitter) -> tuple[Comparison, list[Maximum]]:
    """The three polished fits, and the rivals of the joint one."""
    fits = fitter.all(prune=False)
    found, separate = maxima(fitter, fits.joint), fits.separate
    if fitter.nuisances.any_free and found[0].nll < separate.nll + _RIVAL_BASIN:
        separate = better(separate, fitter.separate(found[0].theta))
    separate = polished_apart(fitter, separate)
    best, *rivals = with_own_points(fitter, found, separate)
    joint = best._replace(profiles=fits.joint.profiles)
    return Comparison(fits.background, separate, joint), rivals


def _by_minuit(
    fitter: Fitter, fits: Comparison
) -> tuple[Comparison, dict[str, MinuitStatus]]:
    found = (
        background_by_minuit(fitter, fits.background),
        separate_by_minuit(fitter, fits.separate),
        joint_by_minuit(fitter, fits.joint, fitter.likelihood.settings.ranges),
    )
    statuses = dict(zip(fits._fields, (status for _, status in found), strict=True))
    return Comparison(*(own for own, _ in found)), statuses


def minuit_agrees(statuses: Mapping[str, MinuitStatus], diagnosis: Diagnosis) -> bool:
    if (difference := disagreement(statuses)) > AGREEMENT:
        diagnosis.add(
            f"MIGRAD has failed: it differs from the default optimiser by "
            f"{difference:.2g} in q. Do not rely on its numbers"
        )
    return difference <= AGREEMENT


def fit_of(
    likelihood: Likelihood,
    diagnosis: Diagnosis,
    spread: Spread | None = None,
    errors: bool = False,
    optimizer: str = "default",
) -> FitResult:
    """Its warnings are left in `diagnosis`."""
    core, by_minuit = likelihood.core, wants_minuit(optimizer)
    fitter = Fitter(likelihood, THOROUGH, spread=spread)
    fits, rivals = _search(fitter)
    profiles, statuses = fits.joint.profiles, dict[str, MinuitStatus]()
    if by_minuit:
        fits, statuses = _by_minuit(fitter, fits)
    term = fitter.search().term(fits.joint.point)
    best = back_to_zero(core.modifiers, fitter.nuisances, term, fits.joint)
    fits = fits._replace(joint=best)
    outcome, halo, spectrum, sigma_p_min, sliver, _ = diagnosis.best_fit(
        fitter, best, fits.background
    )
    goodness = deviance(likelihood, spectrum, best.theta, outcome.escape)
    diagnosis.separate(fitter, fits.separate)
    impossible = without_background(likelihood, fits.background, diagnosis)
    ranges = likelihood.settings.ranges
    floating = likelihood.settings.floating(core.parameters) if best.v_max else []
    at_limit = [
        n for n in floating if not 1e-4 < position(n, best.point[n], ranges) < 0.9999
    ]
    return FitResult(
        **core.identity,
        **(uncertainties(fitter, best, spectrum, diagnosis) if errors else {}),
        mass_GeV=best.point["mass"],
        fn_fp=best.point["fn_fp"],
        q_bkg=fits.q_bkg,
        q_pg=max(fits.q_pg, outcome.escape),
        v_max_km_s=halo.v_km_s.max(initial=0.0),
        escape_term=outcome.escape,
        halo=halo if fitter.halo.is_reported else StepHalo(np.zeros(0), np.zeros(0)),
        sigma_p_min_cm2=sigma_p_min,
        parameters=dict(best.point),
        nuisances=dict(zip(core.modifiers.names, best.theta, strict=True)),
        experiments=_shares(fitter, fits, spectrum, goodness.by_experiment),
        rivals=tuple(Rival(rival.point, rival.nll - best.nll) for rival in rivals),
        at_limit=(*at_limit, *fitter.nuisances.at_limit(best.theta)),
        no_background=impossible,
        converged=minuit_agrees(statuses, diagnosis) and fits.converged,
        deviance=goodness.total,
        optimizer=optimizer,
        minuit=statuses,
        gap=outcome.gap,
        twice_nll=best.nll + likelihood.constant(),
        settings=likelihood.settings,
        flat=tuple(profiles.flat(floating) if profiles else ()),
        sliver=sliver,
        halo_kind=likelihood.settings.halo_kind,
    )


def _shares(
    fitter: Fitter,
    fits: Comparison,
    spectrum: Spectrum,
    deviances: Mapping[str | None, float],
) -> dict[str, Share]:
    likelihood, core = fitter.likelihood, fitter.core
    rates, apart, without = (
        core.modifiers.at(fit.theta)
        for fit in (fits.joint, fits.separate, fits.background)
    )
    signal = spectrum.at(rates.variations).counts * rates.scale * core.counting
    shares = {}
    for name, group in core.groups.items():
        if name is None:
            continue
        together = likelihood.given_halo(group, spectrum)(1.0)(rates).nll
        none = likelihood.no_signal(group)(without)
        shares[name] = Share(
            math.inf if none.unexplained >= 0 else none.nll - together,
            together - fitter.own_term(group, fits.separate.own_points)(apart).nll,
            (likelihood.data.counts * core.counting)[group.bins].sum(),
            signal[group.bins].sum(),
            rates.background[group.bins].sum(),
            deviances[name],
        )
    return shares


@described
def fit_background(
    model: Model,
    *,
    parameters: Mapping[str, Value] | None = None,
    errors: bool = False,
    optimizer: str = "default",
) -> BackgroundFit:
    """Fit the nuisances with no signal. The model need not have a detector.

    >>> ddhalo.fit_background(model).converged
    True
    """
    core = core_of(model, needs_detector=False)
    likelihood = Likelihood(
        core, checked_settings(core, {"parameters": parameters}, Given)
    )
    fitter, terms = Fitter(likelihood, CAREFUL), [likelihood.no_signal(core.whole)]
    nuisances, best, statuses = fitter.nuisances, fitter.background(), {}
    if wants_minuit(optimizer):
        best, statuses["background"] = background_by_minuit(fitter, best)
    best = back_to_zero(core.modifiers, nuisances, terms[0], best)
    diagnosis = Diagnosis(core)
    diagnosis.fit(nuisances, best, terms[0])
    impossible = without_background(likelihood, best, diagnosis)
    agrees = minuit_agrees(statuses, diagnosis)
    return BackgroundFit(
        **core.identity,
        **(uncertainties(fitter, best, None, diagnosis) if errors else {}),
        twice_nll=math.inf if impossible else best.nll + likelihood.constant(),
        nuisances=dict(zip(core.modifiers.names, best.theta, strict=True)),
        at_limit=nuisances.at_limit(best.theta),
        warnings=diagnosis.warnings(),
        no_background=impossible,
        converged=best.converged and agrees,
        deviance=deviance(likelihood, None, best.theta, 0.0).total,
        optimizer=optimizer,
        minuit=statuses,
    )


def core_for(model: Model, best: FitResult) -> ModelCore:
    """The core of `model`, once it is known that `best` is a fit of it."""
    if not isinstance(best, FitResult):
        raise InputError(
            f"best: expected the result of fit, not a {type(best).__name__}"
        )
    core = core_of(model, Choice.of_result(best))
    if not is_of_model(best, core.fingerprint):
        raise InputError(f"best: it is a fit of another model than {core.label}")
    return core


def theta_of(core: ModelCore, best: FitResult) -> Floats:
    return np.array([best.nuisances[name] for name in core.modifiers.names])


def spectrum_of(core: ModelCore, best: FitResult) -> Spectrum:
    """The fitted signal. A halo that results do not keep is fitted again."""
    if core.free_halos[core.whole].is_reported:
        return core.spectrum(best.parameters, best.halo)
    term = Likelihood(core, best.settings).free_halo(
        core.whole, best.parameters, escape=True
    )
    return core.spectrum(
        best.parameters, term(core.modifiers.at(theta_of(core, best))).halo()
    )
