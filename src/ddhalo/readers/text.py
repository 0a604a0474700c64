"""Numbers from CSV and whitespace tables, as people and spreadsheets save them."""

import csv
import itertools
import math
import re
import shlex
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing, warn
from ddhalo._types import Floats, Ints
from ddhalo.readers.blocks import (
    STARTS_AS_NUMBER,
    Line,
    chosen_block,
    filled_lines,
    is_comment,
)
from ddhalo.readers.tables import require_small

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_FAULTY = re.compile(r"(?i)n/?a|null|#.+|[<>~≈].*\d")
_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
#: What sets a remark apart from a heading with as many words.
_PROSE = re.compile(r"(?i):\s|\s(in|is|are|the|of|and|with|for|after|from)\s")


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _split(line: str, separator: str) -> list[str]:
    try:
        if separator == " ":
            return shlex.split(line) if '"' in line else line.split()
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
    except (ValueError, csv.Error):
        return [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _require_title(line: Line, separator: str, width: int) -> None:
    """A first row with a faulty cell must not pass for a title, and so be lost."""
    number, text = line
    cells = _split(text, separator)
    if len(cells) == width and any(
        _NUMBER.fullmatch(cell) or _FAULTY.fullmatch(cell) for cell in cells
    ):
        raise InputError(
            f"line {number}: {text.strip()!r} could be a title or a faulty row; "
            "correct it, or put # before it"
        )


def _titles(line: str, separator: str, width: int) -> list[str]:
    """The headings in the line above the rows, even if their units stand apart."""
    line = line.lstrip("#%/ ")
    if width == 1:
        return [line]
    cells = _split(
        re.sub(r" +(?=[\[(])", "", line) if separator == " " else line, separator
    )
    return cells if len(cells) == width else []


def _is_numbering(lines: list[Line], separator: str) -> bool:
    """Whether the first row is 0,1,... above rows that are not whole numbers."""
    first, *rest = (_split(line, separator) for _, line in lines)
    if separator == " " or len(first) < 2 or first != list(map(str, range(len(first)))):
        return False
    return len(rest) > 1 and all("." in "".join(row[1:]) for row in rest)


class _Header(NamedTuple):
    place: int  # among the lines
    separator: str
    cells: list[str]
    is_comment: bool


class TextTable:
    """A table whose columns are found by name, in any letter case, or by position.

    `width` is the number of columns that the caller expects, if it knows.
    """

    def __init__(
        self,
        text: str,
        names: Sequence[str],
        width: int | None,
        decimal: str | None,
        block: str | int | None,
        place: str,
    ) -> None:
        lines = chosen_block(filled_lines(text), block)
        require_small([len(lines)])
        self._decimal, self._place = decimal, place
        #: The line above columns that are taken by position.
        self._titles: list[str] = []
        self.header: list[str] = []
        if names:
            self._separator, body = self._below_header(lines, names)
        else:
            self._separator, body = self._below_titles(lines, width)
        self._rows = [
            (number, _split(re.sub(r"\s+#\s.*", "", line), self._separator))
            for number, line in body
            if not is_comment(line)
        ]
        self.width = len(self.header) or (len(self._rows[0][1]) if self._rows else 0)
        for number, cells in self._rows:
            # An extra cell is how an unquoted decimal comma shows.
            if len(cells) > self.width or (
                len(cells) < self.width and self._separator == " "
            ):
                raise InputError(
                    f"line {number} has {len(cells)} cells, but the table has "
                    f"{self.width} columns"
                )

    def _below_header(
        self, lines: list[Line], names: Sequence[str]
    ) -> tuple[str, list[Line]]:
        wanted = {_key(name) for name in names}
        found: list[_Header] = []
        headings: list[str] = []
        first_row = ""
        for i, (_, line) in enumerate(lines[:200]):
            if STARTS_AS_NUMBER.match(line) and found:
                first_row = line
                break
            text = line.lstrip("#%/ ") if is_comment(line) else line
            # With no separator in the header, the one column may hold decimal commas.
            for separator in [s for s in _SEPARATORS if s in text.strip()] + ["\x1f"]:
                cells = _split(text, separator)
                if wanted <= {_key(cell) for cell in cells}:
                    found.append(_Header(i, separator, cells, is_comment(line)))
                    break
                if (
                    not STARTS_AS_NUMBER.match(text) and len(cells) > 1
                ) or not headings:
                    headings = cells
        # A real header beats any comment that mentions the same names.
        real = [header for header in found if not header.is_comment]
        found = real or self._likely_comments(found, lines, first_row)
        if not found:
            raise InputError(
                f"no column {' and '.join(map(repr, names))}. "
                f"The columns are: {listing(headings)}"
            )
        self.header = found[-1].cells
        return found[-1].separator, lines[found[-1].place + 1 :]

    def _likely_comments(
        self, found: list[_Header], lines: list[Line], first_row: str
    ) -> list[_Header]:
        """The comments that could head the first row. The last of them is taken."""
        row = re.sub(r"\s+#\s.*", "", first_row)

        def fits(text: str, separator: str) -> bool:
            text = text.lstrip("#%/ ")
            size, width = len(_split(text, separator)), len(_split(row, separator))
            if _PROSE.search(text if separator == " " else text.split(separator)[0]):
                return False
            return not row or size == width or (size > width > 1 and separator != " ")

        found = [h for h in found if fits(lines[h.place][1], h.separator)]
        for last in found[-1:]:
            for number, line in lines[last.place + 1 :]:
                if STARTS_AS_NUMBER.match(line):
                    break
                if fits(line, last.separator) and len(last.cells) > 1:
                    warn(
                        f"{self._place}: line {lines[last.place][0]} is taken for the "
                        f"header, though line {number} could be it. Remove the "
                        "header's #"
                    )
        return found

    def _below_titles(
        self, lines: list[Line], width: int | None
    ) -> tuple[str, list[Line]]:
        above = dict(itertools.pairwise(reversed(lines[:200])))
        lines = [line for line in lines if not is_comment(line[1])]
        starts = (
            i for i, x in enumerate(lines) if STARTS_AS_NUMBER.match(x[1].strip())
        )
        start = next(starts, None)
        if start is None:
            # A heading alone means no rows, but a line with numbers in it is no
            # heading.
            if len(lines) != 1 or re.search(
                r"\d[.,]\d|(?<![\w^-])\d|[{}<>=\x00-\x08]", lines[0][1]
            ):
                raise InputError("no line starts with a number; name the column")
            return " ", []
        first = lines[start][1].strip()
        separator = next((s for s in _SEPARATORS[:3] if s in first), None)
        if separator is None:
            sample = [line.strip() for _, line in lines[start : start + 200]]
            title = lines[start - 1][1] if start else ""
            separator = self._comma_or_space(sample, title, width)
        if start:
            _require_title(lines[start - 1], separator, len(_split(first, separator)))
        title = above.get(lines[start], (0, ""))[1]
        self._titles = _titles(title, separator, len(_split(first, separator)))
        if _is_numbering(lines[start : start + 200], separator):
            warn(
                f"{self._place}: line {lines[start][0]} is taken for pandas' numbers "
                "of unnamed columns. If it is a row, write it with decimal points"
            )
            start += 1
        return separator, lines[start:]

    def _comma_or_space(self, sample: list[str], above: str, width: int | None) -> str:
        if self._decimal == "," or not any("," in line for line in sample):
            return " "
        cells = [cell for line in sample for cell in _split(line, " ")]
        if self._decimal or not all(_NUMBER.fullmatch(cell) for cell in cells):
            return ","
        if len(cells) > len(sample):
            return " "
        if "," in above or width == 2:
            return ","
        if above:  # a heading with no comma in it names a single column
            return " "
        value = next(line for line in sample if "," in line)
        raise InputError(
            f"{value!r} could be two columns or a number with a decimal comma; "
            'add a header line, or "decimal": "," or "." to the reference'
        )

    def index(self, which: str | int) -> int:
        if isinstance(which, int):
            if self._rows and not 0 <= which < self.width:
                raise InputError(f"no column {which}; they are 0 to {self.width - 1}")
            return which
        exact = [i for i, name in enumerate(self.header) if name == which]
        alike = [i for i, name in enumerate(self.header) if _key(name) == _key(which)]
        if len(exact or alike) > 1:
            raise InputError(f"the column {which!r} appears twice")
        return (exact or alike)[0]

    def heading(self, which: str | int) -> str:
        index, known = self.index(which), self.header or self._titles
        return known[index] if 0 <= index < len(known) else ""

    def lines(self) -> Ints:
        return np.array([number for number, _ in self._rows], np.int64)

    def column(self, which: str | int) -> Floats:
        index = self.index(which)
        cells = [row[index] if index < len(row) else "" for _, row in self._rows]
        cells = [_TRUTHS.get(cell.lower(), cell) for cell in cells]
        self._check_decimal_marks(cells)
        values = []
        for (number, _), cell in zip(self._rows, cells, strict=True):
            plain = cell.replace(",", ".").lower().replace("d", "e")
            if not _NUMBER.fullmatch(cell) or not math.isfinite(float(plain)):
                raise InputError(
                    f"line {number}, column {which!r}: {cell!r} is not a finite number"
                )
            values.append(float(plain))
        return np.array(values)

    def _check_decimal_marks(self, cells: list[str]) -> None:
        commas = [cell for cell in cells if "," in cell and _NUMBER.fullmatch(cell)]
        points = [cell for cell in cells if "." in cell and _NUMBER.fullmatch(cell)]
        wrong = points if self._decimal == "," or commas else []
        wrong = commas if self._decimal == "." else wrong
        if wrong:
            raise InputError(
                f"{wrong[0]!r}: decimal points and commas are mixed, or mark "
                "thousands; save the numbers with one decimal mark and no grouping"
            )
        settled = self._decimal or self._separator == ";"
        if commas and not settled and all(map(_GROUPED.fullmatch, commas)):
            raise InputError(
                f"the comma in {commas[0]!r} could mark thousands or decimals; "
                'remove the grouping, or add "decimal": "," to the reference'
            )
