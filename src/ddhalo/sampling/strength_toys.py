"""Fits of the strength of a given signal to many toys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ddhalo._types import Floats, Ints
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.sampling.family import Family
from ddhalo.search.strength import Rough, StrengthFits
from ddhalo.signal.readout import ChannelGroup

#: This share of failed fits is small beside the tail of a test, and beside its error.
_MOST_FAILED = 2e-3


#: In t. It stands for infinity, which could not be interpolated.
_HOPELESS = 1e15


@dataclass(slots=True)
class _Toy:
    vector: bytes
    nll: dict[float, float] = field(default_factory=dict)  # at each strength
    least: float = math.inf
    fitted: float = math.nan
    theta: Floats | None = None  # of its last fit, from which the next one starts


class StrengthToys:
    """Numbered data sets of a family. None is fitted twice at one strength."""

    def __init__(
        self, likelihood: Likelihood, family: Family, group: ChannelGroup
    ) -> None:
        every = family.likelihood(
            likelihood.settings, family.as_vector(likelihood.data)
        )
        self._fits = StrengthFits(every, family.spectrum, group)
        #: Which of its rows are the family's slices.
        self._rows = np.isin(every.rows().arrays()[0], family.bins)
        self._numbers: dict[bytes, int] = {}
        self._toys: list[_Toy] = []
        self._n_fits = self._n_failed = 0

    @property
    def are_sound(self) -> bool:
        """Whether too few fits have failed to matter."""
        return self._n_failed <= _MOST_FAILED * self._n_fits

    def add(self, vectors: Floats) -> list[int]:
        """The numbers of these data sets. Equal ones share theirs."""
        keys = [vector.tobytes() for vector in vectors]
        for key in keys:
            if key not in self._numbers:
                self._numbers[key] = len(self._toys)
                self._toys.append(_Toy(key))
        return [self._numbers[key] for key in keys]

    def vectors(self, numbers: Ints) -> Floats:
        joined = b"".join(self._toys[k].vector for k in numbers)
        return np.frombuffer(joined).reshape(numbers.size, -1)

    def fitted(self, numbers: Ints) -> list[float]:
        return [self._toys[k].fitted for k in numbers]

    def statistics(self, numbers: Ints, starts: Mapping[float, Floats]) -> Floats:
        """2 ln[L(ŝ)/L(s)] as [data set, s]. `starts` gives nuisances for each s."""
        rows = []
        for toy in map(self._toys.__getitem__, numbers.tolist()):
            if not toy.nll.keys() >= starts.keys():
                self._fit(toy, starts)
            rows.append([toy.nll[s] - toy.least for s in starts])
        return np.array(rows, float).reshape(-1, len(starts)).clip(0.0, _HOPELESS)

    def _fit(self, toy: _Toy, starts: Mapping[float, Floats]) -> None:
        fits, counts = self._fits, np.zeros(self._rows.size)
        vector, size = np.frombuffer(toy.vector), np.count_nonzero(self._rows)
        counts[self._rows] = vector[:size]
        fits.take(counts, vector[size:])

        def fit(strength: float | None, start: Floats) -> Rough:
            found = fits.nll(strength, start)
            self._n_fits += 1
            self._n_failed += not found.converged
            return found

        is_new, ends = not toy.nll, {}
        for strength, start in starts.items():
            if strength not in toy.nll:
                own = fit(strength, start if toy.theta is None else toy.theta)
                toy.nll[strength], toy.theta = own.nll, own.theta
                ends[strength] = start if own.theta is None else own.theta
        if is_new:  # from the likeliest strength, so as to be in the right minimum
            nearest = min(starts, key=toy.nll.__getitem__)
            toy.least, toy.fitted = fit(None, ends[nearest]).nll, fits.strength
