"""What a fit ran with: the ranges of its parameters, and how the halo was treated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ddhalo._types import added

ESCAPE = (765.0, 42.0)


Ranges: TypeAlias = Mapping[str, tuple[float, float]]


Point: TypeAlias = dict[str, float]


@dataclass(frozen=True)
class Settings:
    """The range of each dark-matter parameter, and of any nuisance that was named."""

    #: (low, high) by name, in each keyword's unit.
    ranges: Mapping[str, tuple[float, float]]
    #: The speed and error of the escape term in km/s, or None.
    escape: tuple[float, float] | None = ESCAPE
    steps: int | None = None  #: of a fixed grid, or None for infinitely many
    sigma_max: float | None = added(None)  #: cm², at the usual density
    #: With modulation data: whether the halo is isotropic in the Galaxy.
    isotropic: bool = added(False)
    v_esc: float | None = added(None)  #: km/s, in the Galaxy

    @property
    def halo_kind(self) -> str:
        return "isotropic" if self.isotropic else "streams" if self.v_esc else "steps"

    def limits_on_halo(self) -> Iterator[tuple[str, float | str]]:
        """What keeps it from being any halo at all."""
        if self.escape:
            yield "escape_term", "{:g} +- {:g} km/s".format(*self.escape)
        if self.isotropic:
            yield "halo", "isotropic"
        own = {"steps": self.steps, "sigma_max_cm2": self.sigma_max}
        for name, value in (own | {"v_esc_km_s": self.v_esc}).items():
            if value:
                yield name, value

    def within(self, ranges: Ranges) -> "Settings":
        return replace(self, ranges={**self.ranges, **ranges})

    def fixing(self, values: Mapping[str, float]) -> "Settings":
        return self.within({name: (float(x), float(x)) for name, x in values.items()})

    def floating(self, names: Any) -> list[str]:
        return [n for n in names if self.ranges[n][0] < self.ranges[n][1]]


def with_default_masses(ranges: Ranges, default: tuple[float, float]) -> Ranges:
    """Widen the range of masses to include the default one."""
    masses = (*ranges["mass"], *default)
    return {**ranges, "mass": (float(min(masses)), float(max(masses)))}
