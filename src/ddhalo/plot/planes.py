"""Channels in several observables: their projections, and the plane of two."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogFormatter

from ddhalo._described import described
from ddhalo._errors import InputError, suggest
from ddhalo._types import Floats
from ddhalo.infer.predict import Prediction
from ddhalo.plot.style import (
    COLOURS,
    of_channel,
    one_channel,
    prepared,
    require,
    shades,
)
from ddhalo.plot.words import percent, plain
from ddhalo.workspace.axes import Observable, shape_of

#: The shares of the signal that its contours enclose.
_SHARES = (0.68, 0.95)
_DECADES = 4  # of background that the shades span
_MOST_EVENTS = 3000  # more would hide all else
#: With fewer bins on an axis, a contour follows the cells' borders.
_SMOOTH = 12


def _places(axes: Sequence[Observable], names: Sequence[str | None]) -> list[int]:
    """Of the named axes. For None, the first that is left."""
    known = [axis.name for axis in axes]
    for name in names:
        if name is not None and name not in known:
            raise InputError(f"no axis {name!r}; {suggest(name, known)}")
    left = iter(name for name in known if name not in names)
    return [known.index(name or next(left)) for name in names]


def _summed(values: Floats, axes: Sequence[Observable], kept: list[int]) -> Floats:
    cells = np.moveaxis(values.reshape(shape_of(axes)), kept, range(len(kept)))
    return np.asarray(cells.sum(axis=tuple(range(len(kept), len(axes)))))


def is_logarithmic(edges: Floats) -> bool:
    """Whether the bins are more nearly alike on that scale, and span a wide range."""
    if edges[0] <= 0 or edges[-1] < 10 * edges[0]:
        return False
    plain_widths, log_widths = np.diff(edges), np.diff(np.log(edges))
    return bool(np.ptp(np.log(log_widths)) < np.ptp(np.log(plain_widths)))


def projected(
    result: Prediction, channel: str, name: str | None
) -> tuple[Prediction, Observable]:
    """As if the channel had only that axis."""
    axes = result.axes[channel]
    kept = _places(axes, [name])
    parts: Any = {
        key: {channel: _summed(getattr(result, key)[channel], axes, kept)}
        for key in ("signal", "background", "unknown", "observed")
    }
    samples = {k: _summed(x, axes, kept) for k, x in result.samples[channel].items()}
    edges = {channel: axes[kept[0]].edges}
    return replace(result, **parts, samples={channel: samples}, edges_keV=edges), axes[
        kept[0]
    ]


def _outline(ax: Axes, inside: Any, x: Floats, y: Floats, **style: Any) -> None:
    """Along the borders of the cells that are `inside`."""
    padded, points = np.pad(inside, 1), []
    for i, j in np.argwhere(np.diff(padded[:, 1:-1], axis=0)):
        points += [(x[i], y[j]), (x[i], y[j + 1]), (np.nan, np.nan)]
    for i, j in np.argwhere(np.diff(padded[1:-1], axis=1)):
        points += [(x[i], y[j]), (x[i + 1], y[j]), (np.nan, np.nan)]
    ax.plot(*np.transpose(points), clip_on=False, **style)


def _contours(
    ax: Axes, signal: Floats, sides: Sequence[Observable], style: Any
) -> None:
    """Around the fullest cells that hold each share of the signal."""
    falling = np.sort(signal.ravel())[::-1]
    for share, line in zip(_SHARES, ("-", "--"), strict=True):
        level = falling[np.searchsorted(np.cumsum(falling), share * falling.sum())]
        own = {"color": COLOURS[1], "linewidth": 1.2, "linestyle": line, **style}
        own["label"] = f"{style.get('label', 'signal')}, {percent(share)}"
        if min(signal.shape) < _SMOOTH:
            _outline(ax, signal >= level, sides[0].edges, sides[1].edges, **own)
            continue
        centres = [(side.edges[1:] + side.edges[:-1]) / 2 for side in sides]
        look = {
            "colors": [own["color"]],
            "linewidths": own["linewidth"],
            "linestyles": line,
        }
        ax.contour(*centres, signal.T, [level], **look)
        ax.plot([], [], **own)  # for the legend


def _counts(ax: Axes, counts: Floats, sides: Sequence[Observable]) -> None:
    """A dot in each occupied cell, with an area in proportion to its count."""
    places = np.nonzero(counts)
    x, y = (
        (s.edges[i] + s.edges[i + 1]) / 2 for s, i in zip(sides, places, strict=True)
    )
    largest = min(counts.max() * 6, 60, 3e4 / max(counts.shape) ** 2 + 2)
    area = largest * counts[places] / (counts.max() or 1)
    ax.scatter(x, y, area, "k", linewidths=0, label=f"data, up to {counts.max():g}")


@described
def plane(
    result: Prediction,
    channel: str | None = None,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The events over the background, with contours at 68% and 95% of the signal.

    Args:
        channel: One with two axes or more. Any others are summed over.
        x, y: The names of two axes. By default they are the first.
        result: That of `predict`.

    >>> ax = ddhalo.plot.plane(prediction, x="cs1", y="cs2")  # doctest: +SKIP
    """
    require(result, Prediction)
    channel = one_channel(result, channel)
    axes = result.axes.get(channel, ())
    if len(axes) < 2 or (x is not None and x == y):
        raise InputError(f"channel {channel!r}: a plane needs two different axes")
    ax, kept = prepared(ax), _places(axes, [x, y])
    sides = [axes[i] for i in kept]
    background, signal, seen = (
        _summed(values, axes, kept)
        for values in (
            result.background[channel] + result.unknown[channel],
            result.signal[channel],
            result.observed[channel],
        )
    )
    if (top := background.max()) > 0:
        least = max(background.min(), top / 10**_DECADES)
        norm = LogNorm(least, top) if top > 30 * least else Normalize(0, top)
        look: Any = {
            "norm": norm,
            "cmap": shades("Blues"),
            "rasterized": True,
        }
        mesh = ax.pcolormesh(sides[0].edges, sides[1].edges, background.T, **look)
        bar = ax.figure.colorbar(mesh, ax=ax, label="background / cell", pad=0.02)
        bar.ax.tick_params(
            which="both", labelsize=ax.get_xticklabels()[0].get_fontsize()
        )
    if signal.sum() > 0:
        _contours(ax, signal, sides, style)
    events = result.events.get(channel)
    if events is None or not 0 < len(events) <= _MOST_EVENTS:
        _counts(ax, seen, sides)
    else:
        dots: Any = {
            "markersize": 3 if len(events) < 200 else 1.2,
            "markeredgewidth": 0,
        }
        ax.plot(*events[:, kept].T, "ko", label="events", **dots)
    for name, side in zip("xy", sides, strict=True):
        label_axis(ax, name, side)
    return of_channel(ax, result, channel)


def label_axis(ax: Axes, side: str, axis: Observable) -> None:
    if is_logarithmic(axis.edges):
        ax.set(**{f"{side}scale": "log"})
        own = getattr(ax, f"{side}axis")
        own.set_minor_formatter(LogFormatter(minor_thresholds=(0, 0)))
    ax.set(**{f"{side}label": plain(axis.name), f"{side}lim": axis.edges[[0, -1]]})
