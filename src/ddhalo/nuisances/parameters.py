"""The nuisance parameters of a workspace, as pyhf reads them."""

import copy
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Flags, Floats, Ints, Json, Records
from ddhalo.nuisances.modifier_layout import CONSTRAINT
from ddhalo.workspace.checks import PER_BIN_MODIFIERS


class Parameters(NamedTuple):
    """In pyhf's order. Each element of a modifier for single bins is one parameter."""

    names: list[str] = []  # noqa: RUF012
    start: Floats = np.zeros(0)
    low: Floats = np.zeros(0)
    high: Floats = np.zeros(0)
    fixed: Flags = np.zeros(0, bool)
    constraints: Records = np.zeros(0, CONSTRAINT)
    auxdata: Floats = np.zeros(0)
    #: By the name of a modifier: its parameters, and its places in `auxdata`.
    indices: dict[str, Ints] = {}  # noqa: RUF012
    aux_slices: dict[str, slice] = {}  # noqa: RUF012


def _brief(channel: Json) -> Json:
    """A copy. One bin tells pyhf as much as all, unless bins have own parameters."""
    kinds = {m["type"] for sample in channel["samples"] for m in sample["modifiers"]}
    if not kinds.isdisjoint(PER_BIN_MODIFIERS):
        return copy.deepcopy(channel)
    shifts = {"data": {"lo_data": [1.0], "hi_data": [1.0]}}
    samples = [
        {
            "name": sample["name"],
            "data": [1.0],
            "modifiers": [
                m | shifts if m["type"] == "histosys" else m
                for m in sample["modifiers"]
            ],
        }
        for sample in channel["samples"]
    ]
    return channel | {"samples": samples}


def read_parameters(
    channels: Sequence[Json], settings: Sequence[Json], left_out: Collection[str]
) -> Parameters:
    """For all modifiers but those `left_out`, under a measurement's `settings`."""
    import pyhf  # which takes a second

    spec = {
        "channels": list(map(_brief, channels)),
        "parameters": copy.deepcopy(settings),
    }
    try:
        config = pyhf.Model(spec, poi_name=None, validate=False).config
    except Exception as error:  # pyhf signals bad models with many types
        cause = str(error) or "a staterror must cover the same samples in each channel"
        raise InputError(f"modifiers: pyhf refuses them: {cause}") from error

    own = np.ones(config.npars, bool)
    for name in config.par_map.keys() & left_out:
        own[config.par_slice(name)] = False
    constraints = np.zeros(config.npars, CONSTRAINT)
    constraints["measurement"] = -1
    aux_slices, size = {}, 0
    for name in config.auxdata_order:
        group, entries = config.param_set(name), constraints[config.par_slice(name)]
        aux_slices[name] = slice(size, size + group.n_parameters)
        entries["measurement"], entries["sigma"] = (
            np.r_[aux_slices[name]],
            group.width(),
        )
        entries["count"] = group.factors if group.pdf_type == "poisson" else 0.0
        size += group.n_parameters
    index = np.cumsum(own) - 1
    low, high = np.array(config.suggested_bounds(), float)[own].T.copy()
    return Parameters(
        np.array(config.par_names, object)[own].tolist(),
        np.array(config.suggested_init(), float)[own],
        low,
        high,
        np.array(config.suggested_fixed())[own],
        constraints[own],
        np.array(config.auxdata, float),
        {n: index[config.par_slice(n)] for n in config.par_map if n not in left_out},
        aux_slices,
    )
