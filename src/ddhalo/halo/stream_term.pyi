from collections.abc import Sequence

from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.step_term import StepTerm
from ddhalo.halo.stream_paths import StreamPaths
from ddhalo.signal.columns import Columns

class StreamTerm(StepTerm):
    def __init__(
        self, columns: Columns, streams: StreamPaths, bounds: Sequence[HaloBound]
    ) -> None: ...
