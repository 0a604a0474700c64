"""What must hold for an analysis, whatever its answer. A check yields its breaches."""

import copy
import json
import math
import tempfile
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from iminuit import Minuit

import ddhalo
from ddhalo.halo.given import Given
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.options import fixed_point, prepare
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.strength import Strength
from random_analyses.commands import commands_answer
from random_analyses.generator import Analysis, Dice, analysis
from random_analyses.intervals import (
    LEVEL,
    no_held_mass_widens_the_band,
    no_held_value_widens_the_band,
    no_scan_escapes_the_interval,
    the_limit_is_the_widest_of_those_held,
)
from random_analyses.peers import closed_forms_hold, pyhf_agrees
from random_analyses.restatements import RESTATEMENTS

#: In q. Fits of streams are good to some 0.02 each, so two may differ by more.
TOLERANCE, TOLERANCE_OF_STREAMS = 0.02, 0.06
#: Relative, on a limit.
LIMIT_TOLERANCE = 3e-3
DARK_MATTER = ("mass", "fn_fp", "delta_keV", "mediator_MeV", "electron_ratio")
#: It marks a breach in an analysis where some fit said that it may miss its best point.
WARNED = "(a fit warned of variations that cancel)"


class Case(NamedTuple):
    analysis: Analysis
    model: ddhalo.Model
    best: ddhalo.FitResult
    folder: Path

    @property
    def tolerance(self):
        return TOLERANCE_OF_STREAMS if self.analysis.is_modulated else TOLERANCE

    @property
    def point(self):
        """The interaction, and the dark matter's parameters at the best fit."""
        migdal = {"migdal": True} if self.analysis.options.get("migdal") else {}
        return {"interaction": self.best.interaction, **migdal, **self.best.parameters}

    @property
    def held(self):
        """The options of the fit, with nothing of the dark matter floating."""
        return self.analysis.options | self.point

    def cost(self, **options):
        return ddhalo.Cost(self.model, **self.analysis.options | options)

    def strength(self, **options):
        """The fits behind the limit at the best fit's point, for the standard halo."""
        point = self.point | options
        core, settings = prepare(self.model, point, point.pop("mass"), Given)
        spectrum = core.spectrum_for(fixed_point(core, settings), Given(None), 1e-40)
        return Strength(Likelihood(core, settings), spectrum, core.whole)

    def values(self, cost):
        fitted = {**self.best.parameters, **self.best.nuisances}
        return [fitted[name] for name in cost._parameters]


def dense(name, low, high, size):
    space = np.geomspace if name in ("mass", "mediator_MeV") else np.linspace
    return space(low, high, size)


