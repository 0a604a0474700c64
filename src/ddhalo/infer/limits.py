"""Limits on the cross-section for a given halo, and on the halo at one speed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, suggest, warn
from ddhalo._text import Table, by_columns
from ddhalo._types import Floats, Json, added
from ddhalo.infer import axes as grids
from ddhalo.infer.conventions import BANDS, Asymptotic, from_toys
from ddhalo.infer.fit import LABELS
from ddhalo.infer.pvalues import threshold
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
    given_or_standard,
)
from ddhalo.physics.operators import Operators
from ddhalo.results.record import Report, Result, record
from ddhalo.runs import parallel
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: Strengths are in these units, so that they are not too far from 1.
SIGMA_UNIT, HEIGHT_UNIT = 1e-42, 1e-26
#: A limit that excludes fewer signal events than this is far from asymptotic.
_FEW_EVENTS = 5.0
_BAND_NAMES = ("-2 sigma", "-1 sigma", "median", "+1 sigma", "+2 sigma")


@record
class _Bounds(Result):
    cl: float
    method: str  #: "asymptotic" or "toys"
    threshold: float | None  #: on 2 ln[L_max/L], if it is asymptotic
    n_toys: int | None  #: the most at one strength
    seed: int | None
    experiment: str | None
    settings: Settings
    convention: str = added("two-sided")  #: or "CLs"
    power_constraint: float | None = added(None)  #: no limit is below this quantile
    few_events: bool = added(False)  #: whether an asymptotic limit rests on too few

    @property
    def _level(self) -> str:
        """The confidence level and the convention, in words."""
        how = f"up to {self.n_toys} toys" if self.n_toys else "asymptotic"
        how += f", threshold {self.threshold:.3f}" if self.threshold else ""
        how += (
            f", power-constrained at {self.power_constraint:g}"
            if self.power_constraint
            else ""
        )
        return f"{100 * self.cl:.4g}% CL ({self.convention}, {how})"

    def _table(
        self, title: str, columns: Mapping[str, Floats], expected: Floats | None
    ) -> Report:
        if expected is not None:
            columns = {**columns, **dict(zip(_BAND_NAMES, expected, strict=True))}
        notes = [
            "Some limits rest on too few events to be asymptotic."
        ] * self.few_events
        return f"{title} at {self._level}", [open_ended(columns), *notes]


@record
class Limit(_Bounds):
    """The allowed cross-sections. An open limit is infinite."""

    kind = "limit"
    axes: Mapping[str, Floats]  #: the mass, and any other parameter given as a grid
    mass_GeV: Floats
    sigma_p_cm2: Floats  #: the upper limit
    sigma_p_lower_cm2: Floats  #: 0 unless there is an excess
    standard_halo: StandardHalo | None  #: None for a user's own halo
    expected_cm2: Floats | None = added(None)  #: five rows, from −2σ to +2σ
    q_bkg: Floats | None = added(None)  #: for this halo, at each point
    significance: Floats | None = added(None)  #: √q_bkg, which is local and asymptotic

    def _report(self) -> Report:
        axes = grids.columns(grids.ordered(self.axes))
        columns = {LABELS.get(name, name): values for name, values in axes.items()}
        columns |= {
            "from [cm^2]": self.sigma_p_lower_cm2,
            "up to [cm^2]": self.sigma_p_cm2,
        }
        if self.significance is not None:
            columns["local sigma"] = self.significance.round(2)
        return self._table("Limit on sigma_p", columns, self.expected_cm2)


@record
class VminLimit(_Bounds):
    """The bound on g̃c² at each speed. An open bound is infinite."""

    kind = "vmin-limit"
    mass_GeV: float
    v_km_s: Floats
    upper_per_day: Floats
    expected_per_day: Floats | None = added(None)  #: five rows, from −2σ to +2σ

    def _report(self) -> Report:
        columns = {"v_min [km/s]": self.v_km_s, "up to [1/day]": self.upper_per_day}
        return self._table(
            f"Limit on g for {self.mass_GeV:g} GeV", columns, self.expected_per_day
        )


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
    return core.spectrum_for(point, halo, SIGMA_UNIT)


class _Ends(NamedTuple):
    """In units of the spectrum, for one point or as arrays for all."""

    lower: Any
    upper: Any
    expected: Any
    q_bkg: Any
    events: Any  # of signal at the upper end


@dataclass
class _Method:
    core: ModelCore
    cl: float
    toys: int | None
    seed: int
    experiment: str | None
    expected: bool
    cls: bool
    power_constraint: float | None

    def __post_init__(self) -> None:
        threshold(self.cl)
        if self.toys is not None:
            integer("toys", self.toys, math.ceil(10 / (1 - self.cl) - 1e-6), 1_000_000)
            integer("seed", self.seed, 0, MAX_SEED)
        power = self.power_constraint
        if isinstance(power, bool):
            power = self.power_constraint = 0.16 if power else None
        if power is not None and not (isinstance(power, float) and 0 < power < 1):
            raise InputError(
                f"power_constraint: must be a quantile like 0.16, not {power!r}"
            )

    def _ends(self, data: Strength) -> _Ends:
        quantiles = [
            *BANDS * bool(self.expected),
            *filter(None, [self.power_constraint]),
        ]
        asymptotic = Asymptotic(data, self.cl, cls=self.cls)
        if self.toys is None:
            lower, upper = asymptotic.observed()
            expected = np.array(list(map(asymptotic.expected, quantiles)))
        else:
            lower, expected = 0.0, np.zeros(0)
            if quantiles or self.cls:
                upper, expected = from_toys(
                    data, self.cl, self.toys, self.seed, quantiles, cls=self.cls
                )
            if not self.cls:
                lower, upper = data.calibrated(self.cl, self.toys, self.seed)
        events = upper * data.events if upper < math.inf else upper
        if self.power_constraint:
            upper, expected = max(upper, expected[-1]), expected[:-1]
        return _Ends(lower, upper, expected, data.q_bkg, events)

    def run(
        self,
        task: Callable[[int], tuple[Settings, Spectrum]],
        size: int,
        workers: int | None,
    ) -> tuple[_Ends, Json]:
        """The ends at each point, and the fields that both kinds of limit have."""
        group, slow = group_of(self.core, self.experiment), self.toys is not None

        def job(i: int) -> _Ends:
            settings, spectrum = task(i)
            return self._ends(
                Strength(Likelihood(self.core, settings), spectrum, group)
            )

        found = dict(
            parallel.run(
                job, range(size), "point", workers=workers if slow else 1, progress=slow
            )
        )
        ends = _Ends(
            *(np.array(own).T for own in zip(*map(found.get, range(size)), strict=True))
        )
        few_events = not slow and ends.events.min() < _FEW_EVENTS
        if few_events:
            warn(
                f"{self.core.label}: a limit rests on only {ends.events.min():.2g} "
                "signal events, too few for asymptotic formulas; --toys calibrates it"
            )
        return ends, {
            **self.core.identity,
            **({"data_sets": (self.experiment,)} if self.experiment else {}),
            "cl": self.cl,
            "method": "toys" if slow else "asymptotic",
            "threshold": None if slow or self.cls else threshold(self.cl),
            "n_toys": self.toys,
            "seed": self.seed if slow else None,
            "experiment": self.experiment,
            "convention": "CLs" if self.cls else "two-sided",
            "power_constraint": self.power_constraint,
            "few_events": few_events,
        }


def limit(
    model: Model,
    *,
    mass: Any,
    cl: float = 0.9,
    halo: Halo | str | None = None,
    toys: int | None = None,
    seed: int = 0,
    experiment: str | None = None,
    workers: int | None = None,
    expected: bool = False,
    cls: bool = False,
    power_constraint: float | bool | None = None,
    interaction: str | Operators = "si",
    fn_fp: Any = 1.0,
    delta_keV: Any = 0.0,
    mediator_MeV: Any = math.inf,
    parameters: Mapping[str, Any] | None = None,
) -> Limit:
    """The σ_p for which 2 ln[L_max/L(σ_p)] is below the threshold, at each mass.

    Args:
        halo: By default the standard halo. "baxter" is that of arXiv:2105.00599.
        toys: Calibrate the threshold with up to this many toys at each σ_p, instead of
            taking it from χ². Few events make the χ² limit too strong.
        experiment: Use this experiment of the model alone.
        expected: Add the median limit of background-only data, with 1σ and 2σ bands.
        cls: Use CLs with the one-sided statistic q̃, as pyhf does.
        power_constraint: Raise each limit to at least this quantile of the expected
            ones. True is 0.16.
        fn_fp, delta_keV, mediator_MeV, parameters: Numbers or, like the mass, grids.

    >>> print(f"{ddhalo.limit(model, mass=[10]).sigma_p_cm2[0]:.1e}")
    2.3e-41
    """
    options = keywords(locals())
    core, shape = core_of(model, interaction), given_or_standard(halo)
    axes, settings = grids.gridded(core, {**options, "mass": grid("mass", mass)})
    each = [settings.fixing(point) for point in grids.points(axes)]

    def task(i: int) -> tuple[Settings, Spectrum]:
        return each[i], unit_spectrum(core, fixed_point(core, each[i]), shape)

    method = _Method(core, cl, toys, seed, experiment, expected, cls, power_constraint)
    (ends, fields), size = method.run(task, len(each), workers), grids.shape(axes)
    return Limit(
        **fields,
        settings=Settings(settings.ranges, None),
        axes=axes,
        mass_GeV=axes["mass"],
        sigma_p_cm2=SIGMA_UNIT * ends.upper.reshape(size),
        sigma_p_lower_cm2=SIGMA_UNIT * ends.lower.reshape(size),
        expected_cm2=SIGMA_UNIT * ends.expected.reshape(-1, *size)
        if expected
        else None,
        q_bkg=ends.q_bkg.reshape(size),
        significance=np.sqrt(ends.q_bkg).reshape(size),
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
    expected: bool = False,
    cls: bool = False,
    power_constraint: float | bool | None = None,
    interaction: str | Operators = "si",
    fn_fp: float = 1.0,
    delta_keV: float = 0.0,
    mediator_MeV: float = math.inf,
    parameters: Mapping[str, Value] | None = None,
) -> VminLimit:
    """The upper limit on g̃(v) for the halo g̃(v) Θ(v − v_min), at each speed in km/s.

    Of all falling halos with that height at v, this one gives the least signal. The
    other arguments are those of `limit`.

    >>> print(f"{ddhalo.vmin_limit(model, mass=9, v=[500]).upper_per_day[0]:.0e}")
    4e-25
    """
    options = keywords(locals())
    core, v = core_of(model, interaction), speeds(v)
    core.refuse_modulation("a limit on the halo")
    settings = checked_settings(core, {**options, "escape": False})
    point = fixed_point(core, settings)

    def task(i: int) -> tuple[Settings, Spectrum]:
        return settings, core.spectrum(point, StepHalo(v[[i]], np.array([HEIGHT_UNIT])))

    method = _Method(core, cl, toys, seed, experiment, expected, cls, power_constraint)
    ends, fields = method.run(task, v.size, workers)
    return VminLimit(
        **fields,
        settings=settings,
        mass_GeV=point["mass"],
        v_km_s=v,
        upper_per_day=HEIGHT_UNIT * ends.upper,
        expected_per_day=HEIGHT_UNIT * ends.expected if expected else None,
    )
