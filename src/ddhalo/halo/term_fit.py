"""What a term of the likelihood reports."""

from typing import NamedTuple

from ddhalo._types import Floats
from ddhalo.physics.halos import Drops, StepHalo, from_drops
from ddhalo.physics.orbit import Seasons

#: A fit whose gap exceeds this, in −2 ln L, has not converged.
GAP_LIMIT = 0.01


class TermFit(NamedTuple):
    """One term at its best signal, for fixed dark-matter parameters and nuisances."""

    nll: float  # −2 ln L, with the escape term and without constants
    gap: float  # how far above its minimum nll may be
    unexplained: int  # a bin in which something is seen but nothing expected, or −1
    speeds: Floats  # where the steps of a free halo end, in km/s
    drops: Floats  # their drops in 1/day, or the one strength of a given signal
    escape: float = 0.0  # the escape term
    waves: Floats | None = None  # for streams, the drops' modulation amplitudes

    def halo(self) -> StepHalo | Seasons:
        if self.waves is None:
            return from_drops(self.speeds, self.drops)
        return Seasons(Drops(self.speeds, self.drops), Drops(self.speeds, self.waves))
