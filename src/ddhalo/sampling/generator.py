"""Pseudo-data from a given signal and nuisances (arXiv:1409.5446, appendix B)."""

import copy

import numpy as np

from ddhalo._errors import located
from ddhalo._types import Floats, Json
from ddhalo.channel.data import Data
from ddhalo.channel.kinds import entries_of
from ddhalo.likelihood.model import ModelCore
from ddhalo.signal.spectra import Spectrum

#: Up to this many, NumPy draws bins faster one by one. The numbers are the same.
_FEW_BINS = 16


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random numbers of one toy. Stored runs rely on them never changing."""
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
    )


class Generator:
    """Draws data sets around a spectrum, at the nuisances `theta`."""

    def __init__(
        self, core: ModelCore, spectrum: Spectrum | None, theta: Floats
    ) -> None:
        self._modifiers, self._aux = core.modifiers, core.modifiers.expected_aux(theta)
        self._expected = dict(core.expected(spectrum, theta))
        samplers = {c: c.sampler(expected) for c, expected in self._expected.items()}
        means = np.concatenate([own for own, _ in samplers.values()])
        self._size, self._filled = means.size, np.flatnonzero(means)
        self._means = means[self._filled].tolist()
        self._finishes = [
            (channel, finish)
            for kind in core.kinds
            for channel, (_, finish) in samplers.items()
            if finish and type(channel) is kind
        ]

    def draw(self, seed: int, *key: int) -> Data:
        """The toy that `seed` and `key` stand for."""
        rng, counts, events = stream(seed, *key), np.zeros(self._size), {}
        if self._filled.size > _FEW_BINS:
            counts[self._filled] = rng.poisson(self._means)
        else:
            counts[self._filled] = list(map(rng.poisson, self._means))
        for channel, finish in self._finishes:
            if (own := finish(counts[channel.bins], rng)) is not None:
                events[channel.name] = own
        return Data(counts, events, self._modifiers.draw_aux(self._aux, rng))

    def asimov(self) -> Data:
        """The data set in which the value of every bin equals its expectation."""
        means = [own.total for own in self._expected.values()]
        return Data(np.concatenate(means), {}, self._aux)


def with_data(core: ModelCore, data: Data) -> Json:
    """The workspace of `core`, with other observations and auxiliary measurements."""
    spec = copy.deepcopy(core.spec)
    entries = entries_of(spec)
    with located(core.label):
        for channel in core.channels:
            channel.store(data, entries[channel.source])
    parameters = spec["measurements"][0]["config"]["parameters"]
    named = {entry["name"]: entry for entry in parameters}
    for name, where in core.modifiers.aux_slices.items():
        named.setdefault(name, {"name": name})["auxdata"] = data.aux[where].tolist()
    parameters[:] = named.values()
    return spec
