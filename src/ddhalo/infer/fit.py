"""The halo-independent fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from ddhalo._errors import InputError
from ddhalo._text import Table
from ddhalo._types import Floats, Json, added
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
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
from ddhalo.physics.parameters import MASSES, parameter
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, beside, record, with_units
from ddhalo.runs import parallel
from ddhalo.search.best_halo import Sliver
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import (
    Comparison,
    Maximum,
    better,
)
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.polish import maxima, position
from ddhalo.search.search import THOROUGH
from ddhalo.search.zeros import back_to_zero
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: In q. The separate fit starts again from the joint one's nuisances if it leads by
#: less.
_RIVAL_BASIN = 0.01


@dataclass(frozen=True)
class Share:
    """One experiment's part in a fit. Constraint and escape terms belong to none."""

    q_bkg: float
    q_pg: float
    observed: float  #: events
    signal: float
    background: float  #: without unknown backgrounds


@dataclass(frozen=True)
class Rival:
    """A local maximum other than the best."""

    parameters: Mapping[str, float]
    deficit: float  #: how much lower its q_bkg is


@record
class FitResult(Result):
    """The best fit of one halo to all experiments."""

    kind = "fit"
    mass_GeV: float
    fn_fp: float
    q_bkg: float
    q_pg: float
    v_max_km_s: float  #: where the halo ends; 0 if there is no signal
    escape_term: float
    halo: StepHalo
    sigma_p_min_cm2: float
    parameters: Mapping[str, float]  #: all of the dark matter's, by keyword
    nuisances: Mapping[str, float]
    experiments: Mapping[str, Share]
    rivals: tuple[Rival, ...]
    at_limit: tuple[str, ...]
    no_background: tuple[str, ...]  #: channels that make q_bkg infinite
    converged: bool
    gap: float  #: how far, in q, the halo may be from the best one
    twice_nll: float
    settings: Settings
    flat: tuple[str, ...] = added(())  #: parameters whose best value is arbitrary
    sliver: Sliver | None = added(None)
    halo_kind: str = added("steps")  #: or "streams" or "isotropic", which are not kept

    def _columns(self) -> Json:
        """A row for each step of the halo, or one of zeros if it has none."""
        steps = {k: x if x.size else 0.0 for k, x in vars(self.halo).items()}
        own = self._fields("q_bkg q_pg v_max_km_s sigma_p_min_cm2 converged")
        return beside(with_units(self.parameters) | own | steps, self.nuisances)

    def _report(self) -> Report:
        floating = self.settings.floating(self.parameters)
        rows: list[Any] = [
            (parameter(name).label, value, "" if name in floating else "(fixed)")
            for name, value in self.parameters.items()
            if name in floating or parameter(name).is_shown(value)
        ]
        halo: list[Any] = [
            ("v_max [km/s]", self.v_max_km_s, f"(escape term {self.escape_term:.2f})"),
            ("least sigma_p [cm^2]", self.sigma_p_min_cm2, ""),
        ]
        if self.q_bkg > 1 and not self.sigma_p_min_cm2:  # 0.2.0 had none for streams
            del halo[1]
        if v_esc := self.settings.v_esc:
            halo[0] = "halo", self.halo_kind, f"(bound below {v_esc:g} km/s)"
        rows += [
            halo[0],
            ("q_bkg", self.q_bkg, ""),
            ("q_PG", self.q_pg, ""),
            *halo[1:],
            ("converged", "yes" if self.converged else "NO", f"(gap {self.gap:.0e})"),
        ]
        steps = zip(
            self.halo.v_km_s.tolist(), self.halo.g_per_day.tolist(), strict=True
        )
        shares = [
            (name, s.observed, s.background, s.signal, _two(s.q_bkg), _two(s.q_pg))
            for name, s in self.experiments.items()
        ]
        rivals = [
            (_two(rival.deficit), *(rival.parameters[name] for name in floating))
            for rival in self.rivals
        ]
        tables = [
            Table((), rows),
            Table(("step up to [km/s]", "g [1/day]"), list(steps)),
            Table(
                ("experiment", "observed", "known bkg", "signal", "q_bkg", "q_PG"),
                shares,
            ),
            Table(("nuisance", "value"), list(self.nuisances.items())),
            Table(("rival, lower by", *(parameter(n).label for n in floating)), rivals),
        ]
        notes = [_infinite(self.no_background)] if self.no_background else []
        if self.at_limit:
            notes.append(f"At a limit of its range: {', '.join(self.at_limit)}")
        if self.flat:
            notes.append(
                "The profile is flat, so this is one of many best values: "
                f"{', '.join(self.flat)}"
            )
        if self.sliver:
            notes.append(str(self.sliver))
        if not self.v_max_km_s:
            notes.append(
                "No signal is fitted, so floating parameters have no best value."
            )
        return "Halo-independent fit", [*(t for t in tables if t.rows), *notes]


@record
class BackgroundFit(Result):
    """The fit with no signal."""

    kind = "background-fit"
    twice_nll: float  #: as pyhf defines it, for binned channels
    nuisances: Mapping[str, float]
    at_limit: tuple[str, ...]
    no_background: tuple[str, ...]
    converged: bool

    def _columns(self) -> Json:
        return beside(self._fields("twice_nll converged"), self.nuisances)

    def _report(self) -> Report:
        rows = [
            ("-2 ln L", f"{self.twice_nll:.4f}"),
            ("converged", "yes" if self.converged else "NO"),
            ("at a limit", ", ".join(self.at_limit) or "none"),
        ]
        return "Background-only fit", [Table((), [*rows, *self.nuisances.items()])]


