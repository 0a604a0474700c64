from ddhalo._types import Floats
from ddhalo.halo.term import Term
from ddhalo.signal.readout import ChannelGroup
from ddhalo.signal.rows import Rows

class GivenTerm(Term):
    strength: float
    def __init__(
        self,
        rows: Rows,
        group: ChannelGroup,
        counts: Floats | None = None,
        densities: Floats | None = None,
        strength: float | None = 0.0,
    ) -> None: ...
    def hold(self, strength: float | None) -> None: ...
