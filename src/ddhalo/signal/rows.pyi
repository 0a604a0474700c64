from ddhalo._types import Floats, Ints
from ddhalo.signal.packing import Packing
from ddhalo.signal.tables import ResponseTables

class Rows:
    @property
    def tables(self) -> ResponseTables: ...
    @property
    def size(self) -> int: ...
    def __init__(
        self,
        tables: ResponseTables,
        counts: Floats,
        headroom: Floats,
        event_bin: Ints,
        energy: Floats,
        weight: Floats,
        width: Floats,
        keep_empty: bool = False,
        packing: Packing | None = None,
    ) -> None: ...
    def node_arrays(self, k: int) -> tuple[Floats, Floats]: ...
    def arrays(self) -> tuple[Ints, Floats]: ...
