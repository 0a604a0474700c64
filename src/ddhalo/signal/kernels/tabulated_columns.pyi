from collections.abc import Callable, Mapping
from typing import TypeAlias

from ddhalo._types import Floats
from ddhalo.signal.columns import Columns
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows

_VMin: TypeAlias = Callable[[Floats, float, Mapping[str, float]], Floats]

def edge_speeds(
    v_min: _VMin, edges_keV: Floats, nucleus_GeV: float, point: Mapping[str, float]
) -> Floats: ...

class TabulatedColumns(Columns):
    def __init__(
        self, rows: Rows, group: ChannelGroup, point: Mapping[str, float], v_min: _VMin
    ) -> None: ...
