"""The results of limits on the cross-section and on the halo."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ddhalo._types import Floats, Json, added
from ddhalo.halo.settings import Settings
from ddhalo.likelihood import axes as grids
from ddhalo.physics.halos import (
    StandardHalo,
)
from ddhalo.physics.parameters import parameter
from ddhalo.results.printing import open_ended, with_error
from ddhalo.results.record import Report, Result, beside, record, with_units
from ddhalo.results.root_file import HALO_AXES, Graph, Histogram, on_grid

_BAND_NAMES = ("-2 sigma", "-1 sigma", "median", "+1 sigma", "+2 sigma")


@record
class _Bounds(Result):
    cl: float  #: the confidence level
    method: str  #: "asymptotic" or "toys"
    threshold: float | None  #: on 2 ln[L_max/L], if it is asymptotic
    n_toys: int | None  #: a quarter of them at each of a few strengths
    seed: int | None  #: of the toys
    experiment: str | None  #: the one that was used, or None for all
    settings: Settings  #: the ranges and options of the fits
    convention: str = added("two-sided")  #: or "CLs"
    power_constraint: float | None = added(None)  #: no limit is below this quantile
    few_events: bool = added(False)  #: whether an asymptotic limit rests on too few
    few_toys: bool = added(False)  #: whether the toys could not determine a limit

    @property
    def _level(self) -> str:
        """The confidence level and the convention, in words."""
        how = f"{self.n_toys} toys" if self.n_toys else "asymptotic"
        how += f", threshold {self.threshold:.3f}" if self.threshold else ""
        how += (
            f", power-constrained at {self.power_constraint:g}"
            if self.power_constraint
            else ""
        )
        return f"{100 * self.cl:.4g}% CL ({self.convention}, {how})"

    def _table(
        self,
        title: str,
        columns: Mapping[str, Any],
        expected: Floats | None,
        errors: Floats | None,
    ) -> Report:
        for i, name in enumerate(() if expected is None else _BAND_NAMES):
            assert expected is not None
            band = with_error(expected[i], None if errors is None else errors[i])
            columns = {**columns, name: band}
        notes = {
            "Some limits rest on too few events to be asymptotic.": self.few_events,
            "UNRELIABLE: the toys could not determine some limits.": self.few_toys,
        }
        parts = [note for note, applies in notes.items() if applies]
        return f"{title} at {self._level}", [open_ended(columns), *parts]


@record
class Limit(_Bounds):
    """The allowed cross-sections. An open limit is infinite."""

    kind = "limit"
    axes: Mapping[str, Floats]  #: the mass, and any other parameter given as a grid
    mass_GeV: Floats  #: the grid of masses
    sigma_p_cm2: Floats  #: the upper limit
    sigma_p_lower_cm2: Floats  #: 0 unless there is an excess
    standard_halo: StandardHalo | None  #: None for a user's own halo
    expected_cm2: Floats | None = added(None)  #: five rows, from −2σ to +2σ
    q_bkg: Floats | None = added(None)  #: for this halo, at each point
    significance: Floats | None = added(None)  #: √q_bkg, which is local and asymptotic
    #: The Monte Carlo error of the upper limit, or None if that is asymptotic.
    sigma_p_error_cm2: Floats | None = added(None)
    sigma_p_lower_error_cm2: Floats | None = added(None)  #: that of the lower end
    expected_error_cm2: Floats | None = added(None)  #: those of `expected_cm2`

    def _columns(self) -> Json:
        own = self._fields(
            "sigma_p_cm2 sigma_p_error_cm2 sigma_p_lower_cm2 sigma_p_lower_error_cm2 "
            "q_bkg significance"
        )
        bands = _bands(self.expected_cm2, "cm2") | _bands(
            self.expected_error_cm2, "error_cm2"
        )
        return beside(with_units(grids.columns(grids.ordered(self.axes))), own | bands)

    def _drawn(self) -> Json:
        name = "sigma_n" if math.inf in self.settings.ranges["fn_fp"] else self._sigma

        def draw(values: Floats, back: Floats | None = None) -> Any:
            found = on_grid(grids.ordered(self.axes), f"{name} [cm^2]", values, back)
            if isinstance(found, Histogram):  # ROOT leaves a bin of 0 blank
                return found._replace(values=np.nan_to_num(found.values, posinf=0.0))
            return found

        lower = np.where(self.sigma_p_lower_cm2 > 0, self.sigma_p_lower_cm2, np.nan)
        own = {"observed": draw(self.sigma_p_cm2)}
        own |= {"lower": draw(lower)} if self.sigma_p_lower_cm2.any() else {}
        return own | _drawn_bands(draw, self.expected_cm2)

    def _published(self) -> tuple[Json, int]:
        return self.table(), len(self.axes)

    def _report(self) -> Report:
        axes = grids.columns(grids.ordered(self.axes))
        columns = {parameter(name).label: values for name, values in axes.items()}
        columns |= {
            "from [cm^2]": with_error(
                self.sigma_p_lower_cm2, self.sigma_p_lower_error_cm2
            ),
            "up to [cm^2]": with_error(self.sigma_p_cm2, self.sigma_p_error_cm2),
        }
        if self.significance is not None:
            columns["local sigma"] = self.significance.round(2)
        return self._table(
            f"Limit on {self._sigma}",
            columns,
            self.expected_cm2,
            self.expected_error_cm2,
        )


@record
class VminLimit(_Bounds):
    """The bound on g̃c² at each speed. An open bound is infinite."""

    kind = "vmin-limit"
    mass_GeV: float  #: that of the dark matter
    v_km_s: Floats  #: the speeds v_min
    upper_per_day: Floats  #: the upper limit at each
    expected_per_day: Floats | None = added(None)  #: five rows, from −2σ to +2σ
    #: The Monte Carlo error of the bound, or None if that is asymptotic.
    upper_error_per_day: Floats | None = added(None)
    expected_error_per_day: Floats | None = added(None)  #: those of `expected_per_day`

    def _columns(self) -> Json:
        return (
            self._fields("v_km_s upper_per_day upper_error_per_day")
            | _bands(self.expected_per_day, "per_day")
            | _bands(self.expected_error_per_day, "error_per_day")
        )

    def _drawn(self) -> Json:
        draw = partial(Graph, HALO_AXES, self.v_km_s)
        bands = _drawn_bands(draw, self.expected_per_day)
        return {"observed": draw(self.upper_per_day)} | bands

    def _report(self) -> Report:
        upper = with_error(self.upper_per_day, self.upper_error_per_day)
        columns = {"v_min [km/s]": self.v_km_s, "up to [1/day]": upper}
        return self._table(
            f"Limit on g for {self.mass_GeV:g} GeV",
            columns,
            self.expected_per_day,
            self.expected_error_per_day,
        )


def _drawn_bands(draw: Callable[..., Any], rows: Floats | None) -> Json:
    if rows is None:
        return {}
    return {"expected": draw(rows[2])} | {
        f"expected_{k}_sigma": draw(rows[2 - k], rows[2 + k]) for k in (1, 2)
    }


def _bands(rows: Floats | None, unit: str) -> Json:
    names = ("minus_2_sigma", "minus_1_sigma", "median", "plus_1_sigma", "plus_2_sigma")
    if rows is None:
        return {}
    return {f"expected_{n}_{unit}": row for n, row in zip(names, rows, strict=True)}
