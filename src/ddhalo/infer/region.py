"""Confidence regions whose threshold is calibrated with toys at every grid point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Unpack

import numpy as np

from ddhalo._arguments import integer
from ddhalo._errors import FitError, InputError, warn
from ddhalo._text import Table, by_columns
from ddhalo._types import Floats, Ints, Json, PathArg, added
from ddhalo.channel.data import Data
from ddhalo.halo.settings import Point, Settings, with_default_masses
from ddhalo.infer.pseudo_data import MAX_SEED, generator_at
from ddhalo.infer.scan import profile_at
from ddhalo.likelihood import axes as grids
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import FitOptions, spelled_out
from ddhalo.physics.parameters import MASSES, parameter
from ddhalo.results.codec import Gappy
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, beside, record, with_units
from ddhalo.results.root_file import on_grid
from ddhalo.runs import campaign, parallel
from ddhalo.runs.checks import (
    DRAWN,
    FITTED,
    checksums,
    require_alike,
    require_same_checks,
)
from ddhalo.sampling.generator import Generator
from ddhalo.sampling.pvalues import TIE, confidence, is_settled, with_retry
from ddhalo.search.fitter import Fitter, Memo
from ddhalo.search.polish import maxima
from ddhalo.search.search import CAREFUL, THOROUGH, Effort

_DIAGNOSED = 50  # points at which nuisances are checked against their bounds
_FAILED = "some toys failed; n_failed says how many, and at which points"
SAME_RUN = ("cl", "seed", "max_toys", "axes", "settings")
#: What is stored for each point, in the sequence in which a job returns it.
_COLUMNS = ("statistic", "q_pg", "p_value", "p_value_pg", "n_toys", "n_failed")
#: Sound searches may put one toy on either side of the observed value, and a small
#: share of many.
_TOYS_AT_A_TIE, _SHARE_AT_A_TIE = 1.5, 2e-3


@record
class Region(Result):
    """Arrays have one dimension for each of `axes`. NaN marks a point not yet run."""

    kind = "region"
    cl: float  #: the confidence level
    seed: int  #: of the toys
    max_toys: int  #: the most at one point
    axes: Mapping[str, Floats]  #: the grid of each parameter, in its keyword's unit
    best_fit: Mapping[str, float]  #: the parameters at the maximum
    statistic: Gappy  #: 2 ln(L_max/L)
    q_pg: Gappy  #: the tension, with the point held
    p_value: Gappy  #: of the statistic, as a plain share of n_toys
    p_value_pg: Gappy  #: that of q_PG
    n_toys: Ints  #: at each point
    n_failed: Ints  #: toys whose fit failed, at each point
    settings: Settings  #: the ranges and options of the fits
    #: Values at the first point, in which all parts of one run must agree.
    checks: Mapping[str, Gappy] = added({})

    def __post_init__(self) -> None:
        vars(self)["axes"] = grids.ordered(self.axes)
        super().__post_init__()
        if any(getattr(self, key).shape != grids.shape(self.axes) for key in _COLUMNS):
            raise InputError("axes: the arrays differ from them in shape")

    @property
    def inside(self) -> Any:
        """Whether each point belongs to the region."""
        return self.p_value > 1 - self.cl

    def _table(self) -> Floats:
        return np.column_stack([getattr(self, key).ravel() for key in _COLUMNS])

    def _columns(self) -> Json:
        own = self._fields(" ".join((*_COLUMNS, "inside")))
        if (is_open := np.isnan(self.p_value)).any():  # which is not outside
            own["inside"] = np.where(is_open, np.nan, self.inside)
        return beside(with_units(grids.columns(self.axes)), own)

    def _drawn(self) -> Json:
        return {
            key: on_grid(self.axes, key, getattr(self, key)) for key in _COLUMNS[:4]
        }

    def _published(self) -> tuple[Json, int]:
        if np.isnan(self.p_value).any():
            raise InputError("the run is unfinished; repeat its command")
        return self.table(), len(self.axes)

    def _report(self) -> Report:
        columns: dict[str, Any] = {
            parameter(k).label: v for k, v in grids.columns(self.axes).items()
        }
        columns |= {"2 ln(Lmax/L)": self.statistic, "p": self.p_value}
        columns |= {"q_PG": self.q_pg, "p(q_PG)": self.p_value_pg, "toys": self.n_toys}
        columns["inside"] = np.where(self.inside, "yes", "")
        parts: list[Table | str] = [by_columns(columns)]
        parts.append(
            f"{self.n_toys.sum()} toys, and {self.n_failed.sum()} that failed."
        )
        if missing := np.isnan(self.p_value).sum():
            parts.append(f"INCOMPLETE: {missing} points have not run yet.")
        return f"Toy-calibrated region at {100 * self.cl:g}% CL", parts


@dataclass
class _RegionJob:
    core: ModelCore
    settings: Settings
    points: list[Point]
    theta: Floats
    joint_nll: float
    separate_nll: float
    cl: float
    seed: int
    max_toys: int
    memo: Memo = field(default_factory=dict)

    def _toy(
        self, data: Data, point: Point, theta: Floats, observed: float, effort: Effort
    ) -> tuple[bool, float]:
        """Whether a toy's statistic reaches the observed one, and its q_PG."""
        fitter = Fitter(Likelihood(self.core, self.settings, data), effort, self.memo)
        separate = fitter.separate(theta)
        held = profile_at(fitter, point, separate.theta)[1]
        fits, q_pg = [separate, held], max(held.nll - separate.nll, 0.0)
        # The statistic lies between 0 and q_PG, which often spares the global search.
        least = -math.inf if self.settings.steps else separate.nll
        statistic = 0.0
        if observed > TIE and held.nll - least >= observed - TIE:
            fits.append(fitter.search().run(held.theta, least))
            statistic = held.nll - fits[-1].nll
        if not all(fit.converged for fit in fits):
            raise FitError("the fit did not converge")
        return statistic >= observed - TIE, q_pg

    def observed(self, index: int) -> tuple[list[float], Floats, Generator | None]:
        """The data's statistic and q_PG at a point, and the source of its toys."""
        fitter = Fitter(Likelihood(self.core, self.settings), CAREFUL)
        fitter, held = profile_at(fitter, self.points[index], self.theta)
        if fitter.detail(held).unexplained >= 0:  # the data cannot happen here
            return [math.nan, math.nan], held.theta, None
        rises = [
            max(held.nll - nll, 0.0) for nll in (self.joint_nll, self.separate_nll)
        ]
        return rises, held.theta, generator_at(fitter, held)

    def checks(self) -> dict[str, Floats]:
        observed, theta, generator = self.observed(0)
        values = {"observed": np.array([self.joint_nll - self.separate_nll, *observed])}
        if generator is None:
            return values
        toys = [generator.draw(self.seed, 0, k) for k in range(DRAWN)]
        fits = [
            with_retry(partial(self._toy, data, self.points[0], theta, 0.0))
            for data in toys[:FITTED]
        ]
        q_pg = [math.nan if isinstance(fit, str) else fit[1] for fit in fits]
        return values | {"draws": checksums(toys), "q_pg": np.array(q_pg)}

    def verify(self, stored: Region) -> None:
        """Fit the data again at a few points, and run one whose p-value tells much."""
        table = stored._table()
        done = np.flatnonzero(table[:, 4] > 0)
        for index in done[:: max(done.size // FITTED, 1)].tolist():
            require_alike(f"point {index}", self.observed(index)[0], table[index, :2])
        if done.size:
            p_values, n = table[done, 2:4], table[done, 4]
            index = int(done[np.argmax((p_values * (1 - p_values)).sum(axis=1) / n)])
            ours, theirs = self(index), table[index]
            margin = _TOYS_AT_A_TIE / min(ours[4] or 1, theirs[4]) + _SHARE_AT_A_TIE
            require_alike(f"p at point {index}", ours[2:4], theirs[2:4], margin)

    def __call__(self, index: int) -> list[float]:
        point = self.points[index]
        (statistic, q_pg), theta, generator = self.observed(index)
        if generator is None:
            return [math.nan, math.nan, 0.0, 0.0, 0, 0]
        reached = reached_pg = done = failed = 0
        while done + failed < self.max_toys and not is_settled(reached, done, self.cl):
            data = generator.draw(self.seed, index, done + failed)
            toy = with_retry(partial(self._toy, data, point, theta, statistic))
            if isinstance(toy, str):
                failed += 1
            else:
                reached += toy[0]
                reached_pg += toy[1] >= q_pg - TIE
                done += 1
        if not done:
            raise FitError(f"every toy failed at {point}: {toy}")
        return [statistic, q_pg, reached / done, reached_pg / done, done, failed]


def _with_table(run: Mapping[str, Any], table: Floats) -> Region:
    arrays: Any = dict(
        zip(_COLUMNS, table.T.reshape(-1, *grids.shape(run["axes"])), strict=True)
    )
    counts = {key: np.nan_to_num(arrays[key]).astype(np.int64) for key in _COLUMNS[-2:]}
    warnings = [*run["warnings"], *[_FAILED] * bool(counts["n_failed"].any())]
    return Region(
        **{**run, "warnings": tuple(dict.fromkeys(warnings))}, **(arrays | counts)
    )


def _require_same_code(a: Region, b: Region) -> None:
    require_same_checks(a.checks, b.checks)
    # A release that kept no checks may have run that very point.
    for one, other in ((a, b), (b, a)):
        if "observed" in one.checks:
            require_alike("point 0", one.checks["observed"][-2:], other._table()[0, :2])


@spelled_out
def region(
    model: Model,
    *,
    seed: int,
    mass: Any = MASSES,
    cl: float = 0.9,
    max_toys: int = 1000,
    points: range | None = None,
    output: PathArg | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> Region:
    """The Feldman-Cousins region in one or two parameters, given as grids.

    At each point, toys from the best fit there give the p-values of 2 ln(L_max/L) and
    of q_PG. L_max is taken over the span of the grids, and at least 1 to 1000 GeV.

    Args:
        max_toys: A point stops sooner, from 100 toys on, once its side is clear.
        points: Which points to run, counted with the last axis fastest, for batch jobs.
        output: A file that receives results as they come, and from which they resume.

    >>> found = ddhalo.region(model, mass=[9, 20], seed=1, max_toys=100, workers=1)
    >>> found.inside.tolist()
    [True, True]
    """
    core, axes, settings = grids.gridded(model, options, mass)
    grids.require_plane(axes)
    if "mass" in axes:
        settings = settings.within(
            with_default_masses(settings.ranges, core.interaction.masses)
        )
    seed, cl = integer("seed", seed, 0, MAX_SEED), confidence(cl)
    max_toys = integer("max_toys", max_toys, math.ceil(2 / (1 - cl) - 1e-6), 1_000_000)
    every = list(grids.points(axes))
    wanted = range(len(every)) if points is None else points
    if not wanted or min(wanted) < 0 or max(wanted) >= len(every):
        raise InputError(f"points: must be some of the numbers 0 to {len(every) - 1}")

    fitter = Fitter(Likelihood(core, settings), THOROUGH)
    fits = fitter.all(prune=False)
    best = maxima(fitter, fits.joint)[0]
    diagnosis = Diagnosis(core)
    diagnosis.best_fit(fitter, best, fits.background)
    diagnosis.separate(fitter, fits.separate)
    diagnosis.ties(fitter.likelihood)
    if not (best.converged and fits.converged):
        raise FitError("the fit to the data did not converge")
    careful = Fitter(fitter.likelihood, CAREFUL)
    # Each batch job looks at the same few points, so that all give the same warnings.
    for point in (
        every[:: len(every) // _DIAGNOSED + 1] if fitter.nuisances.any_free else ()
    ):
        own, held = profile_at(careful, point, best.theta)
        diagnosis.fit(own.nuisances, held)
    least = min(best.nll, fits.separate.nll)
    job = _RegionJob(
        core, settings, every, best.theta, best.nll, least, cl, seed, max_toys
    )
    run = {
        **core.identity,
        "warnings": diagnosis.warnings(),
        "cl": cl,
        "seed": seed,
        "max_toys": max_toys,
        "axes": axes,
        "best_fit": dict(best.point)
        | dict(zip(core.modifiers.names, best.theta, strict=True)),
        "settings": settings,
        "checks": job.checks(),
    }
    table = np.full((len(every), len(_COLUMNS)), np.nan)
    fresh = _with_table(run, table)

    def verify(stored: Region) -> None:
        _require_same_code(fresh, stored)
        job.verify(stored)

    with campaign.claimed(output) as is_held:
        if stored := campaign.earlier(output, fresh, SAME_RUN, verify):
            table = stored._table()
        tasks = [i for i in wanted if np.isnan(table[i, 2])]
        results = parallel.run(
            job, tasks, "point", workers=workers, client=client, progress=progress
        )
        result = campaign.collect(
            results, table.__setitem__, lambda: _with_table(run, table), output, is_held
        )
    if result.n_failed.any():
        warn(_FAILED)
    return result


def merge_regions(a: Region, b: Region) -> Region:
    campaign.require_same(a, b, SAME_RUN)
    _require_same_code(a, b)
    first, second = (~np.isnan(r.p_value.ravel()) for r in (a, b))
    if (both := np.flatnonzero(first & second)).size:
        raise InputError(f"points: the ranges overlap in {both.size}, from {both[0]}")
    run = {key: getattr(a, key) for key in ("best_fit", *SAME_RUN)}
    run |= campaign.identity(a, b) | {"checks": a.checks or b.checks}
    return _with_table(run, np.where(first[:, None], a._table(), b._table()))
