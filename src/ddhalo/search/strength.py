"""Fits of the strength of a given signal, to the data and to many toys."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddhalo._errors import FitError
from ddhalo._types import Floats
from ddhalo.likelihood.data import Data
from ddhalo.likelihood.generator import Generator, stream
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.likelihood.term_fit import GAP_LIMIT
from ddhalo.search.maximum import Maximum
from ddhalo.search.nuisances import Nuisances
from ddhalo.signal.channels import ChannelGroup
from ddhalo.signal.spectra import Spectrum

_MOST_KEPT_STREAMS = 20_000  # of half a kilobyte each


class StrengthFits:
    """The likelihood of a multiple of a spectrum, in `group` and control regions."""

    def __init__(
        self, likelihood: Likelihood, spectrum: Spectrum, group: ChannelGroup
    ) -> None:
        self._nuisances = Nuisances(likelihood)
        self._signal = likelihood.given_halo(group, spectrum)(None)
        #: The channels that count.
        self.groups, self._terms = [group], [self._signal]
        control = likelihood.core.groups.get(None)
        if control is not None and group != likelihood.core.whole:
            self.groups.append(control)
            self._terms.append(likelihood.no_signal(control))
        self._newton = self._nuisances.newton(self._terms)

    @property
    def strength(self) -> float:
        """That of the last fit."""
        return self._signal.strength

    def take(self, data: Data) -> None:
        """Turn to other binned data. The likelihood must have kept its empty bins."""
        for term in self._terms:
            term.set_counts(data.counts)
        self._newton.objective.set_aux(data.aux)

    def at(self, strength: float | None, start: Floats | None = None) -> Maximum:
        """With the nuisances profiled. A strength of None floats."""
        self._signal.hold(strength)
        start = self._nuisances.start if start is None else start
        return self._nuisances.minimise(self._newton, start)

    def nll(self, strength: float | None, start: Floats) -> float:
        """The value of `at` alone, which for a toy is most of the cost."""
        self._signal.hold(strength)
        nll, gap, in_doubt = self._newton.minimise(start)
        if not in_doubt and gap < GAP_LIMIT and math.isfinite(nll):
            return nll
        fit = self.at(strength, start)
        if not fit.converged:
            raise FitError("a fit of the signal strength did not converge")
        return fit.nll


class StrengthToys:
    """The `n` toys of a seed, drawn again at any strength from the same numbers."""

    def __init__(
        self,
        likelihood: Likelihood,
        spectrum: Spectrum,
        group: ChannelGroup,
        n: int,
        seed: int,
        branch: tuple[int, ...] = (),
    ) -> None:
        self._core, self._settings = likelihood.core, likelihood.settings
        self._spectrum, self._group, self._n, self._seed = spectrum, group, n, seed
        self._branch = branch  # which sets these toys apart from others of the seed
        # Seeding a stream costs more than fitting a toy, so their states are kept.
        self._rng, self._states = stream(seed), list[Any]()
        self._binned = None
        if not self._core.unbinned:
            every_bin = Likelihood(self._core, self._settings, keep_empty=True)
            self._binned = StrengthFits(every_bin, spectrum, group)

    def _stream(self, index: int) -> np.random.Generator:
        if index >= _MOST_KEPT_STREAMS:
            return stream(self._seed, index, *self._branch)
        if index == len(self._states):
            self._states.append(
                stream(self._seed, index, *self._branch).bit_generator.state
            )
        self._rng.bit_generator.state = self._states[index]
        return self._rng

    def _fits_of(self, data: Data) -> StrengthFits:
        if self._binned is None:
            toy = Likelihood(self._core, self._settings, data)
            return StrengthFits(toy, self._spectrum, self._group)
        self._binned.take(data)
        return self._binned

    def statistics(
        self,
        strength: float,
        theta: Floats,
        *,
        truth: float | None = None,
        one_sided: bool = False,
    ) -> Iterator[float]:
        """2 ln[L(ŝ)/L(s)] at s = `strength`, for toys at `theta` and s or `truth`.

        If it is `one_sided`, it is 0 for a toy with ŝ > s.
        """
        generator = Generator(
            self._core, self._spectrum, theta, strength if truth is None else truth
        )
        for index in range(self._n):
            fits = self._fits_of(generator.draw_from(self._stream(index)))
            statistic = fits.nll(strength, theta) - fits.nll(None, theta)
            yield 0.0 if one_sided and fits.strength > strength else statistic
