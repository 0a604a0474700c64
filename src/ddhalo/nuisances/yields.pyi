from ddhalo._types import Floats
from ddhalo.nuisances.modifier_table import ModifierTable

def rates_at(table: ModifierTable, theta: Floats) -> Floats: ...
