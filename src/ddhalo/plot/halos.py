"""The planes of (v_min, g̃) and of (mass, σ_p)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.infer.allowed import AllowedRegion
from ddhalo.infer.band import Band
from ddhalo.infer.estimates import HaloEstimates
from ddhalo.infer.fit_result import FitResult
from ddhalo.infer.limits import Limit, VminLimit
from ddhalo.likelihood.axes import ordered
from ddhalo.physics.halos import StepHalo
from ddhalo.plot.style import (
    along,
    cross_section_label,
    finished,
    halo_name,
    label_of,
    labelled,
    prepared,
    require,
)

#: Open ends are drawn out to these values, far outside any view.
_BOTTOM, _TOP = 1e-80, 1e10


def _closed(values: Floats) -> Floats:
    return np.clip(values, _BOTTOM, _TOP)


def _fit_view(ax: Axes, decades: float) -> None:
    """Show all values but open ends, cutting off bounds that soar near a threshold."""
    drawn = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    drawn += [
        np.asarray(p.vertices)[:, 1] for c in ax.collections for p in c.get_paths()
    ]
    values = np.concatenate([np.zeros(0), *drawn])
    values = values[(values > 10 * _BOTTOM) & (values < _TOP / 10)]
    ax.set_yscale("log")
    if values.size:
        ax.set_ylim(values.min() / 3, min(values.max() * 3, values.min() * 10**decades))
    else:
        ax.set_ylim(1e-50, 1e-20)


def _name(result: Any) -> str:
    if isinstance(result, FitResult):
        return "best fit"
    level = f"{100 * result.cl:.4g}% CL"
    if isinstance(result, HaloEstimates):
        return f"{result.channel}, {level}"
    if isinstance(result, Band | AllowedRegion):
        return (
            f"best fit and {level} {'band' if isinstance(result, Band) else 'region'}"
        )
    return f"observed limit, {level}"


def _bands(ax: Axes, x: Floats, expected: Floats | None) -> None:
    """The field's yellow and green, under the median."""
    if expected is None:
        return
    rows = _closed(expected.reshape(5, -1)[:, np.argsort(x)])
    x = np.sort(x) if x.size > 1 else x * [0.98, 1.02]
    for k, colour in ((2, "#FFE135"), (1, "#3CC13B")):
        label = rf"expected $\pm{k}\sigma$"
        ax.fill_between(
            x,
            rows[2 - k],
            rows[2 + k],
            color=colour,
            linewidth=0,
            label=label,
            zorder=0,
        )
    ax.plot(
        x,
        np.broadcast_to(rows[2], x.shape),
        "k--",
        linewidth=1,
        label="median expected",
    )


def _limits(ax: Axes, result: Limit, style: dict[str, Any]) -> tuple[str, Floats]:
    """Along the longest axis, with a curve for each value of a second one."""
    long = sorted(
        (item for item in result.axes.items() if item[1].size > 1),
        key=lambda item: -item[1].size,
    )
    if len(long) > 2:
        raise InputError("a limit can be plotted against at most two parameters")
    name, x = long[0] if long else ("mass", result.mass_GeV)
    order, along_axis = np.argsort(x), list(ordered(result.axes)).index(name)
    upper, lower = (
        np.moveaxis(ends, along_axis, -1).reshape(-1, x.size)[:, order]
        for ends in (result.sigma_p_cm2, result.sigma_p_lower_cm2)
    )
    if len(long) < 2 and result.expected_cm2 is not None:
        _bands(ax, x, result.expected_cm2)
        style = {"color": "k", **style}
    for i in range(len(upper)):
        own = {"marker": "v" * (x.size == 1), **style}
        if len(long) == 2:
            own["label"] = f"{label_of(long[1][0])} = {long[1][1][i]:g}"
        colour = ax.plot(x[order], _closed(upper[i]), **own)[0].get_color()
        if lower[i].any() and len(long) < 2:
            ends = np.where(lower[i] > 0, lower[i], np.nan)
            ax.plot(x[order], ends, ":^", color=colour, markersize=3, label="lower end")
    return name, x


