"""Pulls and impacts, with one line for each nuisance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddhalo._described import described
from ddhalo._types import Floats
from ddhalo.infer.impacts import Impacts
from ddhalo.infer.uncertainties import NuisanceFit
from ddhalo.plot.style import (
    COLOURS,
    entitle,
    finished,
    height_for,
    ink,
    legend,
    prepared,
    require,
    rows_of,
)
from ddhalo.plot.words import (
    free_halo_name,
    halo_name,
    label_of,
    name_of,
    plain,
)

_MOST = 25


def _lines(ax: Axes, result: Impacts, most: int) -> Floats:
    places = np.arange(min(len(result.names), most), dtype=float)
    rows_of(ax, result.names[:most])
    ax.axvline(0, color=ink(), linewidth=0.8)
    return places


def _halo(result: Impacts) -> str:
    return (
        halo_name(result.standard_halo)
        if result.on == "limit"
        else free_halo_name(result)
    )


@described
def pulls(
    result: Impacts, *, ax: Axes | None = None, most: int = 25, **style: Any
) -> Axes:
    """The nuisances of the largest impact, in units of their constraints.

    Args:
        result: That of `impacts`.
        most: How many nuisances to show.

    >>> lz = ddhalo.load("lz-2026").model()
    >>> ax = ddhalo.plot.pulls(ddhalo.impacts(lz, on="limit", mass=50))
    """
    require(result, Impacts)
    ax = prepared(ax, height_for(min(len(result.names), most)))
    places, is_free = _lines(ax, result, most), result.width[:most] == 0
    ends = np.array([result.lower, result.best, result.upper]) - result.centre
    low, best, high = ends[:, :most] / np.where(is_free, np.nan, result.width[:most])
    for k in (2, 1):
        ax.axvspan(-k, k, color=f"{0.75 + 0.09 * k}", linewidth=0, zorder=0)
    ax.errorbar(
        best,
        places,
        xerr=abs(np.array([low, high]) - best),
        **{"fmt": "ko", "markersize": 4, **style},
    )
    for i in np.flatnonzero(is_free):
        ax.annotate(
            f" free: {result.best[i]:.3g}", (0, places[i]), va="center", size="x-small"
        )
    ax.set_xlabel(r"$(\hat\theta - \theta_0)/\sigma_\theta$")
    return finished(ax, result, _halo(result))


@described
def impacts(
    result: Impacts, *, ax: Axes | None = None, most: int = 25, **style: Any
) -> Axes:
    """The change of q_bkg or of the limit with each nuisance held 1σ away.

    Args:
        result: That of `impacts`.
        most: How many nuisances to show.

    >>> lz = ddhalo.load("lz-2026").model()
    >>> ax = ddhalo.plot.impacts(ddhalo.impacts(lz, on="limit", mass=50))
    """
    require(result, Impacts)
    ax = prepared(ax, height_for(min(len(result.names), most)))
    places, unit = (
        _lines(ax, result, most),
        result.value / 100 if result.on == "limit" else 1,
    )
    for k, (side, changes) in enumerate((("+", result.up), ("-", result.down))):
        own: dict[str, Any] = {
            "color": COLOURS[k],
            "label": rf"${side}1\sigma$",
            **style,
        }
        shown = np.where(np.isfinite(changes), changes, np.nan)[:most] / unit
        ax.barh(places + 0.36 * k - 0.18, shown, 0.36, **own)
    what = f"{label_of('q_bkg')} = {result.value:.3g}"
    if result.on == "limit":
        what = plain("the limit [%]")
    ax.set_xlabel(f"change of {what}")
    return finished(ax, result, _halo(result))


def nuisances(result: NuisanceFit, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The first few fitted values, with their errors if the fit has any."""
    shown = dict(
        sorted(result.nuisances.items(), key=lambda item: "[" in item[0])[:_MOST]
    )
    ax = prepared(ax, height_for(len(shown)))
    if not shown:
        shown = {"-2 ln L": vars(result)["twice_nll"]}
    errors = [(result.uncertainties or {}).get(name, 0.0) for name in shown]
    own = {"fmt": "o", "markersize": 4, **style}
    ax.errorbar(list(shown.values()), range(len(shown)), xerr=errors, **own)
    rows_of(ax, shown)
    ax.set_xlabel("fitted value")
    legend(ax)
    entitle(ax, [name_of(result), "background only"])
    return ax
