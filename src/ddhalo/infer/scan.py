"""Profile-likelihood scans."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from ddhalo._text import Table, by_columns
from ddhalo._types import Floats, Json
from ddhalo.halo.settings import Point, Settings
from ddhalo.infer.fit import without_background
from ddhalo.likelihood import axes as grids
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model
from ddhalo.likelihood.options import FitOptions, spelled_out
from ddhalo.physics.parameters import MASSES, parameter
from ddhalo.results.diagnosis import Diagnosis, Findings
from ddhalo.results.record import Report, Result, beside, record, with_units
from ddhalo.results.root_file import on_grid
from ddhalo.runs.parallel import Resources
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum
from ddhalo.search.minuit import AGREEMENT, joint_by_minuit, wants_minuit
from ddhalo.search.search import CAREFUL

_ARRAYS = ("q_bkg", "q_pg", "v_max_km_s")


@record
class ScanResult(Result):
    """q_bkg and q_PG on a grid. The arrays have one dimension for each of `axes`."""

    kind = "scan"
    axes: Mapping[str, Floats]  #: the grid of each parameter, in its keyword's unit
    mass_GeV: Floats  #: the grid, or else the one value at the best point
    fn_fp: Floats  #: likewise
    q_bkg: Floats  #: 2 ln(L/L_background) at each point
    q_pg: Floats  #: 2 ln(L_separate/L) at each point
    v_max_km_s: Floats  #: where each point's halo ends
    best_fits: Mapping[str, Floats]  #: each profiled parameter
    no_background: tuple[str, ...]  #: channels that make q_bkg infinite
    converged: bool  #: whether the fit did at every point
    settings: Settings  #: the ranges and options of the fits

    def _reshaped(self, shape: tuple[int, ...]) -> Self:
        arrays: Json = {name: getattr(self, name).reshape(shape) for name in _ARRAYS}
        fits = {name: values.reshape(shape) for name, values in self.best_fits.items()}
        return replace(self, best_fits=fits, **arrays)

    def to_dict(self) -> Json:
        """In JSON, arrays are always indexed [mass][ratio], and then by other axes."""
        axes = {"mass": self.mass_GeV, "fn_fp": self.fn_fp, **self.axes}
        return Result.to_dict(self._reshaped(grids.shape(axes)))

    @classmethod
    def _from_dict(cls, content: Json) -> Self:
        scan = super()._from_dict(content)
        # Where the likelihood is zero, null stands for minus infinity.
        q_bkg = np.where(np.isinf(scan.q_pg), -np.inf, scan.q_bkg)
        scan = replace(scan, axes=grids.ordered(scan.axes), q_bkg=q_bkg)
        return scan._reshaped(grids.shape(scan.axes))

    def _columns(self) -> Json:
        own = beside(
            with_units(grids.columns(self.axes)), self._fields(" ".join(_ARRAYS))
        )
        return beside(own, with_units(self.best_fits))

    def _with_interaction(self, columns: Json) -> Json:
        if self._named != "si":
            return super()._with_interaction(columns)
        # Programs load this file as an array of numbers.
        return beside(columns, {"interaction_si": np.ones(self.q_pg.size, int)})

    def _drawn(self) -> Json:
        return {key: on_grid(self.axes, key, getattr(self, key)) for key in _ARRAYS[:2]}

    def _published(self) -> tuple[Json, int]:
        return self.table(), len(self.axes)

    def _report(self) -> Report:
        places = {parameter(k).label: v for k, v in grids.columns(self.axes).items()}
        table = by_columns({**places, "q_bkg": self.q_bkg, "q_PG": self.q_pg})
        best = table.rows[int(self.q_pg.argmin())]
        parts: list[Table | str] = [
            table,
            "The best point of the grid:",
            Table(table.header, [best]),
        ]
        if not self.converged:
            parts.append("NOT CONVERGED at some points.")
        return "Profile-likelihood scan", parts


def holding(fitter: Fitter, point: Point) -> Fitter:
    """With any nuisances among the parameters of `point` held."""
    if point.keys() <= fitter.core.parameters.keys():
        return fitter
    settings = fitter.likelihood.settings.fixing(point)
    return Fitter(fitter.likelihood.under(settings), fitter.effort)


def profile_at(fitter: Fitter, point: Point, theta: Floats) -> tuple[Fitter, Maximum]:
    """The joint fit with the parameters of `point` held, which may be nuisances."""
    fitter = holding(fitter, point)
    return fitter, fitter.search(point).run(theta)


@spelled_out
def scan(
    model: Model,
    *,
    mass: Any = MASSES,
    optimizer: str = "default",
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> ScanResult:
    """q_bkg and q_PG over one or two parameters, with all others profiled.

    A list or array is a grid, a tuple of two floats, and a number is fixed. The
    background fit and the separate fits are the same at every point, so q_bkg + q_PG is
    constant. A point at which the `optimizer` differs from the default has not
    converged.

    >>> ddhalo.scan(model, mass=[3, 9]).q_bkg.round(1).tolist()
    [0.0, 14.3]
    """
    core, axes, settings = grids.gridded(model, options, mass)
    grids.require_plane(axes)
    spread = Resources(workers, None, progress).each
    fitter = Fitter(Likelihood(core, settings), CAREFUL, spread=spread)
    background = fitter.background()
    separate = fitter.separate(background.theta)
    diagnosis = Diagnosis(core)
    impossible = without_background(fitter.likelihood, background, diagnosis)
    diagnosis.separate(fitter, separate)
    points, by_minuit = list(grids.points(axes)), wants_minuit(optimizer)

    def job(i: int) -> tuple[Maximum, Findings]:
        held, best = profile_at(fitter, points[i], background.theta)
        if by_minuit:
            best, status = joint_by_minuit(
                held, best, settings.fixing(points[i]).ranges
            )
            agrees = abs(status.above_default) <= AGREEMENT
            best = best._replace(converged=best.converged and agrees)
        own, best = Diagnosis(core), best._replace(profiles=None)
        own.fit(held.nuisances, best._replace(converged=True))
        # Only a likelihood that is close to its floor can be zero in truth.
        doubt = impossible or best.nll > background.nll + 100
        if doubt and held.detail(best).unexplained >= 0:
            best = best._replace(nll=math.inf)
        return best, own.findings

    found, findings = zip(*spread(job, len(points)), strict=True)
    diagnosis.join(*findings)
    sound = background.converged and separate.converged
    unconverged = [
        point
        for point, best in zip(points, found, strict=True)
        if not (sound and best.converged)
    ]
    if unconverged:
        diagnosis.add(
            f"{len(unconverged)} points did not converge; the first is {unconverged[0]}"
        )
    top = int(np.argmin([best.nll for best in found]))
    if found[top].nll < math.inf:
        diagnosis.best_fit(holding(fitter, points[top]), found[top], background)

    least = min(separate.nll, found[top].nll)
    rows = [
        [best.nll, best.v_max, *map(best.point.get, core.parameters), *best.theta]
        for best in found
    ]
    nll, v_max, *fitted = np.transpose(rows).reshape(-1, *grids.shape(axes))
    named = dict(zip([*core.parameters, *core.modifiers.names], fitted, strict=True))
    at_best = {name: named[name].ravel()[[nll.argmin()]] for name in ("mass", "fn_fp")}
    profiled = [*settings.floating(core.parameters), *core.modifiers.names]
    q_bkg = np.full(nll.shape, np.inf) if impossible else background.nll - nll
    if axes.keys() <= core.parameters.keys():
        q_bkg = np.maximum(q_bkg, 0.0)
    return ScanResult(
        **core.identity,
        axes=axes,
        mass_GeV=axes.get("mass", at_best["mass"]),
        fn_fp=axes.get("fn_fp", at_best["fn_fp"]),
        q_bkg=np.where(np.isinf(nll), -np.inf, q_bkg),
        q_pg=nll - least,
        v_max_km_s=v_max,
        best_fits={name: named[name] for name in profiled if name not in axes},
        no_background=impossible,
        converged=not unconverged,
        settings=settings,
        warnings=diagnosis.warnings(),
    )
