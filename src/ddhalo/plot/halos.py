"""The planes of (v_min, g̃) and of (mass, σ_p)."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddhalo._described import described
from ddhalo._errors import InputError, warn
from ddhalo._types import Floats
from ddhalo.infer.allowed import AllowedRegion
from ddhalo.infer.band import Band, CrossSectionBound
from ddhalo.infer.estimates import HaloEstimates
from ddhalo.infer.fit_result import FitResult
from ddhalo.infer.limit_result import Limit, VminLimit
from ddhalo.likelihood.axes import ordered
from ddhalo.physics.halos import StepHalo
from ddhalo.plot.style import (
    STAR,
    along,
    finished,
    ink,
    labelled,
    legend,
    prepared,
    require,
)
from ddhalo.plot.words import (
    HEIGHT,
    SPEED,
    cross_section_label,
    free_halo_name,
    halo_name,
    name_of,
    percent,
    plain,
    value_of,
)

#: Open ends are drawn out to these values, far outside any view.
_BOTTOM, _TOP = 1e-80, 1e10
_MEDIAN = "expected"


def _closed(values: Floats) -> Floats:
    return np.clip(values, _BOTTOM, _TOP)


def _fit_view(ax: Axes, decades: float) -> None:
    """Show all values but open ends, cutting off bounds that soar near a threshold."""
    drawn = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    drawn += [
        np.asarray(p.vertices)[:, 1] for c in ax.collections for p in c.get_paths()
    ]
    drawn = [y[(y > 10 * _BOTTOM) & (y < _TOP / 10)] for y in drawn]
    ax.set_yscale("log")
    if lows := [y.min() for y in drawn if y.size]:
        top = max(min(lows) * 10**decades, 30 * max(lows))  # each curve must show
        ax.set_ylim(min(lows) / 3, min(np.concatenate(drawn).max() * 5, top))
    else:
        ax.set_ylim(1e-50, 1e-20)


def _convention(result: Limit | VminLimit) -> list[str]:
    how = " (CL$_s$)" if result.convention == "CLs" else ""
    toys = ["toys"] * bool(result.n_toys) + ["power-constrained"] * bool(
        result.power_constraint
    )
    return [f"{percent(result.cl)} CL{how}", *toys]


def _bands(ax: Axes, x: Floats, expected: Floats | None) -> None:
    """The field's yellow and green, under the median."""
    if expected is None:
        return
    rows = _closed(expected.reshape(5, -1)[:, np.argsort(x)])
    x = np.sort(x) if x.size > 1 else x * [0.98, 1.02]
    if _MEDIAN in ax.get_legend_handles_labels()[1]:  # more bands would hide these
        colour = ax.lines[-1].get_color()
        ax.plot(x, np.broadcast_to(rows[2], x.shape), "--", color=colour, linewidth=1)
        return
    ax.plot(
        x,
        np.broadcast_to(rows[2], x.shape),
        "--",
        color=ink(),
        linewidth=1,
        label=_MEDIAN,
    )
    for k, colour in ((1, "#00CC00"), (2, "#FFCC00")):
        area: Any = {"color": colour, "linewidth": 0, "zorder": -k}
        ax.fill_between(x, rows[2 - k], rows[2 + k], label=rf"$\pm{k}\sigma$", **area)


