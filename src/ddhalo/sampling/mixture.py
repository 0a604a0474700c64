"""Toys from a mixture of hypotheses, weighted to stand for the first of them.

With L_k the likelihood of a toy under hypothesis k and π_k that hypothesis's share,

    weight = L_0 / Σ_k π_k L_k ≤ 1/π_0.

This is exact for any hypotheses. Good ones only make the weights more alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ive, logsumexp

from ddhalo._types import Floats
from ddhalo.channel.data import Data
from ddhalo.sampling.generator import stream
from ddhalo.sampling.measurements import Hypothesis, Measurements


class Shell(NamedTuple):
    """The first hypothesis, with its Gaussian measurements moved in any direction.

    They move by `radius` errors within the space of the rows of `basis`. Amplitudes can
    fluctuate into a signal in more directions than single hypotheses could cover.
    """

    basis: Floats  # orthonormal, as [direction, slice]
    radius: float

    def draw(self, rng: np.random.Generator) -> Floats:
        direction = rng.normal(size=len(self.basis))
        return self.radius * (direction / np.linalg.norm(direction)) @ self.basis

    def log_ratio(self, pulls: Floats) -> float:
        """ln[L/L_0] = ln[Γ(ν + 1) (2/z)^ν I_ν(z)] − R²/2, for ν = d/2 − 1.

        In d directions and for the radius R, z is R times the length of the pulls.
        """
        order = len(self.basis) / 2 - 1
        z = self.radius * float(np.linalg.norm(self.basis @ pulls))
        bessel = np.log(ive(order, z)) + z + order * np.log(2 / z)
        return float(gammaln(order + 1) + bessel - self.radius**2 / 2)


class Mixture:
    """The first of `hypotheses` is the one that the weighted toys stand for.

    `shares` are those of the hypotheses, and then of any `shells`.
    """

    def __init__(
        self,
        measurements: Measurements,
        hypotheses: Sequence[Hypothesis],
        shares: Floats,
        shells: Sequence[Shell] = (),
    ) -> None:
        self._measurements, self._hypotheses = measurements, hypotheses
        self._shares, self._shells = shares / shares.sum(), shells
        slopes, constants = measurements.log_likelihood(hypotheses, hypotheses[0].theta)
        self._slopes = (slopes - slopes[0]).T.copy()
        self._constants = constants - constants[0]

    def draw(self, seed: int, *key: int) -> tuple[Data, float]:
        """The toy that `seed` and `key` stand for, and the logarithm of its weight."""
        rng = stream(seed, *key)
        first, k = self._hypotheses[0], rng.choice(self._shares.size, p=self._shares)
        if (shell := k - len(self._hypotheses)) < 0:
            chosen = self._hypotheses[k]
        else:
            chosen = first._replace(means=first.means + self._shells[shell].draw(rng))
        vector = self._measurements.draw(chosen, 1, rng)[0]
        filled, pulls = np.flatnonzero(vector), vector[: first.means.size] - first.means
        logs = np.log(self._shares) + np.append(
            self._constants + vector[filled] @ self._slopes[filled],
            [own.log_ratio(pulls) for own in self._shells],
        )
        return self._measurements.as_toy(vector, rng), -float(logsumexp(logs))
