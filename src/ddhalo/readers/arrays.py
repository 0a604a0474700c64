"""Arrays from Python as plain lists, without losing a mask or a level."""

from typing import Any

import numpy as np

from ddhalo._errors import InputError


def as_list(array: Any, *, is_events: bool) -> Any:
    """Masked events are left out and jagged ones flattened.

    Elsewhere a mask is refused.
    """
    array = getattr(array, "magnitude", array) if hasattr(array, "units") else array
    if type(array).__module__.startswith("awkward"):
        import awkward as ak

        if ak.fields(array):
            raise InputError(f"the array has the fields {ak.fields(array)}; pick one")
        return ak.to_list(ak.flatten(array, axis=None) if is_events else array)
    if np.ma.is_masked(array):
        if not is_events:
            raise InputError("some values are masked; say what they are with .filled()")
        if array.ndim == 1:
            return array.compressed().tolist()
    values = np.asarray(array)
    if is_events and values.dtype == object and values.ndim == 1:
        rows = [
            as_list(x, is_events=True) if hasattr(x, "__array__") else x for x in values
        ]
        return [x for row in rows for x in (row if isinstance(row, list) else [row])]
    return values.tolist()
