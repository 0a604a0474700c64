"""Fits in which a yield has fallen to zero. Ours stop there, and pyhf's go on."""

from collections.abc import Iterable

import numpy as np

from ddhalo._types import Flags, Floats
from ddhalo.channel.base import Channel
from ddhalo.halo.term import Term
from ddhalo.likelihood.model import ModelCore
from ddhalo.nuisances.modifiers import Modifiers
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import Nuisances

#: In widths. A nuisance this close to making a yield negative has reached its zero.
_NEAR = 0.02


def below_zero(modifiers: Modifiers, theta: Floats) -> Flags:
    """Whether each bin's background or signal scale is negative before clipping."""
    rates = modifiers.unclipped(theta)
    return np.asarray((rates.background < 0) | (rates.scale < 0))


def last_positive(modifiers: Modifiers, inside: Floats, outside: Floats) -> Floats:
    """The last point on the line from `inside` to `outside` with no negative yield."""
    for _ in range(50):
        middle = (inside + outside) / 2
        inside, outside = (
            (inside, middle)
            if below_zero(modifiers, middle).any()
            else (middle, outside)
        )
    return inside


def at_zero(
    modifiers: Modifiers, nuisances: Nuisances, term: Term, theta: Floats
) -> Flags:
    """Whether each bin's yield is below zero, or is about to be taken there."""
    found = below_zero(modifiers, theta)
    steps = _NEAR * nuisances.widths([term], theta)
    for i in np.flatnonzero(nuisances.free & ~modifiers.per_bin):
        for sign in (-1, 1):
            moved = theta + sign * steps * (np.arange(theta.size) == i)
            found |= below_zero(modifiers, nuisances.clipped(moved))
    return found


def back_to_zero(
    modifiers: Modifiers, nuisances: Nuisances, term: Term, fit: Maximum
) -> Maximum:
    """Beyond a zero the likelihood can be flat. Then report the point at its edge."""
    if (
        not below_zero(modifiers, fit.theta).any()
        or below_zero(modifiers, nuisances.start).any()
    ):
        return fit
    for moving in (
        *np.eye(fit.theta.size, dtype=bool)[~modifiers.per_bin],
        nuisances.free,
    ):
        inside = np.where(moving, nuisances.start, fit.theta)
        if not below_zero(modifiers, inside).any():
            theta = last_positive(modifiers, inside, fit.theta)
            if nuisances.at([term], theta).nll < fit.nll + 1e-3:
                return fit._replace(theta=theta)
    return fit


def channels_at_zero(
    core: ModelCore, nuisances: Nuisances, fits: Iterable[tuple[Term, Maximum]]
) -> list[Channel]:
    """Those in which a yield has reached zero, in any of these fits of a term."""
    bins = np.any(
        [at_zero(core.modifiers, nuisances, term, fit.theta) for term, fit in fits],
        axis=0,
    )
    return [channel for channel in core.channels if bins[channel.bins].any()]
