"""Limits in printed tables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddhalo._text import Table, by_columns
from ddhalo._types import Floats


def with_error(values: Floats, errors: Floats | None) -> Any:
    if errors is None:
        return values

    def text(value: float, error: float) -> Any:
        if value == math.inf or not error:
            return value
        return f"{value:.4g} +- {error:.2g}"

    return np.frompyfunc(text, 2, 1)(values, errors)


def open_ended(columns: Mapping[str, Floats]) -> Table:
    header, rows = by_columns(columns)
    return Table(
        header, [["open" if x == math.inf else x for x in row] for row in rows]
    )
