"""Expected counts and spectra."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ddhalo._errors import InputError, suggest
from ddhalo._text import Table, by_columns
from ddhalo._types import Floats, Json, added
from ddhalo.infer.fit import FitResult, core_for, spectrum_of, theta_of
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.likelihood.settings import (
    Value,
    checked_settings,
    cross_section,
    fixed_point,
    keywords,
)
from ddhalo.physics.halos import Halo, given_or_standard
from ddhalo.physics.operators import Operators
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, record
from ddhalo.sampling.generator import unknown_events
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.binning import bin_of, fine_edges

_MOST_ROWS = 30


@dataclass(frozen=True, eq=False)
class Unbinned:
    """An unbinned channel's events, and its signal against detected energy."""

    events_keV: Floats
    energy_keV: Floats
    signal_per_keV: Floats


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """A channel's annual modulation, in events per kg, day and keV."""

    edges_keV: Floats
    signal: Floats
    observed: Floats
    error: Floats
    exposure_kg_day: float  #: of the channel's counts


@record
class Prediction(Result):
    """Events in each bin, by channel name."""

    kind = "prediction"
    signal: Mapping[str, Floats]
    background: Mapping[str, Floats]
    unknown: Mapping[str, Floats]  #: what unknown backgrounds would have to make up
    observed: Mapping[str, Floats]
    edges_keV: Mapping[str, Floats]  #: of the channels that have them
    unbinned: Mapping[str, Unbinned]
    parameters: Mapping[str, float]
    modulation: Mapping[str, Amplitudes] = added({})

    def histogram(
        self,
        channel: str,
        which: Literal["signal", "background", "unknown", "observed"] = "signal",
    ) -> Any:
        """A `boost_histogram.Histogram` over keV, or over bin numbers without edges."""
        import boost_histogram as bh

        if channel not in self.signal:
            raise InputError(f"no channel {channel!r}; {suggest(channel, self.signal)}")
        if which not in ("signal", "background", "unknown", "observed"):
            raise InputError(f"which: no histogram {which!r}")
        values = getattr(self, which)[channel]
        edges = self.edges_keV.get(channel, np.arange(values.size + 1.0))
        histogram = bh.Histogram(bh.axis.Variable(edges))
        histogram[...] = values
        return histogram

    def _columns(self) -> Json:
        """A row for each bin that counts events."""
        sizes = {name: own.size for name, own in self.signal.items()}
        edges = [
            self.edges_keV.get(name, np.full(n + 1, np.nan))
            for name, n in sizes.items()
        ]
        events = self._fields("signal background unknown observed")
        return {
            "channel": np.repeat(list(sizes), list(sizes.values())),
            "bin": np.concatenate(list(map(np.arange, sizes.values()))),
            "low_keV": np.concatenate([own[:-1] for own in edges]),
            "high_keV": np.concatenate([own[1:] for own in edges]),
            **{
                k: np.concatenate([x[name] for name in sizes])
                for k, x in events.items()
            },
        }

    def _report(self) -> Report:
        parts: list[Table | str] = []
        for name, signal in self.signal.items():
            columns = {
                "signal": signal,
                "known bkg": self.background[name],
                "observed": self.observed[name],
            }
            header, rows = by_columns({name: np.arange(signal.size), **columns})
            total = ("all bins", *(float(column.sum()) for column in columns.values()))
            parts.append(
                Table(header, [*(rows if 1 < signal.size <= _MOST_ROWS else ()), total])
            )
        for name, own in self.modulation.items():
            columns = {
                f"{name}, from [keV]": own.edges_keV[:-1],
                "amplitude": own.signal,
            }
            parts.append(
                by_columns(columns | {"observed": own.observed, "error": own.error})
            )
        return "Expected events", parts


def _amplitudes(core: ModelCore, signal: Floats) -> Iterator[tuple[str, Amplitudes]]:
    for channel in core.channels:
        if (own := channel.modulation) and channel.edges is not None:
            expected, seen = (
                x[channel.bins] * own.error for x in (signal, core.data.counts)
            )
            exposure = core.detector(own.channel).components[0].exposure
            yield (
                own.channel,
                Amplitudes(channel.edges, expected, seen, own.error, exposure),
            )


def predict(
    model: Model,
    best: FitResult | None = None,
    *,
    mass: float | None = None,
    sigma_p: float | None = None,
    halo: Halo | str | None = None,
    interaction: str | Operators | None = None,
    fn_fp: float | None = None,
    delta_keV: float | None = None,
    mediator_MeV: float | None = None,
    parameters: Mapping[str, Value] | None = None,
) -> Prediction:
    """The events that a fit expects, or those for a mass in GeV and σ_p in cm².

    In the second case the halo is by default the standard one, and nuisances are at
    their starting values unless `parameters` sets them.

    >>> signal = ddhalo.predict(model, mass=9, sigma_p=2e-41).signal
    >>> print(signal["cdms-si"].sum().round(1))
    3.6
    """
    options = keywords(locals())
    core = (
        core_of(model, interaction or "si") if best is None else core_for(model, best)
    )
    if best is not None:
        if any(
            value is not None
            for value in (sigma_p, halo, interaction, *options.values())
        ):
            raise InputError("best: a fit decides the signal; give nothing else")
        point, theta = dict(best.parameters), theta_of(core, best)
        spectrum, diagnosis = spectrum_of(core, best), Diagnosis(core, best.warnings)
    elif mass is None or sigma_p is None:
        raise InputError("predict needs a fit, or else mass and sigma_p")
    else:
        settings = checked_settings(core, options)
        point = fixed_point(core, settings)
        theta = Nuisances(Likelihood(core, settings)).start
        sigma_p = cross_section("sigma_p", sigma_p) if sigma_p else 0.0
        shape, diagnosis = given_or_standard(halo), Diagnosis(core)
        spectrum = core.spectrum_for(point, shape, sigma_p)
        diagnosis.signal(spectrum, theta, core.whole)
        diagnosis.halo(shape, spectrum, core.whole.bins)
    rates = core.modifiers.at(theta)
    spectrum = spectrum.at(rates.variations)
    signal = spectrum.counts * rates.scale

    counting = [channel for channel in core.channels if not channel.modulation]

    def split(values: Floats) -> dict[str, Floats]:
        return {channel.name: values[channel.bins] for channel in counting}

    unbinned = {}
    for channel in (c for c in core.channels if c.unbinned):
        edges = fine_edges(channel, 2)
        energy = (edges[1:] + edges[:-1]) / 2
        scale = rates.scale[channel.bins][bin_of(channel, energy)]
        density = scale * spectrum.density(channel, energy)
        unbinned[channel.name] = Unbinned(
            core.data.events[channel.name], energy, density
        )
    return Prediction(
        **core.identity,
        warnings=diagnosis.warnings(),
        signal=split(signal),
        background=split(rates.background),
        unknown=split(unknown_events(core, signal, rates)),
        observed=split(core.data.counts),
        edges_keV={c.name: c.edges for c in counting if c.edges is not None},
        unbinned=unbinned,
        modulation=dict(_amplitudes(core, signal)),
        parameters=point | dict(zip(core.modifiers.names, theta, strict=True)),
    )
