"""Checks of a detector and its responses."""

import math
from collections.abc import Sequence

import numpy as np

from ddhalo._errors import InputError, located, warn
from ddhalo._types import Json
from ddhalo.physics.nuclei import isotopes
from ddhalo.workspace.axes import (
    Observable,
    axes_of,
    energy_edges,
    in_words,
    shape_of,
    volumes,
)
from ddhalo.workspace.values import (
    require_length,
    require_not_negative,
    require_rising,
    require_unique,
)
from ddhalo.workspace.variations import RESPONSE_LISTS, check_variation, names_of

MAX_TEMPLATE_ENERGIES, MAX_ELECTRONS = 2000, 1000


def responses_of(detector: Json) -> dict[str, Json]:
    """Each plain response, of an element or at an anchor, by its field."""
    with located("target"):
        elements = {nucleus.element for nucleus in isotopes(detector["target"])}
    responses = {key: detector[key] for key in RESPONSE_LISTS if key in detector}
    if not responses:
        raise InputError("response: a detector needs it, or electronic, or both")
    for i, variation in enumerate(detector.get("variations", [])):
        for key in RESPONSE_LISTS.values():
            for k, response in enumerate(variation.get(key, [])):
                responses[f"variations[{i}].{key}[{k}]"] = response
    for field, response in list(responses.items()):
        if response["type"] == "per_process":
            given = responses.pop(field)["processes"]
            responses |= {f"{field}.processes.{key}": own for key, own in given.items()}
    for field, response in list(responses.items()):
        if response["type"] == "per_element":
            given = responses.pop(field)["elements"]
            if set(given) != elements:
                wanted = ", ".join(sorted(elements))
                raise InputError(
                    f"{field}.elements: needs one entry for each of {wanted}"
                )
            responses |= {f"{field}.elements.{key}": own for key, own in given.items()}
    return responses


def check_detector(detector: Json, samples: list[Json], label: str) -> None:
    size, edges, axes = (
        len(samples[0]["data"]),
        energy_edges(detector),
        axes_of(detector),
    )
    if axes and (other := detector.keys() & {"edges_keV", "modulation"}):
        raise InputError(f"axes: a detector cannot have {other.pop()} too")
    if axes and math.prod(shape_of(axes)) != size:
        raise InputError(
            f"axes: they have {in_words(shape_of(axes))} cells, but the samples have "
            f"{size} bins"
        )
    if edges is not None and not axes:
        require_rising(edges, "edges_keV")
        require_length(
            edges, size + 1, "edges_keV", "one more than the samples have bins"
        )

    if "migdal_shells" in detector and "electronic" not in detector:
        raise InputError("migdal_shells: they need an electronic response")
    variations = detector.get("variations", [])
    require_unique(
        (n for own in variations for n in names_of(own)), "variations", "name"
    )
    for i, variation in enumerate(variations):
        with located(f"variations[{i}]", "."):
            check_variation(variation, detector, samples)
    place = f"{label}: channel {detector['channel']!r}"
    responses = responses_of(detector)
    for field, response in responses.items():
        if response["type"] == "gaussian" and edges is None:
            raise InputError("edges_keV: required with a gaussian response")
        with located(field, "."):
            if response["type"] == "gaussian":
                assert edges is not None
                require_rising(edges, "edges")
                _check_gaussian(response, edges, place)
            elif "templates" in response:
                _check_templates(response, axes, f"{place}: {field}")
            elif response["type"] == "quanta":
                _check_quanta(response, size)
            elif response["type"] == "tabulated":
                _check_tabulated(response, size)
            else:
                _check_xenon_tpc(response, size)


def _checked_quenching(entry: Json | float) -> float:
    """Returns its least value."""
    table = (
        entry
        if isinstance(entry, dict)
        else {"energy_keV": [1, 2], "value": [entry] * 2}
    )
    _check_table(table, "quenching")
    energy, value = np.array(table["energy_keV"]), np.array(table["value"])
    if not 1e-3 <= value.min() <= value.max() <= 2:
        raise InputError("quenching: must be from 0.001 to 2; is it in percent?")
    if np.any(value[1:] + energy[1:] * np.diff(value) / np.diff(energy) <= 0):
        raise InputError("quenching: the detected energy must rise with the recoil's")
    return float(value.min())


def _check_table(table: Json, field: str) -> None:
    require_rising(table["energy_keV"], f"{field}.energy_keV")
    require_length(
        table["value"], len(table["energy_keV"]), f"{field}.value", "like energy_keV"
    )
    require_not_negative(table["value"], f"{field}.value")


def _check_fraction(largest: float, field: str) -> None:
    if not 0 <= largest <= 1 + 1e-6:
        hint = "; is it in percent?" if largest > 1 else ""
        raise InputError(
            f"{field}: must be a fraction from 0 to 1, not {largest:g}{hint}"
        )