def _steps(ax: Axes, steps: StepHalo, start: float, style: dict[str, Any]) -> Any:
    v = np.append(min(start, steps.v_km_s.min(initial=np.inf)), steps.v_km_s)
    heights = _closed(np.append(steps.g_per_day, 0.0))
    return ax.plot(v, heights, **{"drawstyle": "steps-post", **style})[0]


def halo(
    result: FitResult | VminLimit | Band | HaloEstimates,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """g̃ against v_min: a best fit, a bound, a band or data points.

    >>> ax = ddhalo.plot.halo(best, label="CDMS-Si")
    """
    require(result, FitResult, VminLimit, Band, HaloEstimates)
    if isinstance(result, FitResult) and result.halo_kind != "steps":
        raise InputError("result: streams are no measurement; plot its modulation")
    ax, style = prepared(ax), labelled(style, label, _name(result))
    if isinstance(result, FitResult):
        start = 0.6 * min(result.halo.v_km_s, default=0.0)
        _steps(ax, result.halo, min(start, ax.dataLim.x0), style)
    elif isinstance(result, VminLimit):
        order = np.argsort(result.v_km_s)
        if result.expected_per_day is not None:
            _bands(ax, result.v_km_s, result.expected_per_day)
            style = {"color": "k", "linestyle": "-", **style}
        style = {"linestyle": "--", "marker": "v" * (order.size == 1), **style}
        ax.plot(result.v_km_s[order], _closed(result.upper_per_day[order]), **style)
    elif isinstance(result, Band):
        order = np.argsort(result.v_km_s)
        ends = (
            _closed(result.lower_per_day[order]),
            _closed(result.upper_per_day[order]),
        )
        colour = _steps(ax, result.halo, result.v_km_s.min(), style).get_color()
        ax.fill_between(
            result.v_km_s[order], *ends, color=colour, alpha=0.25, linewidth=0
        )
    else:
        g = _closed(result.g_per_day)
        half = (result.v_high_km_s - result.v_low_km_s) / 2
        errors = g - _closed(result.lower_per_day), _closed(result.upper_per_day) - g
        ax.errorbar(result.v_low_km_s + half, g, errors, half, **{"fmt": "o", **style})
    ax.set(xlabel=r"$v_\mathrm{min}$ [km/s]", ylabel=r"$\tilde g\,c^2$ [day$^{-1}$]")
    ax.margins(x=0.01)
    _fit_view(ax, 7)
    return finished(
        ax,
        result,
        "any halo",
        *([result._level] if isinstance(result, VminLimit) else []),
    )


def cross_section(
    result: Limit | AllowedRegion,
    *,
    reference: tuple[Any, Any] | None = None,
    reference_label: str = "reference",
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """σ_p against the mass: an upper limit, or an allowed region with its best fit.

    `reference` is a curve of your own to draw on top, as (x, σ_p in cm²).

    >>> ax = ddhalo.plot.cross_section(ddhalo.limit(model, mass=[8, 10, 20]))
    """
    require(result, Limit, AllowedRegion)
    ax, style = prepared(ax), labelled(style, label, _name(result))
    name, x = "mass", result.mass_GeV
    if isinstance(result, Limit):
        name, x = _limits(ax, result, style)
    else:
        best = result.best_mass_GeV, max(result.best_sigma_p_cm2, _BOTTOM)
        style = {"marker": "*", "linestyle": "", **style}
        colour, inside = ax.plot(*best, **style)[0].get_color(), result.upper_cm2 > 0
        ends = _closed(result.lower_cm2), _closed(result.upper_cm2)
        ax.fill_between(
            x, *ends, where=inside.tolist(), color=colour, alpha=0.25, linewidth=0
        )
    if reference is not None:
        text = (
            reference_label
            if len(reference_label) < 32
            else f"…{reference_label[-30:]}"
        )
        ax.plot(*reference, "-.", color="#D55E00", scalex=False, **labelled({}, text))
    ax.update_datalim([(x.min(), 1.0), (x.max(), 1.0)], updatey=False)
    along(ax, "x", name, x)
    ax.set_ylabel(cross_section_label(result))
    ax.margins(x=0.01)
    if x.min() < x.max():
        ax.set_xlim(x.min(), x.max())
    _fit_view(ax, 8)
    how = [result._level] if isinstance(result, Limit) else []
    return finished(ax, result, "\n".join([halo_name(result.standard_halo), *how]))
