"""How the rate on one nucleus depends on recoil energy, speed and couplings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ddhalo._errors import InputError, suggest
from ddhalo._types import Floats
from ddhalo.physics import nuclear_responses, operators
from ddhalo.physics.nuclear_responses import SPINLESS, Nuclei, Nucleus
from ddhalo.physics.nuclei import Isotope, helm_squared, momentum_transfer
from ddhalo.physics.operators import OPERATORS, Couplings, Operators, Product
from ddhalo.physics.parameters import MASSES, PARAMETERS, Parameter
from ddhalo.physics.shells import Shells
from ddhalo.physics.units import PROTON_GEV

#: factor(energy_keV, isotope, **parameters). An optional attribute `parameters`
#: maps the names of its parameters to their defaults.
Factor = Callable[..., Any]

PHOTON_MEDIATED = ("anapole", "magnetic-dipole")
NAMES = ("si", "sd", *OPERATORS, *PHOTON_MEDIATED, "electron")
#: In GeV: the default range where electrons are freed, which takes only some eV.
LIGHT_MASSES = (0.001, 1000)
#: In km/s, a tenth of c. Where the rate grows with speed, no halo goes beyond it.
FASTEST = 30_000.0
#: Unless N = Z, couplings cancel at one recoil energy alone. Below this share of the
#: rate, that notch holds the nuclear tables' last digits, and can be negative.
_DEEPEST_NOTCH = 1e-8


#: Ends the meaning of a cross-section in a model with a user's factor.
WITH_FACTOR = ", before the user's factor on the rate"


def meaning_of_sigma(name: str) -> str:
    """What a cross-section, and so the height of a halo, stands for."""
    nucleon = "proton (on the neutron if f_n/f_p is infinite)"
    return {
        "si": "spin-independent, on the proton",
        "sd": f"spin-dependent, on the {nucleon}",
        "electron": "on a free electron, at the momentum transfer alpha m_e",
        "sum": "mu_p^2 c^2/pi, for the coupling c that 1 stands for",
        "anapole": "mu_p^2 (e a)^2/pi, for the anapole moment a",
        "magnetic-dipole": "mu_p^2 (e lambda/m_p)^2/pi, for the dipole moment lambda",
    }.get(name, f"mu_p^2 c^2/pi, for the coupling c of {name} on the {nucleon}")


class Part(NamedTuple):
    """(protons + neutrons × f_n/f_p)² × mass^mass_power × (still + moving × v⊥²/c²).

    The squared amplitude is a sum of these, each with arrays over recoil energy.
    """

    protons: float
    neutrons: float
    mass_power: float
    still: Floats
    moving: Floats

    def times(self, weight: Floats) -> "Part":
        return self._replace(still=weight * self.still, moving=weight * self.moving)


def _without_rounding(difference: Floats, size: Floats) -> Floats:
    """Zero where terms of this size cancel. A free halo could magnify what is left."""
    return np.where(abs(difference) > 1e-13 * size, difference, 0.0)


class Choice(NamedTuple):
    """What a command asks of a model."""

    interaction: str | Operators = "si"
    migdal: bool = False
    has_electron_ratio: bool = False

    @classmethod
    def of_options(cls, options: Mapping[str, Any]) -> "Choice":
        migdal = options.get("migdal") or False
        if not isinstance(migdal, bool | np.bool_):
            raise InputError(f"migdal: must be True or False, not {migdal!r}")
        ratio = (options.get("parameters") or {}).get(
            "electron_ratio", options.get("electron_ratio")
        )
        name = options.get("interaction")
        return cls("si" if name is None else name, bool(migdal), ratio is not None)

    @classmethod
    def of_result(cls, result: Any) -> "Choice":
        has_ratio = {"nuclear", "electron"} <= set(result.processes)
        return cls(
            result.operators or result.interaction,
            "migdal" in result.processes,
            has_ratio,
        )


@dataclass(frozen=True)
class Interaction:
    """The part of the rate that depends on recoil energy, apart from the halo."""

    factor: Factor | None = None
    own_nuclei: Nuclei = field(default_factory=dict)  # in place of the shipped ones
    name: str = "si"  # one of NAMES, or "sum"
    operators: Operators | None = None  # unless it is "si" or a dipole
    #: The table as it stood, so that it goes along to worker processes.
    table: tuple[Parameter, ...] = field(default_factory=lambda: tuple(PARAMETERS))
    own_shells: Shells = field(default_factory=dict)  # in place of the shipped ones
    migdal: bool = False
    has_electron_ratio: bool = False  # whether electrons scatter beside nuclei

    @property
    def choice(self) -> Choice:
        own = self.operators if self.name == "sum" and self.operators else self.name
        return Choice(own, self.migdal, self.has_electron_ratio)

    def changed_to(self, choice: Choice) -> "Interaction":
        given, own = choice.interaction, None
        name = "sum" if isinstance(given, Operators) else given
        if isinstance(given, Operators):
            own = given
        elif name not in NAMES:
            raise InputError(f"interaction: no {name!r}; {suggest(str(name), NAMES)}")
        elif name in OPERATORS:
            own = Operators({name: (1.0, 1.0)})
        elif name in ("sd", "anapole"):
            own = operators.spin_dependent() if name == "sd" else operators.anapole()
        other = replace(
            self,
            name=name,
            operators=own,
            migdal=choice.migdal,
            has_electron_ratio=choice.has_electron_ratio,
        )
        if other.has_electron_ratio and name != "si":
            raise InputError("electron_ratio: it needs the interaction si")
        if name == "electron" and (other.migdal or self.factor):
            what = "migdal" if other.migdal else "factor"
            raise InputError(
                f"{what}: it needs scattering on nuclei; see electron_ratio"
            )
        if other.migdal and other.grows_with_speed:
            raise InputError(
                f"migdal: it is not known for {name}, which depends on the speed"
            )
        return other

    @property
    def moves_nuclei(self) -> bool:
        return self.name != "electron"

    @property
    def ionises(self) -> bool:
        return self.migdal or self.has_electron_ratio or not self.moves_nuclei

    @property
    def uses_nuclear_responses(self) -> bool:
        return self.name not in ("si", "electron")

    @property
    def has_one_shape(self) -> bool:
        """Whether only kinematics tell masses and an element's isotopes apart."""
        return not (self.uses_nuclear_responses or self.ionises or self.factor)

    @property
    def masses(self) -> tuple[float, float]:
        """The default range, in GeV."""
        return LIGHT_MASSES if self.ionises else MASSES

    @property
    def factor_defaults(self) -> dict[str, Any]:
        return dict(getattr(self.factor, "parameters", {}))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Those of the table, and then the factor's."""
        own = (Parameter(*item) for item in self.factor_defaults.items())
        rows = (
            r for r in self.table if r.default is not None or self.has_electron_ratio
        )
        return {row.name: row for row in (*rows, *own)}

    @cached_property
    def shape_names(self) -> tuple[str, ...]:
        """The parameters that `shape` depends on."""
        return (*(row.name for row in self.table if row.factor), *self.factor_defaults)

    def _couplings(self, x: Floats) -> dict[int, Couplings]:
        """By the power of the mass in their squared amplitude.

        They do not interfere.
        """
        if self.operators is None:
            return dict(zip((0, -2), operators.dipole(x), strict=True))
        pairs = self.operators.couplings.items()
        return {0: {int(name[1:]): np.array(pair)[:, None] for name, pair in pairs}}

    @property
    def _spin(self) -> float:
        return self.operators.spin if self.operators else 0.5

    @cached_property
    def _products(self) -> list[Product]:
        x = np.array([0.3, 0.7])  # no sum of couplings cancels at both
        sets = self._couplings(x).values() if self.uses_nuclear_responses else []
        return [term for c in sets for term in operators.products(c, self._spin, x)]

    @property
    def grows_with_speed(self) -> bool:
        return any(term.moves for term in self._products)

    def table_of(self, isotope: Isotope) -> Nucleus | None:
        key = isotope.Z, isotope.A
        return self.own_nuclei.get(key) or nuclear_responses.shipped().get(key)

    def may_scatter_on(self, isotope: Isotope) -> bool:
        """A nucleus with even numbers of protons and neutrons has no spin."""
        has_spin = bool(isotope.Z % 2 or isotope.A % 2)
        return any(has_spin or term.response in SPINLESS for term in self._products)

    def bare_parts(
        self, energy_keV: Floats, isotope: Isotope, fn_fp: float | None
    ) -> list[Part]:
        """Without `shape`. They hold for this f_n/f_p alone, or with None for any."""
        if self.name == "si":
            ones = np.ones_like(energy_keV)
            return [Part(isotope.Z, isotope.A - isotope.Z, 0, ones, 0 * ones)]
        nucleus, q = self.table_of(isotope), momentum_transfer(energy_keV, isotope)
        if nucleus is None or not self.may_scatter_on(isotope):
            return []

        def squared(couplings: Couplings, ratio: float) -> Floats:
            scale = np.array([[0.0], [1.0]] if ratio == math.inf else [[1.0], [ratio]])
            scaled = {n: scale * own for n, own in couplings.items()}
            return np.maximum(
                operators.squared_amplitude(scaled, self._spin, nucleus, q), 0.0
            )

        parts = []
        for power, couplings in self._couplings((q / PROTON_GEV) ** 2).items():
            protons, neutrons = squared(couplings, 0.0), squared(couplings, math.inf)
            if fn_fp == math.inf:
                parts.append(Part(1, 0, power, *neutrons))
                continue
            # P = protons + 2 mixed r + neutrons r²
            size = protons + neutrons
            mixed = (squared(couplings, 1.0) - size) / 2
            if isotope.A != 2 * isotope.Z:
                most = (1 - _DEEPEST_NOTCH) * np.sqrt(protons) * np.sqrt(neutrons)
                mixed = np.clip(mixed, -most, most)
            if fn_fp is not None:
                size = protons + fn_fp**2 * neutrons
                own = np.maximum(size + 2 * fn_fp * mixed, 0.0)
                parts.append(Part(1, 0, power, *_without_rounding(own, size)))
                continue
            # The same as a sum over 1, (1 + r)² and r².
            parts += [
                Part(1, 0, power, *_without_rounding(protons - mixed, size)),
                Part(1, 1, power, *_without_rounding(mixed, size)),
                Part(0, 1, power, *_without_rounding(neutrons - mixed, size)),
            ]
        return parts

    def shape(
        self, energy_keV: Floats, isotope: Isotope, values: Mapping[str, float]
    ) -> Floats:
        """The parameters' factors × the user's, and for "si" × F²(E), with no unit."""
        result = np.ones_like(energy_keV)
        for row in self.table:
            if row.factor:
                result *= row.factor(energy_keV, isotope, values[row.name])
        if self.name == "si":
            result *= helm_squared(energy_keV, isotope)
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
