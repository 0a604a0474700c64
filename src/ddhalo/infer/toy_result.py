"""The result of a run of toys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._text import Table
from ddhalo._types import Floats, Ints, Json, added
from ddhalo.halo.settings import Settings
from ddhalo.physics.halos import StandardHalo
from ddhalo.results.codec import Gappy
from ddhalo.results.record import Report, Result, beside, record, with_units
from ddhalo.results.root_file import Histogram
from ddhalo.sampling.tails import (
    INTERVAL_CL,
    LEAST_EFFECTIVE,
    SMALLEST,
)

_BINS = 50  # of the histogram in a ROOT file or a HEPData table
#: The statistics that toys of each hypothesis can test, with the default first.
TESTED = {
    "background": ("q_bkg",),
    "best-fit": ("q_pg", "deviance"),
    "signal": ("q_bkg",),
}


@dataclass(frozen=True)
class Failure:
    index: int
    reason: str
    weight: float = added(1.0)
    log_weight: float | None = added(None)  #: ln weight, which cannot underflow


@record
class ToyResult(Result):
    """A p-value and the toys behind it. The arrays list the toys that succeeded."""

    kind = "toys"
    hypothesis: str  #: what the toys were drawn from
    at: Mapping[str, float]  #: parameters that were held for that
    seed: int  #: toy k depends on it and on k alone
    q_observed: float  #: the data's value of the statistic
    p_value: float  #: the chance that a toy reaches it
    p_is_bound: bool  #: too few toys reached q_observed, or p is below any float
    p_interval: tuple[float, float]  #: 95%, wide enough for any outcome of failed toys
    significance: float  #: the same as a one-sided number of σ
    n_toys: int  #: that succeeded
    n_exceeding: int  #: of those, how many reach q_observed
    n_failed: int  #: toys whose fit failed
    n_missing: int  #: requested, but not yet run
    failures: tuple[Failure, ...]  #: the index and reason of each
    settings: Settings  #: the ranges and options of the fits
    index: Ints  #: the number of each toy
    q_bkg: Floats  #: of each toy
    q_pg: Floats  #: of each toy
    v_max_km_s: Floats  #: where each toy's halo ends
    best_fits: Mapping[str, Floats]  #: each floating parameter
    importance: bool = added(False)  #: whether the toys have weights
    weights: Floats | None = added(None)  #: of each toy, with `importance`
    n_effective: float | None = added(None)  #: (Σw)²/Σw² of those that reach q_observed
    log_weights: Floats | None = added(None)  #: ln w, which cannot underflow
    #: Values of the seed's first toys, in which all parts of one run must agree.
    checks: Mapping[str, Gappy] = added({})
    statistic: str = added("")  #: that is tested: "q_bkg", "q_pg" or "deviance"
    deviance: Floats | None = added(None)  #: of each toy, if it is tested
    sigma_p_cm2: float | None = added(None)  #: of the hypothesis "signal"
    standard_halo: StandardHalo | None = added(None)  #: its halo, unless a user's own
    median_q_bkg: float | None = added(None)  #: of its toys: the discovery reach
    median_q_bkg_error: float | None = added(None)  #: the Monte Carlo error of that

    def __post_init__(self) -> None:
        usual = TESTED.get(self.hypothesis, ("q_pg",))[0]
        vars(self)["statistic"] = self.statistic or usual
        if self.hypothesis == "signal" and self.q_bkg.size:
            vars(self).update(_median(self.q_bkg))
        super().__post_init__()
        columns: tuple[Any, ...] = (
            self.q_bkg,
            self.q_pg,
            self.v_max_km_s,
            *self.best_fits.values(),
        )
        if self.importance != (self.weights is not None):
            raise InputError("weights: only the toys of an importance run have them")
        columns += tuple(
            w for w in (self.weights, self.log_weights, self.deviance) if w is not None
        )
        if any(column.shape != (self.n_toys,) for column in (self.index, *columns)):
            raise InputError("n_toys: the lists of toys differ from it in length")

    @property
    def _too_few(self) -> bool:
        if self.n_effective is None:
            return self.p_is_bound
        return self.n_effective < LEAST_EFFECTIVE

    def _columns(self) -> Json:
        own = self._fields("index q_bkg q_pg v_max_km_s weights deviance")
        return beside(own, with_units(self.best_fits))

    def _histogram(self) -> tuple[Floats, Floats]:
        """The toys, by their weights, between edges of the tested statistic."""
        q = getattr(self, self.statistic)
        weights = np.ones(q.size) if self.weights is None else self.weights
        top = max(float(q[np.isfinite(q)].max(initial=0.0)), 1.0)
        top *= 1.05 if np.isinf(q).any() else 1.0  # the last bin is then theirs
        return np.histogram(np.minimum(q, top), _BINS, (0.0, top), weights=weights)

    def _drawn(self) -> Json:
        toys, edges = self._histogram()
        return {self.statistic: Histogram((self.statistic,), (edges,), toys)}

    def _published(self) -> tuple[Json, int]:
        if self.n_missing:
            raise InputError("the run is unfinished; repeat its command")
        toys, edges = self._histogram()
        own = {f"{self.statistic}_low": edges[:-1], f"{self.statistic}_high": edges[1:]}
        same = self._fields("q_observed p_value p_is_bound")
        return own | {"toys": toys} | {k: np.full(_BINS, x) for k, x in same.items()}, 2

    def _report(self) -> Report:
        low, high = self.p_interval
        less, more = "< " * self.p_is_bound, "> " * self._too_few
        tiny = ", below what a float holds" * (self.p_value == SMALLEST)
        rows: list[Any] = [
            (f"observed {self.statistic.replace('pg', 'PG')}", self.q_observed),
            ("p-value", f"{less}{self.p_value:.3g}{tiny}"),
            (f"{INTERVAL_CL:.0%} interval", f"{low:.3g} to {high:.3g}"),
            ("significance", f"{more}{self.significance:.2f} sigma"),
            (
                "toys",
                f"{self.n_toys}, of which {self.n_exceeding} reach the observed value",
            ),
            ("failed", self.n_failed),
        ]
        if self.median_q_bkg is not None:
            median = f"{self.median_q_bkg:.4g} +- {self.median_q_bkg_error:.2g}"
            rows[:4] = [("median q_bkg", median), rows[0]]
        if self.n_effective is not None:
            rows.append(
                ("effective toys", f"{self.n_effective:.0f} of those, by their weights")
            )
            if self._too_few:
                rows.append(("UNRELIABLE", "a few weights dominate; run more toys"))
        rows += [(f"toy {f.index}", f.reason) for f in self.failures[:5]]
        if self.n_missing:
            rows.append(("INCOMPLETE", f"{self.n_missing} toys have not run yet"))
        point = ", ".join(f"{name} = {value:g}" for name, value in self.at.items())
        truth = (
            f"the best fit at {point}" if point else f"the {self.hypothesis} hypothesis"
        )
        if self.sigma_p_cm2:
            mass = self.at.get("mass", self.settings.ranges["mass"][0])
            truth = f"a signal of {self.sigma_p_cm2:g} cm^2 at {mass:g} GeV"
        kind = "Weighted toys" if self.importance else "Toys"
        return f"{kind} from {truth}, seed {self.seed}", [Table((), rows)]


def _median(q: Floats) -> dict[str, float]:
    """Its error is half the distance of the ranks n/2 ± √n/2."""
    reach = 0.5 / math.sqrt(q.size)
    low, middle, high = np.quantile(
        q, [0.5 - reach, 0.5, 0.5 + reach], method="inverted_cdf"
    ).tolist()
    error = (high - low) / 2 if low < high else 0.0
    return {"median_q_bkg": middle, "median_q_bkg_error": error}
