from collections.abc import Sequence

from ddhalo.halo.bounds import HaloBound
from ddhalo.halo.term import Term
from ddhalo.signal.columns import Columns

class StepTerm(Term):
    def __init__(
        self,
        columns: Columns,
        escape: tuple[float, float] | None,
        steps: int,
        tolerance: float,
        bounds: Sequence[HaloBound],
    ) -> None: ...
    def end_at(self, v_max: float) -> None: ...
