"""The goodness of a fit: 2 ln(L_saturated/L), where L_saturated fits all data."""

from typing import NamedTuple

from ddhalo._types import Floats
from ddhalo.likelihood.likelihood import Likelihood
from ddhalo.signal.spectra import Spectrum


class Deviance(NamedTuple):
    total: float  # with the control regions, the constraints and the escape term
    by_experiment: dict[str | None, float]


def deviance(
    likelihood: Likelihood, spectrum: Spectrum | None, theta: Floats, escape: float
) -> Deviance:
    core, data = likelihood.core, likelihood.data
    shares = dict.fromkeys(core.groups, 0.0)
    for channel, expected in core.expected(spectrum, theta, data):
        shares[channel.experiment] += channel.deviance(expected, data)
    rest = core.modifiers.aux_deviance(theta, data.aux) + escape
    return Deviance(sum(shares.values()) + rest, shares)