def _scans(case, dice):
    """The options of each, and the variations that it holds.

    Its time goes as the square of the free ones, so only a coarse one frees them all.
    """
    options, floating = case.analysis.options, case.analysis.floating
    limits, is_slow = case.cost()._parameters, case.analysis.is_modulated
    moving = sorted(limits.keys() & case.analysis.variations)
    others = [n for n in limits if n in case.model.nuisances and "[" not in n]
    scanned = sorted({*moving, *dice.rng.permutation(others)[:1].tolist()})

    def all_but_one(names):
        return {n: case.best.nuisances[n] for n in dice.rng.permutation(names)[1:]}

    def grids(size):
        return options | {n: dense(n, *options[n], size) for n in floating}

    if floating:
        size = 30 if is_slow else (201, 26)[len(floating) - 1]
        yield grids(size), all_but_one(moving)
        if len(moving) > 1:
            yield grids(max(size // 12, 4)), {}
    for name in scanned:
        grid = np.linspace(*limits[name], 13 if is_slow else 41)
        held = all_but_one([n for n in moving if n != name])
        yield case.held | {"parameters": {name: grid}}, held


def no_scan_beats_the_fit(case, dice):
    for own, held in _scans(case, dice):
        parameters = own.get("parameters", {}) | held
        scan = ddhalo.scan(case.model, **own | {"parameters": parameters})
        lead = scan.q_bkg.max() - case.best.q_bkg
        if held:  # as they are in its background fit
            background = ddhalo.fit_background(case.model, parameters=held)
            lead = case.best.twice_nll - (background.twice_nll - scan.q_bkg.max())
        if lead > case.tolerance:
            i = scan.q_bkg.argmax()
            where = np.unravel_index(i, scan.q_bkg.shape)
            at = {
                n: float(x[k])
                for (n, x), k in zip(scan.axes.items(), where, strict=True)
            }
            yield f"a scan leads by {lead:.3f} at {at}"
        if not scan.converged:
            yield f"a scan of {list(scan.axes)} did not converge"


def no_fine_steps_beat_the_fit(case, _):
    if not case.analysis.is_modulated:
        cost = case.cost(steps=2000)
        if (lead := case.best.twice_nll - cost(*case.values(cost))) > case.tolerance:
            yield f"2000 fixed steps lead by {lead:.3f}"


def migrad_does_not_beat_the_fit(case, dice):
    cost, seen = case.cost(), []
    start = np.array(case.values(cost))
    if abs(gap := cost(*start) - case.best.twice_nll) > case.tolerance:
        yield f"Cost differs from the fit by {gap:.3f} at its own point"
    if not start.size:
        return
    low, high = np.transpose(list(cost._parameters.values()))
    elsewhere = np.array(
        [
            dice.pick(*dense(n, *span, 50))
            if n in DARK_MATTER
            else x + dice.uniform(-1, 1) * (span[0] < 0)
            for (n, span), x in zip(cost._parameters.items(), start, strict=True)
        ]
    )

    def watched(values):
        with suppress(ddhalo.InputError):  # MIGRAD may try NaN
            seen.append((cost(*values), values.tolist()))
        return seen[-1][0]

    for first in (start, np.clip(elsewhere, low, high)):
        minuit = Minuit(watched, first)
        minuit.limits, minuit.strategy, minuit.print_level = (
            np.transpose([low, high]),
            0,
            -1,
        )
        minuit.migrad(ncall=20 if case.analysis.is_modulated else 150, iterate=1)
    if (lead := case.best.twice_nll - min(seen)[0]) > case.tolerance:
        where = dict(
            zip(cost._parameters, np.round(min(seen)[1], 4).tolist(), strict=True)
        )
        yield f"MIGRAD leads by {lead:.3f} at {where}"


def _limit(model, case):
    with suppress(ddhalo.InputError):
        return float(ddhalo.limit(model, **case.point).sigma_p_cm2[0])
    return math.inf


def no_start_beats_the_limit(case, dice):
    """At its ends, descents from random values of all systematics find no better."""
    if not case.model.nuisances or _limit(case.model, case) == math.inf:
        return
    data = case.strength()
    modifiers, nuisances = data.likelihood.core.modifiers, Nuisances(data.likelihood)
    drawn = nuisances.free & (nuisances.low <= 0) & ~modifiers.per_bin
    drawn &= ~modifiers.factors
    signal = data.likelihood.given_halo(data.group, data.spectrum)
    for strength in data.interval(LEVEL) if drawn.any() else ():
        fit, newton = data.fit(strength), nuisances.newton([signal(strength)])
        starts = np.where(drawn, dice.rng.normal(size=(10, drawn.size)), fit.theta)
        ends = (newton.nearest(nuisances.clipped(start)) for start in starts)
        if (lead := fit.nll - min(newton.objective(x)[0] for x in ends)) > TOLERANCE:
            yield f"a random start leads by {lead:.3f} at the strength {strength:.4g}"


def no_held_nuisance_escapes_the_limit(case, dice):
    """If a nuisance's value fits well, the strength that it asks for is allowed."""
    if not case.model.nuisances or _limit(case.model, case) == math.inf:
        return
    data = case.strength()
    core, nuisances = data.likelihood.core, Nuisances(data.likelihood)
    chosen = np.flatnonzero(nuisances.free & ~core.modifiers.per_bin)
    signal = data.likelihood.given_halo(data.group, data.spectrum)
    lower, upper = data.interval(LEVEL)
    for i in dice.rng.permutation(chosen)[:3].tolist():
        for value in np.linspace(nuisances.low[i], nuisances.high[i], 21):
            held, start = nuisances.holding(i, value, nuisances.start)
            fit = held.profile([signal(None)], start)
            rise, strength = fit.nll - data.best.nll, fit.terms[0].drops[0]
            level = -TOLERANCE if lower <= strength <= upper else LEVEL - TOLERANCE
            if rise < level:
                yield (
                    f"{core.modifiers.names[i]} = {value:.3g} rises by {rise:.3f} at "
                    f"{strength:.4g}, and the interval is {lower:.4g} to {upper:.4g}"
                )


def _differences(case, restatements, seed):
    files, loose = json.loads(json.dumps(case.analysis.files)), 0.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for restate in restatements:
            restate(files, Dice(seed, RESTATEMENTS.index(restate)), case.folder)
    # HistFactory has one luminosity, and its stand-in says when it is not exact.
    if any("not quite linear" in str(warning.message) for warning in caught):
        loose = 0.1
    model = ddhalo.load(*files).model()
    other, found = ddhalo.fit(model, **case.analysis.options), []
    tolerance = case.tolerance + 3 * loose
    for name in ("q_bkg", "q_pg"):
        a, b = getattr(case.best, name), getattr(other, name)
        if not math.isclose(a, b, rel_tol=loose, abs_tol=tolerance):
            found.append(f"{name} {a:.3f} becomes {b:.3f}")
    a, b = _limit(case.model, case), _limit(model, case)
    if not math.isclose(a, b, rel_tol=LIMIT_TOLERANCE + loose):
        found.append(f"the limit {a:.4g} becomes {b:.4g}")
    return ", ".join(found)


def restating_changes_nothing(case, dice):
    """All at once, which costs one fit. Only a breach is traced to its cause."""
    seed = int(dice.rng.integers(2**31))
    if whole := _differences(case, RESTATEMENTS, seed):
        alone = {own.__name__: _differences(case, [own], seed) for own in RESTATEMENTS}
        causes = [name for name, found in alone.items() if found]
        yield f"restated ({', '.join(causes) or 'all together'}): {whole}"


def the_reported_signal_is_the_fitted_one(case, _):
    """With the nuisances held, the shares less the escape term are q_bkg."""
    best = case.best
    if case.model.nuisances:
        best = ddhalo.fit(case.model, **case.held, parameters=dict(best.nuisances))
    total = sum(own.q_bkg for own in best.experiments.values()) - best.escape_term
    has_said_so = "as one grid" in str(best.warnings)
    if not (has_said_so or math.isclose(total, best.q_bkg, abs_tol=case.tolerance)):
        yield f"q_bkg is {best.q_bkg:.3f}, and its shares' sum {total:.3f}"


def the_signal_is_no_more_than_was_seen(case, _):
    """A smaller one would then fit better."""
    shares = case.best.experiments.values()
    signal, seen = np.sum([(own.signal, own.observed) for own in shares], axis=0)
    if signal > 1.01 * seen + 0.1 and not case.analysis.is_modulated:
        yield f"{signal:.4g} signal events are fitted to {seen:g}"


def experiments_add_up(case, _):
    """With nothing shared, q_bkg + q_PG is the sum of the experiments' own q_bkg."""
    if len(case.analysis.files) < 2 or case.analysis.is_modulated:
        return
    models = [ddhalo.load(file).model() for file in case.analysis.files]
    if sum(len(model.nuisances) for model in models) == len(case.model.nuisances):
        lightest = 0.001 if "electronic" in case.analysis.detectors[0] else 1
        masses = np.append(case.analysis.options["mass"], (lightest, 1000))
        options = copy.copy(case.analysis.options)
        options |= {"mass": (masses.min(), masses.max()), "escape": False}
        total = sum(ddhalo.fit(model, **options).q_bkg for model in models)
        whole = case.best.q_bkg + case.best.q_pg
        if not math.isclose(total, whole, abs_tol=case.tolerance):
            yield f"q_bkg + q_PG is {whole:.3f}, and the experiments' sum {total:.3f}"


def minuit_agrees_or_says_so(case, dice):
    if dice.chance(0.25) and not case.analysis.is_modulated:
        other = ddhalo.fit(case.model, **case.analysis.options, optimizer="minuit")
        ours, theirs = ([own.q_bkg, own.q_pg] for own in (case.best, other))
        if other.converged and not np.allclose(ours, theirs, 0, case.tolerance):
            yield f"q_bkg and q_PG are {ours}, and with MIGRAD {theirs}"


def a_pair_is_its_own_fit(case, dice):
    """Where each file is one experiment."""
    files, names = case.analysis.files, case.model.experiments
    if (
        len(files) == len(names) == 3
        and not case.analysis.is_modulated
        and dice.chance(0.3)
    ):
        found = ddhalo.tension(case.model, **case.held, workers=1)
        own = ddhalo.fit(ddhalo.load(*files[:2]).model(), **case.held)
        pairs = [(pair.q_pg, pair.q_bkg) for pair in found.pairs]
        if not np.isclose(pairs, (own.q_pg, own.q_bkg), 0, case.tolerance).all(1).any():
            yield f"two files give {own.q_pg:.3f}, {own.q_bkg:.3f}, and pairs {pairs}"


def a_detector_forecasts_its_own_signal(case, dice):
    """The fitted signal lies between the ends, unless nuisances move it."""
    moved = any(
        d.get("modifiers") or d.get("variations") for d in case.analysis.detectors
    )
    if moved or case.analysis.is_modulated or not dice.chance(0.3):
        return
    found = ddhalo.forecast(case.model, case.model, **case.held)
    for name, share in case.best.experiments.items():
        low, high = found.signal_lower[name], found.signal_upper[name]
        if not low - 0.01 <= share.signal <= high + 0.01 < math.inf:
            yield f"{name} has {share.signal:.3f} events, not {low:.3f} to {high:.3f}"


CHECKS = (
    no_scan_beats_the_fit,
    no_fine_steps_beat_the_fit,
    migrad_does_not_beat_the_fit,
    restating_changes_nothing,
    experiments_add_up,
    pyhf_agrees,
    closed_forms_hold,
    commands_answer,
    the_reported_signal_is_the_fitted_one,
    minuit_agrees_or_says_so,
    a_pair_is_its_own_fit,
    a_detector_forecasts_its_own_signal,
    the_signal_is_no_more_than_was_seen,
    no_held_nuisance_escapes_the_limit,
    no_start_beats_the_limit,
    no_scan_escapes_the_interval,
    no_held_value_widens_the_band,
    the_limit_is_the_widest_of_those_held,
    no_held_mass_widens_the_band,
)


def breaches(seed, checks=CHECKS):
    """A line for each thing that is wrong with this seed's analysis.

    None stands for an analysis whose fit is refused with a message.
    """
    drawn, found = analysis(seed), []
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("error")
        warnings.simplefilter("always", ddhalo.DDHaloWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        model = drawn.model()
        try:
            best = ddhalo.fit(model, **drawn.options)
        except ddhalo.InputError:
            return None
        except Exception:
            return [f"fit: {traceback.format_exc(limit=-2)}"]
        if not best.converged:
            found.append("the fit did not converge")
        case = Case(drawn, model, best, Path(folder))
        for check in checks:
            try:
                found += check(case, Dice(seed, 1 + CHECKS.index(check)))
            except Exception:
                found.append(f"{check.__name__}: {traceback.format_exc(limit=-2)}")
    if any("add up to cancel" in str(warning.message) for warning in caught):
        return [f"{line} {WARNED}" for line in found]
    return found