def _check_gaussian(response: Json, edges: list[float], place: str) -> None:
    quenching = _checked_quenching(response.get("quenching", 1.0))
    recoils = [edges[0], edges[-1] / quenching]
    if not isinstance(response.get("quenching"), dict):
        recoils[0] /= quenching
    for key, window in (("efficiency", recoils), ("detected_efficiency", edges)):
        entry = response.get(key, 1.0)
        if not isinstance(entry, dict):
            _check_fraction(entry, key)
            continue
        _check_table(entry, key)
        _check_fraction(max(entry["value"]), f"{key}.value")
        if entry["energy_keV"][0] >= window[-1] or entry["energy_keV"][-1] <= window[0]:
            warn(f"{place}: the {key} table lies outside the window; check its unit")
    sigma = response["sigma_keV"]
    if isinstance(sigma, dict) and "value" not in sigma:
        if not any(sigma.values()):
            raise InputError("sigma_keV: one of its terms must be positive")
    elif isinstance(sigma, dict):
        _check_table(sigma, "sigma_keV")
        energy, value = sigma["energy_keV"], sigma["value"]
        if energy[0] > recoils[0] or energy[-1] < recoils[-1] or min(value[1:]) <= 0:
            raise InputError("sigma_keV: must be positive all through the window")
        if energy[0] > max(
            recoils[0] - 3 * np.interp(recoils[0], energy, value) / quenching, 0
        ):
            warn(
                f"{place}: the sigma_keV table starts at {energy[0]} keV, so no recoil "
                "below that fluctuates into the window"
            )


def _check_tabulated(response: Json, size: int, why: str = "like energy_keV") -> None:
    energy, rows = response["energy_keV"], response["acceptance"]
    require_rising(energy, "energy_keV")
    require_length(rows, size, "acceptance", "one row for each bin of the samples")
    for i, row in enumerate(rows):
        require_length(row, len(energy), f"acceptance[{i}]", why)
        require_not_negative(row, f"acceptance[{i}]")
    # Rows that were rounded one by one can add up to a little more than 1.
    total = np.sum(rows, axis=0).max()
    _check_fraction(total if total > 1.01 else 1, "acceptance, summed over the bins")


def _check_templates(response: Json, axes: Sequence[Observable], place: str) -> None:
    energy, values = response["energy_keV"], response["templates"].by_cell
    if "acceptance" in response:
        raise InputError("acceptance: give either that or templates")
    require_rising(energy, "energy_keV")
    require_length(values, len(energy), "templates", "one for each of energy_keV")
    if len(energy) > MAX_TEMPLATE_ENERGIES:
        raise InputError(f"energy_keV: more than the limit of {MAX_TEMPLATE_ENERGIES}")
    if values.min() < 0:
        i = int(values.min(axis=1).argmin())
        raise InputError(f"templates[{i}]: must not be negative: {values.min():g}")
    totals, integral = values.sum(axis=1), (values @ volumes(axes)).max()
    advice = (
        "they look like densities, and not the chance of each cell: their integral is "
        f'{integral:.3g}. Give a reference "density": true, or multiply them by the '
        "cells' volumes"
    )
    if totals.max() > 1.01:
        i = int(totals.argmax())
        cause = (
            "are they in percent, or not divided by the number of simulated recoils?"
        )
        raise InputError(
            f"templates[{i}]: the acceptance at {energy[i]:g} keV is {totals[i]:g}, "
            f"above 1; {advice if integral <= 1.01 else cause}"
        )
    if max(5 * totals.max(), 0.05) < integral <= 1.01:
        warn(f"{place}.templates: {advice}")


def _check_quanta(response: Json, size: int) -> None:
    rows = response["acceptance"]
    counts = {"energy_keV": list(range(len(rows[0]))), "acceptance": rows}
    _check_tabulated(counts, size, "like the first row")
    if len(rows[0]) > MAX_ELECTRONS:
        raise InputError(
            f"acceptance: more than the limit of {MAX_ELECTRONS} electrons"
        )


def _check_xenon_tpc(response: Json, size: int) -> None:
    edges = response["s1_edges_phe"]
    require_rising(edges, "s1_edges_phe")
    require_length(
        edges, size + 1, "s1_edges_phe", "one more than the samples have bins"
    )
    if edges[-1] > 1000 or size > 500:
        raise InputError("s1_edges_phe: beyond the limit of 1000 phe or 500 bins")
    require_rising(response["band_recoil_keV"], "band_recoil_keV")
    for key in ("s1_mean_phe", "electrons_per_keV"):
        _check_table(response[key], key)
