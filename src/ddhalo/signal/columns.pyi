from collections.abc import Mapping

from ddhalo._types import Floats
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows

class Columns:
    def __init__(
        self, rows: Rows, group: ChannelGroup, point: Mapping[str, float]
    ) -> None: ...
    def speed_range(self) -> tuple[float, float]: ...
    def signals(self, speeds: Floats) -> tuple[Floats, Floats]: ...

THINNEST: float
THINNEST_GROWING: float
