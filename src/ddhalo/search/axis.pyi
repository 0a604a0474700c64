from ddhalo._types import Floats

class Axis:
    def __init__(self, grid: Floats, parts: int, saturating: float = ...) -> None: ...
