"""Where variations that add their differences have cancelled a signal."""

import math

import numpy as np

from ddhalo._types import Floats
from ddhalo.likelihood.model import ModelCore
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.spectra import Spectrum

#: They cancel where they leave a bin less than this share of what a grid would. It
#: matters from so many of the signal's own errors.
_UNCANCELLED, _CANCELLED_ERRORS = 0.25, 0.1


def nearly_undone(core: ModelCore, theta: Floats) -> list[str]:
    """The channels in which they could cancel some signal, by the weights alone."""
    values = theta[core.modifiers.varying]
    least = _UNCANCELLED * core.variations.uncancelled(values)
    is_undone = core.variations.weights(values) < least
    owners = [channel.name for channel in core.channels for _ in channel.layers]
    return [owners[layer] for layer in np.flatnonzero(is_undone)]


def cancelled(
    core: ModelCore,
    spectrum: Spectrum,
    theta: Floats,
    group: ChannelGroup,
    strength: float = 1.0,
) -> list[str]:
    """The channels in which they do cancel this multiple of a spectrum.

    It goes step by step, since one may fill the bin in which another is cancelled.
    """
    if not nearly_undone(core, theta):
        return []
    rates, steps = core.modifiers.at(theta), spectrum.of_each_step()
    scale = strength * rates.scale
    lost = scale * sum(own.cancelled(rates.variations, _UNCANCELLED) for own in steps)
    left = scale * spectrum.at(rates.variations).counts
    return [
        channel.name
        for channel in filter(group.holds, core.channels)
        if lost[channel.bins].sum()
        > _CANCELLED_ERRORS * math.sqrt(1 + abs(left[channel.bins].sum()))
    ]
