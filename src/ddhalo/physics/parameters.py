"""The dark matter's parameters. One row gives all that the package knows of each.

It imports nothing slow, since the command line builds its options from it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict


class Parameter(NamedTuple):
    name: str  # its keyword, and with hyphens its flag
    #: A number, or the range in which it floats. With None it is absent unless given.
    default: Any = None
    help: str = ""
    symbol: str = ""  # in mathtext
    unit: str = ""
    text: str = ""  # in printed tables, if not its name
    logarithmic: bool = False  # then it is positive, and searched on that scale
    may_be_infinite: bool = False
    always_shown: bool = False  # and else only where it differs from its default
    #: What it multiplies the rate with, as factor(energy_keV, isotope, value).
    factor: Callable[[Any, Any, float], Any] | None = None
    #: If given, it is searched on a logarithmic scale down to about this size.
    least_scale: float = 0.0

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def label(self) -> str:
        return self.text or self.name

    @property
    def column(self) -> str:
        has_unit = self.name.endswith(self.unit)
        return self.name if has_unit else f"{self.name}_{self.unit}"

    def is_shown(self, value: float) -> bool:
        return self.always_shown or value != self.default

    def to_scale(self, value: float) -> float:
        if self.least_scale:
            return math.asinh(value / self.least_scale)
        return math.log(value) if self.logarithmic else value

    def from_scale(self, place: float) -> float:
        if self.least_scale:
            return self.least_scale * math.sinh(place)
        return math.exp(place) if self.logarithmic else place


def _propagator(energy_keV: Any, isotope: Any, mediator_MeV: float) -> Any:
    """1 / (1 + q²/m²)², with q² = 2 m_N E. It is 1 for an infinitely heavy mediator."""
    return 1 / (1 + 2 * isotope.mass_GeV * energy_keV / mediator_MeV**2) ** 2


MASSES = (1, 1000)
PARAMETERS = [
    Parameter(
        "mass", MASSES, "Dark-matter mass in GeV.", r"m_\chi", "GeV", "mass [GeV]",
        logarithmic=True, always_shown=True,
    ),
    Parameter(
        "fn_fp", 1.0, "f_n/f_p; inf is neutrons alone.", "f_n/f_p", "", "f_n/f_p",
        may_be_infinite=True, always_shown=True,
    ),
    Parameter(
        "delta_keV", 0.0, "Mass splitting; positive is endothermic.", r"\delta", "keV"
    ),
    Parameter(
        "mediator_MeV", math.inf, "Mass of the mediator.", r"m_\phi", "MeV",
        logarithmic=True, may_be_infinite=True, factor=_propagator,
    ),
    Parameter(
        "electron_ratio", None, "Add electron scattering, with this c_e/c_p.",
        "c_e/c_p", text="c_e/c_p", least_scale=1e-6,
    ),
]  # fmt: skip


class ParameterKeywords(TypedDict, total=False):
    """The rows beside the mass, for type checkers."""

    fn_fp: Any
    delta_keV: Any
    mediator_MeV: Any
    electron_ratio: Any


def parameter(name: str) -> Parameter:
    """The row of that name, or a plain one for a nuisance or a factor's parameter."""
    return next((row for row in PARAMETERS if row.name == name), Parameter(name))
