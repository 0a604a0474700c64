from ddhalo._types import Floats

class Survey:
    def __init__(self, grid: Floats, parts: int) -> None: ...
