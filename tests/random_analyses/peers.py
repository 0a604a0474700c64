"""Checks against calculations that are not ours: pyhf, and closed forms."""

import math

import numpy as np
import pyhf
from scipy.optimize import minimize, minimize_scalar
from scipy.special import gammaln, xlogy

import ddhalo

_MOST_EVENTS = 300  # each is a bin for pyhf


def _pyhf_least(pdf, data, nuisances, strength, *, refit=False):
    """pyhf's −2 ln L at our nuisances, least over the drops and unknown backgrounds.

    The yields are linear in those, so SciPy gets a convex problem with a gradient.
    """
    config, names = pdf.config, pdf.config.par_names
    values = np.array(
        [
            nuisances.get(n, x)
            for n, x in zip(names, config.suggested_init(), strict=True)
        ]
    )
    values[config.poi_index] = strength
    free = ~np.isin(names, list(nuisances)) & ~np.array(config.suggested_fixed())
    low, high = np.transpose(config.suggested_bounds())[:, free]

    def with_free(x):
        full = values.copy()
        full[free] = x
        return full

    base = pdf.expected_actualdata(with_free(low))
    columns = np.array(
        [pdf.expected_actualdata(with_free(low + x)) - base for x in np.eye(low.size)]
    ).reshape(low.size, base.size)
    counts, events = np.array(data[: base.size]), np.maximum(columns.sum(axis=1), 1e-30)
    columns /= events[:, None]

    def nll(x):
        mean = np.maximum(base + x @ columns, 1e-100)
        return (
            mean - counts - xlogy(counts, mean / np.maximum(counts, 1))
        ).sum(), columns @ (1 - counts / mean)

    most = (high - low) * events
    x = np.minimum(np.full(low.size, 1.0), most)
    for _ in range(200):  # expectation maximisation keeps clear of the poles
        x = np.minimum(
            x * (columns @ (counts / np.maximum(base + x @ columns, 1e-100))), most
        )
    for _ in range(4 * bool(low.size)):  # it can stall, and a restart helps
        options = {"ftol": 1e-15, "gtol": 1e-8}
        bounds = np.transpose([0 * most, most])
        x = minimize(
            nll, x, jac=True, bounds=bounds, method="L-BFGS-B", options=options
        ).x
    values, fixed = with_free(low + x / events), config.suggested_fixed()
    if refit:
        values = np.clip(values, *np.transpose(config.suggested_bounds())).tolist()
        fixed[config.poi_index] = True
        values = pyhf.infer.mle.fit(data, pdf, values, fixed_params=fixed)
    return -2 * float(pdf.logpdf(values, data)[0])


def pyhf_agrees(case, _):
    observations = [o for file in case.analysis.files for o in file["observations"]]
    events = sum(len(o.get("events", [])) for o in observations)
    moving = case.analysis.variations
    held = {name: case.best.nuisances[name] for name in moving}
    cells = max(
        len(c["samples"][0]["data"]) for f in case.analysis.files for c in f["channels"]
    )
    if max(events, cells) > _MOST_EVENTS:
        return
    try:
        content = ddhalo.export(case.model, **case.point, parameters=held)
    except ddhalo.InputError:
        return
    workspace = pyhf.Workspace(content, validate=False)
    pdf = workspace.model(validate=False)
    data, config = workspace.data(pdf), pdf.config
    low, high = np.transpose(config.suggested_bounds())
    if np.any((config.suggested_init() < low) | (config.suggested_init() > high)):
        yield "the export starts outside its bounds"
    ours = (
        ddhalo.fit_background(case.model, parameters=held),
        ddhalo.fit(case.model, **case.point, parameters=held, escape=False),
    )
    if ours[1].q_bkg == math.inf:
        return
    theirs = [_pyhf_least(pdf, data, own.nuisances, i) for i, own in enumerate(ours)]
    if theirs[0] - theirs[1] < ours[1].q_bkg - case.tolerance:
        # Where many fits are equally good, the export's steps may be another's.
        theirs[1] = _pyhf_least(pdf, data, ours[1].nuisances, 1, refit=True)
    if abs(theirs[0] - theirs[1] - ours[1].q_bkg) > case.tolerance:
        yield f"q_bkg is {ours[1].q_bkg:.3f}, and in pyhf {theirs[0] - theirs[1]:.3f}"
    # A held variation's constraint is lost, and events' narrow bins add a constant.
    # So does a staterror on a signal that is zero in some bin.
    if (
        not (events or held or "_signal[" in str(case.model.nuisances))
        and abs(theirs[0] - ours[0].twice_nll) > case.tolerance
    ):
        yield f"-2 ln L is {ours[0].twice_nll:.3f}, and in pyhf {theirs[0]:.3f}"


def closed_forms_hold(case, _):
    """For counts with no nuisances, where all follows from Poisson's formula."""
    files, best = case.analysis.files, case.best
    if (
        case.model.nuisances
        or case.analysis.is_modulated
        or "shapefactor" in str(files)
    ):
        return
    unit = ddhalo.predict(case.model, **case.point, sigma_p=1e-40)
    if unit.unbinned:
        return
    signal, background, counts = (
        np.concatenate(list(own.values()))
        for own in (unit.signal, unit.background, unit.observed)
    )

    def nll(mean):
        return 2 * float(np.sum(mean - xlogy(counts, mean) + gammaln(counts + 1)))

    if abs(nll(background) - best.twice_nll - best.q_bkg) > 1e-6:
        yield "q_bkg is not counted from the background's Poisson terms"
    if best.twice_nll < nll(np.maximum(counts, background)) - 1e-6:
        yield "the fit is better than a perfect one"
    fitted = np.concatenate(list(ddhalo.predict(case.model, best).signal.values()))
    gap = nll(background + fitted) + best.escape_term - best.twice_nll
    if abs(gap) > case.tolerance:
        yield f"the reported halo differs from the fit by {gap:.3f}"
    if signal.sum() > 1e-100:
        shape, most = signal / signal.sum(), (0, counts.sum() + 1)
        least = minimize_scalar(lambda s: nll(background + s * shape), bounds=most).fun
        limit = ddhalo.limit(case.model, **case.point).sigma_p_cm2[0]
        rise = nll(background + limit / 1e-40 * signal) - min(least, nll(background))
        if abs(rise - 2.7055) > case.tolerance:
            yield f"the likelihood has risen by {rise:.3f} at the limit"