def _black_on_bands(ax: Axes, expected: Floats | None) -> dict[str, Any]:
    is_first = _MEDIAN not in ax.get_legend_handles_labels()[1]
    return (
        {"color": ink(), "linestyle": "-"} if expected is not None and is_first else {}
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
    expected = result.expected_cm2 if len(long) < 2 else None
    style = _black_on_bands(ax, expected) | style
    for i in range(len(upper)):
        own = {"marker": "v" * (x.size == 1), **style}
        if len(long) == 2:
            value = value_of(long[1][0], long[1][1][i])
            own["label"] = ", ".join(filter(None, [style.get("label"), value]))
        if np.isfinite(upper[i]).sum() == 1:
            own["marker"] = style.get("marker", "v")
        colour = ax.plot(x[order], _closed(upper[i]), **own)[0].get_color()
        if lower[i].any():
            ends = np.where(lower[i] > 0, lower[i], np.nan)
            is_named = "lower end" in ax.get_legend_handles_labels()[1]
            text = None if is_named else "lower end"
            ax.plot(x[order], ends, ":^", color=colour, markersize=2, label=text)
        if len(long) == 2 and result.expected_cm2 is not None:  # bands would overlap
            median = np.moveaxis(result.expected_cm2[2], along_axis, -1)
            median = _closed(median.reshape(-1, x.size)[i, order])
            text = None if i else _MEDIAN
            ax.plot(x[order], median, "--", color=colour, linewidth=1, label=text)
    _bands(ax, x, expected)
    return name, x


def _steps(ax: Axes, steps: StepHalo, start: float, style: dict[str, Any]) -> Any:
    v = np.append(min(start, steps.v_km_s.min(initial=np.inf)), steps.v_km_s)
    heights = _closed(np.append(steps.g_per_day, 0.0))
    return ax.plot(v, heights, **{"drawstyle": "steps-post", **style})[0]


@described
def halo(
    result: FitResult | VminLimit | Band | HaloEstimates,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """g̃ against v_min: a best fit, a bound, a band or data points.

    Args:
        result: That of `fit`, `vmin_limit`, `band` or `halo_estimates`.

    >>> ax = ddhalo.plot.halo(best, label="CDMS-Si")
    """
    require(result, FitResult, VminLimit, Band, HaloEstimates)
    if isinstance(result, FitResult) and result.halo_kind != "steps":
        raise InputError("result: streams are no measurement; plot its modulation")
    ax, style = prepared(ax), labelled(style, label, name_of(result))
    if isinstance(result, FitResult):
        if not (result.v_max_km_s or ax.has_data()):
            _say(ax, "no signal is fitted")
        start = 0.6 * min(result.halo.v_km_s, default=0.0)
        _steps(ax, result.halo, min(start, ax.dataLim.x0), style)
    elif isinstance(result, VminLimit):
        order = np.argsort(result.v_km_s)
        own = {"linestyle": "--", "marker": "v" * (order.size == 1)}
        style = own | _black_on_bands(ax, result.expected_per_day) | style
        ax.plot(result.v_km_s[order], _closed(result.upper_per_day[order]), **style)
        _bands(ax, result.v_km_s, result.expected_per_day)
    elif isinstance(result, Band):
        order = np.argsort(result.v_km_s)
        ends = (
            _closed(result.lower_per_day[order]),
            _closed(result.upper_per_day[order]),
        )
        colour = _steps(ax, result.halo, result.v_km_s.min(), style).get_color()
        area: Any = {"color": colour, "alpha": 0.25, "linewidth": 4 * (order.size == 1)}
        ax.fill_between(result.v_km_s[order], *ends, **area)
    else:
        g = _closed(result.g_per_day)
        half = (result.v_high_km_s - result.v_low_km_s) / 2
        errors = g - _closed(result.lower_per_day), _closed(result.upper_per_day) - g
        ax.errorbar(
            result.v_low_km_s + half,
            g,
            errors,
            half,
            **{"fmt": "o", "markersize": 3, "linewidth": 1, **style},
        )
    ax.set(xlabel=SPEED, ylabel=HEIGHT)
    ax.margins(x=0.01)
    _fit_view(ax, 7)
    level = [] if isinstance(result, FitResult) else [f"{percent(result.cl)} CL"]
    if isinstance(result, VminLimit):
        level = _convention(result)
    return finished(ax, result, *level)


def curve(ax: Axes, x: Any, y: Any, label: str) -> None:
    """Someone else's, which leaves the range of ours as it is."""
    own: Any = {"linewidth": 1, "scalex": not ax.has_data(), "label": plain(label)}
    ax.plot(x, y, "-.", **own)
    low, high = sorted(ax.get_xlim())
    is_beside = not own["scalex"] and (np.max(x) < low or np.min(x) > high)
    if is_beside or (ax.get_yscale() == "log" and np.max(y) <= 0):
        warn(
            f"{label}: the curve lies outside the figure. Its columns must be x and y "
            "in the units of the axes, and no logarithms"
        )
    elif ax.get_yscale() == "log":
        _fit_view(ax, 8)
    legend(ax)


def _least(ax: Axes, result: CrossSectionBound, style: dict[str, Any]) -> Floats:
    """A line over the masses that it holds for, with an arrow to the allowed side."""
    x = np.array(result.settings.ranges["mass"])
    x = x if x[0] < x[1] else x * [0.9, 1.1]
    least, middle = max(result.sigma_p_lower_cm2, _BOTTOM), math.sqrt(x.prod())
    colour = ax.plot(x, [least] * 2, **style)[0].get_color()
    if result.sigma_p_lower_cm2:
        ax.errorbar(middle, least, least, lolims=True, color=colour)
    else:
        _say(ax, "no lower limit")
    return np.asarray(x * [0.8, 1.25])


def _say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", size="small")


@described
def cross_section(
    result: Limit | AllowedRegion | CrossSectionBound,
    *,
    reference: tuple[Any, Any] | None = None,
    reference_label: str = "reference",
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """σ_p against the mass: a limit, or an allowed region with its best fit.

    Args:
        result: That of `limit` or `allowed_region`.
        reference: A curve of your own to draw on top, as (x, σ_p in cm²).
        reference_label: Its text in the legend.

    >>> ax = ddhalo.plot.cross_section(ddhalo.limit(model, mass=[8, 10, 20]))
    """
    require(result, Limit, AllowedRegion, CrossSectionBound)
    ax, style = prepared(ax), labelled(style, label, name_of(result))
    name, words = "mass", [f"{percent(result.cl)} CL"]
    before = ax.get_xlim() if ax.has_data() else ()
    if isinstance(result, CrossSectionBound):
        x, words = _least(ax, result, style), [free_halo_name(result), *words]
    elif isinstance(result, Limit):
        name, x = _limits(ax, result, style)
        words = [halo_name(result.standard_halo), *_convention(result)]
    else:
        x, words = result.mass_GeV, [halo_name(result.standard_halo), *words]
        best = result.best_mass_GeV, max(result.best_sigma_p_cm2, _BOTTOM)
        style = STAR | {"clip_on": True} | style
        colour = ax.plot(*best, **style)[0].get_color()
        ends = _closed(result.lower_cm2), _closed(result.upper_cm2)
        inside = result.upper_cm2 > 0
        area: Any = {"facecolor": (colour, 0.3), "edgecolor": colour, "linewidth": 1}
        ax.fill_between(x, *ends, where=inside.tolist(), **area)
    span = [*before, *x[np.isfinite(x)].tolist()]
    along(ax, "x", name, span)
    ax.set_ylabel(cross_section_label(result))
    if min(span) < max(span):
        ax.set_xlim(min(span), max(span))
    _fit_view(ax, 8)
    if reference is not None:
        curve(ax, *reference, reference_label)
    return finished(ax, result, *words)
