"""Type aliases shared by all layers."""

from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[Any]
Json: TypeAlias = dict[str, Any]
PathArg: TypeAlias = str | PathLike[str]
