"""Checks of one list of values."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ddhalo._errors import InputError


def require_unique(names: Iterable[str], field: str, what: str) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise InputError(f"{field}: the {what} {name!r} is repeated")


def require_length(
    values: Sequence[object], size: int, field: str, reason: str
) -> None:
    if len(values) != size:
        raise InputError(f"{field}: has length {len(values)}, not {size} ({reason})")


def require_not_negative(values: Sequence[float], field: str) -> None:
    if bad := np.flatnonzero(np.array(values) < 0).tolist():
        raise InputError(f"{field}[{bad[0]}]: must not be negative: {values[bad[0]]}")


def require_rising(values: Sequence[float], field: str) -> None:
    require_not_negative(values, field)
    if bad := np.flatnonzero(np.diff(values) <= 0).tolist():
        before, after = values[bad[0] : bad[0] + 2]
        raise InputError(
            f"{field}: must be sorted and strictly rising, but {after} follows {before}"
        )


#: Beyond this many counts in a channel, rounding would show in the likelihood ratio.
MAX_COUNTS = 1e9


def require_not_too_many(values: Sequence[float], field: str) -> None:
    if (total := np.abs(values, dtype=float).sum()) > MAX_COUNTS:
        raise InputError(
            f"{field}: {total:g} counts, above the limit of {MAX_COUNTS:g}"
        )
