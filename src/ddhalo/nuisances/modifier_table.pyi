from collections.abc import Mapping

from ddhalo._types import Records

class ModifierTable:
    def __init__(self, arrays: Mapping[str, Records]) -> None: ...
