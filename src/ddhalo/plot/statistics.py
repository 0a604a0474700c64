"""Scans, toy distributions and confidence regions."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.infer.region import Region
from ddhalo.infer.scan import ScanResult
from ddhalo.infer.toy_result import ToyResult
from ddhalo.plot.style import (
    COLOURS,
    along,
    finished,
    free_halo_name,
    label_of,
    labelled,
    prepared,
    require,
)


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
        ax.plot(*axes.values(), values, **style)
        ax.set_ylabel(name)
        ax.margins(x=0)
    else:
        x, y = axes.values()
        options = {"cmap": "viridis", "rasterized": True, **style, "label": None}
        mesh = ax.pcolormesh(x, y, values.T, shading="nearest", **options)
        ax.figure.colorbar(mesh, ax=ax, label=name)
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    for side, item in zip("xy", axes.items(), strict=False):
        along(ax, side, *item)


def scan(
    result: ScanResult,
    statistic: Literal["q_bkg", "q_pg"] = "q_bkg",
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """A statistic over one or two parameters. An infinite q_bkg gives way to q_PG.

    >>> ax = ddhalo.plot.scan(ddhalo.scan(model, mass=[3, 5, 9]))
    """
    require(result, ScanResult)
    if statistic not in ("q_bkg", "q_pg"):
        raise InputError(f"statistic: must be q_bkg or q_pg, not {statistic!r}")
    ax, name = prepared(ax), "q_pg" if result.no_background else statistic
    axes, values = _sorted(result.axes, getattr(result, name))
    _draw(ax, axes, values, label_of(name), labelled(style, label))
    if len(axes) == 2:
        best = np.unravel_index(
            _sorted(result.axes, result.q_pg)[1].argmin(), values.shape
        )
        place = [x[i] for x, i in zip(axes.values(), best, strict=True)]
        ax.plot(*place, "w*", markersize=11, markeredgecolor="k", label="best point")
    return finished(ax, result, free_halo_name(result))


def toys(
    result: ToyResult, *, ax: Axes | None = None, label: str | None = None, **style: Any
) -> Axes:
    """The share of toys that reach each value of q, and the observed value.

    >>> run = ddhalo.toys(model, best, hypothesis="best-fit", n=50, seed=1, workers=1)
    >>> ax = ddhalo.plot.toys(run)
    """
    require(result, ToyResult)
    ax, name = prepared(ax), result.statistic
    order = np.argsort(getattr(result, name))
    q = getattr(result, name)[order]
    weights = np.ones(q.size) if result.weights is None else result.weights[order]
    style = {"drawstyle": "steps-pre", **labelled(style, label or f"{q.size} toys")}
    share = np.cumsum(weights[::-1])[::-1] / q.size
    ax.plot(q, share, **style)
    text = f"observed: p {'<' if result.p_is_bound else '='} {result.p_value:.2g}"
    if np.isfinite(result.q_observed):
        ax.axvline(
            result.q_observed, color="k", linestyle="--", linewidth=1, label=text
        )
    symbol = label_of(name)
    ax.set(
        xlabel="$x$", ylabel=rf"$P(${symbol}$\,\geq x)$", yscale="log", xlim=(0, None)
    )
    return finished(
        ax,
        result,
        free_halo_name(result),
        f"toys from the {result.hypothesis} hypothesis",
    )


def region(
    result: Region,
    p_value: Literal["p_value", "p_value_pg"] = "p_value",
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A map of either p-value, with the contour at 1 − cl and the best fit.

    >>> found = ddhalo.region(model, mass=[9, 20], seed=1, max_toys=100, workers=1)
    >>> ax = ddhalo.plot.region(found)
    """
    require(result, Region)
    if p_value not in ("p_value", "p_value_pg"):
        raise InputError(f"p_value: must be p_value or p_value_pg, not {p_value!r}")
    ax, alpha = prepared(ax), 1 - result.cl
    axes, values = _sorted(result.axes, getattr(result, p_value))
    of = "the likelihood ratio" if p_value == "p_value" else label_of("q_pg")
    level: Any = {"color": COLOURS[1], "label": f"{100 * result.cl:g}% CL"}
    best = [result.best_fit[name] for name in axes]
    if len(axes) == 1:
        _draw(ax, axes, values, f"p-value of {of}", style)
        ax.axhline(alpha, linestyle="--", **level)
    else:
        _draw(
            ax, axes, values, f"p-value of {of}", {"cmap": "Blues", "vmin": 0, **style}
        )
        if values.min() < alpha < values.max():
            ax.contour(*axes.values(), values.T, [alpha], colors=level["color"])
            ax.plot([], [], **level)
        ax.plot(*best, "w*", markersize=11, markeredgecolor="k", label="best fit")
    return finished(ax, result, free_halo_name(result))
