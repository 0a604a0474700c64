"""Toys from a mixture of hypotheses, weighted to stand for the first of them.

With L_k the likelihood of a toy under hypothesis k and π_k that hypothesis's share,

    weight = L_0 / Σ_k π_k L_k ≤ 1/π_0.

This is exact for any hypotheses. Good ones only make the weights more alike.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ddhalo._types import Floats
from ddhalo.channel.data import Data
from ddhalo.sampling.generator import stream
from ddhalo.sampling.measurements import Hypothesis, Measurements


class Mixture:
    """The first of `hypotheses` is the hypothesis that the weighted toys stand for."""

    def __init__(
        self,
        measurements: Measurements,
        hypotheses: Sequence[Hypothesis],
        shares: Floats,
    ) -> None:
        self._measurements, self._hypotheses = measurements, hypotheses
        self._shares = shares / shares.sum()
        slopes, constants = measurements.log_likelihood(hypotheses, hypotheses[0].theta)
        self._slopes = (slopes - slopes[0]).T.copy()
        self._constants = np.log(self._shares) + constants - constants[0]

    def draw(self, seed: int, *key: int) -> tuple[Data, float]:
        """The toy that `seed` and `key` stand for, and the logarithm of its weight."""
        rng = stream(seed, *key)
        chosen = self._hypotheses[rng.choice(self._shares.size, p=self._shares)]
        vector = self._measurements.draw(chosen, 1, rng)[0]
        filled = np.flatnonzero(vector)
        logs = self._constants + vector[filled] @ self._slopes[filled]
        return self._measurements.as_toy(vector, rng), -float(logsumexp(logs))
