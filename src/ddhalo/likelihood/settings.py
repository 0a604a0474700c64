"""Which parameters are fixed or float, and how the halo is treated."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ddhalo._errors import InputError, suggest, warn
from ddhalo._types import Floats, added
from ddhalo.likelihood.model import ModelCore
from ddhalo.physics.interaction import (
    DEFAULT_MASSES,
    DEFAULTS,
    FASTEST,
    LOGARITHMIC,
    PHOTON_MEDIATED,
)
from ddhalo.physics.orbit import GALACTIC_ESCAPE

ESCAPE = (765.0, 42.0)
MAX_STEPS = 2000
MAX_GRID = 1_000_000

#: A number fixes a parameter, and a pair (low, high) lets it float.
Value: TypeAlias = float | tuple[float, float]
Ranges: TypeAlias = Mapping[str, tuple[float, float]]
Point: TypeAlias = dict[str, float]
#: Whether the escape term counts, or its speed and error in km/s.
Escape: TypeAlias = bool | tuple[float, float]

_KEYWORDS = (
    *dict(DEFAULTS),
    "parameters",
    "escape",
    "steps",
    "sigma_max",
    "isotropic",
    "v_esc",
)


def keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a public function's `locals()` that decide its settings."""
    return {name: arguments[name] for name in _KEYWORDS if name in arguments}


@dataclass(frozen=True)
class Settings:
    """The range of each dark-matter parameter, and of any nuisance that was named."""

    ranges: Mapping[str, tuple[float, float]]
    escape: tuple[float, float] | None = ESCAPE
    steps: int | None = None
    sigma_max: float | None = added(None)  #: cm², at the usual density
    # With modulation data, these take the place of the last three.
    isotropic: bool = added(False)
    v_esc: float | None = added(None)  #: km/s, in the Galaxy

    @property
    def halo_kind(self) -> str:
        return "isotropic" if self.isotropic else "streams" if self.v_esc else "steps"

    def within(self, ranges: Ranges) -> "Settings":
        return replace(self, ranges={**self.ranges, **ranges})

    def fixing(self, values: Mapping[str, float]) -> "Settings":
        return self.within({name: (float(x), float(x)) for name, x in values.items()})

    def floating(self, names: Any) -> list[str]:
        return [n for n in names if self.ranges[n][0] < self.ranges[n][1]]


def with_default_masses(ranges: Ranges) -> Ranges:
    """Widen the range of masses to include the default one."""
    masses = (*ranges["mass"], *DEFAULT_MASSES)
    return {**ranges, "mass": (min(masses), max(masses))}


def number(name: str, value: Any) -> float:
    """Check one value of a parameter."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(
            f"{name}: expected a number or a pair (low, high), not {value!r}"
        )
    x = float(value)
    if name in ("mediator_MeV", "fn_fp") and x == math.inf:
        return x
    if not math.isfinite(x):
        raise InputError(f"{name}: must be finite, not {x}")
    if name in LOGARITHMIC and x <= 0:
        raise InputError(f"{name}: must be positive, not {x:g}")
    if name in dict(DEFAULTS) and (abs(x) > 1e12 or (name in LOGARITHMIC and x < 1e-6)):
        raise InputError(f"{name}: {x:g} is beyond the limits of 1e-6 to 1e12 in size")
    return x


def positive(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name}: must be a positive number, not {value!r}")
    return float(value)


def cross_section(name: str, value: Any) -> float:
    if positive(name, value) > 1e-10:
        raise InputError(
            f"{name}: {value:g} is above the limit of 1e-10; is it in cm²?"
        )
    return float(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name}: must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(
            f"{name}: must be from {low} to the limit of {high:,}, not {value}"
        )
    return int(value)


def grid(name: str, values: Any) -> Floats:
    """Check a number or a list of values of a parameter."""
    if isinstance(values, tuple) and len(values) == 2:
        raise InputError(
            f"{name}: needs a grid of values here, not a range to float in"
        )
    listed = [values] if np.ndim(values) == 0 else values
    if not 0 < len(listed) <= MAX_GRID:
        raise InputError(f"{name}: a grid needs from 1 to {MAX_GRID:,} values")
    return np.array([number(name, value) for value in listed])


def is_grid(value: Any) -> bool:
    """A list or array is a grid, and a tuple of two is a range."""
    return np.ndim(value) > 0 and not (isinstance(value, tuple) and len(value) == 2)


def _range(name: str, value: Any) -> tuple[float, float]:
    if np.ndim(value) == 0:
        return number(name, value), number(name, value)
    if len(value) != 2:
        raise InputError(f"{name}: expected a number or a range; a grid needs a scan")
    low, high = (number(name, end) for end in value)
    if not isinstance(value, tuple):
        warn(
            f"{name}: a list of two is taken as a range to float in, though elsewhere "
            f"a list is a grid. Write ({low:g}, {high:g}), or use scan"
        )
    if low > high or high - low == math.inf:
        raise InputError(
            f"{name}: the range {low:g} to {high:g} must be finite and rise"
        )
    return low, high


def named_values(core: ModelCore, options: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that the user named, by keyword or under `parameters`."""
    values = {k: v for k, v in options.items() if k in core.defaults and v is not None}
    known = [*core.defaults, *core.modifiers.names]
    for name, value in (options.get("parameters") or {}).items():
        if name not in known:
            raise InputError(f"no parameter {name!r}; {suggest(name, known)}")
        values[name] = value
    return values


