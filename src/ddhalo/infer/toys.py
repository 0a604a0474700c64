"""p-values for q_bkg and q_PG from toys."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ddhalo._arguments import integer
from ddhalo._described import described
from ddhalo._errors import FitError, InputError, warn
from ddhalo._types import Floats, Ints, PathArg
from ddhalo.channel.data import Data
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
from ddhalo.infer.fit import core_for, spectrum_of, theta_of
from ddhalo.infer.fit_result import FitResult
from ddhalo.infer.pseudo_data import (
    MAX_SEED,
    Injected,
    Truth,
    checked_point,
    generator_for,
)
from ddhalo.infer.toy_result import TESTED, Failure, ToyResult
from ddhalo.likelihood.deviance import deviance
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.physics.halos import Halo
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.runs import campaign
from ddhalo.runs.checks import (
    DRAWN,
    FITTED,
    checksums,
    require_alike,
    require_same_checks,
)
from ddhalo.runs.parallel import Resources
from ddhalo.sampling.generator import Generator
from ddhalo.sampling.importance import mixture_for
from ddhalo.sampling.mixture import Mixture
from ddhalo.sampling.pvalues import TIE, with_retry
from ddhalo.sampling.tails import (
    LEAST_EFFECTIVE,
    SMALLEST,
    counted,
    weighted,
)
from ddhalo.search.fitter import Fitter, Memo
from ddhalo.search.maximum import Maximum
from ddhalo.search.search import QUICK, Effort

MAX_TOYS = 5_000_000
#: What makes two sets of toys parts of one run, besides the model.
SAME_RUN = (
    *("hypothesis", "at", "seed", "settings", "importance"),
    *("statistic", "sigma_p_cm2", "standard_halo"),
)
#: If the largest weight is below this, others that matter may have underflowed.
_LEAST_STORED = 1e-290
#: Among so many toys, a bound that one in five reaches is seldom missed.
_DIAGNOSED = 12


def _deviance(fitter: Fitter, best: Maximum) -> float:
    if not best.v_max:
        return deviance(fitter.likelihood, None, best.theta, 0.0).total
    fit = fitter.detail(best).terms[0]
    spectrum = fitter.core.spectrum(best.point, fit.halo())
    return deviance(fitter.likelihood, spectrum, best.theta, fit.escape).total


@dataclass
class _ToyJob:
    core: ModelCore
    settings: Settings
    source: Generator | Mixture
    seed: int
    with_deviance: bool
    memo: Memo = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.floating = self.settings.floating(self.core.parameters)

    def draw(self, index: int) -> tuple[Data, float]:
        """The toy and its ln weight."""
        if isinstance(self.source, Mixture):
            return self.source.draw(self.seed, index)
        return self.source.draw(self.seed, index), 0.0

    def diagnose(self, diagnosis: Diagnosis) -> None:
        """By the first toys. Without a signal, their nuisances are pulled furthest."""
        for index in range(_DIAGNOSED if self.core.modifiers.names else 0):
            likelihood = Likelihood(self.core, self.settings, self.draw(index)[0])
            fitter = Fitter(likelihood, QUICK)
            diagnosis.toy(fitter.nuisances, fitter.background())

    def __call__(self, index: int) -> list[float] | Failure:
        """The toy's ln weight, q_bkg, q_PG, deviance, v_max and parameters."""
        data, log_weight = self.draw(index)

        def attempt(effort: Effort) -> list[float]:
            likelihood = Likelihood(self.core, self.settings, data)
            fitter = Fitter(likelihood, effort, self.memo)
            fits = fitter.all()
            if not fits.converged:
                raise FitError("the fit did not converge")
            best = fits.joint
            point = [best.point[name] for name in self.floating]
            goodness = _deviance(fitter, best) if self.with_deviance else 0.0
            statistics = fits.q_bkg, fits.q_pg, goodness
            return [log_weight, *statistics, best.v_max, *point, *best.theta]

        outcome = with_retry(attempt)
        if isinstance(outcome, str):
            return Failure(index, outcome, math.exp(log_weight), log_weight)
        return outcome


