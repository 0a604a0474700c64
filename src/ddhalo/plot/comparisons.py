"""Experiments side by side: their tension, and what planned ones could see."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddhalo._described import described
from ddhalo.infer.fit_result import FitResult
from ddhalo.infer.forecast import Forecast
from ddhalo.infer.tension import Tension
from ddhalo.plot.style import (
    COLOURS,
    entitle,
    finished,
    height_for,
    ink,
    prepared,
    require,
    rows_of,
)
from ddhalo.plot.words import (
    free_halo_name,
    label_of,
    percent,
    plain,
    terms,
)


@described
def tension(result: Tension, *, ax: Axes | None = None, **style: Any) -> Axes:
    """q_PG of each pair, and in the last row that without each experiment.

    Args:
        result: That of `tension`.

    >>> three = ddhalo.load("cdms-si", "supercdms", "lux-2013").model()
    >>> ax = ddhalo.plot.tension(ddhalo.tension(three))
    """
    require(result, Tension)
    ax, names = prepared(ax), [own.experiment for own in result.without]
    size = len(names)
    cells: dict[tuple[int, int], Any] = {
        (names.index(own.experiments[1]) - 1, names.index(own.experiments[0])): own
        for own in result.pairs
    }
    cells |= {(size - 1, i): own for i, own in enumerate(result.without)}
    q = np.full((size, size), np.nan)
    for place, own in cells.items():
        q[place] = own.q_pg
    top = max(float(np.nanmax(q)), 4.0)
    options = {"cmap": "Oranges", "vmin": 0, "vmax": top, "aspect": "auto", **style}
    ax.imshow(q, **options)
    font = "small" if size < 5 else "x-small" if size < 9 else 40 / size
    for (row, column), own in cells.items():
        text = f"{own.q_pg:.1f}"
        if own.p_value is not None and size <= 4:
            text += f"\np {'<' if own.p_is_bound else '='} {own.p_value:.2g}"
        colour = "w" if own.q_pg > 0.6 * top else "k"
        ax.text(column, row, text, ha="center", va="center", color=colour, size=font)
    ax.axhline(size - 1.5, color=ink(), linewidth=0.8)
    rows_of(ax, [*names[1:], "all but"])
    labels = [plain(name, 22) for name in names]
    slanted: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(size), labels, fontsize="x-small", **slanted)
    ax.tick_params(which="both", length=0)
    ax.set(ylim=(size - 0.5, -0.5), frame_on=False)
    together = f"{label_of('q_pg')} ({result.q_pg:.1f} for all)"
    entitle(ax, [together, *terms(result, free_halo_name(result))])
    return ax


def shares(result: FitResult, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Each experiment's part of q_bkg and q_PG."""
    ax = prepared(ax, height_for(2 * len(result.experiments)))
    places, own = np.arange(len(result.experiments)), result.experiments.values()
    for k, name in enumerate(("q_bkg", "q_pg")):
        values = np.ma.masked_invalid([getattr(share, name) for share in own]).filled(0)
        style["label"] = label_of(name)
        ax.barh(places + 0.36 * k - 0.18, values, 0.36, **style)
    ax.axvline(0, color=ink(), linewidth=0.8)
    rows_of(ax, result.experiments)
    ax.set_xlabel("share of the statistic")
    return finished(ax, result, free_halo_name(result))


@described
def forecast(result: Forecast, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The range of signal events in each planned experiment. An arrow is an open end.

    Args:
        result: That of `forecast`.

    >>> ax = ddhalo.plot.forecast(ddhalo.forecast(model, "supercdms", mass=9))
    """
    require(result, Forecast)
    names = list(result.signal_lower)
    ax = prepared(ax, height_for(2 * len(names)))
    ends = [*result.signal_lower.values(), *result.signal_upper.values()]
    edge = 10 * max([1.0, *(x for x in ends if x < math.inf)])
    for i, name in enumerate(names):
        low, high = result.signal_lower[name], result.signal_upper[name]
        own = {"linewidth": 6, "solid_capstyle": "butt", "color": COLOURS[0], **style}
        ax.plot([low, min(high, edge)], [i, i], **own)
        style.pop("label", None)
        if high == math.inf:
            ax.plot(edge, i, ">", color=own["color"], markersize=11)
    ax.set_xscale("symlog", linthresh=1)
    rows_of(ax, names)
    ax.set(xlim=(0, 2 * edge), xlabel=f"signal events at {percent(result.cl)} CL")
    return finished(ax, result, free_halo_name(result))
