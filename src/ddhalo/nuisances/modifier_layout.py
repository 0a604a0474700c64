"""Laying a model's modifiers out as the sparse arrays that compiled code evaluates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddhalo._types import Floats, Ints, Json, Records, record
from ddhalo.nuisances.modifier_table import ModifierTable
from ddhalo.signal.packing import Packing
from ddhalo.workspace.checks import PER_BIN_MODIFIERS

BACKGROUND, SCALE = 0, 1

# The structs of modifier_table.pxd, which explains their fields.
_SAMPLE = record(
    "target first_bin n_bins first_cell first_shift end_shift "
    "first_factor first_bin_factor end_factor first_morph end_morph"
)
_MORPH = record("first_axis end_axis first_value")
_MORPH_AXIS = record("parameter first_use first_anchor end_anchor")
_SHIFT = record("parameter first_use")
_FACTOR = np.dtype(
    [
        *record("parameter first_use is_normsys", "log_up log_down").descr,
        ("powers", "f8", 6),
    ]
)
CONSTRAINT = record("measurement", "sigma count")


class Applied(NamedTuple):
    """A modifier on one sample."""

    modifier: Json
    parameters: Ints  # for each of the sample's bins, in pyhf's order


class Morph(NamedTuple):
    """A variation of one sample."""

    parameters: Ints  # for each axis of its grid
    anchors: tuple[tuple[float, ...], ...]
    yields: Floats  # as [point of the grid, bin], with the origin


class ModifiedSample(NamedTuple):
    target: int  # BACKGROUND or SCALE
    bins: slice
    nominal: Floats
    uses: list[Applied]
    morphs: tuple[Morph, ...] = ()

    @property
    def parameters(self) -> list[Ints]:
        return [use.parameters for use in self.uses] + [
            m.parameters for m in self.morphs
        ]

    def packed(self, packing: Packing) -> "ModifiedSample":
        bins = packing.bins(self.bins)
        size = bins.stop - bins.start

        def summed(values: Floats) -> Floats:
            if self.target == SCALE:  # which is alike in all cells that can share a bin
                return np.resize(values, size)
            return packing.summed(values, self.bins)

        uses = [
            Applied(
                modifier | {"data": {k: summed(x) for k, x in modifier["data"].items()}}
                if modifier["type"] == "histosys"
                else modifier,
                np.resize(parameters, size),
            )
            for modifier, parameters in self.uses
        ]
        morphs = (
            own._replace(yields=np.array(list(map(summed, own.yields))))
            for own in self.morphs
        )
        return ModifiedSample(
            self.target, bins, summed(self.nominal), uses, tuple(morphs)
        )


def _normsys_powers(up: float, down: float) -> Floats:
    """The c_k for which 1 + Σ c_k α^k meets up^α and down^−α with two derivatives."""
    k = np.arange(1.0, 7.0)
    at_one = np.array([np.ones(6), k, k * (k - 1)])
    log_up, log_down = np.log(up), np.log(down)
    wanted = [
        *(up - 1, up * log_up, up * log_up**2),
        *(down - 1, down * log_down, down * log_down**2),
    ]
    return np.linalg.solve(np.vstack([at_one, at_one * (-1) ** k]), wanted).astype(
        float
    )


def _order(bins: Ints, parameters: Ints, is_per_bin: Ints, n_bins: int) -> Ints:
    """The bins' own parameters, with those that share bins together; then the rest."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size, own = is_per_bin.size + n_bins, is_per_bin[parameters] > 0
    edges = np.ones(own.sum()), (parameters[own], is_per_bin.size + bins[own])
    cluster = connected_components(
        coo_array(edges, shape=(size, size)), directed=False
    )[1]
    return np.lexsort([cluster[: is_per_bin.size], 1 - is_per_bin])


def _links(
    uses: list[tuple[slice, Applied]], n_parameters: int, n_bins: int, variations: Ints
) -> dict[str, Records]:
    """Which parameters move which bins, and an order that keeps the Hessian narrow."""
    none = [np.zeros(0, np.intp)]
    bins = np.concatenate(none + [np.arange(b.start, b.stop) for b, _ in uses])
    parameters = np.concatenate(none + [use.parameters for _, use in uses])
    is_per_bin = np.zeros(n_parameters, np.intp)
    for _, use in uses:
        is_per_bin[use.parameters] = use.modifier["type"] in PER_BIN_MODIFIERS
    order = np.arange(n_parameters)
    if is_per_bin.any():
        order = _order(bins, parameters, is_per_bin, n_bins)
    order = np.append(order[~np.isin(order, variations)], variations)
    keys = bins * n_parameters + np.argsort(order)[parameters]
    links, use_link = np.unique(keys, return_inverse=True)
    link_bin, link_parameter = np.divmod(links, max(n_parameters, 1))
    first_link = link_bin.searchsorted(np.arange(n_bins + 1))
    first_partner = np.arange(n_parameters)
    np.minimum.at(first_partner, link_parameter, link_parameter[first_link[link_bin]])
    first_partner[n_parameters - variations.size :] = 0  # they reach all of a signal
    return {
        "variations": variations,
        "first_link": first_link,
        "link_parameter": link_parameter,
        "use_link": use_link,
        "first_partner": first_partner,
        "outer_index": order,
    }


