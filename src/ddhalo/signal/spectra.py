"""The signal that a given halo produces."""

import copy
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells
from ddhalo.detector.components import Component
from ddhalo.detector.smearing import smear
from ddhalo.physics.halos import Drops, StepHalo, drops_of, h_tilde
from ddhalo.physics.interaction import FASTEST, Interaction
from ddhalo.physics.orbit import Seasons
from ddhalo.physics.scattering import rate_factor, recoil_range, speed_terms
from ddhalo.physics.units import C_KM_S
from ddhalo.signal.binning import bin_of
from ddhalo.signal.channels import Channel
from ddhalo.signal.terms import weighted_parts
from ddhalo.signal.variations import Variations

#: g̃c² in 1/day, as a function of v_min in km/s.
VelocityIntegral = Callable[[Floats], Floats]


class Spectrum:
    """The recoils in every detector, before the signal's modifiers.

    dR/dE = Σ_isotopes fraction × [P₀ g̃(v_min) + P₁ h̃(v_min)] / 2μ_p²

    For spin-independent scattering P₀ = [Z + (A − Z) f_n/f_p]² F²(E) and P₁ = 0.
    """

    def __init__(
        self,
        channels: list[Channel],
        interaction: Interaction,
        point: Mapping[str, float],
        halo: VelocityIntegral | Seasons,
        variations: Variations,
    ) -> None:
        self._variations, self._weights = variations, variations.nominal
        self._layers = [(channel, c) for channel in channels for c in channel.layers]
        mean, amplitude = halo if isinstance(halo, Seasons) else (halo, halo)
        self._interaction, self.point, self._mean = interaction, point, mean
        self._recoils = [
            _recoils(c, interaction, point, amplitude if channel.modulation else mean)
            for channel, c in self._layers
        ]
        self._least = np.zeros(channels[-1].bins.stop)
        for channel in channels:
            self._least[channel.bins] = -np.inf if channel.modulation else 0.0
        #: The events expected in each bin of the model, as [layer, bin].
        self.layer_counts = np.zeros((len(self._layers), channels[-1].bins.stop))
        for i, (channel, c) in enumerate(self._layers):
            self.layer_counts[i, channel.bins] = [
                strip.chance @ self._recoils[i][strip.cells]
                for strip in c.response.bins
            ]
        self.counts = self._weights @ self.layer_counts

    def at(self, values: Floats) -> "Spectrum":
        """The same with the variations at these values, and not at 0."""
        if not values.size:
            return self
        other = copy.copy(self)
        other._weights = self._variations.weights(values)
        other.counts = np.maximum(other._weights @ self.layer_counts, self._least)
        return other

    def recoils(self, component: Component) -> Floats:
        """In each cell of any component, as the mean over a year."""
        return _recoils(component, self._interaction, self.point, self._mean)

    def counting_layers(self) -> Iterator[tuple[Channel, Component, float, float]]:
        """Each layer that is in use, with its channel, its weight and its events."""
        for (channel, component), weight, counts in zip(
            self._layers, self._weights.tolist(), self.layer_counts, strict=True
        ):
            if weight and not channel.modulation:
                yield channel, component, weight, float(counts.sum())

    def layer_densities(self, channel: Channel, energies: Floats) -> Floats:
        """Events per keV of detected energy, as [layer, energy].

        The response is Gaussian.
        """
        found, energies = (
            np.zeros((len(self._layers), energies.size)),
            np.ascontiguousarray(energies),
        )
        for i, (owner, (_, _, response)) in enumerate(self._layers):
            if owner is channel:
                assert response.sigma is not None
                found[i] = smear(
                    response.quenched, response.sigma, self._recoils[i], energies
                )
                if response.detected_efficiency is not None:
                    found[i] *= response.detected_efficiency(energies)
        return found

    def density(self, channel: Channel, energies: Floats) -> Floats:
        return np.maximum(self._weights @ self.layer_densities(channel, energies), 0.0)

    def finely_binned(self, channel: Channel, edges: Floats) -> Floats:
        """The events between `edges`, which divide the channel's bins finely."""
        centres = (edges[1:] + edges[:-1]) / 2
        events = self.density(channel, centres) * np.diff(edges)
        bins = bin_of(channel, centres)
        exact = self.counts[channel.bins]
        sums = np.bincount(bins, events, exact.size)
        return np.asarray(events / np.maximum(sums, 1e-300)[bins] * exact[bins])


def _recoils(
    component: Component,
    interaction: Interaction,
    point: Mapping[str, float],
    halo: VelocityIntegral | Drops,
) -> Floats:
    """The number of recoils in each cell."""
    cells, mass, fn_fp = component.response.cells, point["mass"], point["fn_fp"]
    total, grows = np.zeros(cells.size), interaction.grows_with_speed
    if isinstance(halo, StepHalo):
        halo = Drops(halo.v_km_s, drops_of(halo))
    moving = h_tilde(halo, FASTEST) if grows and not isinstance(halo, Drops) else None
    for nucleus, part in weighted_parts(component, interaction, point, fn_fp):
        a, b = speed_terms(mass, nucleus.mass_GeV, point["delta_keV"])
        if isinstance(halo, Drops):
            g, h = _step_means(halo, cells, a, b, grows)
        else:
            root = np.sqrt(cells.centres)
            v_min = np.abs(a * root + b / root)
            g, h = halo(v_min), moving(v_min) if moving else np.zeros(1)
        rate = rate_factor(mass, fn_fp, part.protons, part.neutrons)
        total += rate * mass**part.mass_power * (part.still * g + part.moving * h)
    return total


def _step_means(halo: Drops, cells: Cells, a: float, b: float, grows: bool) -> Floats:
    """g̃ and h̃ as means over each cell's √E, as in the tables.

    Each step covers a run of cells, so sums from the top down serve all steps at once.
    """
    roots, means = cells.roots, np.zeros((2, cells.size))
    spans = np.array([recoil_range(speed, a, b) for speed in halo.speeds.tolist()])
    spans = np.clip(spans.reshape(-1, 2), roots[0], roots[-1])
    seen = spans[:, 0] < spans[:, 1]
    speeds, drops, spans = halo.speeds[seen], halo.drops[seen], spans[seen]

    def covered(
        weights: Floats, integral: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        total = np.zeros(cells.size)
        for ends, sign in [(spans[:, 1], 1), (spans[:, 0], -1)][: 2 if b else 1]:
            cell = np.minimum(roots.searchsorted(ends, "right") - 1, cells.size - 1)
            beyond = np.cumsum(np.bincount(cell, weights, cells.size + 1)[:0:-1])[::-1]
            inside = np.bincount(
                cell, weights * integral(roots[cell], ends), cells.size
            )
            total += sign * (beyond * integral(roots[:-1], roots[1:]) + inside)
        return total / np.diff(roots)

    def plain(low: Floats, high: Floats) -> Floats:
        return high - low

    def v_min_squared(low: Floats, high: Floats) -> Floats:
        energy = (low * low + low * high + high * high) / 3
        inverse = 1 / np.where(low > 0, low * high, np.inf)
        return (high - low) * (a * a * energy + 2 * a * b + b * b * inverse)

    means[0] = covered(drops, plain)
    if grows:
        means[1] = covered(drops * speeds**2, plain) - covered(drops, v_min_squared)
        means[1] *= ((roots[:-1] > 0) | (b == 0)) / C_KM_S**2
    if b:  # the difference of two ends must leave nothing outside the steps
        means *= covered(np.ones(drops.size), plain) > 0
    return np.maximum(means, 0.0) if np.all(drops >= 0) else means