def _summary(
    run: Mapping[str, Any],
    names: Sequence[str],
    index: Ints,
    table: Floats,
    failures: Sequence[Failure],
    missing: int,
) -> ToyResult:
    """p = P(q ≥ q_observed), from a table with the columns that a job returns."""
    logs, q_bkg, q_pg, goodness, v_max, *fitted = table.T
    q = {"q_bkg": q_bkg, "q_pg": q_pg, "deviance": goodness}[run["statistic"]]
    reached = logs[q >= run["q_observed"] - TIE]
    if run["importance"]:
        failed = [_logarithm(f.weight, f.log_weight) for f in failures]
        estimate = weighted(reached, q.size, np.array(failed))
    else:
        estimate = counted(reached.size, q.size, len(failures))
    result = ToyResult(
        **run,
        **estimate._asdict(),
        n_toys=q.size,
        n_exceeding=reached.size,
        n_failed=len(failures),
        n_missing=missing,
        failures=tuple(sorted(failures, key=lambda failure: failure.index)),
        index=index,
        q_bkg=q_bkg,
        q_pg=q_pg,
        deviance=goodness if run["statistic"] == "deviance" else None,
        v_max_km_s=v_max,
        best_fits=dict(zip(names, fitted, strict=True)),
        weights=np.exp(logs) if run["importance"] else None,
        log_weights=logs if run["importance"] else None,
    )
    return replace(result, warnings=(*result.warnings, *_own_warnings(result)))


def _logarithm(weight: Any, stored: Any) -> Any:
    return np.log(np.maximum(weight, SMALLEST)) if stored is None else stored


def _own_warnings(result: ToyResult) -> Iterator[str]:
    """Those of the toys themselves, which change when a run grows."""
    if result.importance and result._too_few:
        yield (
            f"a few weights dominate: {result.n_effective:.1f} effective toys, where "
            f"{LEAST_EFFECTIVE} are needed. The p-value is a rough bound; run more"
        )
    if failures := result.failures:
        total = len(failures) + result.n_toys
        yield f"{len(failures)} of {total} toys failed; one: {failures[0].reason}"


def _table(result: ToyResult, names: Sequence[str]) -> Floats:
    fitted = [result.best_fits[name] for name in names]
    weights = np.ones(result.n_toys) if result.weights is None else result.weights
    logs = _logarithm(weights, result.log_weights)
    goodness = np.zeros(result.n_toys) if result.deviance is None else result.deviance
    return np.column_stack(
        [logs, result.q_bkg, result.q_pg, goodness, result.v_max_km_s, *fitted]
    )


def _has_lost_weights(result: ToyResult) -> bool:
    """Whether the weights that decide p have underflowed, with no logarithms kept."""
    if result.weights is None or result.log_weights is not None:
        return False
    reached = result.weights[result.q_bkg >= result.q_observed - TIE]
    return bool(reached.size and reached.max() < _LEAST_STORED)


def _statistics(outcomes: Sequence[list[float] | Failure]) -> dict[str, Floats]:
    """q_bkg and q_PG, with NaN for a toy that failed."""
    rows = [[math.nan] * 2 if isinstance(o, Failure) else o[1:3] for o in outcomes]
    return dict(zip(("q_bkg", "q_pg"), np.reshape(rows, (-1, 2)).T, strict=True))


def _checks(
    job: _ToyJob, first_toys: Sequence[list[float] | Failure]
) -> dict[str, Floats]:
    values = {"draws": checksums([job.draw(k)[0] for k in range(DRAWN)])}
    values |= _statistics(first_toys)
    return {name: np.where(np.isinf(x), math.nan, x) for name, x in values.items()}


