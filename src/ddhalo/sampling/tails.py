"""A p-value and its interval, from the toys that reach the observed statistic."""

import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ddhalo._types import Floats
from ddhalo.sampling.importance import BACKGROUND_SHARE
from ddhalo.sampling.pvalues import (
    TIE,
    clopper_pearson,
    significance,
    weighted_interval,
)

INTERVAL_CL = 0.95
#: With fewer effective toys than this, the scatter of the weights is itself unknown.
LEAST_EFFECTIVE = 20
#: The least float with all its digits. A smaller p is reported as below this.
SMALLEST = sys.float_info.min


class Tail(NamedTuple):
    p_value: float
    p_is_bound: bool
    p_interval: tuple[float, float]
    significance: float
    n_effective: float | None = None


def counted(reached: int, fitted: int, failed: int) -> Tail:
    low = clopper_pearson(reached, fitted + failed, INTERVAL_CL)[0]
    high = clopper_pearson(reached + failed, fitted + failed, INTERVAL_CL)[1]
    p = reached / fitted if reached else high
    return Tail(p, not reached, (low, high), significance(math.log(p)))


def _log_interval(logs: Floats, log_largest: float) -> Floats:
    """The logarithms of the interval on Σw, found in units of the largest weight."""
    weights = np.exp(logs - log_largest)
    ends = weighted_interval(weights.sum(), float(weights @ weights), 1.0, INTERVAL_CL)
    with np.errstate(divide="ignore"):
        return np.log(ends) + log_largest


def weighted(reached: Floats, fitted: int, failed: Floats) -> Tail:
    """p = Σw/n, from ln w of the toys that reached q_observed or that failed."""
    either, log_n = np.append(reached, failed), math.log(max(fitted + failed.size, 1))
    if reached.size:
        low = _log_interval(reached, reached.max())[0] - log_n
        high = _log_interval(either, either.max())[1] - log_n
        effective = math.exp(2 * logsumexp(reached) - logsumexp(2 * reached))
    else:  # the next toy could have the largest weight that there is
        low, effective = -math.inf, 0.0
        high = _log_interval(either, -math.log(BACKGROUND_SHARE))[1] - log_n
    too_few = effective < LEAST_EFFECTIVE
    log_p = high if too_few else logsumexp(reached) - math.log(fitted)
    p, least, most = np.exp(np.minimum([log_p, low, high], 0.0)).tolist()
    return Tail(
        max(p, SMALLEST),
        too_few or p < SMALLEST,
        (least if least >= SMALLEST else 0.0, max(most, SMALLEST)),
        significance(log_p),
        effective,
    )


def least_of_many(toys: Floats, observed: Floats) -> tuple[int, Tail]:
    """Of statistics as [toy, test]: the test with the least p, and the chance of that.

    Each toy is ranked in each test as the data are. The chance is the share of toys
    whose own least p is as small (Westfall and Young's method), so it allows for tests
    that are correlated or have unlike distributions.
    """
    pool = np.vstack([observed, toys])
    reaching = np.transpose(
        [len(pool) - np.sort(q).searchsorted(q - TIE) for q in pool.T]
    )
    worst = int(np.lexsort([-observed, reaching[0]])[0])
    as_bad = reaching[1:].min(axis=1) <= reaching[0, worst]
    as_bad |= toys[:, worst] >= observed[worst] - TIE
    tail = counted(int(as_bad.sum()), len(toys), 0)
    if reaching[0, worst] > 1:
        return worst, tail
    # Beyond all toys, the data cannot be ranked against the worst toy of each test.
    high = tail.p_interval[1]
    return worst, Tail(high, True, (0.0, high), significance(math.log(high)))
