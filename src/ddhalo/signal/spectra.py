"""The signal that a given halo produces."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.detector.cells import Cells
from ddhalo.detector.components import Component
from ddhalo.detector.smearing import smear
from ddhalo.physics.halos import Drops, StepHalo, VelocityIntegral, drops_of
from ddhalo.physics.interaction import Interaction
from ddhalo.physics.nuclei import Isotope
from ddhalo.physics.orbit import Seasons
from ddhalo.physics.scattering import rate_factor
from ddhalo.signal.binning import bin_of, probes
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.readout import Readout
from ddhalo.signal.terms import parts_on
from ddhalo.signal.transfers import events_in_cells
from ddhalo.signal.variations import Variations


class Spectrum:
    """The recoils in every detector, before the signal's modifiers.

    dR/dE = Σ_isotopes fraction × [P₀ g̃(v_min) + P₁ h̃(v_min)] / 2μ_p²

    For spin-independent scattering P₀ = [Z + (A − Z) f_n/f_p]² F²(E) and P₁ = 0.
    """

    def __init__(
        self,
        channels: Sequence[Readout],
        interaction: Interaction,
        kernel: Kernel,
        point: Mapping[str, float],
        halo: VelocityIntegral | Seasons,
        variations: Variations,
    ) -> None:
        self._variations, self._weights = variations, variations.nominal
        self._interaction, self._kernel, self.point = interaction, kernel, point
        self._channels = channels
        self._layers = [(channel, c) for channel in channels for c in channel.layers]
        self._seasons = halo if isinstance(halo, Seasons) else Seasons(halo, halo)
        self._rates: dict[Hashable, Floats] = {}
        # Steps keep the lines of a fit, so as to give what the fit took them to.
        is_smooth = not isinstance(self._seasons[0], StepHalo | Drops)
        self._recoils = [
            self.recoils(
                c._replace(lines=c.lines.finer()) if c.lines and is_smooth else c,
                is_wave=channel.peak_day is not None,
            )
            for channel, c in self._layers
        ]
        self._least = np.zeros(channels[-1].bins.stop)
        for channel in channels:
            self._least[channel.bins] = 0.0 if channel.peak_day is None else -np.inf
        #: The events expected in each bin of the model, as [layer, bin].
        self.layer_counts = np.zeros((len(self._layers), channels[-1].bins.stop))
        for i, (channel, c) in enumerate(self._layers):
            self.layer_counts[i, channel.bins] = c.response.counts(self._recoils[i])
        self.counts = self._weights @ self.layer_counts

    def at(self, values: Floats) -> "Spectrum":
        """The same with the variations at these values, and not at 0."""
        if not values.size:
            return self
        other = copy.copy(self)
        other._weights = self._variations.weights(values)
        counts = other._weights @ self.layer_counts
        if other.subtracts:
            for channel, bins, events in self._probed:
                negative = np.minimum(other._weights @ events, 0.0)
                counts[channel.bins] -= 2 * np.bincount(bins, negative, channel.size)
        other.counts = np.maximum(counts, self._least)
        return other

    @property
    def subtracts(self) -> bool:
        """Whether a layer has a negative weight, as when variations add up."""
        return bool(self._weights.min(initial=0.0) < 0)

    def of_each_step(self) -> list["Spectrum"]:
        """With the variations at 0. Any other halo than steps stays whole."""
        if not isinstance(halo := self._seasons[0], StepHalo):
            return [self]
        setting = self._channels, self._interaction, self._kernel, self.point
        return [
            Spectrum(*setting, StepHalo(*step[:, None]), self._variations)
            for step in np.column_stack([halo.v_km_s, drops_of(halo)])
        ]

    def cancelled(self, values: Floats, share: float) -> Floats:
        """By how much added variations take each bin below a share of a grid's."""
        whole = self._variations.uncancelled(values) @ self.layer_counts
        lost = np.maximum(share * whole - self.at(values).counts, 0.0)
        return np.where(self._least == 0, lost, 0.0)

    @cached_property
    def _probed(self) -> list[tuple[Readout, Ints, Floats]]:
        """For channels with probes: their bins, and their events as [layer, probe]."""
        found = []
        for channel in {channel: None for channel, _ in self._layers}:
            energies, widths = probes(channel)
            if energies.size:
                events = self.layer_densities(channel, energies) * widths
                found.append((channel, bin_of(channel, energies), events))
        return found

    def recoils(self, component: Component, *, is_wave: bool = False) -> Floats:
        """In each cell of any component: the mean over a year, or its cosine's."""
        isotopes, exposure, response, lines = component
        if lines:
            return events_in_cells(
                component, self._interaction, self.point, self._halo(is_wave)
            )
        if (key := (response.cells, isotopes, is_wave)) not in self._rates:
            self._rates[key] = self._rate(*key)
        return exposure * response.width * self._rates[key]

    def _halo(self, is_wave: bool) -> VelocityIntegral | Drops:
        halo = self._seasons[is_wave]
        return (
            Drops(halo.v_km_s, drops_of(halo)) if isinstance(halo, StepHalo) else halo
        )

    def _rate(self, cells: Cells, isotopes: Sequence[Isotope], is_wave: bool) -> Floats:
        """dR/dE per kg day keV, which the layers of a variation often share."""
        halo, point = self._halo(is_wave), self.point
        mass, fn_fp = point["mass"], point["fn_fp"]
        nuclei = [nucleus.mass_GeV for nucleus in isotopes]
        grows, total = self._interaction.grows_with_speed, np.zeros(cells.size)
        means = self._kernel.cell_means(halo, cells, nuclei, point, grows)
        for nucleus, (g, h) in zip(isotopes, means, strict=True):
            # Form factors are slow, and a halo mostly reaches few of the cells.
            if not (reached := np.flatnonzero((g != 0) | (h != 0))).size:
                continue
            own = slice(reached[0], reached[-1] + 1)
            energies = cells.centres[own]
            for part in parts_on(energies, nucleus, self._interaction, point, fn_fp):
                rate = rate_factor(mass, fn_fp, part.protons, part.neutrons)
                rate *= mass**part.mass_power
                total[own] += rate * (part.still * g[own] + part.moving * h[own])
        return total

    def counting_layers(self) -> Iterator[tuple[Readout, Component, float, float]]:
        """Each layer that is in use, with its channel, its weight and its events."""
        for (channel, component), weight, counts in zip(
            self._layers, self._weights.tolist(), self.layer_counts, strict=True
        ):
            if weight and channel.peak_day is None:
                yield channel, component, weight, float(counts.sum())

    def wave_layers(self) -> Iterator[tuple[Readout, Component, float, float]]:
        """The same for amplitudes, with the year's mean in the bin where each ends.

        They may reach beyond the counts, and their bins cannot be summed.
        """
        for (channel, own), weight in zip(
            self._layers, self._weights.tolist(), strict=True
        ):
            if weight and channel.peak_day is not None:
                last = max(
                    own.response.bins, key=lambda x: (x.cells.stop, x.chance[-1:].sum())
                )
                response = own.response._replace(bins=[last])
                seen = float(self.recoils(own) @ response.total())
                yield channel, own._replace(response=response), weight, seen

    def layer_densities(self, channel: Readout, energies: Floats) -> Floats:
        """Events per keV of detected energy, as [layer, energy].

        The response is Gaussian.
        """
        found, energies = (
            np.zeros((len(self._layers), energies.size)),
            np.ascontiguousarray(energies),
        )
        for i, (owner, (_, _, response, _)) in enumerate(self._layers):
            if owner is channel:
                assert response.sigma is not None
                found[i] = smear(
                    response.quenched, response.sigma, self._recoils[i], energies
                )
                if response.detected_efficiency is not None:
                    found[i] *= response.detected_efficiency(energies)
        return found

    def density(self, channel: Readout, energies: Floats) -> Floats:
        return np.maximum(self._weights @ self.layer_densities(channel, energies), 0.0)

    def finely_binned(self, channel: Readout, edges: Floats) -> Floats:
        """The events between `edges`, which divide the channel's bins finely."""
        centres = (edges[1:] + edges[:-1]) / 2
        events = self.density(channel, centres) * np.diff(edges)
        bins = bin_of(channel, centres)
        exact = self.counts[channel.bins]
        sums = np.bincount(bins, events, exact.size)
        return np.asarray(events / np.maximum(sums, 1e-300)[bins] * exact[bins])
