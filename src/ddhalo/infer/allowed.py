"""The region of mass and cross-section that an excess allows, for a given halo."""

import math
from typing import Any, Unpack

import numpy as np
from scipy.optimize import minimize_scalar

from ddhalo._errors import InputError
from ddhalo._text import Table
from ddhalo._types import Floats, Json
from ddhalo.halo.given import Given
from ddhalo.halo.settings import Settings
from ddhalo.infer.limits import SIGMA_UNIT
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model
from ddhalo.likelihood.options import (
    ParticleOptions,
    fixed_point,
    grid,
    prepare,
    spelled_out,
)
from ddhalo.physics.halos import Halo, StandardHalo
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.printing import open_ended
from ddhalo.results.record import Report, Result, record
from ddhalo.results.root_file import Graph
from ddhalo.sampling.pvalues import asymptotic, threshold
from ddhalo.search.maximum import require_possible
from ddhalo.search.strength import Strength


@record
class AllowedRegion(Result):
    """At each mass, the cross-sections inside a two-dimensional region."""

    kind = "allowed-region"
    cl: float  #: the confidence level
    threshold: float  #: χ² with two degrees of freedom
    best_mass_GeV: float  #: of the best fit
    best_sigma_p_cm2: float  #: of the best fit
    q_bkg: float  #: 2 ln(L_max/L_background), for this halo
    mass_GeV: Floats  #: the grid of masses
    lower_cm2: Floats  #: both ends are 0 where the mass is excluded
    upper_cm2: Floats  #: the greatest that is allowed at each mass
    standard_halo: StandardHalo | None  #: None for a user's own halo
    settings: Settings  #: the ranges and options of the fits

    def _columns(self) -> Json:
        return self._fields("mass_GeV lower_cm2 upper_cm2")

    def _drawn(self) -> Json:
        axes, inside = ("mass [GeV]", f"{self._sigma} [cm^2]"), self.upper_cm2 > 0
        ends = {"lower": self.lower_cm2, "upper": self.upper_cm2}
        return {
            k: Graph(axes, self.mass_GeV[inside], x[inside]) for k, x in ends.items()
        }

    def _report(self) -> Report:
        best = [
            ("best mass [GeV]", self.best_mass_GeV),
            (f"best {self._sigma} [cm^2]", self.best_sigma_p_cm2),
            ("q_bkg", self.q_bkg),
        ]
        header, rows = open_ended(
            {
                "mass [GeV]": self.mass_GeV,
                "from [cm^2]": self.lower_cm2,
                "up to [cm^2]": self.upper_cm2,
            }
        )
        rows = [row if row[2] else (row[0], "excluded", "") for row in rows]
        title = f"Allowed region at {asymptotic(self.cl, self.threshold)}"
        return title, [Table((), best), Table(header, rows)]


@spelled_out
def allowed_region(
    model: Model,
    *,
    mass: Any,
    cl: float = 0.9,
    halo: Halo | str | None = None,
    **options: Unpack[ParticleOptions],
) -> AllowedRegion:
    """The (mass, σ_p) at which 2 ln(L_max/L) is below χ²(cl) for two parameters.

    L_max is the maximum between the ends of the grid of masses.

    >>> round(ddhalo.allowed_region(model, mass=[5, 9, 20]).best_mass_GeV, 1)
    8.5
    """
    masses, level = np.unique(grid("mass", mass)), threshold(cl, 2)
    if masses.size < 3:
        raise InputError("mass: a region needs a grid of at least three masses")
    core, settings = prepare(model, options, tuple(masses[[0, -1]]), Given)
    given = Given(halo)
    likelihood = Likelihood(core, settings)

    def at(mass: float) -> Strength:
        point = fixed_point(core, settings.fixing({"mass": mass}))
        return Strength(
            likelihood, core.spectrum_for(point, given, SIGMA_UNIT), core.whole
        )

    fits = [at(mass) for mass in masses]
    i = int(np.argmin([fit.best.nll for fit in fits]))
    bounds = np.log(masses[[max(i - 1, 0), min(i + 1, masses.size - 1)]])
    refined = minimize_scalar(lambda u: at(math.exp(u)).best.nll, bounds=bounds)
    best_mass = math.exp(refined.x) if refined.fun < fits[i].best.nll else masses[i]
    best = at(best_mass)
    require_possible(core, best.best)
    diagnosis = Diagnosis(core)
    diagnosis.strength(best, [0.0], given)
    if best.fitted and not masses[0] * 1.001 < best_mass < masses[-1] / 1.001:
        diagnosis.add("the best mass is at an end of the grid; widen it")
    rooms = [level - (fit.best.nll - best.best.nll) for fit in fits]
    ends = [
        fit.interval(room) if room > 0 else (0, 0)
        for fit, room in zip(fits, rooms, strict=True)
    ]
    for fit, own in zip(fits, ends, strict=True):
        if own[1]:
            diagnosis.strength(fit, own, given)
    lower, upper = SIGMA_UNIT * np.transpose(ends)
    return AllowedRegion(
        **core.identity,
        warnings=diagnosis.warnings(),
        cl=cl,
        threshold=level,
        best_mass_GeV=best_mass,
        best_sigma_p_cm2=SIGMA_UNIT * best.fitted,
        q_bkg=best.q_bkg,
        mass_GeV=masses,
        lower_cm2=lower,
        upper_cm2=upper,
        standard_halo=given.standard,
        settings=settings,
    )
