"""Checks of a detector and its responses."""

import numpy as np

from ddhalo._errors import InputError, located, warn
from ddhalo._types import Json
from ddhalo.physics.nuclei import isotopes
from ddhalo.workspace.values import (
    require_length,
    require_not_negative,
    require_rising,
    require_unique,
)

MAX_ANCHORS = 20  # each has tables of its own


def responses_of(detector: Json) -> dict[str, Json]:
    """Each plain response, of an element or at an anchor, by its field."""
    with located("target"):
        elements = {nucleus.element for nucleus in isotopes(detector["target"])}
    responses = {"response": detector["response"]}
    for i, variation in enumerate(detector.get("variations", [])):
        for k, response in enumerate(variation["responses"]):
            responses[f"variations[{i}].responses[{k}]"] = response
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


def check_detector(detector: Json, size: int, label: str) -> None:
    edges = detector.get("edges_keV")
    if edges is not None:
        require_rising(edges, "edges_keV")
        require_length(
            edges, size + 1, "edges_keV", "one more than the samples have bins"
        )

    variations = detector.get("variations", [])
    require_unique(
        (variation["name"] for variation in variations), "variations", "name"
    )
    for i, variation in enumerate(variations):
        with located(f"variations[{i}]", "."):
            _check_anchors(variation)
    responses = responses_of(detector)
    for field, response in responses.items():
        if response["type"] == "gaussian" and edges is None:
            raise InputError("edges_keV: required with a gaussian response")
        with located(field, "."):
            if response["type"] == "gaussian":
                place = f"{label}: channel {detector['channel']!r}"
                _check_gaussian(response, detector["edges_keV"], place)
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


def _check_anchors(variation: Json) -> None:
    anchors = variation["at"]
    if 0 in anchors:
        raise InputError("at: must not hold 0, where the detector's own response is")
    if len(anchors) > MAX_ANCHORS or np.any(np.diff([-1e3, *anchors, 1e3]) < 1e-3):
        raise InputError(
            f"at: must rise, within ±1000, and have at most {MAX_ANCHORS} anchors"
        )
    require_length(
        variation["responses"], len(anchors), "responses", "one for each anchor"
    )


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


def _check_tabulated(response: Json, size: int) -> None:
    energy, rows = response["energy_keV"], response["acceptance"]
    require_rising(energy, "energy_keV")
    require_length(rows, size, "acceptance", "one row for each bin of the samples")
    for i, row in enumerate(rows):
        require_length(row, len(energy), f"acceptance[{i}]", "like energy_keV")
        require_not_negative(row, f"acceptance[{i}]")
    # Rows that were rounded one by one can add up to a little more than 1.
    total = np.sum(rows, axis=0).max()
    _check_fraction(total if total > 1.01 else 1, "acceptance, summed over the bins")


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
