from collections.abc import Mapping

from ddhalo.likelihood.halo import FreeHalo
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.rows import Rows
from ddhalo.signal.streams import Streams

class StreamHalo(FreeHalo):
    def __init__(
        self,
        rows: Rows,
        group: ChannelGroup,
        particle: Mapping[str, float],
        streams: Streams,
    ) -> None: ...
