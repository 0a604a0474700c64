"""Who disagrees with whom: q_PG of each pair, and with each experiment left out."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Unpack

import numpy as np

from ddhalo._arguments import integer
from ddhalo._errors import FitError, InputError
from ddhalo._text import Table
from ddhalo._types import Floats, Json, PathArg
from ddhalo.channel.data import Data
from ddhalo.halo.settings import Settings
from ddhalo.infer.fit import fit_of
from ddhalo.infer.fit_result import FitResult
from ddhalo.infer.pseudo_data import MAX_SEED, generator_for
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import FitOptions, Value, prepare, spelled_out
from ddhalo.likelihood.submodel import Submodels, shared_control_regions
from ddhalo.physics.parameters import MASSES
from ddhalo.results.diagnosis import Diagnosis, Findings
from ddhalo.results.record import Report, Result, record
from ddhalo.runs.journal import finished, journal
from ddhalo.runs.parallel import Resources
from ddhalo.sampling.generator import Generator
from ddhalo.sampling.pvalues import TIE, with_retry
from ddhalo.sampling.tails import INTERVAL_CL, Tail, counted, least_of_many
from ddhalo.search.fitter import Fitter, Memo
from ddhalo.search.search import Effort

_MOST_TOYS, _MOST_EXPERIMENTS = 100_000, 30


@dataclass(frozen=True, kw_only=True)
class _Test:
    q_pg: float  #: the tension between these experiments
    q_bkg: float  #: their evidence for a signal
    mass_GeV: float  #: of the best fit
    converged: bool  #: whether their fits did
    p_value: float | None = None  #: with toys, that of q_PG
    p_is_bound: bool = False  #: whether no toy reached it
    p_interval: tuple[float, float] | None = None  #: at 95%


@dataclass(frozen=True, kw_only=True)
class Pair(_Test):
    """The fit of two experiments."""

    experiments: tuple[str, str]  #: their names


@dataclass(frozen=True, kw_only=True)
class Without(_Test):
    """The fit of all experiments but one."""

    experiment: str  #: the one that is left out


@dataclass(frozen=True, kw_only=True)
class WorstPair:
    """The pair with the least p-value."""

    experiments: tuple[str, str]  #: their names
    p_value: float  #: the chance that any pair has one as small
    p_is_bound: bool  #: whether no toy reached that pair's q_PG
    p_interval: tuple[float, float]  #: at 95%


def _p(test: Any) -> tuple[str, ...]:
    if test.p_value is None:
        return ()
    low, high = test.p_interval
    return f"{'< ' * test.p_is_bound}{test.p_value:.2g}", f"{low:.2g} to {high:.2g}"


@record
class Tension(Result):
    """q_PG of all experiments together, of each pair, and without each one."""

    kind = "tension"
    q_pg: float  #: of all experiments
    q_bkg: float  #: likewise
    mass_GeV: float  #: of their best fit
    converged: bool  #: whether every fit to the data did
    pairs: tuple[Pair, ...]  #: the fit of each
    without: tuple[Without, ...]  #: the fit of the rest, for each experiment
    settings: Settings  #: the ranges and options of the fits
    p_value: float | None = None  #: with toys, that of `q_pg`
    p_is_bound: bool = False  #: whether no toy reached it
    p_interval: tuple[float, float] | None = None  #: at 95%
    worst_pair: WorstPair | None = None  #: with its trials factor
    n_toys: int | None = None  #: that succeeded, all from the best fit to everything
    n_failed: int = 0  #: toys of which a fit failed
    seed: int | None = None  #: of the toys
    toy_q_pg: Floats | None = None  #: a row for each toy: all, the pairs, and without

    def _tests(self) -> list[tuple[str, str, str, Any]]:
        return [
            ("all", "", "", self),
            *(("pair", *own.experiments, own) for own in self.pairs),
            *(("without", own.experiment, "", own) for own in self.without),
        ]

    def _columns(self) -> Json:
        *names, tests = zip(*self._tests(), strict=True)
        columns: Json = dict(zip(("fit", "first", "second"), names, strict=True))
        keys = ["q_pg", "q_bkg", "mass_GeV", "converged"]
        keys += ["p_value", "p_is_bound"] * bool(self.n_toys)
        return columns | {key: [getattr(own, key) for own in tests] for key in keys}

    def _published(self) -> tuple[Json, int]:
        return self.table(), 3

    def _report(self) -> Report:
        header = "q_PG", "q_bkg"
        more = ("p-value", f"{INTERVAL_CL:.0%} interval") * bool(self.n_toys)

        def table(title: str, tests: Mapping[str, Any], order: int) -> Table:
            listed = sorted(tests.items(), key=lambda item: order * item[1].q_pg)
            rows = [
                (name, f"{own.q_pg:.2f}", f"{own.q_bkg:.2f}", *_p(own))
                for name, own in listed
            ]
            return Table((title, *header, *more), rows)

        parts: list[Table | str] = [
            table("together", {f"all {len(self.without)}": self}, 1),
            table("pair", {" + ".join(own.experiments): own for own in self.pairs}, -1),
            table("without", {own.experiment: own for own in self.without}, 1),
        ]
        if worst := self.worst_pair:
            chance, interval = _p(worst)
            parts.append(
                f"The worst pair is {' + '.join(worst.experiments)}. The chance that "
                f"any pair looks as bad is {chance} ({interval})."
            )
            parts.append(
                f"{self.n_toys} toys of the best fit to all, seed {self.seed}."
            )
        return "Tension between experiments", parts


@dataclass
class _ToyJob:
    models: Submodels
    generator: Generator
    seed: int
    memos: dict[int, Memo] = field(default_factory=dict)

    def _q_pg(self, i: int, data: Data, effort: Effort) -> float:
        model = self.models[i]
        likelihood = Likelihood(model.core, model.settings, model.share_of(data))
        fits = Fitter(likelihood, effort, self.memos.setdefault(i, {})).all()
        if not fits.converged:
            raise FitError("the fit did not converge")
        return fits.q_pg

    def __call__(self, index: int) -> list[float | str]:
        data = self.generator.draw(self.seed, index)
        return [
            with_retry(partial(self._q_pg, i, data)) for i in range(len(self.models))
        ]


def _fit(models: Submodels, i: int) -> tuple[FitResult, Findings]:
    """Findings that hold a fit's own numbers are reworded, to name the fit."""
    diagnosis, label = Diagnosis(models[i].core), " + ".join(models.experiments[i])
    best = fit_of(Likelihood(models[i].core, models[i].settings), diagnosis)
    if best.sliver and i:
        del diagnosis.findings[str(best.sliver)]
        diagnosis.add(
            "a fit rests on a step which the detectors barely see, and which "
            "--sigma-max would rule out: {}",
            label,
        )
    if not best.converged:
        diagnosis.add("these fits did not converge: {}", label)
    return best, diagnosis.findings


