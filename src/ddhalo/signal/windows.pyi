from collections.abc import Mapping

from ddhalo._types import Floats, Records
from ddhalo.physics.ionisation import Ionisation

NODES_PER_OCTAVE: int

class WindowTables:
    def __init__(
        self,
        emitters: Records,
        terms: Records,
        omega: Floats,
        bands: Floats,
        values: Floats,
        kernels: list[Ionisation | None],
    ) -> None: ...

class Windows:
    def __init__(self, tables: WindowTables, first: int, end: int) -> None: ...
    def slowest(self, point: Mapping[str, float]) -> float: ...
    def amounts(self, speeds: Floats, drops: Floats) -> Floats: ...
