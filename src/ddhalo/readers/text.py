"""Numbers from CSV and whitespace tables, as people and spreadsheets save them."""

import csv
import math
import re
import shlex
import unicodedata
from collections.abc import Sequence

import numpy as np

from ddhalo._errors import InputError, listing
from ddhalo._types import Floats

Line = tuple[int, str]
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_FAULTY = re.compile(r"(?i)n/?a|null|#.+|[<>~≈].*\d")
_STARTS_AS_NUMBER = re.compile(r"""["']?([-+]?[.,]?\d|(?i:nan|inf)\b)""")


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


def _is_comment(line: str) -> bool:
    """Spreadsheets write errors as #N/A or #VALUE!, and those are no comments."""
    if re.match(r"\s*#(N/A|NV\b|[A-Z/0]+[!?])", line):
        return False
    return line.lstrip(' \t"').startswith(("#", "%", "//"))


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


class TextTable:
    """A table whose columns are found by name, in any letter case, or by position.

    `width` is the number of columns that the caller expects, if it knows.
    """

    def __init__(
        self, text: str, names: Sequence[str], width: int | None, decimal: str | None
    ) -> None:
        text = text.replace("\u2212", "-").replace("\xa0", " ")
        lines = [
            (number, line)
            for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
            if line.strip(' \t,;|"') and not re.fullmatch(r'"?sep=."?\s*', line)
        ]
        self._decimal = decimal
        self.header: list[str] = []
        if names:
            self._separator, body = self._below_header(lines, names)
        else:
            self._separator, body = self._below_titles(lines, width)
        self._rows = [
            (number, _split(re.sub(r"\s+#\s.*", "", line), self._separator))
            for number, line in body
            if not _is_comment(line)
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
        found = None
        headings: list[str] = []
        for i, (_, line) in enumerate(lines[:200]):
            if _STARTS_AS_NUMBER.match(line.strip()) and found:
                break
            line = line.lstrip("#%/ ") if _is_comment(line) else line
            # With no separator in the header, the one column may hold decimal commas.
            for separator in [s for s in _SEPARATORS if s in line.strip()] + ["\n"]:
                cells = _split(line, separator if separator != "\n" else "\x1f")
                if wanted <= {_key(cell) for cell in cells}:
                    # A real header beats a comment that mentions the same names.
                    if not (found and _is_comment(lines[i][1])):
                        found = i, separator.replace("\n", "\x1f"), cells
                    break
                words = not _STARTS_AS_NUMBER.match(line.strip())
                if (words and len(cells) > 1) or not headings:
                    headings = cells
        if found is None:
            raise InputError(
                f"no column {' and '.join(map(repr, names))}. "
                f"The columns are: {listing(headings)}"
            )
        index, separator, self.header = found
        return separator, lines[index + 1 :]

    def _below_titles(
        self, lines: list[Line], width: int | None
    ) -> tuple[str, list[Line]]:
        lines = [line for line in lines if not _is_comment(line[1])]
        starts = (
            i for i, x in enumerate(lines) if _STARTS_AS_NUMBER.match(x[1].strip())
        )
        start = next(starts, None)
        if start is None:
            if len(lines) != 1:
                raise InputError("no line starts with a number; name the column")
            return " ", []
        first = lines[start][1].strip()
        separator = next((s for s in _SEPARATORS[:3] if s in first), None)
        if separator is None:
            sample = [line.strip() for _, line in lines[start : start + 200]]
            above = lines[start - 1][1] if start else ""
            separator = self._comma_or_space(sample, above, width)
        if start:
            _require_title(lines[start - 1], separator, len(_split(first, separator)))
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

    def column(self, which: str | int) -> Floats:
        index = self.index(which)
        cells = [row[index] if index < len(row) else "" for _, row in self._rows]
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
