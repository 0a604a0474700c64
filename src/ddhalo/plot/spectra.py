"""What one channel sees: its spectrum with the data, and its acceptance."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import kl_div

from ddhalo._described import described
from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.infer.acceptance import Acceptance
from ddhalo.infer.predict import Prediction
from ddhalo.plot.planes import label_axis, projected
from ddhalo.plot.style import (
    PALE,
    entitle,
    finished,
    height_for,
    ink,
    legend,
    of_channel,
    one_channel,
    prepared,
    require,
    rows_of,
)
from ddhalo.plot.words import (
    name_of,
    plain,
)
from ddhalo.sampling.pvalues import ONE_SIGMA, poisson_interval
from ddhalo.signal.binning import rebinned

_MOST_MARKS = 100  # more events than this are drawn as a histogram
_MOST_LABELS = 6
_STEEP = 100  # over this ratio of highest to typical, an axis is logarithmic


def _samples(result: Prediction, channel: str) -> dict[str, Floats]:
    """From the smallest up, where a logarithmic axis shows them all."""
    own = {k: x for k, x in result.samples.get(channel, {}).items() if x.any()}
    if not own or any((x < 0).any() for x in own.values()):
        total = result.background[channel]
        return {"background": total} if total.any() else {}
    names = sorted(own, key=lambda name: own[name].sum())
    few = names[: len(names) - len(PALE) + 1] if len(names) > len(PALE) else []
    rest = {f"{len(few)} others": np.sum([own[n] for n in few], axis=0)} if few else {}
    return rest | {name: own[name] for name in names[len(few) :]}


def _backgrounds(
    ax: Axes, result: Prediction, channel: str, edges: Floats, width: Any
) -> None:
    samples = _samples(result, channel)
    below = np.zeros(edges.size - 1)
    for i, (name, events) in enumerate(samples.items()):
        area: Any = {"color": PALE[len(samples) - 1 - i], "zorder": 0, "fill": True}
        ax.stairs(
            below + events / width, edges, baseline=below, label=plain(name), **area
        )
        below = below + events / width
    if (unknown := result.unknown[channel]).any():
        hatching: Any = {
            "fill": True,
            "facecolor": "none",
            "edgecolor": "0.6",
            "hatch": "////",
        }
        ax.stairs(
            below + unknown / width,
            edges,
            baseline=below,
            label="unknown background",
            zorder=0,
            **hatching,
        )


def _points(ax: Axes, x: Any, counts: Floats, width: Any = 1.0) -> None:
    errors = np.abs(np.array(poisson_interval(counts, ONE_SIGMA)) - counts) / width
    own: Any = {"markersize": 3 if counts.size < 40 else 1.5, "linewidth": 0.8}
    ax.errorbar(x, counts / width, errors, fmt="o", color=ink(), label="data", **own)


def _scale(ax: Axes, model: Floats) -> None:
    """Logarithmic for a steep spectrum, and with room for the legend."""
    top, positive = max(ax.dataLim.y1, 1e-300), model[model > 0]
    if positive.size and top > 20 and top > _STEEP * np.median(positive):
        low = max(min(positive.min(), 1.0) / 2, top / 1e6)
        ax.set(yscale="log", ylim=(low, top * (top / low) ** 0.3))
    else:
        ax.set_ylim(0, 1.45 * top if top > 1e-300 else 1)


def summary(result: Prediction, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The events of each channel, in one line."""
    names = list(result.signal)
    ax, places = prepared(ax, height_for(len(names) + 3)), np.arange(len(names))
    signal, known, unknown, seen = (
        np.array([own[name].sum() for name in names])
        for own in (result.signal, result.background, result.unknown, result.observed)
    )
    ax.barh(places, known, color=PALE[0], label="background")
    if unknown.any():
        own: Any = {
            "color": "none",
            "edgecolor": "0.6",
            "hatch": "////",
            "linewidth": 0,
        }
        ax.barh(places, unknown, left=known, label="unknown background", **own)
    ax.barh(places, signal, left=known + unknown, **{"label": "signal", **style})
    errors = np.abs(np.array(poisson_interval(seen, ONE_SIGMA)) - seen)
    ax.errorbar(
        seen,
        places,
        xerr=errors,
        fmt="o",
        color=ink(),
        markersize=3,
        lw=0.8,
        label="data",
    )
    if ax.dataLim.x1 > _STEEP:
        ax.set_xscale("symlog", linthresh=1)
    rows_of(ax, names)
    ax.set(
        xlabel="events",
        xlim=(0, None),
        ylim=(len(names) + 0.3 * len(names) + 0.6, -0.6),
    )
    return finished(ax, result)


