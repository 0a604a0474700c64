"""The keywords that public functions share, and their way down to `Settings`."""

import inspect
import math
import numbers
import typing
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from ddhalo._arguments import positive
from ddhalo._described import described
from ddhalo._errors import InputError, located, suggest, warn
from ddhalo._types import Floats
from ddhalo.halo.base import HaloKind
from ddhalo.halo.settings import Point, Ranges, Settings
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.physics.interaction import PHOTON_MEDIATED, Choice
from ddhalo.physics.operators import Operators
from ddhalo.physics.parameters import MASSES, PARAMETERS, ParameterKeywords, parameter

MAX_GRID = 1_000_000

#: A number fixes a parameter, and a pair (low, high) lets it float.
Value: TypeAlias = float | tuple[float, float]
#: Whether the escape term counts, or its speed and error in km/s.
Escape: TypeAlias = bool | tuple[float, float]


F = TypeVar("F", bound=Callable[..., Any])


class ParticleOptions(ParameterKeywords, total=False):
    interaction: str | Operators
    migdal: bool
    parameters: Mapping[str, Any] | None


class HaloOptions(ParticleOptions, total=False):
    escape: Escape
    sigma_max: float | None
    isotropic: bool
    v_esc: float | None


class FitOptions(HaloOptions, total=False):
    steps: int | None


_DEFAULTS = {"interaction": "si", "migdal": False, "escape": True, "isotropic": False}


def spelled_out(function: F) -> F:
    """Show each of a function's `**options` in its signature, and refuse others."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    shared = typing.get_args(rest.annotation)[0].__annotations__

    def defaults() -> dict[str, Any]:
        rows = {row.name: row.default for row in PARAMETERS}
        known = rows | {
            name: _DEFAULTS.get(name) for name in shared if name not in rows
        }
        return {k: x for k, x in known.items() if k not in signature.parameters}

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        known = [*list(signature.parameters)[:-1], *defaults()]
        for name in keywords.keys() - known:
            raise TypeError(
                f"{function.__qualname__}() got an unexpected keyword argument "
                f"{name!r}; {suggest(name, known)}"
            )
        return function(*arguments, **keywords)

    own += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value)
        for name, value in defaults().items()
    ]
    vars(checked)["__signature__"] = signature.replace(parameters=own)
    return cast(F, described(checked))


def number(name: str, value: Any) -> float:
    """Check one value of a parameter."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(
            f"{name}: expected a number or a pair (low, high), not {value!r}"
        )
    x = float(value)
    row = parameter(name)
    if row.may_be_infinite and x == math.inf:
        return x
    if not math.isfinite(x):
        raise InputError(f"{name}: must be finite, not {x}")
    if row.logarithmic and x <= 0:
        raise InputError(f"{name}: must be positive, not {x:g}")
    if row in PARAMETERS and (abs(x) > 1e12 or (row.logarithmic and x < 1e-6)):
        raise InputError(f"{name}: {x:g} is beyond the limits of 1e-6 to 1e12 in size")
    return x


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
    values = {
        k: v for k, v in options.items() if k in core.parameters and v is not None
    }
    known = [*core.parameters, *core.modifiers.names]
    for name, value in (options.get("parameters") or {}).items():
        if name not in known:
            raise InputError(f"no parameter {name!r}; {suggest(name, known)}")
        values[name] = value
    return values


def require_meaning(interaction: str, ranges: Ranges) -> None:
    if interaction == "si" and math.inf in ranges.get("fn_fp", ()):
        raise InputError("fn_fp: must be finite; O1 can couple to neutrons alone")
    if interaction == "electron" and ranges.get("fn_fp", (1, 1)) != (1, 1):
        raise InputError("fn_fp: has no meaning for scattering on electrons alone")
    for name, default, *_ in PARAMETERS[1:] if interaction in PHOTON_MEDIATED else ():
        if name in ranges and ranges[name] != (default, default):
            raise InputError(
                f"{name}: has no meaning for the {interaction} interaction, which is "
                "elastic, and in which the photon mediates and fixes the couplings"
            )


def checked_settings(
    core: ModelCore,
    options: Mapping[str, Any],
    halo: type[HaloKind] | None = None,
    **overrides: Any,
) -> Settings:
    """For a kind of halo, which by default is the free one that the data need."""
    defaults = {name: row.default for name, row in core.parameters.items()}
    values = {**defaults, **named_values(core, options), **overrides}
    if values["mass"] is MASSES:
        values["mass"] = core.interaction.masses
    ranges = {name: _range(name, value) for name, value in values.items()}
    require_meaning(core.interaction.name, ranges)
    halo = halo or core.free_halos[core.whole]
    with located(core.label):
        return halo.settings_for(
            ranges, options, core.channels, core.kernel_over(ranges)
        )


def prepare(
    model: Model,
    options: Mapping[str, Any],
    mass: Any,
    halo: type[HaloKind] | None = None,
) -> tuple[ModelCore, Settings]:
    """The model under the chosen interaction, and the checked options."""
    core = core_of(model, Choice.of_options(options))
    return core, checked_settings(core, {**options, "mass": mass}, halo)


def fixed_point(core: ModelCore, settings: Settings) -> Point:
    """The dark-matter parameters, where none may float."""
    for name in settings.floating(core.parameters):
        raise InputError(f"{name}: must be one number here, not a range")
    return {name: settings.ranges[name][0] for name in core.parameters}


def speeds(values: Any) -> Floats:
    """Check a number or a list of speeds in km/s."""
    return np.array([positive("v", value) for value in grid("v", values).tolist()])
