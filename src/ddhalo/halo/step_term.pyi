from collections.abc import Mapping, Sequence

from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.term import Term
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.rows import Rows

class StepTerm(Term):
    def __init__(
        self,
        rows: Rows,
        group: ChannelGroup,
        particle: Mapping[str, float],
        *,
        escape: tuple[float, float] | None,
        steps: int,
        tolerance: float,
        bounds: Sequence[HaloBound] = (),
    ) -> None: ...
