from collections.abc import Mapping

from ddhalo._types import Floats
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.rows import Rows

def step_signals(
    rows: Rows, group: ChannelGroup, particle: Mapping[str, float], speeds: Floats
) -> tuple[Floats, Floats, tuple[float, float]]: ...
