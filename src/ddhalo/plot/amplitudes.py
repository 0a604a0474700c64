"""Annual modulation: the measured amplitudes, and the total rate that bounds them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddhalo._described import described
from ddhalo._errors import InputError, listing
from ddhalo.infer.predict import Prediction
from ddhalo.plot.style import (
    ink,
    of_channel,
    prepared,
    require,
)


def _channel(result: Prediction, channel: str | None) -> str:
    require(result, Prediction)
    if channel is None and len(result.modulation) == 1:
        channel = next(iter(result.modulation))
    if channel is None or channel not in result.modulation:
        raise InputError(
            f"channel: those with amplitudes are {listing(result.modulation)}"
        )
    return channel


def _labelled(ax: Axes, result: Prediction, channel: str, quantity: str) -> Axes:
    ax.set(xlabel="detected energy [keV]", ylabel=f"{quantity} [(kg day keV)$^{{-1}}$]")
    return of_channel(ax, result, channel)


@described
def modulation(
    result: Prediction,
    channel: str | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A channel's measured amplitudes, with those of the signal.

    Args:
        result: That of `predict`.

    >>> dama = ddhalo.load("dama-libra").model()
    >>> ax = ddhalo.plot.modulation(ddhalo.predict(dama, mass=53, sigma_p=9e-42))
    """
    channel = _channel(result, channel)
    ax, own = prepared(ax), result.modulation[channel]
    half = np.diff(own.edges_keV) / 2
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.stairs(
        own.signal,
        own.edges_keV,
        **{"baseline": None, "label": "signal", "linewidth": 1.5, **style},
    )
    ax.errorbar(
        own.edges_keV[:-1] + half,
        own.observed,
        own.error,
        fmt="ko",
        markersize=2.5,
        linewidth=0.8,
        label="data",
    )
    return _labelled(ax, result, channel, "amplitude")


def total_rate(result: Prediction, channel: str, ax: Axes) -> Axes:
    """The signal's mean over a year, which cannot exceed what was counted."""
    edges = result.edges_keV[_channel(result, channel)]
    unit = result.modulation[channel].exposure_kg_day * np.diff(edges)
    ax.stairs(
        result.signal[channel] / unit, edges, fill=True, alpha=0.5, label="signal"
    )
    ax.stairs(
        result.observed[channel] / unit,
        edges,
        baseline=None,
        color=ink(),
        label="all events",
    )
    return _labelled(ax, result, channel, "mean rate")
