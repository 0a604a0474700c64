from collections.abc import Mapping

from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.stream_paths import StreamPaths
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.rows import Rows

class StreamTerm(StepTerm):
    def __init__(
        self,
        rows: Rows,
        group: ChannelGroup,
        particle: Mapping[str, float],
        streams: StreamPaths,
    ) -> None: ...
