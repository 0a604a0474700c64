"""The hypotheses that toys are drawn from, and single toys as workspaces."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

from ddhalo._arguments import integer
from ddhalo._errors import FitError, InputError
from ddhalo.channel.data import Data
from ddhalo.infer.fit import FitResult, core_for, spectrum_of, theta_of
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import named_values, number, require_meaning
from ddhalo.likelihood.workspace import Workspace
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.sampling.generator import Generator, with_data
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum, require_possible
from ddhalo.search.search import CAREFUL
from ddhalo.workspace.edit import NamedSpec

Truth: TypeAlias = Literal["background", "best-fit"]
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


def generator_for(
    core: ModelCore,
    best: FitResult,
    hypothesis: Truth,
    at: Mapping[str, float],
    diagnosis: Diagnosis | None = None,
) -> Generator:
    if hypothesis not in ("background", "best-fit"):
        raise InputError(
            f"hypothesis: must be background or best-fit, not {hypothesis!r}"
        )
    if at and hypothesis == "background":
        raise InputError("at: a point needs the hypothesis best-fit")
    if not best.converged:
        raise FitError("the fit to the data did not converge, so toys cannot judge it")
    fitter = Fitter(Likelihood(core, best.settings.fixing(at)), CAREFUL)
    if hypothesis == "background":
        return Generator(core, None, fitter.background().theta)
    theta = theta_of(core, best)
    if at:
        held = fitter.search().run(theta)
        if diagnosis is not None:
            diagnosis.fit(fitter.nuisances, held)
        return generator_at(fitter, held)
    return Generator(core, spectrum_of(core, best), theta)


def _workspace(core: ModelCore, data: Data, label: str) -> Workspace:
    return Workspace(
        NamedSpec(with_data(core, data), core.name, f"{label} of {core.label}")
    )


def toy_workspace(
    model: Model,
    best: FitResult,
    *,
    hypothesis: Truth,
    seed: int,
    index: int,
    at: Mapping[str, float] | None = None,
) -> Workspace:
    """Toy number `index` of the run that `toys` makes from the same arguments.

    >>> toy = ddhalo.toy_workspace(model, best, hypothesis="best-fit", seed=1, index=0)
    >>> toy.model().channels
    ('cdms-si',)
    """
    core = core_for(model, best)
    diagnosis = Diagnosis(core, best.warnings)
    generator = generator_for(
        core, best, hypothesis, checked_point(core, at), diagnosis
    )
    diagnosis.warnings()
    key = integer("seed", seed, 0, MAX_SEED), integer("index", index, 0, MAX_SEED)
    return _workspace(core, generator.draw(*key), f"toy {index}")


def asimov_workspace(
    model: Model,
    best: FitResult,
    *,
    hypothesis: Truth,
    at: Mapping[str, float] | None = None,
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
        core, best, hypothesis, checked_point(core, at), diagnosis
    )
    diagnosis.warnings()
    return _workspace(core, generator.asimov(), "Asimov data")
