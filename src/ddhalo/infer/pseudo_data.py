"""The hypotheses that toys are drawn from, and single toys as workspaces."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias, get_args

from ddhalo._arguments import cross_section, integer
from ddhalo._described import described
from ddhalo._errors import FitError, InputError
from ddhalo.channel.data import Data
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
from ddhalo.infer.fit import core_for, spectrum_of, theta_of
from ddhalo.infer.fit_result import FitResult
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import fixed_point, named_values, number, require_meaning
from ddhalo.likelihood.workspace import Workspace
from ddhalo.physics.halos import Halo
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.sampling.generator import Generator, with_data
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum, require_possible
from ddhalo.search.search import CAREFUL
from ddhalo.workspace.edit import NamedSpec

Truth: TypeAlias = Literal["background", "best-fit", "signal"]
MAX_SEED = 2**53  # the largest whole number that every JSON reader keeps


def generator_at(fitter: Fitter, best: Maximum) -> Generator:
    """Toys around a joint fit."""
    if not best.converged:
        raise FitError("the fit that toys would be drawn from did not converge")
    outcome = require_possible(fitter.core, fitter.detail(best)).terms[0]
    spectrum = fitter.core.spectrum(best.point, outcome.halo())
    return Generator(fitter.core, spectrum, best.theta)


def checked_point(core: ModelCore, at: Mapping[str, float] | None) -> dict[str, float]:
    named = named_values(core, {"parameters": at})
    point = {name: number(name, named[name]) for name in sorted(named)}
    require_meaning(core.interaction.name, {name: (x, x) for name, x in point.items()})
    return point


class Injected(NamedTuple):
    """The signal of the hypothesis of that name."""

    sigma_p: float | None = None  # cm²
    halo: Halo | str | None = None


def _with_signal(
    core: ModelCore, settings: Settings, signal: Injected, diagnosis: Diagnosis
) -> Generator:
    """As in `predict`, the nuisances have their starting values."""
    if signal.sigma_p is None:
        raise InputError("sigma_p: the hypothesis signal needs a cross-section")
    for name in settings.floating(core.parameters):
        raise InputError(
            f"{name}: a signal needs one value. Fix it, or give the true one with --at"
        )
    given, theta = Given(signal.halo), core.modifiers.ranges(settings.ranges)[2]
    sigma_p = cross_section("sigma_p", signal.sigma_p)
    spectrum = core.spectrum_for(fixed_point(core, settings), given, sigma_p)
    diagnosis.signal(spectrum, theta, core.whole)
    diagnosis.halo(given, spectrum, core.whole.bins)
    diagnosis.starts(settings.ranges)
    return Generator(core, spectrum, theta)


def generator_for(
    core: ModelCore,
    best: FitResult,
    hypothesis: Truth,
    at: Mapping[str, float],
    diagnosis: Diagnosis,
    signal: Injected = Injected(),  # noqa: B008
) -> Generator:
    if hypothesis not in get_args(Truth):
        raise InputError(
            f"hypothesis: must be background, best-fit or signal, not {hypothesis!r}"
        )
    if hypothesis == "signal":
        return _with_signal(core, best.settings.fixing(at), signal, diagnosis)
    if signal.sigma_p is not None or signal.halo is not None:
        raise InputError("sigma_p, halo: they need the hypothesis signal")
    if at and hypothesis == "background":
        raise InputError("at: a point needs the hypothesis best-fit or signal")
    if not best.converged:
        raise FitError("the fit to the data did not converge, so toys cannot judge it")
    fitter = Fitter(Likelihood(core, best.settings.fixing(at)), CAREFUL)
    if hypothesis == "background":
        return Generator(core, None, fitter.background().theta)
    theta = theta_of(core, best)
    if at:
        held = fitter.search().run(theta)
        diagnosis.fit(fitter.nuisances, held)
        return generator_at(fitter, held)
    return Generator(core, spectrum_of(core, best), theta)


def _workspace(core: ModelCore, data: Data, label: str) -> Workspace:
    return Workspace(
        NamedSpec(with_data(core, data), core.name, f"{label} of {core.label}")
    )


@described
def toy_workspace(
    model: Model,
    best: FitResult,
    *,
    hypothesis: Truth,
    seed: int,
    index: int,
    at: Mapping[str, float] | None = None,
    sigma_p: float | None = None,
    halo: Halo | str | None = None,
) -> Workspace:
    """Toy number `index` of the run that `toys` makes from the same arguments.

    Args:
        index: The number of the toy, from 0.

    >>> toy = ddhalo.toy_workspace(model, best, hypothesis="best-fit", seed=1, index=0)
    >>> toy.model().channels
    ('cdms-si',)
    """
    core = core_for(model, best)
    diagnosis = Diagnosis(core, best.warnings)
    generator = generator_for(
        core,
        best,
        hypothesis,
        checked_point(core, at),
        diagnosis,
        Injected(sigma_p, halo),
    )
    diagnosis.warnings()
    key = integer("seed", seed, 0, MAX_SEED), integer("index", index, 0, MAX_SEED)
    return _workspace(core, generator.draw(*key), f"toy {index}")


@described
def asimov_workspace(
    model: Model,
    best: FitResult,
    *,
    hypothesis: Truth,
    at: Mapping[str, float] | None = None,
    sigma_p: float | None = None,
    halo: Halo | str | None = None,
) -> Workspace:
    """A binned model whose data equal their expectation under a hypothesis.

    >>> lux = ddhalo.load("lux-2013").model()
    >>> own = ddhalo.fit(lux, mass=9)
    >>> asimov = ddhalo.asimov_workspace(lux, own, hypothesis="background")
    >>> round(ddhalo.fit(asimov.model(), mass=9).q_bkg, 2)
    0.0
    """
    core = core_for(model, best)
    diagnosis = Diagnosis(core, best.warnings)
    generator = generator_for(
        core,
        best,
        hypothesis,
        checked_point(core, at),
        diagnosis,
        Injected(sigma_p, halo),
    )
    diagnosis.warnings()
    return _workspace(core, generator.asimov(), "Asimov data")
