"""Finding columns: by their names, and those that go without saying."""

import re
import unicodedata
from collections.abc import Sequence

from ddhalo._errors import InputError, listing
from ddhalo.readers.headings import Heading, energy_units, plain, without_unit
from ddhalo.readers.request import Column, Request

_VALUE = re.compile(
    r"(?i)(?<!co)eff|eps|accept|sigma|σ|ε|η|resol|fwhm|rms|std|width|err|quench|yield"
    r"|surviv|fraction|prob|limit|(?<![a-z])(eta|values?|y|qf?|res)(?![a-z])"
)
_AXIS = re.compile(
    r"(?i)energ|recoil|speed|velocit|mass|cent(er|re)"
    r"|^(e(_?(nr|ee|r|true))?|v(_?min)?|x)(?![a-z])"
)


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(names: Sequence[str], wanted: str) -> list[int]:
    """A heading may be named in any letter case, and without its unit."""
    for form in (str, _key, lambda name: _key(without_unit(name))):
        key = wanted if form is str else _key(wanted)
        if found := [i for i, name in enumerate(names) if form(name) == key]:
            return found
    return []


def position(names: Sequence[str], which: Column) -> int:
    if isinstance(which, int):
        if not 0 <= which < len(names):
            raise InputError(f"no column {which}; they are 0 to {len(names) - 1}")
        return which
    found = matches(names, which)
    if len(found) > 1:
        raise InputError(f"the column {which!r} appears twice; give its position")
    if found:
        return found[0]
    if not any(names):
        raise InputError(
            f"no column {which!r}: they have no names; give a position or none"
        )
    raise InputError(f"no column {which!r}. The columns are: {listing(names)}")


def completed(
    headings: Sequence[Heading],
    named: int | None,
    request: Request,
    *,
    is_ordered: bool,
) -> list[int]:
    """The columns to read if none was named, or just the values of a table.

    In a source that is not ordered, only their names can tell them apart.
    """
    kind, names = request.kind, [heading.name for heading in headings]
    # HEPData gives a binned variable three columns: X, X LOW and X HIGH.
    ends = [
        [i for i, name in enumerate(names) if name.endswith(end)]
        for end in (" LOW", " HIGH")
    ]
    if kind == "edges" and list(map(len, ends)) == [1, 1]:
        return [ends[0][0], ends[1][0]]
    has_index = len(names) > 1 and not names[0] and all(names[1:])  # as pandas writes
    if named is not None:
        others = [i for i in range(len(names)) if i != named]
        others = others[1:] if has_index and len(others) > 1 else others
        is_before = is_ordered and bool(others) and others[0] < named
        return [*_axis(headings, others, may_be_first=is_before), named]
    columns = list(range(has_index, len(names) or 1))
    if kind == "table" and len(columns) == 2:
        is_fixed = request.quantity in ("halo", "limit")  # they take no "column"
        if is_ordered and (
            is_fixed or not _is_reversed(*(headings[i] for i in columns))
        ):
            return columns
        axis = _axis(headings, columns, may_be_first=False)
        return [*axis, *(i for i in columns if i not in axis)]
    if kind == "matrix" and len(columns) > 1:
        return _bins(headings, columns, is_ordered=is_ordered)
    return columns


def _is_axis(heading: Heading) -> bool:
    name = plain(heading.name)
    return not _VALUE.search(name) and bool(
        _AXIS.search(name) or energy_units(name) or energy_units(heading.note)
    )


def _is_reversed(first: Heading, second: Heading) -> bool:
    """Whether the names of a table's two columns put its values before its energies."""
    if _is_axis(first) or not _is_axis(second):
        return False
    is_value, is_named = _VALUE.search(plain(first.name)), _AXIS.search(second.name)
    if is_named and not is_value:
        raise _unclear([first, second])
    # A unit alone tells nothing if both are energies, as in a table of resolutions.
    is_energy = _AXIS.search(first.name) or energy_units(str(first))
    return bool(is_value and (is_named or not is_energy))


def _axis(
    headings: Sequence[Heading], columns: list[int], *, may_be_first: bool
) -> list[int]:
    """Which of these columns holds the energies of a table."""
    found = [i for i in columns if _is_axis(headings[i])]
    if may_be_first and not (found and _VALUE.search(headings[columns[0]].name)):
        return columns[:1]
    if columns and len(found) != 1:
        raise _unclear(headings)
    return found


def _bins(
    headings: Sequence[Heading], columns: list[int], *, is_ordered: bool
) -> list[int]:
    """The alphabet has bin10 before bin2, and numbers do not."""
    names = [headings[i].name for i in columns]
    parts = [re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name) for name in names]
    numbers = [int(part[2]) for part in parts if part]
    is_series = all(parts) and len({part.group(1, 3) for part in parts if part}) == 1
    if is_series and (names == sorted(names) or not is_ordered):
        return [i for _, i in sorted(zip(numbers, columns, strict=True))]
    if not is_ordered:
        raise _unclear(headings)
    return columns


def _unclear(headings: Sequence[Heading]) -> InputError:
    return InputError(
        f"the order of the columns {listing(h.name for h in headings)} is unclear; "
        'list them under "column", a table\'s as [energy, value]'
    )
