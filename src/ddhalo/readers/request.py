"""What a field of the workspace asks of a file or an object."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ddhalo._errors import InputError, suggest
from ddhalo._types import Json

#: The shape of what a field holds.
Kind = Literal[
    "events", "counts", "edges", "energies", "values", "table", "matrix", "cube"
]
#: What the values of a table mean, which decides the units that they may have.
Quantity = Literal["number", "fraction", "resolution", "per_keV", "halo", "limit"]
Column = str | int
Selection = Mapping[str, tuple[float, float]]

KEV_EXPONENTS = {"eV": -3, "keV": 0, "MeV": 3, "GeV": 6}
_KEYS = ("file", "object", "column", "block", "unit", "select", "decimal")


@dataclass(frozen=True)
class Request:
    kind: Kind
    place: str  # for warnings
    quantity: Quantity = "number"
    columns: list[Column] = field(default_factory=list)
    select: Selection = field(default_factory=dict)
    unit: str | None = None
    name: str | None = None  # of an object in a file
    block: str | int | None = None
    decimal: str | None = None
    in_memory: bool = False
    #: The columns to take if none are asked for, and the source has names.
    usual: Sequence[str] = ()
    #: A curve that is only drawn may be closed, and have open ends.
    is_drawn: bool = False


def request_of(reference: Json, kind: Kind, quantity: Quantity, place: str) -> Request:
    """Check the keys of a reference. Without "file", its "object" is in memory."""
    for key in reference:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}; {suggest(str(key), _KEYS)}")
    in_memory = "file" not in reference
    for key in () if in_memory else ("file", "object"):
        value = reference.get(key, "x")
        if not isinstance(value, str) or not value or "\0" in value:
            raise InputError(f"{key}: must be a name")
    if reference.get("unit", "keV") not in tuple(KEV_EXPONENTS):
        raise InputError(f"unit: {reference['unit']!r} is not one of eV, keV, MeV, GeV")
    if reference.get("decimal", ".") not in (".", ","):
        raise InputError('decimal: must be "." or ","')
    column = reference.get("column", [])
    columns = list(column) if isinstance(column, list | tuple) else [column]
    if not all(type(column) in (str, int) for column in columns):
        raise InputError("column: must be a name, a position, or a list of these")
    if type(reference.get("block", 0)) not in (str, int):
        raise InputError("block: must be a position, or words above the block")
    return Request(
        kind,
        place,
        quantity,
        columns,
        _selection(reference.get("select", {})),
        unit=reference.get("unit"),
        name=None if in_memory else reference.get("object"),
        block=reference.get("block"),
        decimal=reference.get("decimal"),
        in_memory=in_memory,
    )


def _selection(select: Any) -> Selection:
    ranges = {}
    try:
        for name, wanted in select.items():
            low, high = (
                (wanted - 0.5, wanted + 0.5) if isinstance(wanted, bool) else wanted
            )
            low = -math.inf if low is None else low
            high = math.inf if high is None else high
            if not float(low) <= low < high:
                raise InputError(f"select: the range [low, high) of {name!r} is empty")
            if any(type(x) is int and abs(x) > 2**53 for x in (low, high)):
                raise InputError(f"select: the range of {name!r} is beyond 2^53")
            ranges[name] = (low, high)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError):
        raise InputError('select: must look like {"column": [low, high]}') from None
    return ranges
