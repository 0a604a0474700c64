from ddhalo._types import Floats

def solve(
    response: Floats, total: Floats, count: Floats, background: Floats, slack: Floats
) -> tuple[Floats, float, float]: ...