def _tail(tail: Tail) -> Json:
    return {key: getattr(tail, key) for key in ("p_value", "p_is_bound", "p_interval")}


def _p_values(
    outcomes: Sequence[Sequence[float | str]],
    observed: Floats,
    columns: Sequence[int],
    pairs: Sequence[tuple[str, str]],
    diagnosis: Diagnosis,
) -> tuple[Json, list[Json]]:
    """The fields of the whole run, and of each test, which has one of the `columns`."""
    sound = [row for row in outcomes if not any(isinstance(q, str) for q in row)]
    if not sound:
        raise FitError("every toy failed")
    if failed := len(outcomes) - len(sound):
        diagnosis.add(f"{failed} of {len(outcomes)} toys failed")
    q = np.array(sound, float)[:, columns]
    reached = np.count_nonzero(q >= observed - TIE, axis=0).tolist()
    own = slice(1, 1 + len(pairs))
    worst, chance = least_of_many(q[:, own], observed[own])
    run = {"n_toys": len(sound), "n_failed": failed, "toy_q_pg": q}
    return run | {"worst_pair": WorstPair(experiments=pairs[worst], **_tail(chance))}, [
        _tail(counted(k, len(sound), failed)) for k in reached
    ]


def _experiments(core: ModelCore) -> tuple[str, ...]:
    names = tuple(name for name in core.groups if name is not None)
    if not 2 <= len(names) <= _MOST_EXPERIMENTS:
        raise InputError(
            f"{core.label}: tension needs from 2 to {_MOST_EXPERIMENTS} experiments, "
            f"not {len(names)}"
        )
    return names


@spelled_out
def tension(
    model: Model,
    *,
    mass: Value = MASSES,
    toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    output: PathArg | None = None,
    **options: Unpack[FitOptions],
) -> Tension:
    """What `fit` gives for all experiments, for each pair, and without each one.

    Experiments keep the control regions of their own files, and of files with no
    detector.

    Args:
        toys: Add p-values from this many toys of the best fit to all experiments.

    >>> three = ddhalo.load("cdms-si", "supercdms", "lux-2013").model()
    >>> [round(pair.q_pg) for pair in ddhalo.tension(three).pairs]
    [4, 13, 0]
    """
    core, settings = prepare(model, options, mass)
    if toys is not None:
        toys, seed = (
            integer("toys", toys, 1, _MOST_TOYS),
            integer("seed", seed, 0, MAX_SEED),
        )
    names, resources = _experiments(core), Resources(workers, client, progress)
    pairs = list(itertools.combinations(names, 2))
    tests = [names, *pairs, *(tuple(n for n in names if n != out) for out in names)]
    distinct = list(dict.fromkeys(tests))
    columns = [distinct.index(test) for test in tests]
    models = Submodels(core, distinct, {**options, "mass": mass})
    fits, findings = zip(
        *resources.each(partial(_fit, models), len(models), "fit"), strict=True
    )
    diagnosis, run = Diagnosis(core), Json()
    diagnosis.join(*findings)
    if shared := shared_control_regions(core):
        diagnosis.add(
            "these control regions lie in a file with several experiments, and so stay "
            "in every fit of one of those: {}. Give each experiment its own file",
            *shared,
        )
    keys = "q_pg", "q_bkg", "mass_GeV", "converged"
    entries = [{key: getattr(fits[i], key) for key in keys} for i in columns]
    converged = all(best.converged for best in fits)
    if toys:
        if not converged:
            raise FitError(
                "a fit to the data did not converge, so toys cannot judge it"
            )
        generator = generator_for(core, fits[0], "best-fit", {}, diagnosis)
        diagnosis.ties(Likelihood(core, settings))
        with journal(core.fingerprint, (settings, seed), resources, output) as log:
            outcomes = log.each(_ToyJob(models, generator, seed), toys, "toy")
        observed = np.array([own["q_pg"] for own in entries])
        run, tails = _p_values(outcomes, observed, columns, pairs, diagnosis)
        entries = [own | tail for own, tail in zip(entries, tails, strict=True)]
    rest = iter(entries[1:])
    run |= entries[0] | {"converged": converged, "seed": seed if toys else None}
    result = Tension(
        **core.identity,
        **run,
        pairs=tuple(Pair(experiments=pair, **next(rest)) for pair in pairs),
        without=tuple(Without(experiment=name, **next(rest)) for name in names),
        settings=settings,
        warnings=diagnosis.warnings(),
    )
    return finished(result, output, toys)
