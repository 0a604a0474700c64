"""What one channel sees: its spectrum with the data, and its acceptance."""

from dataclasses import replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from scipy.special import kl_div

from ddhalo._errors import InputError, listing, suggest
from ddhalo.infer.acceptance import Acceptance
from ddhalo.infer.predict import Prediction
from ddhalo.plot.style import caption, finished, plain, prepared, require
from ddhalo.sampling.pvalues import ONE_SIGMA, poisson_interval
from ddhalo.signal.binning import rebinned

_MOST_MARKS = 100  # more events than this are drawn as a histogram
_MOST_LABELS = 10


def spectrum(
    result: Prediction,
    channel: str | None = None,
    *,
    ax: Axes | None = None,
    residuals: bool = False,
    **style: Any,
) -> Axes:
    """The signal and background of a channel, with its data and their 68% errors.

    `residuals` adds a panel with the data's distance from the model in each bin.

    >>> ax = ddhalo.plot.spectrum(ddhalo.predict(model, best), residuals=True)
    """
    require(result, Prediction)
    if channel is None and len(result.signal) == 1:
        channel = next(iter(result.signal))
    if channel is None:
        raise InputError(f"channel: must be one of {listing(result.signal)}")
    if channel not in result.signal:
        raise InputError(f"channel: no {channel!r}; {suggest(channel, result.signal)}")
    ax, signal = prepared(ax), result.signal[channel]
    edges = result.edges_keV.get(
        channel, np.linspace(-0.5, signal.size - 0.5, signal.size + 1)
    )
    unbinned = result.unbinned.get(channel)
    width: Any = np.diff(edges) if unbinned else 1.0
    known = result.background[channel] / width
    background = known + result.unknown[channel] / width
    if unbinned:
        x = unbinned.energy_keV
        total = background[edges.searchsorted(x) - 1] + unbinned.signal_per_keV
        ax.plot(x, total, label="signal + background", **style)
    else:
        ax.stairs(
            signal + background,
            edges,
            **{"label": "signal + background", "linewidth": 1.5, **style},
        )
    if known.any():
        ax.stairs(known, edges, fill=True, color="0.8", label="background", zorder=0)
    if result.unknown[channel].any():
        hatching: Any = {
            "fill": True,
            "facecolor": "none",
            "edgecolor": "0.6",
            "hatch": "//",
        }
        ax.stairs(
            background,
            edges,
            baseline=known,
            label="unknown background",
            zorder=0,
            **hatching,
        )

    if unbinned and unbinned.events_keV.size <= _MOST_MARKS:
        events, place = unbinned.events_keV, ax.get_xaxis_transform()
        ax.plot(
            events,
            0.03 + 0 * events,
            "k|",
            markersize=14,
            transform=place,
            label="events",
        )
    else:
        counts = result.observed[channel]
        if unbinned:
            counts, edges = np.histogram(unbinned.events_keV, 40, (edges[0], edges[-1]))
            width = np.diff(edges)
        centres = (edges[1:] + edges[:-1]) / 2
        ax.errorbar(
            centres,
            counts / width,
            np.abs(np.array(poisson_interval(counts, ONE_SIGMA)) - counts) / width,
            fmt="ko",
            markersize=4,
            label="data",
            clip_on=False,
        )
    ax.set(
        xlabel="detected energy [keV]" if channel in result.edges_keV else "bin",
        ylabel="events per keV" if unbinned else "events per bin",
        xlim=(edges[0], edges[-1]),
        ylim=(0, None),
    )
    ax.set_title(caption(replace(result, data_sets=(channel,))), fontsize="small")
    if residuals:
        _residuals(ax, result, channel)
    return finished(ax)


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
    panel = ax.inset_axes((0, -0.29, 1, 0.25), sharex=ax)
    panel.axhspan(-1, 1, color="0.9", linewidth=0)
    panel.stairs(pulls, edges, fill=True, color="0.35")
    reach = max(2.5, 1.1 * abs(pulls).max())
    panel.set(
        xlabel=ax.get_xlabel(), ylabel=r"data $-$ fit [$\sigma$]", ylim=(-reach, reach)
    )
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)


def acceptance(result: Acceptance, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The acceptance of each bin, and their sum, against true recoil energy.

    >>> ax = ddhalo.plot.acceptance(ddhalo.acceptance(model))
    """
    require(result, Acceptance)
    ax, several = prepared(ax), len(result.acceptance) > 1
    for element, rows in result.acceptance.items():
        energy = result.energy_keV[element]
        total = {"label": element} if several else {"label": "all bins", "color": "k"}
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
    ax.set(
        xlabel="recoil energy [keV]",
        ylabel="acceptance",
        title=plain(result.channel),
        xscale="log" if 1e-3 < energies.min() < energies.max() / 100 else "linear",
        ylim=(0, None),
    )
    return finished(ax)
