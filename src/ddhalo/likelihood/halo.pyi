from collections.abc import Mapping, Sequence

from ddhalo.likelihood.pins import Pin
from ddhalo.likelihood.term import Term
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.rows import Rows

class FreeHalo(Term):
    def __init__(
        self,
        rows: Rows,
        group: ChannelGroup,
        particle: Mapping[str, float],
        *,
        escape: tuple[float, float] | None,
        steps: int,
        tolerance: float,
        pins: Sequence[Pin] = (),
    ) -> None: ...
