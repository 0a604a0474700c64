"""The lines above a text table, as the headings of its columns."""

import re
from collections.abc import Iterator, Sequence

from ddhalo.readers.blocks import NUMBER, is_comment, split
from ddhalo.readers.headings import Heading, astropy_units, is_unit, without_unit

#: What sets a remark apart from a heading with as many words.
PROSE = re.compile(r"(?i):\s|\s(in|is|are|the|of|and|with|for|after|from)\s")
_ON_UNITS = re.compile(r"(?i)energ|unit|recoil|column|axis|speed|veloc|\b(E|x|v)(\b|_)")


def bare(line: str) -> str:
    """Without the mark of a comment."""
    return line.lstrip("#%/ ") if is_comment(line) else line


def readings(line: str, separator: str) -> Iterator[list[str]]:
    """The ways to divide a heading. Spaces may stand within a name too."""
    text = bare(line)
    if separator != " ":
        yield split(text, separator)
        return
    yield re.split(r"\s*\t\s*|\s{2,}", text.strip())
    yield (words := split(text, " "))
    cells: list[str] = []
    for word in words:
        last = cells[-1] if cells else ""
        is_open = re.search(r"[\[(][^\])]*$| in$|/$", last)
        if last and (is_open or word == "in" or word[:1] in "[(/" or is_unit(word)):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    yield cells


def _cells(line: str, separator: str, width: int) -> list[str]:
    """One for each column, or none if the line does not divide so."""
    if width == 1:
        return [bare(line).strip()]
    first = [*readings(line, separator)]
    if separator == " ":  # "energy [eV]" is one name, though it is two words
        first = [cells for cells in first if not _has_stray_unit(cells)]
    others = [
        *(split(bare(line), mark) for mark in "\t;,"),
        *(cells for cells in readings(line, " ") if not _has_stray_unit(cells)),
        re.split(r"(?<=[\])])\s+(?![\[(])", bare(line).strip()),
    ]
    if separator != " " and is_row_of_units(line, separator):
        first[0] += [""] * (width - len(first[0]))
    return next((cells for cells in first + others if len(cells) == width), [])


def _has_stray_unit(cells: list[str]) -> bool:
    return not is_unit(cells[0] if cells else "") and any(
        cell[:1] in ("[", "(") and is_unit(cell) for cell in cells[1:]
    )


def is_row_of_units(line: str, separator: str, below: str | None = None) -> bool:
    """It has units above the numbers of the row `below`, and no number itself but 1."""
    cells = split(bare(line), separator)
    units = [
        i for i, x in enumerate(cells) if is_unit(x) or re.fullmatch(r"\[\D*\]", x)
    ]
    others = [cell for i, cell in enumerate(cells) if i not in units]
    if not units or any(NUMBER.fullmatch(cell) and cell != "1" for cell in others):
        return False
    row = split(below or "", separator)
    return below is None or any(NUMBER.fullmatch(row[i]) for i in units if i < len(row))


def _holds_only_units(line: str, separator: str) -> bool:
    return is_row_of_units(line, separator) and not PROSE.search(line)


def _names(divided: list[tuple[str, list[str]]]) -> list[str]:
    """From the last line, unless that is a comment below a likelier heading."""
    for line, cells in reversed(divided):
        if cells and (not is_comment(line) or any(map(_has_unit, cells))):
            return cells
        if not is_comment(line) or _has_unit(bare(line)):
            break
    return divided[-1][1] if divided else []


def _has_unit(name: str) -> bool:
    return without_unit(name) != name


def headings_of(
    above: Sequence[str], names: list[str], separator: str, width: int
) -> list[Heading]:
    """From all the lines above the rows, and the columns' `names` if they are known."""
    if above and above[0].lstrip("# ").startswith("%ECSV"):
        header = "\n".join(line[2:] for line in above[1:] if line.startswith("# "))
        if len(units := astropy_units(header)) == width:
            return [Heading(name, unit) for name, unit in units.items()]
    divided = [(line, _cells(line, separator, width)) for line in above[-200:]]
    notes: list[list[str]] = []
    while divided and divided[-1][1] and _holds_only_units(divided[-1][0], separator):
        notes.append(divided.pop()[1])
    names = names or _names(divided) or (notes.pop() if notes else [])
    remarks = [
        bare(line).strip()
        for line, cells in divided
        if (cells != names or not cells or (separator == " " and PROSE.search(line)))
        and (
            _ON_UNITS.search(line)
            or is_row_of_units(line, separator)
            or line == divided[-1][0]
        )
    ]
    remark = "; ".join(remarks)
    return [
        Heading(name, " ".join(row[i] for row in notes).strip(), remark)
        for i, name in enumerate(names or [""] * width)
    ]
