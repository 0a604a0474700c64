"""The lines on which two added variations leave none of a channel's own response.

For first anchors a and b, that is where x/a + y/b = 1. A free halo can be so large that
the least share of a response tells. So the profile can have a crest on such a line, as
it can on an anchor. No slope leads to it, and Newton's method cannot follow it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._types import Flags, Floats
from ddhalo.halo.term import Term
from ddhalo.likelihood.likelihood import COARSE
from ddhalo.likelihood.model import ModelCore
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.readout import ChannelGroup
from ddhalo.solver.peaks import next_place

#: Along a seam: the samples that a search starts with, and the most that it adds.
_FIRST_SAMPLES, _MOST_ADDED = 9, 30
#: Of the way from 0 to an anchor: where a valley is looked for.
_VALLEY_SHARES = (0.25, 0.5, 0.75, 0.9)


class Seam(NamedTuple):
    nuisances: Nuisances
    held: Flags  # the channel's variations, of which all but two are at 0
    ends: Floats  # as [end, nuisance]

    @property
    def nearest(self) -> float:
        """The share of the way along it at which the constraints cost least."""
        first, last = np.square(self.ends).sum(axis=1)
        return float(first / (first + last))

    def at(self, share: float, theta: Floats) -> tuple[Nuisances, Floats]:
        """The nuisances that stay free, and `theta` moved onto this place."""
        there = np.where(self.held, np.array([1 - share, share]) @ self.ends, theta)
        there = self.nuisances.clipped(there)
        return self.nuisances.only(~self.held, there), there

    def crest(self, terms: Sequence[Term], theta: Floats) -> float:
        """The share at which these terms fit best."""

        def score(share: float) -> float:
            others, start = self.at(share, theta)
            return -float(others.newton(terms).minimise(start)[0])

        shares = np.linspace(0, 1, _FIRST_SAMPLES).tolist()
        scores = list(map(score, shares))
        for added in range(_MOST_ADDED):
            share = next_place(shares, scores, max(scores) + COARSE, added)
            if math.isnan(share):
                break
            shares.append(share)
            scores.append(score(share))
        return float(shares[np.argmax(scores)])


def seams(core: ModelCore, group: ChannelGroup, nuisances: Nuisances) -> Iterator[Seam]:
    """Those of a group's channels, where both variations float."""
    names, found = np.array(core.modifiers.names), set()
    for channel in filter(group.holds, core.channels):
        grids = channel.moving_grids
        for one, other in itertools.combinations(grids, 2):
            held = np.isin(names, [name for grid in grids for name in grid.names])
            for pair in itertools.product(one.first_anchors, other.first_anchors):
                ends = np.array([anchor * (names == name) for name, anchor in pair])
                if pair not in found and nuisances.free[ends.any(axis=0)].sum() == 2:
                    found.add(pair)
                    yield Seam(nuisances, held, ends)


def valleys(
    found: Iterable[Seam], terms: Sequence[Term], theta: Floats
) -> Iterator[Floats]:
    """For each end of these seams, the best fit with its variation held short of it.

    One variation can nearly undo the other along a thin, curved valley. Its floor can
    fall by tens in q between the places at which a search holds each of them.
    """
    ends = {tuple(end): seam.nuisances for seam in found for end in seam.ends}
    for end, nuisances in ends.items():
        i, fits = int(np.flatnonzero(end)[0]), []
        for share in _VALLEY_SHARES:
            held, start = nuisances.holding(i, share * end[i], theta)
            newton = held.newton(terms)
            fits.append((newton.minimise(start)[0], newton.position()))
        yield min(fits, key=lambda fit: fit[0])[1]
