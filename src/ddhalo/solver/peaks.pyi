from collections.abc import Sequence

from ddhalo._types import Floats

class Samples:
    @property
    def size(self) -> int: ...
    def arrays(self) -> tuple[Floats, Floats, Floats]: ...

def next_place(
    places: Sequence[float],
    scores: Sequence[float],
    worthwhile: float,
    n_extra: int,
    doubt: float = ...,
) -> float: ...
def worth_beating(score: float, incumbent: float, tolerance: float) -> float: ...
