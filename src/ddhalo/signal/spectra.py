"""The signal that a given halo produces."""

import copy
from collections.abc import Callable, Mapping

import numpy as np

from ddhalo._types import Floats
from ddhalo.detector.cells import Cells, Response
from ddhalo.detector.components import Component
from ddhalo.detector.smearing import smear
from ddhalo.physics.halos import StepHalo, drops_of
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.scattering import rate_factor, recoil_range, speed_terms
from ddhalo.signal.binning import bin_of
from ddhalo.signal.channels import Channel
from ddhalo.signal.tabulate import cell_weights
from ddhalo.signal.variations import Variations

#: g̃c² in 1/day, as a function of v_min in km/s.
VelocityIntegral = Callable[[Floats], Floats]


class Spectrum:
    """The recoils in every detector, before the signal's modifiers.

    dR/dE = Σ_isotopes fraction × [Z + (A − Z) f_n/f_p]² F²(E) g̃(v_min(E)) / 2μ_p²
    """

    def __init__(
        self,
        channels: list[Channel],
        interaction: Interaction,
        point: Mapping[str, float],
        halo: VelocityIntegral,
        variations: Variations,
    ) -> None:
        self._variations, self._weights = variations, variations.nominal
        self._layers = [(channel, c) for channel in channels for c in channel.layers]
        self._recoils = [_recoils(c, interaction, point, halo) for _, c in self._layers]
        #: The events expected in each bin of the model, as [layer, bin].
        self.layer_counts = np.zeros((len(self._layers), channels[-1].bins.stop))
        for i, (channel, c) in enumerate(self._layers):
            self.layer_counts[i, channel.bins] = [
                band.chance @ self._recoils[i][band.cells] for band in c.response.bins
            ]
        self.counts = self._weights @ self.layer_counts

    def at(self, values: Floats) -> "Spectrum":
        """The same with the variations at these values, and not at 0."""
        if not values.size:
            return self
        other = copy.copy(self)
        other._weights = self._variations.weights(values)
        other.counts = np.maximum(other._weights @ self.layer_counts, 0.0)
        return other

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
                    response.cells.centres, response.sigma, self._recoils[i], energies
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
    halo: VelocityIntegral,
) -> Floats:
    """The number of recoils in each cell."""
    cells = component.response.cells
    weights = cell_weights(component, interaction, point)
    total = np.zeros(cells.size)
    for i, nucleus in enumerate(component.isotopes):
        a, b = speed_terms(point["mass"], nucleus.mass_GeV, point["delta_keV"])
        if isinstance(halo, StepHalo):
            # A step that ends inside a cell counts in proportion, as in the tables.
            height = np.zeros(cells.size)
            for speed, drop in zip(halo.v_km_s, drops_of(halo), strict=True):
                covered = np.diff(np.clip(cells.roots, *recoil_range(speed, a, b)))
                height += drop * covered / (cells.roots[1] - cells.roots[0])
        else:
            root = np.sqrt(cells.centres)
            height = halo(np.abs(a * root + b / root))
        protons, neutrons = float(nucleus.Z), float(nucleus.A - nucleus.Z)
        rate = rate_factor(point["mass"], point["fn_fp"], protons, neutrons)
        total += rate * weights[:, i] * height
    return total


def detected_share(
    components: list[Component],
    interaction: Interaction,
    point: Mapping[str, float],
    speeds: Floats,
) -> Floats:
    """For a step up to each speed, the most that any element detects of its recoils."""
    shares = np.zeros(speeds.size)
    for component in components:
        response, chance = component.response, component.response.total()
        cells = Cells(0.0, response.cells.high, response.cells.size)
        ideal = Response(cells, np.diff(cells.edges), [], response.reach)
        for i, speed in enumerate(speeds):
            step = StepHalo(np.array([speed]), np.ones(1))
            if seen := _recoils(component, interaction, point, step) @ chance:
                everything = _recoils(
                    component._replace(response=ideal), interaction, point, step
                )
                shares[i] = max(shares[i], seen / max(everything.sum(), seen))
    return shares
