from collections.abc import Mapping, Sequence

from ddhalo._types import Floats
from ddhalo.search.axis import Axis
from ddhalo.search.newton import Newton
from ddhalo.solver.peaks import Samples

class Sweep:
    nll: float
    gap: float
    mass: float
    fn_fp: float
    v_max: float
    theta: Floats
    in_doubt: bool
    by_mass: Samples
    by_ratio: Samples
    def __init__(
        self,
        newton: Newton,
        theta: Floats,
        masses: Axis,
        ratios: Axis,
        least: float,
        depth: float,
        known: float = ...,
    ) -> None: ...
    def settle(self) -> float: ...

def along(
    newton: Newton,
    theta: Floats,
    points: Sequence[Mapping[str, float]],
    relevant: float,
) -> list[float]: ...
