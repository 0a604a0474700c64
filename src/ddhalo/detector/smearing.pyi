from ddhalo._types import Floats

TAIL_SIGMAS: int

def smear(
    energy: Floats, sigma: Floats, recoils: Floats, detected: Floats
) -> Floats: ...
def fold(
    energy: Floats, sigma: Floats, points: Floats, middle: Floats, slope: Floats
) -> Floats: ...
