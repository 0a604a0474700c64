"""Pseudo-data from a given signal and nuisances (arXiv:1409.5446, appendix B)."""

import copy

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.likelihood.data import Data
from ddhalo.likelihood.model import ModelCore
from ddhalo.nuisances.modifiers import Rates
from ddhalo.readers.histograms import MAX_EVENTS
from ddhalo.signal.binning import bin_of, fine_edges, rebinned
from ddhalo.signal.spectra import Spectrum
from ddhalo.workspace.checks import detectors

#: Up to this many, NumPy draws bins faster one by one. The numbers are the same.
_FEW_BINS = 16


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random numbers of one toy. Stored runs rely on them never changing."""
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
    )


def unknown_events(core: ModelCore, signal: Floats, rates: Rates) -> Floats:
    """An unknown background makes up what the rest leaves of the observed count."""
    left = core.data.counts - signal - rates.background
    return np.clip(left, 0.0, rates.headroom)


class Generator:
    """Draws data sets around `strength` times a spectrum, at the nuisances `theta`."""

    def __init__(
        self,
        core: ModelCore,
        spectrum: Spectrum | None,
        theta: Floats,
        strength: float = 1.0,
    ) -> None:
        self._core = core
        rates = core.modifiers.at(theta)
        spectrum = spectrum and spectrum.at(rates.variations)
        scale = strength * rates.scale
        signal = scale * (0.0 if spectrum is None else spectrum.counts)
        background = rates.background + unknown_events(core, signal, rates)
        self._aux = core.modifiers.expected_aux(theta)
        #: For an unbinned channel the first bin holds the total.
        self._means = signal + background
        self._cumulative: dict[str, tuple[Floats, Floats]] = {}
        for channel in (c for c in core.channels if c.unbinned):
            edges = fine_edges(channel, 8)
            assert channel.edges is not None
            events = rebinned(background[channel.bins], channel.edges, edges)
            if spectrum is not None:
                factor = scale[channel.bins][bin_of(channel, edges[:-1])]
                events += factor * spectrum.finely_binned(channel, edges)
            cumulative = np.append(0, np.cumsum(events))
            if cumulative[-1] > MAX_EVENTS:
                raise InputError(
                    f"toys would exceed the limit of {MAX_EVENTS:,} events"
                )
            self._cumulative[channel.name] = cumulative, edges
            self._means[channel.bins] = 0.0
            self._means[channel.bins.start] = cumulative[-1]
        self._filled = np.flatnonzero(self._means * core.counting)
        self._filled_means = self._means[self._filled].tolist()

    def draw(self, seed: int, *key: int) -> Data:
        """The toy that `seed` and `key` stand for."""
        return self.draw_from(stream(seed, *key))

    def draw_from(self, rng: np.random.Generator) -> Data:
        counts, events = np.zeros(self._means.size), {}
        if self._filled.size > _FEW_BINS:
            counts[self._filled] = rng.poisson(self._means[self._filled])
        else:
            counts[self._filled] = list(map(rng.poisson, self._filled_means))
        for channel in self._core.unbinned:
            energies = rng.random(int(counts[channel.bins.start]))
            if energies.size:
                cumulative, edges = self._cumulative[channel.name]
                energies.sort()
                energies = np.interp(energies * cumulative[-1], cumulative, edges)
                size = channel.bins.stop - channel.bins.start
                counts[channel.bins] = np.bincount(
                    bin_of(channel, energies), None, size
                )
            events[channel.name] = energies
        for channel in self._core.modulated:
            counts[channel.bins] = rng.normal(self._means[channel.bins])
        return Data(counts, events, self._core.modifiers.draw_aux(self._aux, rng))

    def asimov(self) -> Data:
        """The data set in which every measurement equals its expectation."""
        for name in self._cumulative:
            raise InputError(
                f"{self._core.label}: channel {name!r} is unbinned, and Asimov data "
                "exist only for binned models"
            )
        return Data(self._means.copy(), {}, self._aux)


def with_data(core: ModelCore, data: Data) -> Json:
    """The workspace of `core`, with other observations and auxiliary measurements."""
    spec = copy.deepcopy(core.spec)
    channels = {channel.name: channel for channel in core.channels}
    for observation in spec["observations"]:
        channel = channels[observation["name"]]
        if channel.unbinned:
            observation["events"] = data.events[channel.name].tolist()
        else:
            observation["data"] = data.counts[channel.bins].tolist()
    modulations = {
        entry["channel"]: entry.get("modulation", {}) for entry in detectors(spec)
    }
    for channel in core.channels:
        if own := channel.modulation:
            amplitudes = data.counts[channel.bins] * own.error
            modulations[own.channel]["amplitude"] = amplitudes.tolist()
    parameters = spec["measurements"][0]["config"]["parameters"]
    entries = {entry["name"]: entry for entry in parameters}
    for name, where in core.modifiers.aux_slices.items():
        entries.setdefault(name, {"name": name})["auxdata"] = data.aux[where].tolist()
    parameters[:] = entries.values()
    return spec
