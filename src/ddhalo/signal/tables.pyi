from typing import Any

from ddhalo._types import Floats, Ints, Records
from ddhalo.signal.variations import Variations

class ResponseTables:
    @property
    def sums(self) -> Any: ...
    def __init__(
        self,
        *,
        components: Records,
        isotopes: Records,
        bins: Records,
        variations: Variations,
        cells: Floats,
        weights: Floats,
        knots: Floats,
        first_node: Ints,
        nodes: Floats,
        strips: tuple[Ints, Ints, Floats],
    ) -> None: ...
    def records(self) -> tuple[Records, Records]: ...
    def with_records(self, components: Records, bins: Records) -> ResponseTables: ...