def _require_same_code(a: ToyResult, b: ToyResult) -> None:
    require_alike("q_observed", a.q_observed, b.q_observed)
    require_same_checks(a.checks, b.checks)
    # A release that kept no checks may have run those very toys.
    for one, other in ((a, b), (b, a)):
        for name in sorted(one.checks.keys() & {"q_bkg", "q_pg"}):
            held = (other.index >= 0) & (other.index < one.checks[name].size)
            ours = one.checks[name][other.index[held]]
            require_alike(f"{name} of a toy", ours, getattr(other, name)[held])


def _require_same_toys(job: _ToyJob, stored: ToyResult) -> None:
    """Fit a few again: the most extreme, which decide p, and some others."""
    extreme = [np.argsort(-q)[: FITTED // 2] for q in (stored.q_bkg, stored.q_pg)]
    spread = np.linspace(0, stored.n_toys - 1, min(FITTED, stored.n_toys)).astype(int)
    for row in np.unique(np.concatenate([*extreme, spread])):
        index = int(stored.index[row])
        for name, ours in _statistics([job(index)]).items():
            require_alike(f"{name} of toy {index}", ours, getattr(stored, name)[row])


def _test(hypothesis: Any, statistic: str | None) -> tuple[Any, str]:
    """Either one implies the other."""
    implied = (own for own, tested in TESTED.items() if statistic in tested)
    hypothesis = hypothesis or next(implied, None)
    if hypothesis not in TESTED:
        raise InputError(
            f"hypothesis: must be background, best-fit or signal, not {hypothesis!r}"
        )
    if statistic not in (None, *TESTED[hypothesis]):
        raise InputError(
            f"statistic: toys of the {hypothesis} hypothesis test "
            f"{' or '.join(TESTED[hypothesis])}, not {statistic!r}"
        )
    return hypothesis, statistic or TESTED[hypothesis][0]


def _observed(core: ModelCore, best: FitResult, statistic: str) -> float:
    if (stored := getattr(best, statistic)) is not None:
        return float(stored)
    likelihood, theta = Likelihood(core, best.settings), theta_of(core, best)
    return deviance(likelihood, spectrum_of(core, best), theta, best.escape_term).total


@described
def toys(
    model: Model,
    best: FitResult,
    *,
    hypothesis: Truth | None = None,
    n: int,
    seed: int,
    statistic: str | None = None,
    sigma_p: float | None = None,
    halo: Halo | str | None = None,
    at: Mapping[str, float] | None = None,
    importance: bool = False,
    first: int = 0,
    output: PathArg | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> ToyResult:
    """Draw toys and fit each with the settings that gave `best`.

    Args:
        hypothesis: "background" tests q_bkg, and "best-fit" tests q_PG. "signal" gives
            the median q_bkg of a signal, with the nuisances at their starting values.
        statistic: With "deviance", toys of the best fit test its goodness.
        importance: Weight the toys of the background, to reach small p-values.
        first: The number of the first toy, for batch jobs that each take a range.
        output: A file that receives results as they come, and from which they resume.
        n: The number of toys.

    >>> run = ddhalo.toys(model, best, hypothesis="background", n=50, seed=1, workers=1)
    >>> run.n_toys, run.p_is_bound
    (50, True)
    """
    core = core_for(model, best)
    n = integer("n", n, 1, MAX_TOYS)
    first = integer("first", first, 0, MAX_SEED - MAX_TOYS)
    seed, at = integer("seed", seed, 0, MAX_SEED), checked_point(core, at)
    diagnosis = Diagnosis(core, best.warnings)
    hypothesis, statistic = _test(hypothesis, statistic)
    signal = Injected(sigma_p, halo)
    generator = generator_for(core, best, hypothesis, at, diagnosis, signal)
    job = _ToyJob(core, best.settings, generator, seed, statistic == "deviance")
    if importance and hypothesis != "background":
        raise InputError("importance: it needs the hypothesis background")
    if importance and best.q_bkg == math.inf:
        raise InputError("importance: q_bkg is infinite, which no background can give")
    job.diagnose(diagnosis)
    if hypothesis != "signal":
        diagnosis.ties(Likelihood(core, best.settings))
    run: dict[str, Any] = {
        **core.identity,
        "warnings": diagnosis.warnings(),
        "hypothesis": hypothesis,
        "at": at,
        "seed": seed,
        "settings": best.settings,
        "importance": bool(importance),
        "statistic": statistic,
        "sigma_p_cm2": sigma_p and float(sigma_p),
        "standard_halo": Given(halo).standard if sigma_p else None,
        "q_observed": _observed(core, best, statistic),
    }
    names = [*job.floating, *core.modifiers.names]
    table, fitted = np.zeros((n, 5 + len(names))), np.zeros(n, bool)
    failures: list[Failure] = []

    def keep(index: int, outcome: list[float] | Failure) -> None:
        if isinstance(outcome, Failure):
            failures.append(outcome)
        else:
            table[index - first] = outcome
            fitted[index - first] = True

    def snapshot() -> ToyResult:
        index = np.flatnonzero(fitted)
        missing = n - index.size - len(failures)
        return _summary(run, names, index + first, table[index], failures, missing)

    def verify(stored: ToyResult) -> None:
        prepare()
        _require_same_code(snapshot(), stored)
        _require_same_toys(job, stored)

    @cache  # it is slow, so it waits until the output is known to be of this run
    def prepare() -> list[list[float] | Failure]:
        if importance:
            job.source = mixture_for(
                core, best.settings, best.q_bkg, seed, partial(runner, unit="trial")
            )
        first_toys = list(map(job, range(FITTED)))
        run["checks"] = _checks(job, first_toys)
        return first_toys

    def outcomes(todo: Any, first_toys: list[Any]) -> Iterator[tuple[int, Any]]:
        yield from ((k, first_toys[k]) for k in todo[todo < FITTED].tolist())
        yield from runner(job, todo[todo >= FITTED], "toy")

    runner = Resources(workers, client, progress).run
    with campaign.claimed(output) as is_held:
        if stored := campaign.earlier(output, snapshot(), SAME_RUN, verify):
            if np.any((stored.index < first) | (stored.index >= first + n)):
                raise InputError(
                    f"{output}: holds toys outside {first} to {first + n - 1}, which "
                    "would be lost. Choose another file"
                )
            table[stored.index - first] = _table(stored, names)
            fitted[stored.index - first] = not _has_lost_weights(stored)
        todo = np.flatnonzero(~fitted) + first
        result = campaign.collect(
            outcomes(todo, prepare()), keep, snapshot, output, is_held
        )
    for message in _own_warnings(result):
        warn(message)
    return result


def merge_toys(a: ToyResult, b: ToyResult) -> ToyResult:
    campaign.require_same(a, b, SAME_RUN)
    _require_same_code(a, b)
    if _has_lost_weights(a) or _has_lost_weights(b):
        raise InputError("weights: they have underflowed; repeat that part's command")
    used = [[*r.index, *(failure.index for failure in r.failures)] for r in (a, b)]
    if (both := np.intersect1d(used[0], used[1])).size:
        raise InputError(
            f"index: the ranges overlap in {both.size} toys, from {both[0]}"
        )
    names, index = list(a.best_fits), np.append(a.index, b.index)
    order, table = np.argsort(index), np.vstack([_table(a, names), _table(b, names)])
    run = {key: getattr(a, key) for key in ("q_observed", *SAME_RUN)}
    run |= campaign.identity(a, b) | {"checks": a.checks or b.checks}
    lasting = (x for r in (a, b) for x in r.warnings if x not in _own_warnings(r))
    run["warnings"] = tuple(dict.fromkeys(lasting))
    failures, missing = a.failures + b.failures, a.n_missing + b.n_missing
    return _summary(run, names, index[order], table[order], failures, missing)
