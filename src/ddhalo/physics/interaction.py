"""Factors of recoil energy by which an interaction departs from a contact one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.physics.nuclei import Isotope, helm_squared, momentum_transfer

#: factor(energy_keV, isotope, **parameters). An optional attribute `parameters`
#: maps the names of its parameters to their defaults.
Factor = Callable[..., Any]

DEFAULT_MASSES = (1.0, 1000.0)
#: The built-in parameters and their defaults.
DEFAULTS = (
    ("mass", DEFAULT_MASSES),
    ("fn_fp", 1.0),
    ("delta_keV", 0.0),
    ("mediator_MeV", math.inf),
)
#: Those of them that are positive and searched on a logarithmic scale.
LOGARITHMIC = ("mass", "mediator_MeV")


def mediator_factor(
    energy_keV: Floats, isotope: Isotope, mediator_MeV: float
) -> Floats:
    """1 / (1 + q²/m²)², which is 1 for an infinitely heavy mediator."""
    q_MeV = 1e3 * momentum_transfer(energy_keV, isotope)
    return 1 / (1 + (q_MeV / mediator_MeV) ** 2) ** 2


@dataclass(frozen=True)
class Interaction:
    """The part of the rate that depends on recoil energy, apart from the halo."""

    factor: Factor | None = None

    @property
    def factor_defaults(self) -> dict[str, Any]:
        return dict(getattr(self.factor, "parameters", {}))

    def shape(
        self, energy_keV: Floats, isotope: Isotope, values: Mapping[str, float]
    ) -> Floats:
        """F²(E) × the mediator's factor × the user's factor. It has no unit."""
        result = helm_squared(energy_keV, isotope)
        result *= mediator_factor(energy_keV, isotope, values["mediator_MeV"])
        if self.factor is None:
            return result
        own = {name: values[name] for name in self.factor_defaults}
        extra = np.asarray(self.factor(energy_keV, isotope, **own), dtype=float)
        if extra.shape not in ((), energy_keV.shape):
            raise InputError("factor: it must return one value for each recoil energy")
        if not np.all(np.isfinite(extra) & (extra >= 0)):
            raise InputError(
                f"factor: negative or not finite for {isotope.element}-{isotope.A}"
            )
        result *= extra
        return result
