"""Thresholds, and p-values from counts of toys."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri_exp

from ddhalo._arguments import integer
from ddhalo._errors import FitError, InputError
from ddhalo._types import Floats
from ddhalo.search.search import QUICK, THOROUGH, Effort

#: A statistic this close below the observed one ties with it. It is the fit's accuracy.
TIE = 0.01
ONE_SIGMA = 0.6827
T = TypeVar("T")


def confidence(cl: Any) -> float:
    if not isinstance(cl, float) or not 0 < cl < 1:
        raise InputError(
            f"cl: must be a fraction between 0 and 1, like 0.9, not {cl!r}"
        )
    return float(cl)


def enough_toys(toys: Any, cl: float) -> int:
    """Ten of them should lie beyond the threshold."""
    return integer("toys", toys, math.ceil(10 / (1 - confidence(cl)) - 1e-6), 1_000_000)


def threshold(cl: float, dimensions: int = 1) -> float:
    """The χ² quantile for one or two degrees of freedom: 2.706 and 4.605 at 90%."""
    if dimensions == 2:
        return -2 * math.log1p(-confidence(cl))
    return NormalDist().inv_cdf((1 + confidence(cl)) / 2) ** 2


def asymptotic(cl: float, level: float) -> str:
    return f"{100 * cl:.4g}% CL (asymptotic, threshold {level:.3f})"


def clopper_pearson(passed: int, trials: int, cl: float) -> tuple[float, float]:
    """The exact central interval on a binomial probability."""
    tail, rest = (1 - cl) / 2, trials - passed
    low = betaincinv(passed, rest + 1, tail) if passed else 0.0
    high = betaincinv(passed + 1, rest, 1 - tail) if rest else 1.0
    return float(low), float(high)


def weighted_interval(
    total: float, squares: float, largest: float, cl: float
) -> tuple[float, float]:
    """The gamma interval on a sum of weights (Fay and Feuer, Stat. Med. 16, 791).

    The sum is like a Poisson count of total²/Σw² events of equal weight. The upper end
    allows for one more event of the `largest` weight.
    """
    tail = (1 - cl) / 2

    def quantile(mean: float, variance: float, level: float) -> float:
        return (
            float(variance / mean * gammaincinv(mean**2 / variance, level))
            if variance
            else 0.0
        )

    return quantile(total, squares, tail), quantile(
        total + largest, squares + largest**2, 1 - tail
    )


def poisson_interval(counts: Floats, cl: float) -> tuple[Floats, Floats]:
    """The exact central interval on the mean of each count (Garwood)."""
    tail = (1 - cl) / 2
    low = np.where(counts > 0, gammaincinv(np.maximum(counts, 1e-9), tail), 0.0)
    return low, gammaincinv(counts + 1, 1 - tail)


def significance(log_p: float) -> float:
    """Z = Φ⁻¹(1 − p), or 0 for p ≥ ½."""
    return max(0.0, -float(ndtri_exp(min(log_p, 0.0))))


def is_settled(passed: int, trials: int, cl: float) -> bool:
    """Whether more toys are unlikely to move p = passed/trials across 1 − cl."""
    if trials < 100 or trials % 50:
        return False
    low, high = clopper_pearson(passed, trials, 0.998)
    return not low < 1 - cl < high


def with_retry(attempt: Callable[[Effort], T]) -> T | str:
    """Fit a toy, and again more thoroughly if that fails. A string tells of failure."""
    for effort in (QUICK, THOROUGH):
        try:
            return attempt(effort)
        except Exception as error:  # one toy must never end a run
            known = isinstance(error, FitError | InputError)
            reason = str(error) if known else f"{type(error).__name__}: {error}"
    return reason
