"""The likelihood in pyhf's own terms."""

from typing import Any, Unpack

import numpy as np

from ddhalo._arguments import positive
from ddhalo._errors import InputError, located, warn
from ddhalo._types import Floats, Json
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Point, Settings
from ddhalo.halo.steps import Steps
from ddhalo.halo.term import Term
from ddhalo.interop.plain import Signal, free_name, plain_workspace, roomy
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import (
    Escape,
    ParticleOptions,
    fixed_point,
    prepare,
    spelled_out,
)
from ddhalo.physics.halos import Halo, StepHalo
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.zeros import below_zero, channels_at_zero, last_positive

_GRID_STEPS = 10


def _require_exportable(core: ModelCore) -> None:
    """Before any fit is made for it."""
    for channel in core.channels:
        with located(f"{core.label}: channel {channel.source!r}"):
            channel.for_pyhf(core.data, keep_shape=False)


def _step_ends(likelihood: Likelihood, point: Point) -> Floats:
    """The fixed grid, or else the best fit's steps among a coarse grid of others."""
    steps = likelihood.settings.steps
    low, high = likelihood.columns(point).speed_range()
    ends = np.linspace(low, high, (steps or _GRID_STEPS) + 1)[1:]
    if steps:
        return ends
    term = likelihood.free_halo(likelihood.core.whole, point, escape=False)
    return np.union1d(ends, Nuisances(likelihood).profile([term]).terms[0].speeds)


def _variations_held(core: ModelCore, settings: Settings) -> Floats:
    low, high, _ = core.modifiers.ranges(settings.ranges)
    for i in core.modifiers.varying:
        if low[i] < high[i]:
            raise InputError(
                f"{core.label}: variations: pyhf has no modifier that is linear "
                f"between anchors; hold this one with --set {core.modifiers.names[i]}=0"
            )
    return low[core.modifiers.varying]


def _without_negative_yields(likelihood: Likelihood, signal: Term) -> Settings:
    """Settings under which pyhf, whose yields do not stop at zero, finds our fits."""
    core, settings, nuisances = (
        likelihood.core,
        likelihood.settings,
        Nuisances(likelihood),
    )
    modifiers, terms = core.modifiers, [likelihood.no_signal(core.whole), signal]
    if not modifiers.names:
        return settings
    fits = [nuisances.profile([term]) for term in terms]
    channels = channels_at_zero(core, nuisances, zip(terms, fits, strict=True))
    if not channels:
        return settings
    acting = (
        np.any([modifiers.acting_on(c.bins) for c in channels], axis=0) & nuisances.free
    )
    if acting.sum() == 1 and not below_zero(modifiers, nuisances.start).any():
        i, ends = int(acting.argmax()), []
        for bound in (nuisances.low, nuisances.high):
            end = np.where(acting, bound, nuisances.start)
            ends.append(float(last_positive(modifiers, nuisances.start, end)[i]))
        narrowed = settings.within({modifiers.names[i]: (ends[0], ends[1])})
        within = Nuisances(likelihood.under(narrowed))
        pairs = zip(terms, fits, strict=True)
        if all(within.profile([term]).nll < fit.nll + 0.005 for term, fit in pairs):
            warn(
                f"{core.label}: the export bounds {modifiers.names[i]} to "
                f"{ends[0]:.4g}:{ends[1]:.4g}, since in pyhf a yield would not stop at "
                "zero"
            )
            return narrowed
    raise InputError(
        f"{core.label}: channel {channels[0].name!r}: a yield reaches zero in the fit, "
        "and in pyhf it would turn negative; bound its nuisances with --set"
    )


@spelled_out
def export(
    model: Model,
    *,
    mass: float,
    escape: Escape = False,
    steps: int | None = None,
    **options: Unpack[ParticleOptions],
) -> Json:
    """A plain pyhf workspace at a fixed mass, with one normfactor for each drop.

    A drop's normfactor counts its events. The parameter of interest is fixed at 1 and
    multiplies them all, so a fit with it at 0 is the background fit. pyhf's fit gives
    the q_bkg of `fit(..., escape=False)`, since the escape term cannot be exported.

    >>> [channel["name"] for channel in ddhalo.export(model, mass=9)["channels"]]
    ['cdms-si']
    """
    if escape is not False:
        raise InputError("escape: an export cannot carry the escape term")
    core, settings = prepare(model, options, mass, Given)
    settings = Steps.settings_for(settings.ranges, {"escape": False, "steps": steps})
    _require_exportable(core)
    point = fixed_point(core, settings)
    likelihood, held = Likelihood(core, settings), _variations_held(core, settings)
    settings = _without_negative_yields(
        likelihood, likelihood.free_halo(core.whole, point, escape=False)
    )
    poi = free_name(core, "signal")
    drop = free_name(core, "drop")
    signals: dict[str, Signal] = {}
    for speed in _step_ends(likelihood, point):
        spectrum = core.spectrum(point, StepHalo(np.array([speed]), np.ones(1))).at(
            held
        )
        if (events := spectrum.counts.sum()) > 1e-100:
            name = f"{drop}_{len(signals):02d}_at_{speed:.0f}_km_s"
            signals[name] = Signal(spectrum, 1 / events, (name, poi))
    if not signals:
        raise InputError(f"{core.label}: no detector sees a signal at these parameters")
    start = {"inits": [1 / len(signals)], "bounds": [[0, roomy(core)]]}
    entries: Json = dict.fromkeys(signals, start)
    entries[poi] = {"inits": [1], "bounds": [[0, 10]], "fixed": True}
    return plain_workspace(core, settings, signals, entries, poi, keep_shape=False)


@spelled_out
def pyhf_model(
    model: Model,
    *,
    mass: float,
    sigma_p: float,
    halo: Halo | str | None = None,
    **options: Unpack[ParticleOptions],
) -> tuple[Any, list[float]]:
    """A `pyhf.Model` and its data, for `pyhf.infer.mle.fit` and `hypotest`.

    The parameter of interest is the cross-section in units of `sigma_p` cm², for
    `halo` or by default the standard one.

    >>> pdf, data = ddhalo.pyhf_model(model, mass=9, sigma_p=1e-41)
    >>> pdf.config.poi_name
    'mu'
    """
    import pyhf

    core, settings = prepare(model, options, mass, Given)
    _require_exportable(core)
    point, poi = fixed_point(core, settings), free_name(core, "mu")
    for message in (given := Given(halo)).warnings:
        warn(message)
    spectrum = core.spectrum_for(point, given, positive("sigma_p", sigma_p))
    spectrum = spectrum.at(_variations_held(core, settings))
    if not (events := float(spectrum.counts.sum())) > 1e-100:
        raise InputError(f"{core.label}: no detector sees a signal at these parameters")
    likelihood = Likelihood(core, settings)
    settings = _without_negative_yields(
        likelihood, likelihood.given_halo(core.whole, spectrum)(None)
    )
    signals = {free_name(core, "signal"): Signal(spectrum, 1.0, (poi,))}
    entry = {
        "inits": [min(1.0, 1 / events)],
        "bounds": [[0, max(10, roomy(core) / events)]],
    }
    spec = plain_workspace(core, settings, signals, {poi: entry}, poi, keep_shape=True)
    workspace = pyhf.Workspace(spec)
    result = workspace.model()
    return result, workspace.data(result)
