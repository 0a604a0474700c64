"""Estimates of the halo from an excess, one for each bin of energy."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Unpack

import numpy as np

from ddhalo._errors import InputError, located
from ddhalo._text import by_columns
from ddhalo._types import Floats, Json, added
from ddhalo.halo.given import Given
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.model import Model, ModelCore
from ddhalo.likelihood.options import (
    ParticleOptions,
    fixed_point,
    grid,
    prepare,
    spelled_out,
)
from ddhalo.results.diagnosis import FAINT, TABLE_END, Diagnosis
from ddhalo.results.record import Report, Result, record
from ddhalo.results.root_file import HALO_AXES, Graph
from ddhalo.sampling.pvalues import ONE_SIGMA, confidence, poisson_interval
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.edges import BARELY_SEEN, LOWER, recoils_between

_UNFITTED = (
    "estimates fit no nuisance, so these stay at their starting values: {}. Set them "
    "with --set NAME=VALUE, or use band"
)


@record
class HaloEstimates(Result):
    """The mean of g̃c² over the speeds that each bin probes."""

    kind = "halo-estimates"
    channel: str  #: its name
    mass_GeV: float  #: that of the dark matter
    cl: float  #: the confidence level of the errors
    edges_keV: Floats  #: of the bins, in detected energy
    v_low_km_s: Floats  #: v_min at each bin's lower edge
    v_high_km_s: Floats  #: and at its upper edge
    g_per_day: Floats  #: 0 for a bin with no excess
    lower_per_day: Floats  #: the lower end of the interval
    upper_per_day: Floats  #: its upper end
    parameters: Mapping[str, float] = added({})  #: of the dark matter

    def _columns(self) -> Json:
        return self._fields(
            "v_low_km_s v_high_km_s g_per_day lower_per_day upper_per_day"
        )

    def _drawn(self) -> Json:
        v = (self.v_low_km_s + self.v_high_km_s) / 2
        own = self._fields("g_per_day lower_per_day upper_per_day")
        return {name: Graph(HALO_AXES, v, values) for name, values in own.items()}

    def _published(self) -> tuple[Json, int]:
        return self.table(), 2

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


def _unfitted(core: ModelCore, bins: slice, nuisances: Nuisances) -> list[str]:
    """Those on these bins that float freely, or that a control region measures."""
    modifiers, loose = core.modifiers, core.modifiers.factors
    if control := core.groups.get(None):
        loose = loose | modifiers.acting_on(control.bins)
    loose = loose & nuisances.free & modifiers.acting_on(bins)
    return [modifiers.names[i] for i in np.flatnonzero(loose)]


@spelled_out
def halo_estimates(
    model: Model,
    *,
    mass: float,
    channel: str | None = None,
    edges_keV: Any = None,
    cl: float = ONE_SIGMA,
    **options: Unpack[ParticleOptions],
) -> HaloEstimates:
    """g̃ = (n − b)/R in each bin, where R is the signal of a flat halo of unit height.

    The errors are the central Poisson interval on n, with b at its nominal value. The
    speeds are those of the most abundant nucleus.

    Args:
        edges_keV: Bins in keV for unbinned events.

    >>> print(f"{ddhalo.halo_estimates(model, mass=9).g_per_day[0]:.0e}")
    1e-25
    """
    (core, settings), cl = prepare(model, options, mass, Given), confidence(cl)
    chosen = core.detector(channel)
    place = f"{core.label}: channel {chosen.name!r}"
    if any(own.lines for own in chosen.components) or not chosen.components:
        raise InputError(
            f"{place}: an estimate needs nuclear recoils alone, since a bin of an "
            "electronic signal belongs to no one range of speeds; use band"
        )
    if core.interaction.grows_with_speed:
        raise InputError(
            f"interaction: under {core.interaction.name} a bin's rate depends on the "
            "halo at all higher speeds, so it gives no estimate; use band"
        )
    point = fixed_point(core, settings)
    nuisances = Nuisances(Likelihood(core, settings))
    theta = nuisances.start
    rates = core.modifiers.at(theta)
    if chosen.edges is None:
        raise InputError(f"{place}: estimates need bins of detected energy; use band")
    if np.isinf(rates.headroom[chosen.bins]).any():
        raise InputError(f"{place}: estimates need a known background; use band")
    spectrum = core.spectrum(point, np.ones_like)
    flat = dict(core.expected(spectrum, theta))[chosen]
    assumed = flat.background + core.modifiers.unknown_at_start[chosen.bins]
    wanted = None if edges_keV is None else grid("edges_keV", list(edges_keV))
    with located(place):
        edges, counts, background, response = chosen.in_energy_bins(
            flat._replace(background=assumed), core.data, wanted
        )
    if not np.all(response > 0):
        raise InputError(f"{place}: bin {np.argmin(response)} can hold no signal")

    nucleus = max(
        (n for c in chosen.components for n in c.isotopes),
        key=lambda n: n.mass_fraction,
    )
    own = next(c.response for c in chosen.components if nucleus in c.isotopes)
    quenching = np.interp(edges, own.quenched, own.quenched / own.cells.centres)
    recoils = np.maximum(edges / quenching, 1e-6)
    inside = np.geomspace(recoils[:-1], recoils[1:], 2000)  # v_min may turn in a bin
    v = core.kernel(point).v_min(inside, nucleus.mass_GeV, point)
    means = (counts, *poisson_interval(counts, cl))
    g, lower, upper = (np.maximum(n - background, 0.0) / response for n in means)
    diagnosis = Diagnosis(core)
    if own.cells.high < LOWER * recoils[-1] and own.acceptance()[-1] > 0:
        diagnosis.add(TABLE_END, chosen.name)
    for k, (low, high) in enumerate(pairwise(recoils.tolist())):
        every = sum(recoils_between(spectrum, c, low, high) for c in chosen.components)
        if response[k] < BARELY_SEEN * every * rates.scale[chosen.bins].min():
            diagnosis.add(FAINT, f"{edges[k]:g} to {edges[k + 1]:g} keV")
    diagnosis.starts(settings.ranges)
    if unfitted := _unfitted(core, chosen.bins, nuisances):
        diagnosis.add(_UNFITTED, *unfitted)
    if rates.headroom[chosen.bins].any():
        diagnosis.add(
            "estimates fit no background, so the unknown one of {} stays at its "
            "starting value. Use band",
            chosen.name,
        )
    return HaloEstimates(
        **core.identity,
        warnings=diagnosis.warnings(),
        channel=chosen.name,
        mass_GeV=point["mass"],
        cl=cl,
        parameters=point,
        edges_keV=edges,
        v_low_km_s=v.min(axis=0),
        v_high_km_s=v.max(axis=0),
        g_per_day=g,
        lower_per_day=lower,
        upper_per_day=upper,
    )
