"""The likelihood in pyhf's own terms."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.interop.plain import Signal, free_name, plain_workspace, roomy
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, core_of
from ddhalo.likelihood.settings import (
    Escape,
    Point,
    Value,
    checked_settings,
    fixed_point,
    keywords,
    positive,
)
from ddhalo.physics.halos import Halo, StandardHalo, StepHalo, g_tilde
from ddhalo.search.nuisances import Nuisances

_GRID_STEPS = 10


def _step_ends(likelihood: Likelihood, point: Point) -> Floats:
    """The fixed grid, or else the best fit's steps among a coarse grid of others."""
    steps = likelihood.settings.steps
    low, high = likelihood.step_signals(point, np.zeros(0))[2]
    ends = np.linspace(low, high, (steps or _GRID_STEPS) + 1)[1:]
    if steps:
        return ends
    term = likelihood.free_halo(likelihood.core.whole, point, escape=False)
    return np.union1d(ends, Nuisances(likelihood).profile([term]).terms[0].speeds)


def export(
    model: Model,
    *,
    mass: float,
    fn_fp: float = 1.0,
    delta_keV: float = 0.0,
    mediator_MeV: float = math.inf,
    parameters: Mapping[str, Value] | None = None,
    escape: Escape = False,
    steps: int | None = None,
) -> Json:
    """A plain pyhf workspace at a fixed mass, with one normfactor for each drop.

    A drop's normfactor counts its events. The parameter of interest is fixed at 1 and
    multiplies them all, so a fit with it at 0 is the background fit. pyhf's fit gives
    the q_bkg of `fit(..., escape=False)`, since the escape term cannot be exported.
    """
    options = keywords(locals())
    core = core_of(model)
    if escape is not False:
        raise InputError("escape: an export cannot carry the escape term")
    settings = checked_settings(core, options)
    point = fixed_point(core, settings)
    poi = free_name(core, "signal")
    drop = free_name(core, "drop")
    signals: dict[str, Signal] = {}
    for speed in _step_ends(Likelihood(core, settings), point):
        spectrum = core.spectrum(point, StepHalo(np.array([speed]), np.ones(1)))
        if (events := spectrum.counts.sum()) > 1e-100:
            name = f"{drop}_{len(signals):02d}_at_{speed:.0f}_km_s"
            signals[name] = Signal(spectrum, 1 / events, (name, poi))
    if not signals:
        raise InputError(f"{core.label}: no detector sees a signal at these parameters")
    start = {"inits": [1 / len(signals)], "bounds": [[0, roomy(core)]]}
    entries: Json = dict.fromkeys(signals, start)
    entries[poi] = {"inits": [1], "bounds": [[0, 10]], "fixed": True}
    return plain_workspace(core, settings, signals, entries, poi, resolve_rest=False)


def pyhf_model(
    model: Model,
    *,
    mass: float,
    sigma_p: float,
    halo: Halo | None = None,
    fn_fp: float = 1.0,
    delta_keV: float = 0.0,
    mediator_MeV: float = math.inf,
    parameters: Mapping[str, Value] | None = None,
) -> tuple[Any, list[float]]:
    """A `pyhf.Model` and its data, for `pyhf.infer.mle.fit` and `hypotest`.

    The parameter of interest is the cross-section in units of `sigma_p` cm², for
    `halo` or by default the standard one.
    """
    options = keywords(locals())
    import pyhf

    core = core_of(model)
    settings = checked_settings(core, options)
    point, poi = fixed_point(core, settings), free_name(core, "mu")
    integral = g_tilde(
        halo or StandardHalo(), point["mass"], positive("sigma_p", sigma_p)
    )
    spectrum = core.spectrum(point, integral)
    if not (events := float(spectrum.counts.sum())) > 1e-100:
        raise InputError(f"{core.label}: no detector sees a signal at these parameters")
    signals = {free_name(core, "signal"): Signal(spectrum, 1.0, (poi,))}
    entry = {
        "inits": [min(1.0, 1 / events)],
        "bounds": [[0, max(10, roomy(core) / events)]],
    }
    spec = plain_workspace(
        core, settings, signals, {poi: entry}, poi, resolve_rest=True
    )
    workspace = pyhf.Workspace(spec)
    result = workspace.model()
    return result, workspace.data(result)