def _morph_arrays(morphs: Sequence[Morph], uses: Records) -> dict[str, Any]:
    """`uses` have the parameter and the first use of each axis."""

    def ends(sizes: Iterable[int]) -> Ints:
        return np.cumsum([0, *sizes], dtype=np.intp)

    anchors = [own for morph in morphs for own in morph.anchors]
    records, axes = np.zeros(len(morphs), _MORPH), np.zeros(len(anchors), _MORPH_AXIS)
    by_axis, by_anchor = ends(len(m.anchors) for m in morphs), ends(map(len, anchors))
    records["first_axis"], records["end_axis"] = by_axis[:-1], by_axis[1:]
    records["first_value"] = ends(morph.yields.size for morph in morphs)[:-1]
    axes["parameter"], axes["first_use"] = uses["parameter"], uses["first_use"]
    axes["first_anchor"], axes["end_anchor"] = by_anchor[:-1], by_anchor[1:]
    return {
        "morphs": records,
        "morph_axes": axes,
        "anchors": np.concatenate([np.zeros(0), *anchors]),
        "morph_values": np.concatenate(
            [np.zeros(0), *(m.yields.ravel() for m in morphs)]
        ),
    }


def lay_out(
    samples: Sequence[ModifiedSample],
    unmodified: Floats,
    constraints: Records,
    variations: Ints,
) -> ModifierTable:
    """`unmodified` is indexed [target, bin], and parameters are in pyhf's order."""
    shifts: list[tuple[slice, Applied]] = []
    factors: list[tuple[slice, Applied]] = []
    records, n_cells = [], 0
    odd, even = [np.zeros(0)], [np.zeros(0)]
    morphs: list[Morph] = []
    axes: list[tuple[slice, Applied]] = []
    for target, bins, nominal, uses, own_morphs in samples:
        first_shift, first_factor = len(shifts), len(factors)
        per_bin = [use for use in uses if use.modifier["type"] in PER_BIN_MODIFIERS]
        for use in uses:
            if use.modifier["type"] == "histosys":
                up, down = (
                    np.array(use.modifier["data"][k]) for k in ("hi_data", "lo_data")
                )
                odd.append((up - down) / 2)
                even.append((up + down) / 2 - nominal)
                shifts.append((bins, use))
            elif use.modifier["type"] not in PER_BIN_MODIFIERS:
                factors.append((bins, use))
        factors += [(bins, use) for use in per_bin]
        records.append(
            (
                *(target, bins.start, nominal.size, n_cells, first_shift, len(shifts)),
                *(first_factor, len(factors) - len(per_bin), len(factors)),
                *(len(morphs), len(morphs) + len(own_morphs)),
            )
        )
        morphs += own_morphs
        axes += [
            (bins, Applied({"type": "variation"}, np.full(nominal.size, parameter)))
            for morph in own_morphs
            for parameter in morph.parameters
        ]
        n_cells += nominal.size

    uses = [use for _, use in shifts + factors + axes]
    arrays = _links(
        shifts + factors + axes, constraints.size, unmodified.shape[1], variations
    )
    inner = np.argsort(arrays["outer_index"])
    table = np.zeros(len(uses), _FACTOR)
    table["parameter"] = [inner[use.parameters[0]] for use in uses]
    table["first_use"] = np.cumsum([0, *(use.parameters.size for use in uses)])[:-1]
    for entry, use in zip(table, uses, strict=True):
        if use.modifier["type"] == "normsys":
            up, down = use.modifier["data"]["hi"], use.modifier["data"]["lo"]
            entry["is_normsys"], entry["powers"] = 1, _normsys_powers(up, down)
            entry["log_up"], entry["log_down"] = np.log(up), np.log(down)
    arrays |= {
        "unmodified": unmodified,
        "samples": np.array(records, _SAMPLE),
        "shifts": table[["parameter", "first_use"]][: len(shifts)].astype(_SHIFT),
        "factors": table[len(shifts) : len(shifts + factors)],
        **_morph_arrays(morphs, table[len(shifts + factors) :]),
        "nominal": np.concatenate([np.zeros(0), *(s.nominal for s in samples)]),
        "odd": np.concatenate(odd),
        "even": np.concatenate(even),
        "constraints": constraints[arrays["outer_index"]],
    }
    return ModifierTable(arrays)
