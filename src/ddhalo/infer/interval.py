"""Profile-likelihood intervals on one parameter."""

from contextlib import suppress
from itertools import pairwise, product

import numpy as np
from scipy.optimize import brentq

from ddhalo._described import described
from ddhalo._errors import FitError, InputError, suggest
from ddhalo._text import Table
from ddhalo._types import Floats, Json, added
from ddhalo.infer.fit import core_for, theta_of
from ddhalo.infer.fit_result import FitResult
from ddhalo.infer.scan import profile_at
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model
from ddhalo.physics.parameters import parameter
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, record
from ddhalo.results.root_file import Graph
from ddhalo.sampling.pvalues import ONE_SIGMA, asymptotic, threshold
from ddhalo.search.basins import other_basins
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum
from ddhalo.search.search import CAREFUL

_DRAWN = 11  # more points of the profile, for its plot


@record
class Interval(Result):
    """The values of one parameter that the profile likelihood allows."""

    kind = "interval"
    parameter: str  #: its name; values are in its own unit
    cl: float  #: the confidence level
    threshold: float  #: asymptotic, on 2 ln(L_max/L)
    best: float  #: its best value
    lower: float  #: the least that is allowed
    upper: float  #: the greatest
    lower_is_open: bool  #: the end is that of the parameter's range
    upper_is_open: bool  #: likewise
    pieces: tuple[tuple[float, float], ...]  #: several, if the profile has rival maxima
    values: Floats | None = added(None)  #: at which the profile was found
    statistic: Floats | None = added(None)  #: 2 ln(L_max/L) there

    def _columns(self) -> Json:
        lower, upper = np.transpose(self.pieces)
        ends = {
            "lower": lower,
            "upper": upper,
            "unit": parameter(self.parameter).unit or "1",
        }
        return self._fields("parameter cl best") | ends

    def _drawn(self) -> Json:
        if self.values is None or self.statistic is None:
            return {}
        axes = parameter(self.parameter).label, "2 ln(L_max/L)"
        return {"profile": Graph(axes, self.values, self.statistic)}

    def _report(self) -> Report:
        ends = {True: "(the end of its range)", False: ""}
        rows = [
            ("best", self.best, ""),
            ("from", self.lower, ends[self.lower_is_open]),
            ("up to", self.upper, ends[self.upper_is_open]),
        ]
        rows += [("except", a[1], f"to {b[0]:.4g}") for a, b in pairwise(self.pieces)]
        how = asymptotic(self.cl, self.threshold)
        return f"Interval on {self.parameter} at {how}", [Table((), rows)]


@described
def interval(
    model: Model, best: FitResult, parameter: str, *, cl: float = ONE_SIGMA
) -> Interval:
    """Where 2 ln(L_max/L) is below χ²(cl), with all else profiled as in `best`.

    It follows the profile itself, since HESSE and MINOS mislead at its kinks.

    Args:
        parameter: The name of a nuisance, or of a parameter that floats in `best`.

    >>> three = ddhalo.load("cdms-si", "supercdms", "lux-2013").model()
    >>> round(ddhalo.interval(three, ddhalo.fit(three), "mass").best, 1)
    5.7
    """
    core, level = core_for(model, best), threshold(cl)
    likelihood = Likelihood(core, best.settings)
    fitter, theta = Fitter(likelihood, CAREFUL), theta_of(core, best)
    nuisances, names = fitter.nuisances, core.modifiers.names
    floating = best.settings.floating(core.parameters)
    known = [
        *floating,
        *(n for n, free in zip(names, nuisances.free, strict=True) if free),
    ]
    if parameter not in known:
        raise InputError(
            f"no floating parameter {parameter!r}; {suggest(parameter, known)}"
        )
    least = best.twice_nll - likelihood.constant()
    values: dict[float, float] = {}
    diagnosis = Diagnosis(core, best.warnings)
    terms = [fitter.search().term(best.parameters)]
    basins = other_basins(nuisances, terms, Maximum(least, theta, True))
    starts = [theta, *(basin.theta for basin in basins)]

    def excess(x: float) -> float:
        if x not in values:
            fits = (profile_at(fitter, {parameter: x}, start) for start in starts)
            held, fit = min(fits, key=lambda own: own[1].nll)
            if not fit.converged:
                raise FitError(f"the fit at {parameter} = {x:g} did not converge")
            values[x] = fit.nll - least - level
            if values[x] < level / 100:
                diagnosis.fit(held.nuisances, fit)
        return values[x]

    if parameter in floating:
        centre = best.parameters[parameter]
        low, high = best.settings.ranges[parameter]
        rivals = [rival.parameters[parameter] for rival in best.rivals]
        for x in (
            centre,
            low,
            high,
            *rivals,
            *fitter.search().axes().get(parameter, []),
        ):
            excess(float(x))
    else:
        i = names.index(parameter)
        centre = float(theta[i])
        low = float(nuisances.low[i])
        high = float(nuisances.high[i])
        for start, sign in product(starts, (-1, 1)):
            x = middle = float(start[i])
            step = nuisances.widths(terms, start)[i] / 2
            # Going well past the threshold finds a second dip that lies close by.
            while excess(x) < 3 and x != (low if sign < 0 else high):
                x, step = float(np.clip(middle + sign * step, low, high)), 2 * step
        for x in nuisances.probes(i).tolist():
            excess(x)

    samples = sorted(values)
    ends = [low] if values[samples[0]] < 0 else []
    for a, b in pairwise(samples):
        if (values[a] < 0) != (values[b] < 0):
            ends.append(brentq(excess, a, b, xtol=1e-4 * (b - a)))
    ends += [high] * (len(ends) % 2)
    for x in np.linspace(ends[0], ends[-1], _DRAWN).tolist():
        with suppress(FitError):
            excess(x)
    return Interval(
        **core.identity,
        warnings=diagnosis.warnings(),
        parameter=parameter,
        cl=cl,
        threshold=level,
        best=centre,
        lower=ends[0],
        upper=ends[-1],
        lower_is_open=ends[0] == low,
        upper_is_open=ends[-1] == high,
        pieces=tuple(zip(ends[::2], ends[1::2], strict=True)),
        values=np.array(sorted(values)),
        statistic=np.maximum([values[x] + level for x in sorted(values)], 0.0),
    )
