"""Scans, toy distributions and confidence regions."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from ddhalo._described import described
from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.infer.interval import Interval
from ddhalo.infer.region import Region
from ddhalo.infer.scan import ScanResult
from ddhalo.infer.toy_result import ToyResult
from ddhalo.plot.style import (
    COLOURS,
    STAR,
    along,
    finished,
    labelled,
    prepared,
    require,
    shades,
)
from ddhalo.plot.words import (
    free_halo_name,
    label_of,
    name_of,
    percent,
)
from ddhalo.sampling.pvalues import ONE_SIGMA, threshold

_SHOWN = 15.0  # in q


def _sorted(
    axes: Mapping[str, Floats], values: Floats
) -> tuple[dict[str, Floats], Floats]:
    """Drop the axes that hold one value, and sort the others."""
    long = {name: x for name, x in axes.items() if x.size > 1} or dict(
        [*axes.items()][:1]
    )
    values = values.reshape([x.size for x in long.values()])
    values = values[np.ix_(*map(np.argsort, long.values()))]
    return {name: np.sort(x) for name, x in long.items()}, np.ma.masked_invalid(values)


def _draw(
    ax: Axes,
    axes: Mapping[str, Floats],
    values: Floats,
    name: str,
    style: dict[str, Any],
) -> None:
    """A curve over one axis, or a map over two."""
    if len(axes) == 1:
        (x,) = axes.values()
        is_broken = np.ma.is_masked(values) or x.size == 1  # a lone point must show
        own: Any = {"marker": "." * is_broken} | style
        ax.plot(x, values, **own)
        ax.update_datalim(np.column_stack([x, x]), updatey=False)
        ax.set_ylabel(name)
        ax.margins(x=0)
    else:
        x, y = axes.values()
        options = {"cmap": shades("Blues"), "rasterized": True, **style, "label": None}
        mesh = ax.pcolormesh(x, y, values.T, shading="nearest", **options)
        bar = ax.figure.colorbar(mesh, ax=ax, label=name, pad=0.02)
        bar.ax.tick_params(labelsize=ax.get_xticklabels()[0].get_fontsize())
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    for side, item in zip("xy", axes.items(), strict=False):
        along(ax, side, *item)


def _contours(
    ax: Axes,
    axes: Mapping[str, Floats],
    values: Floats,
    levels: Mapping[float, str],
    colour: Any,
) -> None:
    """Those that the values cross, with their names on them."""
    crossed = sorted(x for x in levels if values.min() < x < values.max())
    if crossed:
        styles = [("-", "--")[list(levels).index(x)] for x in crossed]
        own: Any = {"colors": [colour], "linewidths": 1, "linestyles": styles}
        lines = ax.contour(*axes.values(), values.T, crossed, **own)
        ax.clabel(lines, fmt=dict(levels), fontsize="x-small", inline_spacing=2)


@described
def scan(
    result: ScanResult,
    statistic: Literal["q_bkg", "q_pg"] = "q_bkg",
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """A statistic over one or two parameters, with the best point of the grid.

    A map has the asymptotic contours at 68% and 95%. On axes that are in use, only
    those are drawn. An infinite q_bkg gives way to q_PG.

    Args:
        result: That of `scan`.
        statistic: "q_bkg" or "q_pg".

    >>> ax = ddhalo.plot.scan(ddhalo.scan(model, mass=[3, 5, 9]))
    """
    require(result, ScanResult)
    if statistic not in ("q_bkg", "q_pg"):
        raise InputError(f"statistic: must be q_bkg or q_pg, not {statistic!r}")
    ax, name = prepared(ax), "q_pg" if result.no_background else statistic
    axes, values = _sorted(result.axes, getattr(result, name))
    rises = _sorted(result.axes, result.q_pg)[1]
    rises, is_first = rises - rises.min(), not ax.has_data()
    best = np.unravel_index(rises.argmin(), values.shape)
    place = [x[i] for x, i in zip(axes.values(), best, strict=True)]
    if len(axes) == 1:
        _draw(ax, axes, values, label_of(name), labelled(style, label, name_of(result)))
        ax.plot(*place, values[best], **STAR, color=ax.lines[-1].get_color())
        return finished(ax, result, free_halo_name(result))
    colour = style.pop("color", COLOURS[(1 + len(ax.lines)) % len(COLOURS)])
    if is_first:
        # Far from the best point, q_PG would take up all the colours.
        top = {
            "vmax": float(min(values.max(), values.min() + _SHOWN)),
            "cmap": shades("Blues").reversed(),
        }
        _draw(ax, axes, values, label_of(name), (top if name == "q_pg" else {}) | style)
    levels = {threshold(cl, 2): percent(round(cl, 2)) for cl in (ONE_SIGMA, 0.95)}
    _contours(ax, axes, rises, levels, "k" if is_first else colour)
    own = labelled({"color": "w" if is_first else colour}, label, "best point")
    ax.plot(*place, **STAR, **own)
    return finished(ax, result, free_halo_name(result), "asymptotic")


@described
def toys(
    result: ToyResult, *, ax: Axes | None = None, label: str | None = None, **style: Any
) -> Axes:
    """The share of toys that reach each value of q, and the observed value.

    Args:
        result: That of `toys`.

    >>> run = ddhalo.toys(model, best, hypothesis="best-fit", n=50, seed=1, workers=1)
    >>> ax = ddhalo.plot.toys(run)
    """
    require(result, ToyResult)
    ax, name = prepared(ax), result.statistic
    order = np.argsort(getattr(result, name))
    q = getattr(result, name)[order]
    q = np.minimum(q, 1.1 * max(q[np.isfinite(q)].max(initial=0.0), 1.0))  # runs off
    weights = np.ones(q.size) if result.weights is None else result.weights[order]
    style = {"drawstyle": "steps-pre", **labelled(style, label, f"{q.size} toys")}
    share = np.cumsum(weights[::-1])[::-1] / q.size
    colour = ax.plot(q, share, **style)[0].get_color()
    text = f"observed: p {'<' if result.p_is_bound else '='} {result.p_value:.2g}"
    if np.isfinite(result.q_observed):
        ax.axvline(
            result.q_observed, color=colour, linestyle="--", linewidth=1, label=text
        )
    symbol = label_of(name)
    ax.set(xlabel=symbol, ylabel="share of toys above", yscale="log", xlim=(0, None))
    return finished(ax, result, free_halo_name(result), f"{result.hypothesis} toys")


def interval(
    result: Interval, *, ax: Axes | None = None, label: str | None = None, **style: Any
) -> Axes:
    """The profile of one parameter, with the values that it allows."""
    ax, style = prepared(ax), labelled(style, label, name_of(result))
    top, span = 4 * max(result.threshold, 1), [result.lower, result.upper]
    if result.values is None or result.statistic is None:  # 0.2.0 kept none
        colour = ax.plot(result.best, 0, **STAR | style)[0].get_color()
    else:
        colour = ax.plot(result.values, result.statistic, **style)[0].get_color()
        ax.plot(result.best, 0, **STAR, color=colour)
        shown = np.convolve(result.statistic < top, np.ones(3))[1:-1] > 0
        span += result.values[shown].tolist()
    for low, high in result.pieces:
        ax.fill_between([low, high], result.threshold, color=colour, alpha=0.25, lw=0)
    ax.axhline(result.threshold, color="0.4", linestyle=":", linewidth=0.8)
    along(ax, "x", result.parameter, span)
    ax.set(ylabel=r"$2\ln(L_\mathrm{max}/L)$", ylim=(0, top))
    if result.values is not None and len(ax.lines) < 4 and min(span) < max(span):
        ax.set_xlim(min(span), max(span))
    return finished(ax, result, f"{percent(result.cl)} CL")


@described
def region(
    result: Region,
    p_value: Literal["p_value", "p_value_pg"] = "p_value",
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """A map of either p-value, with the contour at 1 − cl and the best fit.

    Args:
        result: That of `region`.
        p_value: The attribute to show: "p_value" or "p_value_pg".

    >>> found = ddhalo.region(model, mass=[9, 20], seed=1, max_toys=100, workers=1)
    >>> ax = ddhalo.plot.region(found)
    """
    require(result, Region)
    if p_value not in ("p_value", "p_value_pg"):
        raise InputError(f"p_value: must be p_value or p_value_pg, not {p_value!r}")
    ax, alpha = prepared(ax), 1 - result.cl
    axes, values = _sorted(result.axes, getattr(result, p_value))
    name = "p-value" if p_value == "p_value" else f"p-value of {label_of('q_pg')}"
    level, is_first = f"{percent(result.cl)} CL", not ax.has_data()
    if len(axes) == 1:
        _draw(ax, axes, values, name, labelled(style, label, name_of(result)))
        ax.axhline(alpha, color="0.4", linestyle=":", linewidth=0.8)
        return finished(ax, result, free_halo_name(result), level)
    colour = style.pop("color", COLOURS[(1 + len(ax.lines)) % len(COLOURS)])
    if is_first:
        _draw(ax, axes, values, name, {"vmin": 0, **style})
    _contours(ax, axes, values, {alpha: level}, "k" if is_first else colour)
    own = labelled({"color": "w" if is_first else colour}, label, "best fit")
    best = [result.best_fit[name] for name in axes]
    own = STAR | {"clip_on": True} | own
    ax.plot(*best, **own)
    return finished(ax, result, free_halo_name(result))
