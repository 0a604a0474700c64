"""One data set: what was observed, or a toy."""

from collections.abc import Mapping
from typing import NamedTuple

from ddhalo._types import Floats, Ints


class Data(NamedTuple):
    counts: Floats  # for each bin, or what else its channel measures there
    events: Mapping[str, Floats]  # sorted energies in keV, by channel
    aux: Floats  # the auxiliary measurements of the constraint terms
    weights: Mapping[str, Floats] = {}  # of the events, if they are not 1


class EventRows(NamedTuple):
    """Events, sorted by bin."""

    bins: Ints
    energies: Floats  # keV
    weights: Floats
    widths: Floats  # keV for a probe of the density, which has no weight, and else 0
