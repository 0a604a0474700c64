"""The kinds of free halo. The first that serves some data is theirs."""

from collections.abc import Sequence

from ddhalo.channel.base import Channel
from ddhalo.halo.base import FreeHalo
from ddhalo.halo.steps import Steps
from ddhalo.halo.streams import Streams

FREE_HALOS: list[type[FreeHalo]] = [Streams, Steps]


def free_halo_for(channels: Sequence[Channel]) -> type[FreeHalo]:
    return next(kind for kind in FREE_HALOS if kind.serves(channels))
