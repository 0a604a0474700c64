"""Expected counts and spectra."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np

from ddhalo._arguments import cross_section
from ddhalo._errors import InputError, suggest
from ddhalo._text import Table, by_columns
from ddhalo._types import Floats, Json, added
from ddhalo.channel.amplitudes import Modulation
from ddhalo.channel.events import Unbinned
from ddhalo.halo.given import Given
from ddhalo.infer.fit import core_for, spectrum_of, theta_of
from ddhalo.infer.fit_result import FitResult
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model
from ddhalo.likelihood.options import (
    ParticleOptions,
    fixed_point,
    prepare,
    spelled_out,
)
from ddhalo.physics.halos import Halo, StandardHalo
from ddhalo.physics.parameters import PARAMETERS
from ddhalo.results.diagnosis import Diagnosis
from ddhalo.results.record import Report, Result, beside, record
from ddhalo.results.root_file import Histogram
from ddhalo.search.nuisances import Nuisances
from ddhalo.workspace.axes import Observable, shape_of

Amplitudes = Modulation  # its name in the manual
_MOST_ROWS = 30
_BY_CHANNEL = (
    *("signal", "background", "unknown", "observed"),
    *("edges_keV", "unbinned", "modulation", "samples", "axes", "events"),
)


def _rows(channel: str, edges: Floats) -> Json:
    size = edges.size - 1
    own = {"channel": np.full(size, channel), "bin": np.arange(size)}
    return own | {"low_keV": edges[:-1], "high_keV": edges[1:]}


@record
class Prediction(Result):
    """Events in each bin, by channel name."""

    kind = "prediction"
    signal: Mapping[str, Floats]  #: the expected signal
    background: Mapping[str, Floats]  #: the expected known background
    unknown: Mapping[str, Floats]  #: what unknown backgrounds would have to make up
    observed: Mapping[str, Floats]  #: the counts
    edges_keV: Mapping[str, Floats]  #: of the channels that have them
    unbinned: Mapping[str, Unbinned]  #: for the channels of single events
    parameters: Mapping[str, float]  #: of the dark matter, by keyword
    #: For the channels with amplitudes.
    modulation: Mapping[str, Modulation] = added({})
    #: The known background of each channel, by sample.
    samples: Mapping[str, Mapping[str, Floats]] = added({})
    #: The observables of the channels that have them, whose bins are cells in C order.
    axes: Mapping[str, tuple[Observable, ...]] = added({})
    events: Mapping[str, Floats] = added({})  #: of those, as [event, axis]
    sigma_p_cm2: float | None = added(None)  #: None if it is that of a fit
    standard_halo: StandardHalo | None = added(None)  #: None for any other halo

    def _ranges(self) -> dict[str, tuple[float, float]]:
        rows = [row.name for row in PARAMETERS if row.name in self.parameters]
        return {name: (self.parameters[name],) * 2 for name in rows}

    def histogram(
        self,
        channel: str,
        which: Literal["signal", "background", "unknown", "observed"] = "signal",
    ) -> Any:
        """A `boost_histogram.Histogram` over keV, the channel's axes or its bins.

        Args:
            channel: Its name.
            which: "signal", "background", "unknown" or "observed".
        """
        import boost_histogram as bh

        if channel not in self.signal:
            raise InputError(f"no channel {channel!r}; {suggest(channel, self.signal)}")
        if which not in ("signal", "background", "unknown", "observed"):
            raise InputError(f"which: no histogram {which!r}")
        values = getattr(self, which)[channel]
        own = self._axes_of(channel)
        axes: list[Any] = [bh.axis.Variable(axis.edges) for axis in own]
        for axis, observable in zip(axes, self.axes.get(channel, ()), strict=False):
            axis.name = axis.label = observable.name
        histogram = bh.Histogram(*axes)
        histogram[...] = values.reshape(shape_of(own))
        return histogram

    def _axes_of(self, channel: str) -> tuple[Observable, ...]:
        if channel in self.axes:
            return self.axes[channel]
        if channel in self.edges_keV:
            return (Observable("detected energy [keV]", self.edges_keV[channel]),)
        return (Observable("bin", np.arange(self.signal[channel].size + 1.0)),)

    def _cells(self, channel: str) -> Json:
        """The ends of each cell, on each of the channel's own axes."""
        axes = self.axes.get(channel, ())
        places = np.indices(shape_of(axes)).reshape(len(axes), -1) if axes else ()
        return {
            f"{axis.name}_{end}": axis.edges[own + i]
            for axis, own in zip(axes, places, strict=True)
            for i, end in enumerate(("low", "high"))
        }

    def _columns(self) -> Json:
        """A row for each bin. Amplitudes come last, in columns of their own."""
        parts: list[Json] = []
        for name, signal in self.signal.items():
            edges = self.edges_keV.get(name, np.full(signal.size + 1, np.nan))
            events = self._fields("signal background unknown observed")
            columns = _rows(name, edges) | {k: x[name] for k, x in events.items()}
            parts.append(beside(columns, self._cells(name)))
        for name, own in self.modulation.items():
            values = {
                "signal": own.signal,
                "observed": own.observed,
                "error": own.error,
            }
            parts.append(
                _rows(f"{name} (modulation)", own.edges_keV)
                | {f"amplitude_{k}_per_kg_day_keV": x for k, x in values.items()}
            )
        return {
            key: np.concatenate(
                [own.get(key, np.full(own["bin"].size, np.nan)) for own in parts]
            )
            for key in dict.fromkeys(key for own in parts for key in own)
        }

    def _drawn(self) -> Json:
        drawn = {}
        for name in self.signal:
            axes = self._axes_of(name)
            for key, values in self._fields(
                "signal background unknown observed"
            ).items():
                cells, every = values[name].reshape(shape_of(axes)), range(len(axes))
                # uproot writes up to three dimensions, so more become projections.
                for kept in [every] if len(axes) <= 3 else [[i] for i in every]:
                    suffix = f"_{axes[kept[0]].name}" * (len(axes) > 3)
                    drawn[f"{name}_{key}{suffix}"] = Histogram(
                        tuple(axes[i].name for i in kept),
                        tuple(axes[i].edges for i in kept),
                        cells.sum(axis=tuple(i for i in every if i not in kept)),
                    )
        return drawn

    def _published(self) -> tuple[Json, int]:
        return self.table(), 2

    def _report(self) -> Report:
        parts: list[Table | str] = []
        for name, signal in self.signal.items():
            columns = {
                "signal": signal,
                "known bkg": self.background[name],
                "observed": self.observed[name],
            }
            shown = {name: np.arange(signal.size), **columns}
            header, rows = by_columns(
                {k: x[: _MOST_ROWS + 1] for k, x in shown.items()}
            )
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


