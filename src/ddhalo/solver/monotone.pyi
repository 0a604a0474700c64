from ddhalo._types import Floats

def solve(
    response: Floats, total: Floats, count: Floats, background: Floats, headroom: Floats
) -> tuple[Floats, float, float]: ...
