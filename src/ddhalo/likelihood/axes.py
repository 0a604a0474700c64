"""Grids over any parameters, shared by scans, limits and regions."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats
from ddhalo.halo.base import HaloKind
from ddhalo.halo.settings import Point, Settings
from ddhalo.likelihood.model import Model, ModelCore, core_of
from ddhalo.likelihood.options import (
    MAX_GRID,
    checked_settings,
    grid,
    is_grid,
    named_values,
)
from ddhalo.physics.interaction import Choice

Axes: TypeAlias = Mapping[str, Floats]


def ordered(axes: Axes) -> dict[str, Floats]:
    """Axes always run: mass, f_n/f_p, then the others by name."""
    names = sorted(axes, key=lambda name: (name != "mass", name != "fn_fp", name))
    return {name: axes[name] for name in names}


def gridded(
    model: Model,
    options: Mapping[str, Any],
    mass: Any,
    halo: type[HaloKind] | None = None,
) -> tuple[ModelCore, Axes, Settings]:
    """As `prepare`, with the user's grids. Each floats over all of its values."""
    core, options = (
        core_of(model, Choice.of_options(options)),
        {**options, "mass": mass},
    )
    named = named_values(core, options)
    axes = ordered({name: grid(name, x) for name, x in named.items() if is_grid(x)})
    if math.prod(shape(axes)) > MAX_GRID:
        raise InputError(f"the grid has more than the limit of {MAX_GRID:,} points")
    spans = {name: (values.min(), values.max()) for name, values in axes.items()}
    modifiers = core.modifiers
    for i, name in enumerate(modifiers.names):
        if name in spans:
            own = (
                [modifiers.start[i]]
                if modifiers.fixed[i]
                else [modifiers.low[i], modifiers.high[i]]
            )
            spans[name] = min(*own, *spans[name]), max(*own, *spans[name])
    return core, axes, checked_settings(core, options, halo, **spans)


def require_plane(axes: Axes) -> None:
    if not axes or sum(size > 1 for size in shape(axes)) > 2:
        raise InputError(
            "give a grid for one or two parameters: LO:HI:N on the command line, "
            "a list or array in Python"
        )


def shape(axes: Axes) -> tuple[int, ...]:
    return tuple(values.size for values in axes.values())


def points(axes: Axes) -> Iterator[Point]:
    """Every point of the grid, with the last axis running fastest."""
    for values in itertools.product(*(values.tolist() for values in axes.values())):
        yield dict(zip(axes, values, strict=True))


def columns(axes: Axes) -> dict[str, Floats]:
    """The coordinates of `points`, as one array for each axis."""
    meshes = np.meshgrid(*axes.values(), indexing="ij")
    return {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}