@spelled_out
def predict(
    model: Model,
    best: FitResult | None = None,
    *,
    mass: float | None = None,
    sigma_p: float | None = None,
    halo: Halo | str | None = None,
    **options: Unpack[ParticleOptions],
) -> Prediction:
    """The events that a fit expects, or those for a mass in GeV and σ_p in cm².

    In the second case the halo is by default the standard one, and nuisances are at
    their starting values unless `parameters` sets them.

    >>> signal = ddhalo.predict(model, mass=9, sigma_p=2e-41).signal
    >>> print(signal["cdms-si"].sum().round(1))
    3.6
    """
    if best is not None:
        core = core_for(model, best)
        if any(x is not None for x in (mass, sigma_p, halo, *options.values())):
            raise InputError("best: a fit decides the signal; give nothing else")
        point, theta = dict(best.parameters), theta_of(core, best)
        spectrum, diagnosis = spectrum_of(core, best), Diagnosis(core, best.warnings)
        standard = None
    elif mass is None or sigma_p is None:
        raise InputError("predict needs a fit, or else mass and sigma_p")
    else:
        core, settings = prepare(model, options, mass, Given)
        point = fixed_point(core, settings)
        theta = Nuisances(Likelihood(core, settings)).start
        sigma_p = cross_section("sigma_p", sigma_p) if sigma_p else 0.0
        given, diagnosis = Given(halo), Diagnosis(core)
        spectrum, standard = core.spectrum_for(point, given, sigma_p), given.standard
        diagnosis.signal(spectrum, theta, core.whole)
        diagnosis.halo(given, spectrum, core.whole.bins)
        diagnosis.starts(settings.ranges)
    fields: dict[str, Any] = {name: {} for name in _BY_CHANNEL}
    for channel, expected in core.expected(spectrum, theta):
        for name, value in channel.tabulate(expected, core.data).items():
            fields[name][channel.source] = value
        if channel.name == channel.source:
            fields["samples"][channel.name] = {
                own["name"]: core.modifiers.sample(channel.name, own["name"])(theta)
                for own in channel.entry.samples
            }
    return Prediction(
        **core.identity,
        **fields,
        sigma_p_cm2=sigma_p,
        standard_halo=standard,
        warnings=diagnosis.warnings(),
        parameters=point | dict(zip(core.modifiers.names, theta, strict=True)),
    )
