"""Estimates of the halo from an excess, one for each bin of energy."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._text import by_columns
from ddhalo._types import Floats, Json
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, core_of
from ddhalo.likelihood.settings import (
    Value,
    checked_settings,
    fixed_point,
    grid,
    keywords,
)
from ddhalo.physics.operators import Operators
from ddhalo.physics.scattering import speed_terms
from ddhalo.results.record import Report, Result, record
from ddhalo.sampling.pvalues import ONE_SIGMA, confidence, poisson_interval
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.binning import bin_of, fine_edges, rebinned
from ddhalo.signal.channels import Channel


@record
class HaloEstimates(Result):
    """The mean of g̃c² over the speeds that each bin probes."""

    kind = "halo-estimates"
    channel: str
    mass_GeV: float
    cl: float
    edges_keV: Floats
    v_low_km_s: Floats
    v_high_km_s: Floats
    g_per_day: Floats  #: 0 for a bin with no excess
    lower_per_day: Floats
    upper_per_day: Floats

    def _columns(self) -> Json:
        return self._fields(
            "v_low_km_s v_high_km_s g_per_day lower_per_day upper_per_day"
        )

    def _report(self) -> Report:
        columns = {
            "v_min from": self.v_low_km_s,
            "to [km/s]": self.v_high_km_s,
            "g [1/day]": self.g_per_day,
            "lower": self.lower_per_day,
            "upper": self.upper_per_day,
        }
        title = f"Estimates from {self.channel} for {self.mass_GeV:g} GeV"
        title += f", with {100 * self.cl:.4g}% Poisson errors"
        return title, [by_columns(columns)]


def _default_edges(channel: Channel, events: Floats) -> Floats:
    """Up to twelve bins of at least 10σ, from the threshold to the last event."""
    assert channel.edges is not None
    low, high = channel.edges[[0, -1]]
    response = channel.components[0].response
    assert response.sigma is not None
    span = events.max(initial=low) - low
    width = max(
        10 * float(np.interp(low, response.quenched, response.sigma)), span / 11
    )
    return np.unique(np.minimum(low + width * np.arange(span // width + 2), high))


def halo_estimates(
    model: Model,
    *,
    mass: float,
    channel: str | None = None,
    edges_keV: Any = None,
    cl: float = ONE_SIGMA,
    interaction: str | Operators = "si",
    fn_fp: float = 1.0,
    delta_keV: float = 0.0,
    mediator_MeV: float = math.inf,
    parameters: Mapping[str, Value] | None = None,
) -> HaloEstimates:
    """g̃ = (n − b)/R in each bin, where R is the signal of a flat halo of unit height.

    The errors are the central Poisson interval on n, with b at its nominal value. The
    speeds are those of the most abundant nucleus. `edges_keV` bins unbinned events.

    >>> print(f"{ddhalo.halo_estimates(model, mass=9).g_per_day[0]:.0e}")
    1e-25
    """
    options = keywords(locals())
    core, cl = core_of(model, interaction), confidence(cl)
    settings, chosen = (
        checked_settings(core, options),
        core.detector(channel),
    )
    place = f"{core.label}: channel {chosen.name!r}"
    if core.interaction.grows_with_speed:
        raise InputError(
            f"interaction: under {core.interaction.name} a bin's rate depends on the "
            "halo at all higher speeds, so it gives no estimate; use band"
        )
    core.refuse_modulation("estimates")
    point = fixed_point(core, settings)
    theta = Nuisances(Likelihood(core, settings)).start
    rates = core.modifiers.at(theta)
    if chosen.edges is None or np.isinf(rates.headroom[chosen.bins]).any():
        raise InputError(f"{place}: estimates need edges_keV and a known background")
    spectrum = core.spectrum(point, np.ones_like).at(rates.variations)
    edges, counts = chosen.edges, core.data.counts[chosen.bins]
    background, response = rates.background[chosen.bins], spectrum.counts[chosen.bins]
    scale = rates.scale[chosen.bins]
    if chosen.unbinned:
        events = core.data.events[chosen.name]
        edges = (
            _default_edges(chosen, events)
            if edges_keV is None
            else grid("edges_keV", list(edges_keV))
        )
        if edges.size < 2 or np.any(
            np.diff([chosen.edges[0], *edges, chosen.edges[-1]]) < 0
        ):
            raise InputError(f"{place}: edges_keV must rise and lie inside the window")
        counts, fine = np.diff(events.searchsorted(edges)), fine_edges(chosen, 8)
        background = rebinned(background, chosen.edges, edges)
        signal = spectrum.finely_binned(chosen, fine) * scale[bin_of(chosen, fine[:-1])]
        response = rebinned(signal, fine, edges)
    elif edges_keV is not None:
        raise InputError(f"{place}: edges_keV is only for an unbinned channel")
    else:
        response = response * scale
    if not np.all(response > 0):
        raise InputError(f"{place}: bin {np.argmin(response)} can hold no signal")

    nucleus = max(
        (n for c in chosen.components for n in c.isotopes),
        key=lambda n: n.mass_fraction,
    )
    a, b = speed_terms(point["mass"], nucleus.mass_GeV, point["delta_keV"])
    own = next(c.response for c in chosen.components if nucleus in c.isotopes)
    quenching = np.interp(edges, own.quenched, own.quenched / own.cells.centres)
    roots = np.sqrt(np.maximum(edges / quenching, 1e-6))
    turning = np.clip(np.sqrt(abs(b) / a), roots[:-1], roots[1:])
    v = np.abs([a * u + b / u for u in (roots[:-1], turning, roots[1:])])
    means = (counts, *poisson_interval(counts, cl))
    g, lower, upper = (np.maximum(n - background, 0.0) / response for n in means)
    return HaloEstimates(
        **core.identity,
        warnings=core.warnings,
        channel=chosen.name,
        mass_GeV=point["mass"],
        cl=cl,
        edges_keV=edges,
        v_low_km_s=v.min(axis=0),
        v_high_km_s=v.max(axis=0),
        g_per_day=g,
        lower_per_day=lower,
        upper_per_day=upper,
    )
