"""Limits on the cross-section for a given halo, and on the halo at one speed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from ddhalo._arguments import integer
from ddhalo._errors import InputError, located, suggest
from ddhalo._types import Json, PathArg
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
from ddhalo.infer.limit_result import Limit, VminLimit
from ddhalo.infer.pseudo_data import MAX_SEED
from ddhalo.likelihood import axes as grids
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import (
    ParticleOptions,
    fixed_point,
    grid,
    prepare,
    speeds,
    spelled_out,
)
from ddhalo.physics.halos import (
    Halo,
    StepHalo,
)
from ddhalo.results.diagnosis import Diagnosis, Findings
from ddhalo.runs.journal import finished, journal
from ddhalo.runs.parallel import Resources
from ddhalo.sampling.asymptotic import BANDS, Asymptotic
from ddhalo.sampling.calibration import Calibrated
from ddhalo.sampling.pvalues import enough_toys, threshold
from ddhalo.search.strength import Strength
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: Strengths are in these units, so that they are not too far from 1.
SIGMA_UNIT, HEIGHT_UNIT = 1e-42, 1e-26
#: A limit that excludes fewer signal events than this is far from asymptotic.
_FEW_EVENTS = 5.0


def group_of(core: ModelCore, experiment: str | None) -> ChannelGroup:
    if experiment is None:
        return core.whole
    if experiment not in core.groups:
        known = [name for name in core.groups if name]
        raise InputError(f"experiment: no {experiment!r}; {suggest(experiment, known)}")
    return core.groups[experiment]


class _Ends(NamedTuple):
    """In units of the spectrum, for one point or as arrays for all."""

    lower: Any
    upper: Any
    expected: Any
    q_bkg: Any
    events: Any  # of signal at the upper end
    lower_error: Any = None
    upper_error: Any = None
    expected_error: Any = None
    determined: Any = True
    collapsed: Any = False


def _scaled(values: Any, unit: float, shape: tuple[int, ...]) -> Any:
    """One of the `_Ends` on the grid, or None if it was not computed."""
    if not values.size or values.flat[0] is None:
        return None
    return unit * values.reshape(*values.shape[:-1], *shape)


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
    halo: Given | None = None

    def __post_init__(self) -> None:
        threshold(self.cl)
        if self.toys is not None:
            enough_toys(self.toys, self.cl)
            integer("seed", self.seed, 0, MAX_SEED)
        power = self.power_constraint
        if isinstance(power, bool):
            power = self.power_constraint = 0.16 if power else None
        if power is not None and not (isinstance(power, float) and 0 < power < 1):
            raise InputError(
                f"power_constraint: must be a quantile like 0.16, not {power!r}"
            )

    def _ends(self, data: Strength, asymptotic: Asymptotic) -> _Ends:
        quantiles = [
            *BANDS * bool(self.expected),
            *filter(None, [self.power_constraint]),
        ]
        if self.toys is not None:
            return self._from_toys(data, self.toys, quantiles)
        lower, upper = asymptotic.observed()
        expected = list(map(asymptotic.expected, quantiles))
        events = upper * data.events if upper < math.inf else upper
        if self.power_constraint:
            upper = max(upper, expected.pop())
        return _Ends(lower, upper, expected, data.q_bkg, events)

    def _from_toys(self, data: Strength, n: int, quantiles: list[float]) -> _Ends:
        calibrated = Calibrated(data, self.cl, n, self.seed, cls=self.cls)
        (lower, upper), expected = calibrated.observed(), calibrated.expected(quantiles)
        collapsed = any(map(calibrated.has_collapsed, expected))
        if self.power_constraint:
            upper = upper.at_least(expected.pop())
        return _Ends(
            lower.value,
            upper.value,
            [end.value for end in expected],
            data.q_bkg,
            math.inf,
            lower.error,
            upper.error,
            [end.error for end in expected],
            all(map(calibrated.determines, [upper, *expected])),
            collapsed,
        )

    def _diagnosed(self, data: Strength, where: str) -> tuple[_Ends, Findings]:
        asymptotic = Asymptotic(data, self.cl, cls=self.cls)
        ends, own = self._ends(data, asymptotic), Diagnosis(self.core)
        own.strength(data, {0.0, ends.lower, ends.upper}, self.halo, where)
        if not self.core.modifiers.constrained.any():
            return ends, own.findings
        if self.cls or self.expected or self.power_constraint:
            observed = [ends.upper] * bool(self.cls or self.power_constraint)
            for strength in (*observed, *ends.expected[-1:]):
                own.behind(asymptotic.asimov, strength)
        if self.toys is not None:
            own.ties(data.likelihood, data.group)
            # The toys that decide a limit lie as far beyond it as it is from the fit.
            own.behind(data, data.interval(4 * threshold(self.cl))[1])
        return ends, own.findings

    def run(
        self,
        task: Callable[[int], tuple[Settings, Spectrum, str]],
        size: int,
        question: Any,
        resources: Resources,
        output: PathArg | None,
    ) -> tuple[_Ends, Json]:
        """The ends at each point, and the fields that both kinds of limit have."""
        group, slow = group_of(self.core, self.experiment), self.toys is not None

        def job(i: int) -> tuple[_Ends, Findings]:
            settings, spectrum, where = task(i)
            data = Strength(Likelihood(self.core, settings), spectrum, group)
            return self._diagnosed(data, where)

        own = {k: x for k, x in vars(self).items() if k not in ("core", "halo")}
        part = output if slow else None
        with journal(self.core.fingerprint, (question, own), resources, part) as log:
            each, findings = zip(*log.each(job, size, "point"), strict=True)
        ends = _Ends(*(np.array(own).T for own in zip(*each, strict=True)))
        diagnosis = Diagnosis(self.core)
        diagnosis.join(*findings)
        if self.experiment:
            diagnosis.control_regions(self.experiment)
        few_events = ends.events.min() < _FEW_EVENTS
        if few_events:
            diagnosis.add(
                f"a limit rests on only {ends.events.min():.2g} "
                "signal events, too few for asymptotic formulas; --toys calibrates it"
            )
        if few_toys := np.count_nonzero(~ends.determined):
            diagnosis.add(
                f"at {few_toys} of {size} points, {self.toys} toys "
                "cannot determine a limit: its error is over a third of it, or their "
                "fits fail. Use more toys"
            )
        if ends.collapsed.any():
            diagnosis.add(
                "toys keep an unknown background at its observed "
                "size, so the lowest expected limits are far too strong; --cls is safer"
            )
        return ends, {
            **self.core.identity_of(self.experiment),
            "warnings": diagnosis.warnings(),
            "cl": self.cl,
            "method": "toys" if slow else "asymptotic",
            "threshold": None if slow or self.cls else threshold(self.cl),
            "n_toys": self.toys,
            "seed": self.seed if slow else None,
            "experiment": self.experiment,
            "convention": "CLs" if self.cls else "two-sided",
            "power_constraint": self.power_constraint,
            "few_events": few_events,
            "few_toys": bool(few_toys),
        }


@spelled_out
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
    client: Any = None,
    progress: bool = True,
    output: PathArg | None = None,
    expected: bool = False,
    cls: bool = False,
    power_constraint: float | bool | None = None,
    **options: Unpack[ParticleOptions],
) -> Limit:
    """The σ_p for which 2 ln[L_max/L(σ_p)] is below the threshold, at each mass.

    Args:
        toys: Calibrate the threshold as well as this many toys at each σ_p would,
            instead of taking it from χ². Few events make the χ² limit too strong. The
            limits then have Monte Carlo errors.
        mass: In GeV. It and the other parameters are each a number or a grid.

    >>> print(f"{ddhalo.limit(model, mass=[10]).sigma_p_cm2[0]:.1e}")
    2.3e-41
    """
    core, axes, settings = grids.gridded(model, options, grid("mass", mass), Given)
    given = Given(halo)
    each = [settings.fixing(point) for point in grids.points(axes)]

    def task(i: int) -> tuple[Settings, Spectrum, str]:
        point = fixed_point(core, each[i])
        return each[i], core.spectrum_for(point, given, SIGMA_UNIT), ""

    method = _Method(
        core, cl, toys, seed, experiment, expected, cls, power_constraint, given
    )
    resources, question = Resources(workers, client, progress), (each, given.values())
    ends, fields = method.run(task, len(each), question, resources, output)
    size = grids.shape(axes)
    scaled = partial(_scaled, unit=SIGMA_UNIT, shape=size)
    result = Limit(
        **fields,
        settings=settings,
        axes=axes,
        mass_GeV=axes["mass"],
        sigma_p_cm2=scaled(ends.upper),
        sigma_p_lower_cm2=scaled(ends.lower),
        expected_cm2=scaled(ends.expected),
        sigma_p_error_cm2=scaled(ends.upper_error),
        sigma_p_lower_error_cm2=scaled(ends.lower_error),
        expected_error_cm2=scaled(ends.expected_error),
        q_bkg=ends.q_bkg.reshape(size),
        significance=np.sqrt(ends.q_bkg).reshape(size),
        standard_halo=given.standard,
    )
    return finished(result, output, toys)


@spelled_out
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
    client: Any = None,
    progress: bool = True,
    output: PathArg | None = None,
    expected: bool = False,
    cls: bool = False,
    power_constraint: float | bool | None = None,
    **options: Unpack[ParticleOptions],
) -> VminLimit:
    """The upper limit on g̃(v) for the halo g̃(v) Θ(v − v_min), at each speed in km/s.

    Of all falling halos with that height at v, this one gives the least signal.

    >>> print(f"{ddhalo.vmin_limit(model, mass=9, v=[500]).upper_per_day[0]:.0e}")
    4e-25
    """
    (core, settings), v = prepare(model, options, mass, Given), speeds(v)
    with located(core.label):
        core.free_halos[group_of(core, experiment)].require_least_signal_from_one_step()
    point = fixed_point(core, settings)

    def task(i: int) -> tuple[Settings, Spectrum, str]:
        step = StepHalo(v[[i]], np.array([HEIGHT_UNIT]))
        return settings, core.spectrum(point, step), f"{v[i]:.4g} km/s"

    method = _Method(core, cl, toys, seed, experiment, expected, cls, power_constraint)
    resources, question = Resources(workers, client, progress), (settings, v.tolist())
    ends, fields = method.run(task, v.size, question, resources, output)
    scaled = partial(_scaled, unit=HEIGHT_UNIT, shape=v.shape)
    result = VminLimit(
        **fields,
        settings=settings,
        mass_GeV=point["mass"],
        v_km_s=v,
        upper_per_day=scaled(ends.upper),
        expected_per_day=scaled(ends.expected),
        upper_error_per_day=scaled(ends.upper_error),
        expected_error_per_day=scaled(ends.expected_error),
    )
    return finished(result, output, toys)
