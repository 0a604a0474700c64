"""The results of fits with and without a signal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ddhalo._text import Table
from ddhalo._types import Json, added
from ddhalo.halo.settings import Settings
from ddhalo.infer.uncertainties import NuisanceFit
from ddhalo.physics.halos import StepHalo
from ddhalo.physics.parameters import parameter
from ddhalo.results.record import Report, beside, record, with_units
from ddhalo.results.root_file import steps_graph
from ddhalo.search.best_halo import Sliver


@dataclass(frozen=True)
class Share:
    """One experiment's part in a fit. Constraint and escape terms belong to none."""

    q_bkg: float  #: how much its own data prefer the fit to no signal
    q_pg: float  #: how much they prefer a signal of their own
    observed: float  #: events
    signal: float  #: fitted events
    background: float  #: without unknown backgrounds
    deviance: float | None = added(None)  #: its part of the fit's deviance

    @property
    def _statistics(self) -> list[float]:
        return [x for x in (self.q_bkg, self.q_pg, self.deviance) if x is not None]


@dataclass(frozen=True)
class Rival:
    """A local maximum other than the best."""

    parameters: Mapping[str, float]  #: the dark matter's, by keyword
    deficit: float  #: how much lower its q_bkg is


@record
class FitResult(NuisanceFit):
    """The best fit of one halo to all experiments."""

    kind = "fit"
    mass_GeV: float  #: that of the dark matter
    fn_fp: float  #: the coupling to neutrons over that to protons
    q_bkg: float  #: 2 ln(L_max/L_background): the evidence for a signal
    q_pg: float  #: 2 ln(L_separate/L_max): the tension between the experiments
    v_max_km_s: float  #: where the halo ends; 0 if there is no signal
    escape_term: float  #: what a v_max above the escape speed adds to −2 ln L
    halo: StepHalo  #: the best g̃c²; empty with modulation data
    sigma_p_min_cm2: float  #: the least cross-section that such a halo needs
    parameters: Mapping[str, float]  #: all of the dark matter's, by keyword
    experiments: Mapping[str, Share]  #: the part of each, by name
    rivals: tuple[Rival, ...]  #: other local maxima, with the best first
    at_limit: tuple[str, ...]  #: parameters at an end of their range
    no_background: tuple[str, ...]  #: channels that make q_bkg infinite
    converged: bool  #: whether every fit did
    gap: float  #: how far, in q, the halo may be from the best one
    twice_nll: float  #: −2 ln L_max, as pyhf defines it for binned channels
    settings: Settings  #: the ranges and options of the fits
    flat: tuple[str, ...] = added(())  #: parameters whose best value is arbitrary
    sliver: Sliver | None = added(None)  #: a step that the detectors barely see, if any
    halo_kind: str = added("steps")  #: or "streams" or "isotropic", which are not kept
    #: 2 ln(L_saturated/L_max), with the constraint and escape terms.
    deviance: float | None = added(None)

    def _columns(self) -> Json:
        """A row for each step of the halo, or one of zeros if it has none."""
        steps = {k: x if x.size else 0.0 for k, x in vars(self.halo).items()}
        own = self._fields("q_bkg q_pg v_max_km_s sigma_p_min_cm2 converged deviance")
        return beside(
            with_units(self.parameters) | own | steps, self._nuisance_columns()
        )

    def _drawn(self) -> Json:
        return {"halo": steps_graph(self.halo)} if self.halo.v_km_s.size else {}

    def _published(self) -> tuple[Json, int]:
        columns = self.table()
        return {key: columns[key] for key in vars(self.halo)} | columns, 1

    def _report(self) -> Report:
        floating = self.settings.floating(self.parameters)
        rows: list[Any] = [
            (parameter(name).label, value, "" if name in floating else "(fixed)")
            for name, value in self.parameters.items()
            if (name in floating or parameter(name).is_shown(value))
            and (name != "fn_fp" or "nuclear" in self.processes)
        ]
        halo: list[Any] = [
            ("v_max [km/s]", self.v_max_km_s, f"(escape term {self.escape_term:.2f})"),
            (f"least {self._sigma} [cm^2]", self.sigma_p_min_cm2, ""),
        ]
        if self.q_bkg > 1 and not self.sigma_p_min_cm2:  # 0.2.0 had none for streams
            del halo[1]
        if v_esc := self.settings.v_esc:
            halo[0] = "halo", self.halo_kind, f"(bound below {v_esc:g} km/s)"
        rows += [
            halo[0],
            ("q_bkg", round(self.q_bkg, 3), "(evidence for a signal)"),
            ("q_PG", round(self.q_pg, 3), "(tension between experiments)"),
            *[("deviance", self.deviance, "")] * (self.deviance is not None),
            *halo[1:],
            ("converged", "yes" if self.converged else "NO", f"(gap {self.gap:.0e})"),
        ]
        steps = zip(
            self.halo.v_km_s.tolist(), self.halo.g_per_day.tolist(), strict=True
        )
        header: tuple[str, ...] = (
            "experiment",
            "observed",
            "known bkg",
            "signal",
            "q_bkg",
            "q_PG",
        )
        header += ("deviance",) * (self.deviance is not None)
        shares = [
            (name, s.observed, s.background, s.signal, *map(_two, s._statistics))
            for name, s in self.experiments.items()
        ]
        rivals = [
            (_two(rival.deficit), *(rival.parameters[name] for name in floating))
            for rival in self.rivals
        ]
        tables = [
            Table((), rows),
            Table(("step up to [km/s]", "g [1/day]"), list(steps)),
            Table(header, shares),
            *self._nuisance_tables(),
            Table(("rival, lower by", *(parameter(n).label for n in floating)), rivals),
        ]
        notes = [why_infinite(self.no_background)] if self.no_background else []
        if self.at_limit:
            notes.append(f"At a limit of its range: {', '.join(self.at_limit)}")
        if self.flat:
            notes.append(
                "The profile is flat, so this is one of many best values: "
                f"{', '.join(self.flat)}"
            )
        if self.sliver:
            notes.append(str(self.sliver))
        if not self.v_max_km_s:
            notes.append(
                "No signal is fitted, so floating parameters have no best value."
            )
        return "Halo-independent fit", [*(t for t in tables if t.rows), *notes]


@record
class BackgroundFit(NuisanceFit):
    """The fit with no signal."""

    kind = "background-fit"
    twice_nll: float  #: as pyhf defines it, for binned channels
    at_limit: tuple[str, ...]  #: parameters at an end of their range
    no_background: tuple[str, ...]  #: channels with an event but no background
    converged: bool  #: whether every fit did
    deviance: float | None = added(None)  #: as that of a `FitResult`

    def _columns(self) -> Json:
        return beside(
            self._fields("twice_nll converged deviance"), self._nuisance_columns()
        )

    def _report(self) -> Report:
        rows = [
            ("-2 ln L", f"{self.twice_nll:.4f}"),
            ("converged", "yes" if self.converged else "NO"),
            ("at a limit", ", ".join(self.at_limit) or "none"),
        ]
        rows[1:1] = [("deviance", f"{self.deviance:.4g}")] if self.deviance else []
        tables = [Table((), rows), *self._nuisance_tables()]
        return "Background-only fit", [table for table in tables if table.rows]


def _two(q: float) -> str | float:
    return f"{round(q, 2) + 0.0:.2f}" if math.isfinite(q) else q


def why_infinite(channels: tuple[str, ...]) -> str:
    names = ", ".join(channels)
    return f"q_bkg is infinite: events lie where {names} expects no background"