def require_meaning(interaction: str, ranges: Ranges) -> None:
    if interaction == "si" and math.inf in ranges.get("fn_fp", ()):
        raise InputError("fn_fp: must be finite; O1 can couple to neutrons alone")
    for name, default in DEFAULTS[1:] if interaction in PHOTON_MEDIATED else ():
        if name in ranges and ranges[name] != (default, default):
            raise InputError(
                f"{name}: has no meaning for the {interaction} interaction, which is "
                "elastic, and in which the photon mediates and fixes the couplings"
            )


def checked_settings(
    core: ModelCore, options: Mapping[str, Any], **overrides: Any
) -> Settings:
    """Check the user's keywords, and fill in the defaults."""
    values = {**core.defaults, **named_values(core, options), **overrides}
    escape, steps = options.get("escape", True), options.get("steps")
    sigma_max = options.get("sigma_max")
    if np.ndim(escape) == 0 and escape in (True, False, None):
        escape = ESCAPE if escape else None
    elif np.shape(escape) == (2,):
        escape = tuple(positive("escape", value) for value in escape)
        if not 50 < escape[0] < FASTEST:
            warn(f"escape: v_max is {escape[0]:g}; is it in km/s?")
    else:
        raise InputError("escape: expected True, False or (v_max, error) in km/s")
    ranges = {name: _range(name, value) for name, value in values.items()}
    require_meaning(core.interaction.name, ranges)
    if core.modulated:
        if escape not in (ESCAPE, None) or steps is not None or sigma_max is not None:
            core.refuse_modulation("v_max, steps or sigma_max")
        return _for_streams(core, ranges, options)
    if options.get("isotropic") or options.get("v_esc") is not None:
        raise InputError("isotropic, v_esc: they need modulation data; see v_max")
    return Settings(
        ranges,
        escape,
        None if steps is None else integer("steps", steps, 1, MAX_STEPS),
        None if sigma_max is None else cross_section("sigma_max", sigma_max),
    )


def _for_streams(
    core: ModelCore, ranges: Ranges, options: Mapping[str, Any]
) -> Settings:
    if options.get("escape") is False and "isotropic" in options:
        raise InputError("escape: streams are always bound; raise v_esc instead")
    v_esc = GALACTIC_ESCAPE if options.get("v_esc") is None else options["v_esc"]
    if not 300 <= positive("v_esc", v_esc) <= 1000:
        raise InputError(f"v_esc: must be from 300 to 1000 km/s, not {v_esc:g}")
    for channel in core.modulated if ranges["delta_keV"] != (0.0, 0.0) else ():
        assert channel.modulation is not None
        assert channel.edges is not None
        counted = core.detector(channel.modulation.channel).edges
        if (
            "isotropic" in options
            and counted is not None
            and counted[-1] < channel.edges[-1]
        ):
            raise InputError(
                f"delta_keV: an inelastic stream can give high energies alone, so the "
                f"counts of {channel.modulation.channel!r} must cover all its "
                "amplitudes"
            )
    return Settings(
        ranges, None, isotropic=bool(options.get("isotropic")), v_esc=float(v_esc)
    )


def fixed_point(core: ModelCore, settings: Settings) -> Point:
    """The dark-matter parameters, where none may float."""
    for name in settings.floating(core.defaults):
        raise InputError(f"{name}: must be one number here, not a range")
    return {name: settings.ranges[name][0] for name in core.defaults}


def speeds(values: Any) -> Floats:
    """Check a number or a list of speeds in km/s."""
    return np.array([positive("v", value) for value in grid("v", values).tolist()])
