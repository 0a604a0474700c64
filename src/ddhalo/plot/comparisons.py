"""Experiments side by side: their tension, and what planned ones could see."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddhalo.infer.forecast import Forecast
from ddhalo.infer.tension import Tension
from ddhalo.plot.style import (
    finished,
    free_halo_name,
    label_of,
    plain,
    prepared,
    require,
)


def tension(result: Tension, *, ax: Axes | None = None, **style: Any) -> Axes:
    """q_PG of each pair, and in the last row that without each experiment.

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
    image = ax.imshow(q, **options)
    ax.figure.colorbar(image, ax=ax, label=label_of("q_pg"))
    for (row, column), own in cells.items():
        text = f"{own.q_pg:.1f}"
        if own.p_value is not None and size <= 5:
            text += f"\np {'<' if own.p_is_bound else '='} {own.p_value:.2g}"
        colour = "w" if own.q_pg > 0.6 * top else "k"
        ax.text(column, row, text, ha="center", va="center", color=colour, size="small")
    ax.axhline(size - 1.5, color="k", linewidth=0.8)
    labels = list(map(plain, names))
    ax.set_xticks(range(size), labels, rotation=35, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(size), [*labels[1:], "all but"])
    ax.tick_params(which="both", length=0)
    return finished(ax, result, free_halo_name(result))


def forecast(result: Forecast, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The range of signal events in each planned experiment. An arrow is an open end.

    >>> ax = ddhalo.plot.forecast(ddhalo.forecast(model, "supercdms", mass=9))
    """
    require(result, Forecast)
    ax, names = prepared(ax), list(result.signal_lower)
    ends = [*result.signal_lower.values(), *result.signal_upper.values()]
    edge = 10 * max([1.0, *(x for x in ends if x < math.inf)])
    for i, name in enumerate(names):
        low, high = result.signal_lower[name], result.signal_upper[name]
        own = {"linewidth": 6, "solid_capstyle": "butt", "color": "C0", **style}
        ax.plot([low, min(high, edge)], [i, i], **own)
        if high == math.inf:
            ax.plot(edge, i, ">", color=own["color"], markersize=11)
    ax.set_xscale("symlog", linthresh=1)
    ax.set_yticks(range(len(names)), list(map(plain, names)))
    ax.set(xlim=(0, 2 * edge), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel(f"signal events at {100 * result.cl:g}% CL")
    return finished(ax, result, free_halo_name(result))
