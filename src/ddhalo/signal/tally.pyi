from ddhalo._types import Floats
from ddhalo.signal.columns import Columns

class Tally:
    trial_speeds: Floats
    slowest: float
    def __init__(self, columns: Columns, scale: Floats, variations: Floats) -> None: ...
    def __call__(self, speed: float) -> float: ...
