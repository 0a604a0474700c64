from ddhalo._types import Floats
from ddhalo.signal.columns import Columns

class Tally:
    trial_speeds: Floats
    def __init__(self, columns: Columns, scale: Floats, variations: Floats) -> None: ...
    def __call__(self, speed: float) -> float: ...
