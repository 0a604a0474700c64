from ddhalo._types import Floats
from ddhalo.likelihood.halo import FreeHalo
from ddhalo.likelihood.modifiers import Rates
from ddhalo.solver.peaks import Curve

class Sweep:
    nll: float
    gap: float
    mass: float
    fn_fp: float
    v_max: float
    by_mass: Curve
    by_ratio: Curve
    def __init__(
        self,
        halo: FreeHalo,
        rates: Rates,
        masses: Floats,
        ratios: Floats,
        least: float,
        depth: float,
    ) -> None: ...
