"""The errors of a fit's nuisances, and of the yields that follow from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddhalo._text import Table
from ddhalo._types import Flags, Floats, Json, added
from ddhalo.channel.base import Channel, Expected
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Result, beside, record
from ddhalo.search.covariance import Refit, covariance
from ddhalo.search.events import Counter
from ddhalo.search.extremes import Extremes
from ddhalo.search.fitter import Fitter
from ddhalo.search.maximum import Maximum, better
from ddhalo.search.minuit import MinuitStatus
from ddhalo.search.nuisances import Nuisances
from ddhalo.search.search import QUICK, Search
from ddhalo.signal.spectra import Spectrum

_STEP = 0.5  # in σ, for the slopes of the yields
_MOST_SHOWN, _LEAST_SHOWN = 10, 0.2  # correlations in a printed result


@dataclass(frozen=True)
class Yield:
    """The fitted events of one sample, in all bins of its channel."""

    events: float  #: at the best fit
    error: float  #: one standard deviation


@record
class NuisanceFit(Result):
    """What fits with and without a signal share."""

    nuisances: Mapping[str, float]  #: their best values
    #: With `errors`: one standard deviation of each nuisance, and 0 for a fixed one.
    uncertainties: Mapping[str, float] | None = added(None)
    correlation: Floats | None = added(None)  #: a matrix, in the order of `nuisances`
    #: Where HESSE would mislead, the error is from this interval of the profile.
    profiled: Mapping[str, tuple[float, float]] = added({})
    #: With `errors`: by channel and sample, and with "signal" for the dark matter.
    yields: Mapping[str, Mapping[str, Yield]] | None = added(None)
    optimizer: str = added("default")  #: or "minuit"
    minuit: Mapping[str, MinuitStatus] = added({})  #: then the status of each fit

    def _nuisance_columns(self) -> Json:
        errors = {f"{name}_error": x for name, x in (self.uncertainties or {}).items()}
        return beside(dict(self.nuisances), errors)

    def _nuisance_tables(self) -> list[Table]:
        status = [
            (name, s.valid, s.accurate, s.edm, s.calls, f"{s.above_default:+.4f}")
            for name, s in self.minuit.items()
        ]
        header = "MIGRAD", "valid", "accurate", "EDM", "calls", "above the default"
        if self.uncertainties is None or self.correlation is None:
            values = Table(("nuisance", "value"), list(self.nuisances.items()))
            return [values, Table(header, status)]
        ends = {
            name: f"from the profile: {low:.4g} to {high:.4g}"
            for name, (low, high) in self.profiled.items()
        }
        rows = [
            (name, x, self.uncertainties[name] or "fixed", ends.get(name, ""))
            for name, x in self.nuisances.items()
        ]
        names, above = list(self.nuisances), np.triu(self.correlation, 1)
        largest = np.argsort(-abs(above), axis=None)[:_MOST_SHOWN].tolist()
        pairs = [
            (names[i], names[j], f"{above[i, j]:+.2f}")
            for i, j in (divmod(k, len(names)) for k in largest)
            if abs(above[i, j]) > _LEAST_SHOWN
        ]
        yields = [
            (channel, sample, own.events, own.error)
            for channel, samples in (self.yields or {}).items()
            for sample, own in samples.items()
        ]
        return [
            Table(("nuisance", "value", "error", ""), rows),
            Table(("most correlated", "with", ""), pairs),
            Table(("channel", "sample", "events", "error"), yields),
            Table(header, status),
        ]


class _Propagation:
    """Var y = J C Jᵀ, with the slopes J from steps that stay within the bounds.

    Where a nuisance moves y the same way up and down, that shift at 1σ is added.
    """

    def __init__(self, nuisances: Nuisances, theta: Floats, matrix: Floats) -> None:
        self._nuisances, self._theta, self._matrix = nuisances, theta, matrix

    def _ends(self, i: int, sigmas: float) -> list[Floats]:
        step = sigmas * np.sqrt(self._matrix[i, i]) * (np.arange(self._theta.size) == i)
        return [self._nuisances.clipped(self._theta + s * step) for s in (-1, 1)]

    def error(self, events: Callable[[Floats], Any], acting: Flags) -> float:
        """Of the sum of `events`."""
        slopes, one_sided = np.zeros(self._theta.size), 0.0
        centre = np.sum(events(self._theta)) if acting.any() else 0.0
        for i in np.flatnonzero(acting * np.diag(self._matrix)).tolist():
            low, high = ends = self._ends(i, _STEP)
            down, up = (np.sum(events(theta)) - centre for theta in ends)
            # Pinned to an anchor, a variation's error can be less than its rounding.
            slopes[i] = (up - down) / (high[i] - low[i] or 1.0)
            if down * up > 0:
                down, up = (np.sum(events(x)) - centre for x in self._ends(i, 1.0))
                one_sided += max(down * up, 0.0)
        return math.sqrt(max(float(slopes @ self._matrix @ slopes), 0.0) + one_sided)


def _signal_error(
    fitter: Fitter, best: Maximum, channel: Channel, spread: _Propagation
) -> float:
    """Half the profile's interval, with what the signal's own nuisances add."""
    core, likelihood = fitter.core, fitter.likelihood
    on_signal = core.modifiers.on_signal() & core.modifiers.acting_on(channel.bins)
    held = Fitter(likelihood, fitter.effort)
    held.nuisances = held.nuisances.only(~on_signal, best.theta)
    group, term = core.groups[channel.experiment], fitter.search().term(best.point)
    extremes = Extremes(held, best._replace(nll=held.detail(best).nll), hold_point=True)
    ends = Counter.of(likelihood, best.point, best.theta, group, channel.bins).ends(
        extremes
    )
    lower, upper = (end.at(1.0) for end in ends)

    def events(theta: Floats) -> float:
        fit = fitter.nuisances.only(~on_signal, theta).profile([term], theta)
        spectrum = core.spectrum(best.point, fit.terms[0].halo())
        return float(dict(core.expected(spectrum, fit.theta))[channel].signal.sum())

    # A side that a bound has cut short can only add to the other one.
    fitted, half = events(best.theta), (upper - lower) / 2
    half = max(half, 0 if lower else upper - fitted)
    half = max(half, fitted - lower if likelihood.settings.sigma_max else 0)
    return math.hypot(half, spread.error(events, on_signal))


def _yields(
    fitter: Fitter,
    best: Maximum,
    channel: Channel,
    expected: Expected,
    spread: _Propagation,
) -> dict[str, Yield]:
    modifiers, counts = fitter.core.modifiers, fitter.core.data.counts
    acting, found = modifiers.acting_on(channel.bins), {}
    signal = Yield(float(expected.signal.sum()), 0.0)
    if best.point and channel.components:
        signal = Yield(signal.events, _signal_error(fitter, best, channel, spread))
    for name in (sample["name"] for sample in channel.entry.samples):
        events = modifiers.sample(channel.name, name)
        found[name] = Yield(events(best.theta).sum(), spread.error(events, acting))
    # An unknown background is n − s − b, wherever that is within its bounds.
    room = modifiers.headroom[channel.bins]
    is_filled = (expected.unknown > 0) & (expected.unknown < room)
    filled = np.flatnonzero(is_filled) + channel.bins.start
    unknown = [
        u.sample for u in modifiers.unknown.values() if u.channel == channel.name
    ]
    for name in unknown[:1]:
        errors = (
            math.sqrt(max(counts[filled].sum(), 1.0)),
            spread.error(lambda x: modifiers.at(x).background[filled], acting),
            signal.error,
        )
        events_in_all = found[name].events + float(expected.unknown.sum())
        found[name] = Yield(events_in_all, min(math.hypot(*errors), room.sum() / 2))
    has_signal = best.point and channel.components
    return beside(found, {"signal": signal} if has_signal else {})


def _refit(fitter: Fitter, best: Maximum) -> Refit:
    likelihood, core = fitter.likelihood, fitter.core
    if not best.point:
        none = likelihood.no_signal(core.whole)
        return lambda held, theta: held.profile([none], theta)
    term, settings = fitter.search().term(best.point), likelihood.settings
    alone = core.modifiers.per_bin & fitter.nuisances.free

    def refit(held: Nuisances, theta: Floats) -> Maximum:
        fit = held.profile([term], theta)
        # One bin's nuisance hardly moves the mass, and there may be thousands.
        if not settings.floating(core.parameters) or (alone & ~held.free).any():
            return fit
        search = Search(
            likelihood, held, core.whole, settings.ranges, QUICK, escape=True
        )
        return better(fit, search.run(fit.theta))

    return refit


def uncertainties(
    fitter: Fitter, best: Maximum, spectrum: Spectrum | None, diagnosis: Diagnosis
) -> Json:
    """The fields of a `NuisanceFit` that `errors` adds. Without a point, no signal."""
    core, nuisances, names = fitter.core, fitter.nuisances, fitter.core.modifiers.names
    term = (
        fitter.search().term(best.point)
        if best.point
        else fitter.likelihood.no_signal(core.whole)
    )
    is_smooth = fitter.halo.is_smooth or not best.point
    matrix, intervals = covariance(
        core, nuisances, term, best, _refit(fitter, best), is_smooth=is_smooth
    )
    errors, spread = (
        np.sqrt(np.diag(matrix)),
        _Propagation(nuisances, best.theta, matrix),
    )
    correlation = np.clip(matrix / np.maximum(np.outer(errors, errors), 1e-300), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    profiled = {names[i]: ends for i, ends in intervals.items()}
    diagnosis.cut_short(nuisances, profiled)
    return {
        "uncertainties": dict(zip(names, errors, strict=True)),
        "correlation": correlation,
        "profiled": profiled,
        "yields": {
            channel.name: _yields(fitter, best, channel, expected, spread)
            for channel, expected in core.expected(spectrum, best.theta)
            if not channel.has_gaussian_rows
        },
    }