def _two(q: float) -> str | float:
    return f"{round(q, 2) + 0.0:.2f}" if math.isfinite(q) else q


def _infinite(channels: tuple[str, ...]) -> str:
    names = ", ".join(channels)
    return f"q_bkg is infinite: events lie where {names} expects no background"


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
    diagnosis.add(_infinite(channels))
    return channels


@spelled_out
def fit(
    model: Model,
    *,
    mass: Value = MASSES,
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> FitResult:
    """Find the halo, dark-matter parameters and nuisances that fit best.

    q_bkg = 2 ln(L_max/L_bkg) and q_PG = 2 ln(Π L_max^α/L_max), where in the product
    each experiment α has its own halo and dark-matter parameters.

    Args:
        mass: In GeV. A number fixes a parameter, and a pair lets it float.
        interaction: "si", "sd", "O1", "O3" to "O15", "anapole", "magnetic-dipole", or
            a sum of `Operators`.
        fn_fp: The ratio of the couplings to neutrons and protons.
        delta_keV: The mass splitting. A positive one is endothermic.
        mediator_MeV: The mediator's mass. Infinity is a contact interaction.
        parameters: Values or ranges of nuisances, or of a factor's parameters, by name.
        escape: Whether the escape term counts, or its speed and error in km/s.
        sigma_max: Allow only halos that need at most this σ_p, in cm².
        isotropic: With modulation data, allow only halos that are so in the Galaxy.
        v_esc: With modulation data, the Galactic escape speed. By default 544 km/s.
        steps: A fixed grid of this many steps, in place of infinitely many.
        workers: Processes for a long search. By default it uses all cores.
        progress: Whether a terminal gets a progress bar for it.

    >>> round(ddhalo.fit(model, mass=(5, 50)).q_bkg, 1)
    14.3
    """
    core, settings = prepare(model, options, mass)
    likelihood = Likelihood(core, settings)
    spread = partial(parallel.each, workers=workers, progress=progress)
    fitter = Fitter(likelihood, THOROUGH, spread=spread)
    fits = fitter.all(prune=False)
    best, *rivals = maxima(fitter, fits.joint)
    term = fitter.search().term(best.point)
    best = back_to_zero(core.modifiers, fitter.nuisances, term, best)
    diagnosis = Diagnosis(core)
    outcome, halo, spectrum, sigma_p_min, sliver, _ = diagnosis.best_fit(
        fitter, best, fits.background
    )
    if fitter.nuisances.any_free and best.nll < fits.separate.nll + _RIVAL_BASIN:
        fits = fits._replace(
            separate=better(fits.separate, fitter.separate(best.theta))
        )
    profiles, fits = fits.joint.profiles, fits._replace(joint=best)
    diagnosis.fit(fitter.nuisances, fits.separate)
    impossible = without_background(likelihood, fits.background, diagnosis)
    ranges = likelihood.settings.ranges
    floating = likelihood.settings.floating(core.parameters) if best.v_max else []
    at_limit = [
        n for n in floating if not 1e-4 < position(n, best.point[n], ranges) < 0.9999
    ]
    return FitResult(
        **core.identity,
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
        experiments=_shares(fitter, fits, spectrum),
        rivals=tuple(Rival(rival.point, rival.nll - best.nll) for rival in rivals),
        at_limit=(*at_limit, *fitter.nuisances.at_limit(best.theta)),
        no_background=impossible,
        warnings=diagnosis.warnings(),
        converged=fits.converged,
        gap=outcome.gap,
        twice_nll=best.nll + likelihood.constant(),
        settings=likelihood.settings,
        flat=tuple(profiles.flat(floating) if profiles else ()),
        sliver=sliver,
        halo_kind=likelihood.settings.halo_kind,
    )


def _shares(fitter: Fitter, fits: Comparison, spectrum: Spectrum) -> dict[str, Share]:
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
        )
    return shares


def fit_background(
    model: Model, *, parameters: Mapping[str, Value] | None = None
) -> BackgroundFit:
    """Fit the nuisances with no signal. The model need not have a detector.

    >>> ddhalo.fit_background(model).converged
    True
    """
    core = core_of(model, needs_detector=False)
    likelihood = Likelihood(
        core, checked_settings(core, {"parameters": parameters}, Given)
    )
    nuisances = Nuisances(likelihood)
    terms = [likelihood.no_signal(core.whole)]
    best = back_to_zero(core.modifiers, nuisances, terms[0], nuisances.profile(terms))
    diagnosis = Diagnosis(core)
    diagnosis.fit(nuisances, best, terms[0])
    impossible = without_background(likelihood, best, diagnosis)
    return BackgroundFit(
        **core.identity,
        twice_nll=math.inf if impossible else best.nll + likelihood.constant(),
        nuisances=dict(zip(core.modifiers.names, best.theta, strict=True)),
        at_limit=nuisances.at_limit(best.theta),
        warnings=diagnosis.warnings(),
        no_background=impossible,
        converged=best.converged,
    )


def core_for(model: Model, best: FitResult) -> ModelCore:
    """The core of `model`, once it is known that `best` is a fit of it."""
    if not isinstance(best, FitResult):
        raise InputError(
            f"best: expected the result of fit, not a {type(best).__name__}"
        )
    core = core_of(model, best.operators or best.interaction)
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
