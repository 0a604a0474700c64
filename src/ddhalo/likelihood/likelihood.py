"""The likelihood of one data set, as terms that each profile their own signal."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Ints
from ddhalo.likelihood.data import Data, condensed
from ddhalo.likelihood.halo import Outcome, evaluate, step_signals
from ddhalo.likelihood.model import ModelCore
from ddhalo.likelihood.modifiers import Rates
from ddhalo.likelihood.settings import Settings
from ddhalo.signal.binning import bin_of
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.columns import NO_PIN, Options, Problem
from ddhalo.signal.rows import Rows, assemble
from ddhalo.signal.spectra import Spectrum
from ddhalo.signal.tables import Tables
from ddhalo.solver.active_set import FLOOR
from ddhalo.solver.monotone import solve

MAX_ROWS = 20_000
#: In −2 ln L. An optimiser on top needs the fine one, to see a smooth function.
FINE, COARSE = 2e-5, 2e-3

Term = Callable[[Rates], Outcome]


class Pin(NamedTuple):
    """A constraint on the halo. The kinds are those of `columns`."""

    kind: int = NO_PIN
    speed: float = 0.0
    value: float = 1.0


NO_BOUND = Pin()


class Likelihood:
    """−2 ln L = 2 Σ_bins (s + b) − 2 Σ_rows n ln(s + b) + constraints + escape term.

    A row is an occupied bin, or an event, where s and b are densities per keV.
    """

    def __init__(
        self, core: ModelCore, settings: Settings, data: Data | None = None
    ) -> None:
        self.core, self.settings = core, settings
        self.data = core.data if data is None else data
        bins: list[Ints] = [np.zeros(0, np.int64)]
        energies, weights = [np.zeros(0)], [np.zeros(0)]
        self._with_events = []
        for channel in core.channels:
            if channel.unbinned and self.data.events[channel.name].size:
                self._with_events.append(channel.bins.start)
                energy, weight = condensed(channel, self.data.events[channel.name])
                bins.append(bin_of(channel, energy) + channel.bins.start)
                energies.append(energy)
                weights.append(weight)
        self._events = (
            np.concatenate(bins),
            np.concatenate(energies),
            np.concatenate(weights),
        )
        self._latest: tuple[Tables, Rows] | None = None

    def _rows(self, point: Mapping[str, float]) -> tuple[Tables, Rows]:
        tables, latest = self.core.tables(point), self._latest
        if latest is None or latest[0] is not tables:
            try:
                rows = assemble(tables, self.data.counts, *self._events)
                if rows.rows.size > MAX_ROWS:
                    raise MemoryError
            except MemoryError:
                raise InputError(
                    f"{self.core.label}: observations: beyond the limit of "
                    f"{MAX_ROWS:,} resolved events and occupied bins, or 800 MB of "
                    "tables; bin the data"
                ) from None
            latest = self._latest = tables, rows
        return latest

    def under(self, settings: Settings) -> "Likelihood":
        """The same data with other settings."""
        other = copy.copy(self)
        other.settings = settings
        return other

    def key(self, part: ChannelGroup) -> tuple[ChannelGroup, bytes] | None:
        """What identifies the data of a part, unless it holds unbinned events."""
        if any(part.first_bin <= b < part.end_bin for b in self._with_events):
            return None
        return part, self.data.counts[part.bins].tobytes()

    @property
    def corner(self) -> dict[str, float]:
        """Some allowed point, for calculations in which it does not matter."""
        return {name: self.settings.ranges[name][1] for name in self.core.defaults}

    def problem(
        self,
        part: ChannelGroup,
        point: Mapping[str, float],
        rates: Rates,
        *,
        escape: bool,
        tolerance: float = FINE,
        pin: Pin = NO_BOUND,
    ) -> Problem:
        speed, error = (self.settings.escape if escape else None) or (math.inf, 1.0)
        options = Options(speed, error, self.settings.steps or 0, tolerance, *pin)
        return Problem(
            *self._rows(point), part, *rates, self.core.modifiers.slack, options
        )

    def free_halo(
        self,
        part: ChannelGroup,
        point: Mapping[str, float],
        *,
        escape: bool,
        pin: Pin = NO_BOUND,
    ) -> Term:
        def term(rates: Rates) -> Outcome:
            problem = self.problem(part, point, rates, escape=escape, pin=pin)
            return evaluate(problem, point["mass"], point["fn_fp"], point["delta_keV"])

        return term

    def no_signal(self, part: ChannelGroup) -> Term:
        return self.free_halo(part.without_signal(), self.corner, escape=False)

    def step_signals(
        self, point: Mapping[str, float], speeds: Floats
    ) -> tuple[Floats, Floats, tuple[float, float]]:
        """Per unit g̃ up to each speed: [step, row] and totals. Also the v_min range."""
        nominal = self.core.modifiers.nominal
        problem = self.problem(self.core.whole, point, nominal, escape=False)
        return step_signals(
            problem, point["mass"], point["fn_fp"], point["delta_keV"], speeds
        )

    def given_halo(
        self, part: ChannelGroup, spectrum: Spectrum
    ) -> Callable[[float | None], Term]:
        """Terms for a multiple of a known signal. A strength of None floats."""
        core = self.core
        tables, assembled = self._rows(self.corner)
        first, end = assembled.first_row[[part.first_bin, part.end_bin]]
        rows = assembled.rows[first:end]
        bins, count, per_width = (rows[k].copy() for k in ("bin", "count", "per_width"))
        size, is_event = core.whole.end_bin, tables.bins["unbinned"][bins] > 0
        inside = np.zeros(size)
        inside[part.bins] = 1.0
        totals, signal = spectrum.counts * inside, spectrum.counts[bins]
        for channel in (c for c in core.channels if c.unbinned):
            own = (bins >= channel.bins.start) & (bins < channel.bins.stop)
            signal[own] = spectrum.density(channel, rows["energy"][own])
        slack = core.modifiers.slack[bins]
        shared = np.unique(bins[is_event & (slack > 0)]) if is_event.any() else bins[:0]
        unknown = (shared[:, None] == bins) * per_width
        slack = np.where(is_event, 0, slack)

        def outcome(strength: float | None, rates: Rates) -> Outcome:
            in_rows, events = signal * rates.scale[bins], totals @ rates.scale
            given = strength or 0.0
            background = rates.background[bins] * per_width + given * in_rows
            costs = np.append(events * (strength is None), np.ones(shared.size))
            fit = solve(np.vstack([in_rows, unknown]), costs, count, background, slack)
            fitted = given + fit.drops[0]
            lost = bins[fit.weight * FLOOR > 0.5 * count]
            return Outcome(
                fit.nll + 2 * float(given * events + inside @ rates.background),
                fit.gap,
                0.0,
                np.zeros(0),
                np.array([fitted]),
                2 * (inside - np.bincount(bins, fit.weight * per_width, size)),
                2 * fitted * (totals - np.bincount(bins, fit.weight * signal, size)),
                int(lost[0]) if lost.size else -1,
                0.0,
            )

        return lambda strength: lambda rates: outcome(strength, rates)

    def constant(self) -> float:
        """2 Σ ln n! over the binned channels, which pyhf's objective includes."""
        binned = (
            self.data.counts[c.bins] for c in self.core.channels if not c.unbinned
        )
        return 2 * sum(math.lgamma(n + 1) for counts in binned for n in counts)