@described
def spectrum(
    result: Prediction,
    channel: str | None = None,
    *,
    ax: Axes | None = None,
    residuals: bool = False,
    axis: str | None = None,
    **style: Any,
) -> Axes:
    """A channel's data with their 68% Poisson errors, over its stacked samples.

    Args:
        result: That of `predict`.
        residuals: Add a panel with the data's distance from the model in each bin.
        axis: For a channel with axes, the one to project onto. By default the first.

    >>> ax = ddhalo.plot.spectrum(ddhalo.predict(model, best), residuals=True)
    """
    require(result, Prediction)
    channel, observable = one_channel(result, channel), None
    if channel in result.axes:
        result, observable = projected(result, channel, axis)
    elif axis is not None:
        raise InputError(f"axis: channel {channel!r} has no axes")
    ax, signal = prepared(ax, 1.25 if residuals else 1), result.signal[channel]
    edges = result.edges_keV.get(
        channel, np.linspace(-0.5, signal.size - 0.5, signal.size + 1)
    )
    unbinned = result.unbinned.get(channel)
    width: Any = np.diff(edges) if unbinned else 1.0
    background = (result.background[channel] + result.unknown[channel]) / width
    style = {"label": "with signal", "linewidth": 1.3, **style}
    if unbinned:
        x = unbinned.energy_keV
        total = background[edges.searchsorted(x) - 1] + unbinned.signal_per_keV
        ax.plot(x, total, **style)
    else:
        total = signal + background
        style.setdefault("baseline", None)
        ax.stairs(total, edges, **style)
    _backgrounds(ax, result, channel, edges, width)

    if unbinned and unbinned.events_keV.size <= _MOST_MARKS:
        events, place = unbinned.events_keV, ax.get_xaxis_transform()
        ax.plot(
            events,
            0.04 + 0 * events,
            "|",
            color=ink(),
            markersize=9,
            label="events",
            transform=place,
        )
    else:
        counts = result.observed[channel]
        if unbinned:
            counts, edges = np.histogram(unbinned.events_keV, 25, (edges[0], edges[-1]))
            width = np.diff(edges)
        _points(ax, (edges[1:] + edges[:-1]) / 2, counts, width)
    ax.set(
        xlabel="detected energy [keV]" if channel in result.edges_keV else "bin",
        ylabel="events / keV" if unbinned else "events / bin",
        xlim=(edges[0], edges[-1]),
    )
    if channel not in result.edges_keV:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if observable:
        label_axis(ax, "x", observable)
    _scale(ax, total)
    if residuals:
        _residuals(ax, result, channel)
    return of_channel(ax, result, channel)


def _residuals(ax: Axes, result: Prediction, channel: str) -> None:
    """±√(2[μ − n + n ln(n/μ)]): like (n − μ)/σ, but also for few events."""
    seen = result.observed[channel]
    mean = result.signal[channel] + result.background[channel] + result.unknown[channel]
    edges: Any = result.edges_keV.get(channel, np.arange(seen.size + 1) - 0.5)
    if channel in result.unbinned:  # its bins may be far too fine to hold events
        wide = np.linspace(edges[0], edges[-1], 21)
        own = result.unbinned[channel]
        fine = np.concatenate(
            [edges[:1], (own.energy_keV[1:] + own.energy_keV[:-1]) / 2, edges[-1:]]
        )
        mean = rebinned(mean - result.signal[channel], edges, wide) + rebinned(
            own.signal_per_keV * np.diff(fine), fine, wide
        )
        seen, edges = np.histogram(own.events_keV, wide)[0], wide
    pulls = np.sign(seen - mean) * np.sqrt(2 * np.clip(kl_div(seen, mean), 0, 50))
    panel = prepared(ax.inset_axes((0, -0.28, 1, 0.25), sharex=ax))
    panel.axhspan(-1, 1, color="0.9", linewidth=0)
    panel.stairs(pulls, edges, fill=True, color="0.35")
    reach = max(2.5, 1.1 * abs(pulls).max())
    panel.set(xlabel=ax.get_xlabel(), ylabel=r"pull [$\sigma$]", ylim=(-reach, reach))
    panel.set_yticks(np.array([-1, 0, 1]) * int(0.8 * reach))
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)


@described
def acceptance(result: Acceptance, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The acceptance of each bin, and their sum, against true recoil energy.

    Args:
        result: That of `acceptance`.

    >>> ax = ddhalo.plot.acceptance(ddhalo.acceptance(model))
    """
    require(result, Acceptance)
    ax, several = prepared(ax), len(result.acceptance) > 1
    for element, rows in result.acceptance.items():
        energy = result.energy_keV[element]
        total = {"label": element} if several else {"label": "all bins", "color": ink()}
        ax.plot(energy, rows.sum(axis=0), **{**total, **style})
        shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(rows)))
        for i, row in enumerate(rows if len(rows) > 1 else []):
            name = f"bin {i}" if len(rows) <= _MOST_LABELS and not several else None
            ax.plot(
                energy,
                row,
                **{"color": shades[i], "linewidth": 1, "label": name, **style},
            )
    energies = np.concatenate(list(result.energy_keV.values()))
    is_mixed = any(name.startswith("electronic") for name in result.acceptance)
    ax.set(
        xlabel="true energy [keV]" if is_mixed else "recoil energy [keV]",
        ylabel="acceptance",
        xscale="log" if 1e-3 < energies.min() < energies.max() / 100 else "linear",
        ylim=(0, None),
    )
    legend(ax)
    entitle(ax, [name_of(result)])
    return ax
