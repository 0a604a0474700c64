from threading import local
from typing import Any

from ddhalo._types import Floats, Ints, Records
from ddhalo.detector.cells import Mixing
from ddhalo.signal.variations import Variations
from ddhalo.signal.windows import WindowTables

class ResponseTables:
    of_thread: local | None
    @property
    def nbytes(self) -> int: ...
    @property
    def mixings(self) -> list[Mixing | None]: ...
    @property
    def kept(self) -> dict[str, Any]: ...
    def __init__(
        self,
        *,
        components: Records,
        isotopes: Records,
        bins: Records,
        variations: Variations,
        windows: WindowTables | None,
        mixings: list[Mixing | None],
        grows: bool,
        cells: Floats,
        weights: Floats,
        knots: Floats,
        first_node: Ints,
        nodes: Floats,
        strips: tuple[Ints, Ints, Floats],
    ) -> None: ...
    def records(self) -> tuple[Records, Records]: ...
    def with_records(self, components: Records, bins: Records) -> ResponseTables: ...
