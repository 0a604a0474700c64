from collections.abc import Iterable

from ddhalo._types import Floats

class StreamPaths:
    def __init__(self, isotropic: bool, v_esc: float, peak_day: float) -> None: ...
    slowest: float
    fastest: float
    def as_steps(
        self, streams: Iterable[tuple[float, float, bool, float]]
    ) -> tuple[Floats, Floats, Floats]: ...
