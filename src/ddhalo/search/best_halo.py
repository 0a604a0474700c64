"""What a best fit needs: its least cross-section, and whether it rests on a sliver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddhalo._errors import FitError
from ddhalo._types import Floats
from ddhalo.halo.bounds import BoundKind, HaloBound
from ddhalo.halo.term_fit import TermFit
from ddhalo.likelihood.model import ModelCore
from ddhalo.physics.halos import StepHalo, drops_of, from_drops, least_cross_section
from ddhalo.search.extremes import Extremes, moment
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum, require_possible
from ddhalo.search.polish import tidy_halo
from ddhalo.signal.edges import BARELY_SEEN, detected_share
from ddhalo.signal.spectra import Spectrum

#: In q, and as a share of q_bkg. A sliver that adds less than either goes unmentioned.
_NOTICEABLE, _NOTICEABLE_SHARE = 0.2, 0.02
#: The solver's halo gives way to an equally good one if it needs this many times more.
_WASTEFUL = 2.0
#: In q: how far the fit of that other halo may be from the solver's.
_SAME_FIT = 0.01


@dataclass(frozen=True)
class Sliver:
    """A step of the halo that the detectors barely see."""

    v_km_s: float  #: where it ends
    g_per_day: float  #: its height
    sigma_p_cm2: float  #: what this step alone needs
    q_bkg: float  #: how much of q_bkg rests on it

    def __str__(self) -> str:
        return (
            f"{self.q_bkg:.2g} of q_bkg rests on a step of {self.g_per_day:.1g} per "
            f"day up to {self.v_km_s:.4g} km/s, which the detectors barely see. It "
            f"needs a cross-section of {self.sigma_p_cm2:.1g} cm^2; --sigma-max rules "
            "such halos out"
        )


class BestHalo(NamedTuple):
    fit: TermFit
    halo: StepHalo  # as the mean over a year
    spectrum: Spectrum
    sigma_p_min_cm2: float
    sliver: Sliver | None = None
    is_least: bool = True  # and else the cross-section is that of the solver's halo


def best_halo(fitter: Fitter, best: Maximum, q_bkg: float) -> BestHalo:
    """For the joint fit `best`, at its dark-matter parameters."""
    core, mass = fitter.core, best.point["mass"]
    detail = require_possible(core, fitter.detail(best))
    fit, is_reported = detail.terms[0], fitter.halo.is_reported
    halo = (
        tidy_halo(fitter, best, detail)
        if is_reported
        else from_drops(fit.speeds, fit.drops)
    )
    if not halo.v_km_s.size:
        return BestHalo(fit, halo, core.spectrum(best.point, halo), 0.0)
    extremes = Extremes(fitter, best._replace(nll=detail.nll), hold_point=True)
    least, is_least = moment(halo, mass), True
    try:
        if detail.converged:
            end = extremes.lower(HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, least))
            least = end.at(extremes.equally_good)
    except FitError:  # the rest of the result does not depend on it
        is_least = False
    most = fitter.likelihood.settings.sigma_max or np.inf
    sigma = min(least_cross_section(least, 1.0), most)
    if not is_reported:
        return BestHalo(
            fit, halo, core.spectrum(best.point, fit.halo()), sigma, None, is_least
        )
    if 0 < _WASTEFUL * least < moment(halo, mass):
        halo = _lean_halo(extremes, fit, least) or halo
    sliver = _sliver(fitter, extremes, best, halo, q_bkg)
    return BestHalo(fit, halo, core.spectrum(best.point, halo), sigma, sliver, is_least)


def _lean_halo(extremes: Extremes, fit: TermFit, least: float) -> StepHalo | None:
    """That of the least moment, unless it needs other nuisances than the reported."""
    fitter, best, core = extremes.fitter, extremes.best, extremes.fitter.core
    lean = extremes.bounded(HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, least))
    halo, rates = tidy_halo(fitter, best, lean), core.modifiers.at(best.theta)
    term = fitter.likelihood.given_halo(core.whole, core.spectrum(best.point, halo))
    # Its shape is what matters, and its size goes back to the best one.
    size = term(None)(rates).drops[0]
    size = size if 0.5 < size < 2 else 1.0
    if abs(term(size)(rates).nll + fit.escape - fit.nll) > _SAME_FIT:
        return None
    return StepHalo(halo.v_km_s, halo.g_per_day * size)


def weighed_steps(
    core: ModelCore, best: Maximum, halo: StepHalo
) -> tuple[Floats, Floats, float]:
    """Each step's detected share and moment, and ample room for them as no slivers."""
    shares = np.array([_detected_share(core, best, v) for v in halo.v_km_s.tolist()])
    moments = best.point["mass"] * halo.v_km_s * drops_of(halo)
    return shares, moments, 10 * float(moments @ np.minimum(shares / BARELY_SEEN, 1.0))


def _sliver(
    fitter: Fitter, extremes: Extremes, best: Maximum, halo: StepHalo, q_bkg: float
) -> Sliver | None:
    """Fit again, with each step held to the size that it would need as no sliver."""
    shares, moments, allowed = weighed_steps(fitter.core, best, halo)
    if not 0 < allowed < moments.sum():
        return None
    lost = (
        extremes.bounded(HaloBound(BoundKind.MOMENT_AT_MOST, 0.0, allowed)).nll
        - best.nll
    )
    if lost < max(_NOTICEABLE, _NOTICEABLE_SHARE * min(q_bkg, 100)):
        return None
    i = int(np.argmax(moments * (shares < BARELY_SEEN)))
    return Sliver(
        float(halo.v_km_s[i]),
        float(halo.g_per_day[i]),
        least_cross_section(float(moments[i]), 1.0),
        min(lost, q_bkg),
    )


def _detected_share(core: ModelCore, best: Maximum, speed: float) -> float:
    """The most that any channel detects of the recoils of one step."""
    step = core.spectrum(best.point, StepHalo(np.array([speed]), np.ones(1)))
    return detected_share(step.at(core.modifiers.at(best.theta).variations))
