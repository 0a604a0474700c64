"""The one judge of units: whether what a source says agrees with what a field holds."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ddhalo._errors import InputError, warn
from ddhalo._types import Floats
from ddhalo.readers.headings import (
    Heading,
    energy_units,
    is_density,
    is_percent,
    plain,
    speed_units,
)
from ddhalo.readers.request import KEV_EXPONENTS, Quantity, Request

_RELATIVE = re.compile(
    r"(?i)(/|over)[ _(]*(e(nr|ee|r)?(?![a-z])|energ|mu\b|μ|mean|sqrt|√)"
    r"|(?<![a-z])(rel(ative)?|frac(tion(al)?)?)(?![a-z])"
)
#: A logarithm, or a detector's own signal.
_NO_ENERGY = re.compile(
    r"(?i)^(log|ln|lg)[ _]?(10)?[ _(]|[\[(] ?(pe|phe|phd|adc) ?[\])]"
)
_AREA = re.compile(r"(?<![A-Za-z])([pfaz]b|barns?|m\^?2|GeV\^?-2)(?![A-Za-z])")


def in_keV(energies: Floats, unit: str) -> Floats:
    """Convert by an exact power of ten, so that 5800 eV lands on an edge at 5.8 keV."""
    exponent = KEV_EXPONENTS[unit]
    with np.errstate(over="ignore"):  # the schema then reports what is not finite
        if exponent > 0:
            return np.round(energies * 10.0**exponent, 12)
    return energies / 10.0**-exponent


def judged(
    values: Floats, axes: Sequence[Heading], heads: Sequence[Heading], request: Request
) -> Floats:
    """`values` as plain numbers, if the request agrees with the source's words.

    `axes` are the headings of the energies that are read, and `heads` those of values.
    """
    if request.quantity in _FIXED_UNITS:
        _FIXED_UNITS[request.quantity](axes[0], heads[0])
        return values
    if request.quantity == "resolution":
        for heading in heads:
            _require_absolute(heading, axes)
        axes = [*axes, *heads]
    elif axes and heads and not is_density(str(heads[0])):
        # In a heading such as "in eV", the unit may have landed on the wrong column.
        axes = [axes[0]._replace(remark=f"{axes[0].remark} {heads[0]}".strip())]
    for heading in axes:
        _check_energy(heading, request)
    for text in map(str, heads):
        if request.kind == "counts" and is_density(text):
            warn(
                f"{request.place}: the heading {text!r} looks like a density, "
                "not counts"
            )
        if request.quantity == "per_keV" and (
            is_percent(text) or (is_density(text) and energy_units(text) - {"keV"})
        ):
            raise InputError(f"the values must be per keV, unlike those of {text!r}")
    percent = [str(heading) for heading in heads if is_percent(str(heading))]
    if request.quantity != "fraction" or not percent:
        return values
    if len(percent) < len(heads):
        raise InputError(f"the heading {percent[0]!r} says percent, but others do not")
    if not values.max(initial=0) > 1:
        raise InputError(
            f"the heading {percent[0]!r} says percent, but no value is above 1"
        )
    return values / 100


def check_number(heading: Heading, path: str) -> None:
    """For a number that carries a unit, in a field that takes no reference."""
    text = str(heading)
    words = set(re.findall(r"[A-Za-z]+", heading.note))
    is_exposure = path.endswith("kg_day") and words - {"kg", "kilogram", "d", "day"}
    if is_exposure or energy_units(text) - {"keV"} or is_percent(text):
        raise InputError(f"it is in {text!r}; give a plain number in this field's unit")


def _said(
    heading: Heading, units_in: Callable[[str], set[str]]
) -> tuple[set[str], str]:
    """The units that are named, and the words that do so."""
    if own := units_in(heading.name) | units_in(heading.note):
        return own, str(heading)
    # A mass is no recoil energy.
    remark = re.sub(r"(?i)mass[^,;]{0,25}?[mg]eV|[MG]eV/c", "", heading.remark)
    return units_in(remark), " ".join(dict.fromkeys(heading.remark.split()))[:200]


def _check_energy(heading: Heading, request: Request) -> None:
    found, text = _said(heading, energy_units)
    if _NO_ENERGY.search(plain(str(heading))):
        raise InputError(
            f"the heading {str(heading)!r} is no energy; convert it to keV"
        )
    unit, said = request.unit, " and ".join(sorted(found))
    if not found or found == {unit or "keV"} or unit in found:
        return
    start = f"the heading {text!r} says {said}"
    if unit or ("keV" in found and request.quantity != "resolution"):
        warn(f"{request.place}: {start}, but it is read as {unit or 'keV'}")
    elif not found <= KEV_EXPONENTS.keys():
        raise InputError(f"{start}; convert the numbers to keV")
    else:
        key = f'"unit": "{said}"' if len(found) == 1 else 'the right "unit"'
        fix = (
            f'give it as {{"object": ..., {key}}}'
            if request.in_memory
            else f"add {key}"
        )
        if request.quantity == "resolution" and request.kind == "table":
            fix += ", which holds for the energies and for σ"
        raise InputError(f"{start}; {fix}")


def _require_absolute(heading: Heading, axes: Sequence[Heading]) -> None:
    """A resolution is one standard deviation, in the unit of its energies."""
    own, _ = _said(heading, energy_units)
    if re.search(r"(?i)sig|σ|res|width|rms|std|eV", str(heading)):
        text = str(heading)
    else:  # the column's real heading may be among the remarks
        text = f"{heading} {heading.remark}".strip()
    if is_percent(text) or _RELATIVE.search(plain(text)):
        raise InputError(
            f"the heading {text!r} says that the resolution is relative; give σ itself"
        )
    if re.search(r"(?i)fwhm|full[ _-]?width", text):
        raise InputError(f"the heading {text!r} says FWHM; give σ, which is FWHM/2.355")
    if other_width := re.search(r"(?i)hwhm|half[ _-]?width|variance", text):
        raise InputError(
            f"the heading {text!r} says {other_width[0]}; give the standard deviation σ"
        )
    for theirs, other in (_said(axis, energy_units) for axis in axes):
        if own and theirs and own != theirs:
            raise InputError(
                f'{other!r} and {text!r} differ in their units; give "energy_keV" and '
                '"value" a reference each, with its own "unit"'
            )


def _require(heading: Heading, units_in: Any, right: str, wanted: str) -> None:
    found, text = _said(heading, units_in)
    if found and right not in found:
        raise InputError(f"the heading {text!r} names another unit; give {wanted}")


def _check_halo(speed: Heading, eta: Heading) -> None:
    for heading in (speed, eta):
        _require(heading, speed_units, "km", "speeds in km/s and η in s/km")


def _check_limit(mass: Heading, area: Heading) -> None:
    _require(mass._replace(remark=""), energy_units, "GeV", "masses in GeV")
    _require(area, lambda x: set(_AREA.findall(plain(x))), "", "cross-sections in cm²")


#: Tables from the command line, which have no "unit" to give.
_FIXED_UNITS: dict[Quantity, Callable[[Heading, Heading], None]] = {
    "halo": _check_halo,
    "limit": _check_limit,
}
