"""Limits on the cross-section for a given halo, and on the halo at one speed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddhalo._errors import InputError, suggest
from ddhalo._text import Table, by_columns
from ddhalo._types import Floats, Json
from ddhalo.infer import axes as grids
from ddhalo.infer.fit import LABELS
from ddhalo.infer.pvalues import asymptotic, threshold
from ddhalo.infer.strength import Strength
from ddhalo.infer.truth import MAX_SEED
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.likelihood.settings import (
    Point,
    Settings,
    Value,
    checked_settings,
    fixed_point,
    grid,
    integer,
    keywords,
    speeds,
)
from ddhalo.physics.halos import (
    Halo,
    StandardHalo,
    StepHalo,
    g_tilde,
    given_or_standard,
)
from ddhalo.results.record import Report, Result, record
from ddhalo.runs import parallel
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: Strengths are in these units, so that they are not too far from 1.
SIGMA_UNIT, HEIGHT_UNIT = 1e-42, 1e-26


@record
class _Bounds(Result):
    cl: float
    method: str  # "asymptotic" or "toys"
    threshold: float | None  # on 2 ln[L_max/L], if it is asymptotic
    n_toys: int | None  # the most at one strength
    seed: int | None
    experiment: str | None
    settings: Settings

    def _table(self, title: str, columns: Mapping[str, Floats]) -> Report:
        how = f"{100 * self.cl:g}% CL (threshold from up to {self.n_toys} toys)"
        if self.threshold:
            how = asymptotic(self.cl, self.threshold)
        return f"{title} at {how}", [open_ended(columns)]


@record
class Limit(_Bounds):
    """The allowed cross-sections. An open limit is infinite."""

    kind = "limit"
    axes: Mapping[str, Floats]  # the mass, and any other parameter given as a grid
    mass_GeV: Floats
    sigma_p_cm2: Floats  # the upper limit
    sigma_p_lower_cm2: Floats  # 0 unless there is an excess
    standard_halo: StandardHalo | None  # None for a user's own halo

    def _report(self) -> Report:
        axes = grids.columns(grids.ordered(self.axes))
        columns = {LABELS.get(name, name): values for name, values in axes.items()}
        columns |= {
            "from [cm^2]": self.sigma_p_lower_cm2,
            "up to [cm^2]": self.sigma_p_cm2,
        }
        return self._table("Limit on sigma_p", columns)


@record
class VminLimit(_Bounds):
    """The bound on g̃c² at each speed. An open bound is infinite."""

    kind = "vmin-limit"
    mass_GeV: float
    v_km_s: Floats
    upper_per_day: Floats

    def _report(self) -> Report:
        columns = {"v_min [km/s]": self.v_km_s, "up to [1/day]": self.upper_per_day}
        return self._table(f"Limit on g for {self.mass_GeV:g} GeV", columns)


def open_ended(columns: Mapping[str, Floats]) -> Table:
    header, rows = by_columns(columns)
    return Table(
        header, [["open" if x == math.inf else x for x in row] for row in rows]
    )


def group_of(core: ModelCore, experiment: str | None) -> ChannelGroup:
    if experiment is None:
        return core.whole
    if experiment not in core.groups:
        known = [name for name in core.groups if name]
        raise InputError(f"experiment: no {experiment!r}; {suggest(experiment, known)}")
    return core.groups[experiment]


def unit_spectrum(core: ModelCore, point: Point, halo: Halo) -> Spectrum:
    """The signal for a cross-section of `SIGMA_UNIT`."""
    return core.spectrum(point, g_tilde(halo, point["mass"], SIGMA_UNIT))


@dataclass
class _Method:
    core: ModelCore
    cl: float
    toys: int | None
    seed: int
    experiment: str | None

    def intervals(
        self,
        task: Callable[[int], tuple[Settings, Spectrum]],
        size: int,
        workers: int | None,
    ) -> Floats:
        """As [lower or upper, task]."""
        level, group = threshold(self.cl), group_of(self.core, self.experiment)
        if self.toys is not None:
            integer("toys", self.toys, math.ceil(10 / (1 - self.cl) - 1e-6), 1_000_000)
            integer("seed", self.seed, 0, MAX_SEED)

        def job(i: int) -> tuple[float, float]:
            settings, spectrum = task(i)
            strength = Strength(Likelihood(self.core, settings), spectrum, group)
            if self.toys is None:
                return strength.interval(level)
            return strength.calibrated(self.cl, self.toys, self.seed)

        slow = self.toys is not None
        found = dict(
            parallel.run(
                job, range(size), "point", workers=workers if slow else 1, progress=slow
            )
        )
        return np.transpose([found[i] for i in range(size)])

    def fields(self) -> Json:
        from_toys = self.toys is not None
        return {
            "fingerprint": self.core.fingerprint,
            "cl": self.cl,
            "method": "toys" if from_toys else "asymptotic",
            "threshold": None if from_toys else threshold(self.cl),
            "n_toys": self.toys,
            "seed": self.seed if from_toys else None,
            "experiment": self.experiment,
        }


def limit(
    model: Model,
    *,
    mass: Any,
    cl: float = 0.9,
    halo: Halo | None = None,
    toys: int | None = None,
    seed: int = 0,
    experiment: str | None = None,
    workers: int | None = None,
    fn_fp: Any = 1.0,
    delta_keV: Any = 0.0,
    mediator_MeV: Any = math.inf,
    parameters: Mapping[str, Any] | None = None,
) -> Limit:
    """The σ_p for which 2 ln[L_max/L(σ_p)] is below the threshold, at each mass.

    Args:
        halo: By default the standard halo.
        toys: Calibrate the threshold with up to this many toys at each σ_p, instead of
            taking it from χ². Few events make the χ² limit too strong.
        experiment: Use this experiment of the model alone.
        fn_fp, delta_keV, mediator_MeV, parameters: Numbers or, like the mass, grids.
    """
    options = keywords(locals())
    core, shape = core_of(model), given_or_standard(halo)
    axes, settings = grids.gridded(core, {**options, "mass": grid("mass", mass)})
    each = [settings.fixing(point) for point in grids.points(axes)]

    def task(i: int) -> tuple[Settings, Spectrum]:
        return each[i], unit_spectrum(core, fixed_point(core, each[i]), shape)

    method = _Method(core, cl, toys, seed, experiment)
    ends = SIGMA_UNIT * method.intervals(task, len(each), workers)
    lower, upper = ends.reshape(2, *grids.shape(axes))
    return Limit(
        **method.fields(),
        settings=Settings(settings.ranges, None),
        axes=axes,
        mass_GeV=axes["mass"],
        sigma_p_cm2=upper,
        sigma_p_lower_cm2=lower,
        standard_halo=shape if type(shape) is StandardHalo else None,
    )


def vmin_limit(
    model: Model,
    *,
    mass: float,
    v: Any,
    cl: float = 0.9,
    toys: int | None = None,
    seed: int = 0,
    experiment: str | None = None,
    workers: int | None = None,
    fn_fp: float = 1.0,
    delta_keV: float = 0.0,
    mediator_MeV: float = math.inf,
    parameters: Mapping[str, Value] | None = None,
) -> VminLimit:
    """The upper limit on g̃(v) for the halo g̃(v) Θ(v − v_min), at each speed in km/s.

    Of all falling halos with that height at v, this one gives the least signal. The
    other arguments are those of `limit`.
    """
    options = keywords(locals())
    core, v = core_of(model), speeds(v)
    settings = checked_settings(core, {**options, "escape": False})
    point = fixed_point(core, settings)

    def task(i: int) -> tuple[Settings, Spectrum]:
        return settings, core.spectrum(point, StepHalo(v[[i]], np.array([HEIGHT_UNIT])))

    method = _Method(core, cl, toys, seed, experiment)
    return VminLimit(
        **method.fields(),
        settings=settings,
        mass_GeV=point["mass"],
        v_km_s=v,
        upper_per_day=HEIGHT_UNIT * method.intervals(task, v.size, workers)[1],
    )
