"""Numbers from CSV and whitespace tables, as people and spreadsheets save them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddhalo._errors import InputError, listing, warn
from ddhalo._types import Floats, Ints
from ddhalo.readers.blocks import (
    NUMBER,
    STARTS_AS_NUMBER,
    Line,
    chosen_block,
    filled_lines,
    is_comment,
    split,
)
from ddhalo.readers.columns import matches, position
from ddhalo.readers.headings import Heading, described, merged
from ddhalo.readers.request import Column, Request
from ddhalo.readers.tables import require_small
from ddhalo.readers.titles import PROSE, bare, headings_of, is_row_of_units, readings

_SEPARATORS = ("\t", ";", "|", ",", " ")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_INFINITE = re.compile(r"(?i)[-+]?inf(inity)?")
_FAULTY = re.compile(r"(?i)n/?a|null|#.+|[<>~≈].*\d")
_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def _require_title(line: Line, separator: str, below: str) -> None:
    """A first row with a faulty cell must not pass for a title, and so be lost."""
    number, text = line
    cells = split(text, separator)
    if (
        len(cells) == len(split(below, separator))
        and not is_row_of_units(text, separator, below)
        and any(NUMBER.fullmatch(cell) or _FAULTY.fullmatch(cell) for cell in cells)
    ):
        raise InputError(
            f"line {number}: {text.strip()!r} could be a title or a faulty row; "
            "correct it, or put # before it"
        )


def _without_remark(row: str) -> str:
    return re.sub(r"\s+#\s.*", "", row)


def _mixes_tabs_and_spaces(rows: list[str], width: int | None) -> bool:
    """Whether any white space divides the cells, so that two tabs hold no empty one."""
    counts = {len(row.split()) for row in rows}
    if len(counts) != 1 or (width and counts != {width}):
        return False
    if len({row.count("\t") for row in rows}) > 1:
        return True
    cells = [cell for row in rows for cell in split(row, "\t")]
    if any(map(_SPACED.fullmatch, cells)):  # the spaces may mark thousands
        return False
    return bool(width) or any(
        " " in cell and all(map(NUMBER.fullmatch, cell.split())) for cell in cells
    )


def _is_numbering(lines: list[Line], separator: str) -> bool:
    """Whether the first row is 0,1,... above rows that are not whole numbers."""
    first, *rest = (split(line, separator) for _, line in lines)
    if separator == " " or len(first) < 2 or first != list(map(str, range(len(first)))):
        return False
    return len(rest) > 1 and all("." in "".join(row[1:]) for row in rest)


class _Header(NamedTuple):
    place: int  # among the lines
    separator: str
    cells: list[str]
    is_comment: bool


class TextTable:
    """A table whose columns are found by name, in any letter case, or by position."""

    is_ordered = True

    def __init__(self, text: str, request: Request) -> None:
        lines = chosen_block(filled_lines(text), request.block)
        require_small([len(lines)])
        self._decimal, self._place = request.decimal, request.place
        wanted = (*request.columns, *request.select)
        expected = 2 if request.kind == "table" and not wanted else None
        header: list[str] = []
        if names := [name for name in wanted if isinstance(name, str)]:
            separator, header, body = self._below_header(lines, names)
        else:
            separator, body = self._below_titles(lines, request.kind == "table")
        body = [(n, _without_remark(line)) for n, line in body if not is_comment(line)]
        if (
            header
            and len(body) > 1
            and is_row_of_units(body[0][1], separator, body[1][1])
        ):
            del body[0]
        above = [line for n, line in lines[:1000] if not body or n < body[0][0]]
        if separator == "\t":
            titles = split(above[-1], "\t") if above and "\t" in above[-1] else []
            known = sum(map(bool, header or titles)) or expected
            if _mixes_tabs_and_spaces([line for _, line in body], known):
                separator, header = " ", list(filter(None, header))
        self._separator = separator
        self._rows = [(number, split(line, separator)) for number, line in body]
        width = len(header) or (len(self._rows[0][1]) if self._rows else 0)
        self.headings = headings_of(above, header, separator, width) or [Heading()]
        self._hear_columns_of_units()
        for number, cells in self._rows:
            # An extra cell is how an unquoted decimal comma shows.
            if len(cells) > width or (len(cells) < width and separator == " "):
                raise InputError(
                    f"line {number} has {len(cells)} cells, but the table has "
                    f"{width} columns"
                )

    def _hear_columns_of_units(self) -> None:
        """A column such as "unit" may repeat the unit in each row."""
        names = [heading.name for heading in self.headings]
        said = {
            name: " ".join(sorted({self.cell(i, j) for j in range(len(self._rows))}))
            for i, name in enumerate(names)
            if "unit" in name.lower()
        }
        self.headings = [
            merged(heading, described(said, names, i))
            for i, heading in enumerate(self.headings)
        ]

    def _below_header(
        self, lines: list[Line], names: Sequence[str]
    ) -> tuple[str, list[str], list[Line]]:
        found: list[_Header] = []
        headings: list[str] = []
        first_row = ""
        sample = next((x for _, x in lines[:200] if STARTS_AS_NUMBER.match(x)), "")
        words = len(split(_without_remark(sample), " "))
        for i, (_, line) in enumerate(lines[:200]):
            if STARTS_AS_NUMBER.match(line) and found:
                first_row = line
                break
            text = bare(line)
            # With no separator in the header, the one column may hold decimal commas.
            for separator in [s for s in _SEPARATORS if s in text.strip()] + ["\x1f"]:
                ways = [
                    cells
                    for cells in readings(line, separator)
                    if all(matches(cells, name) for name in names)
                ]
                if ways:
                    cells = min(ways, key=lambda way: abs(len(way) - words))
                    separator = (
                        separator if len(cells) > 1 or separator != " " else "\x1f"
                    )
                    found.append(_Header(i, separator, cells, is_comment(line)))
                    break
                cells = split(text, separator)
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
        return found[-1].separator, found[-1].cells, lines[found[-1].place + 1 :]

    def _likely_comments(
        self, found: list[_Header], lines: list[Line], first_row: str
    ) -> list[_Header]:
        """The comments that could head the first row. The last of them is taken."""
        row = _without_remark(first_row)

        def fits(text: str, separator: str) -> bool:
            sizes = [len(cells) for cells in readings(text, separator)]
            text, width = bare(text), len(split(row, separator))
            if PROSE.search(text if separator == " " else text.split(separator)[0]):
                return False
            return (
                not row or width in sizes or (sizes[0] > width > 1 and separator != " ")
            )

        found = [h for h in found if fits(lines[h.place][1], h.separator)]
        for last in found[-1:]:
            for number, line in lines[last.place + 1 :]:
                if STARTS_AS_NUMBER.match(line):
                    break
                if (
                    fits(line, last.separator)
                    and len(last.cells) > 1
                    and not is_row_of_units(line, last.separator)
                ):
                    warn(
                        f"{self._place}: line {lines[last.place][0]} is taken for the "
                        f"header, though line {number} could be it. Remove the "
                        "header's #"
                    )
        return found

    def _below_titles(
        self, lines: list[Line], is_table: bool
    ) -> tuple[str, list[Line]]:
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
            separator = self._comma_or_space(sample, title, is_table)
        if start:
            _require_title(lines[start - 1], separator, first)
        if _is_numbering(lines[start : start + 200], separator):
            warn(
                f"{self._place}: line {lines[start][0]} is taken for pandas' numbers "
                "of unnamed columns. If it is a row, write it with decimal points"
            )
            start += 1
        return separator, lines[start:]

    def _comma_or_space(self, sample: list[str], above: str, is_table: bool) -> str:
        if self._decimal == "," or not any("," in line for line in sample):
            return " "
        cells = [cell for line in sample for cell in split(line, " ")]
        if self._decimal or not all(NUMBER.fullmatch(cell) for cell in cells):
            return ","
        if len(cells) > len(sample):
            return " "
        if "," in above or is_table:
            return ","
        if above:  # a heading with no comma in it names a single column
            return " "
        value = next(line for line in sample if "," in line)
        raise InputError(
            f"{value!r} could be two columns or a number with a decimal comma; "
            'add a header line, or "decimal": "," or "." to the reference'
        )

    def index(self, which: Column) -> int:
        if isinstance(which, int) and not self._rows:
            return 0
        return position([heading.name for heading in self.headings], which)

    def lines(self) -> Ints:
        return np.array([number for number, _ in self._rows], np.int64)

    def cell(self, index: int, row: int) -> str:
        cells = self._rows[row][1]
        return cells[index] if index < len(cells) else ""

    def column(self, index: int) -> Floats:
        cells = [self.cell(index, row) for row in range(len(self._rows))]
        cells = [_TRUTHS.get(cell.lower(), cell) for cell in cells]
        self._check_decimal_marks(cells)
        return np.array(
            [
                float(cell.replace(",", ".").lower().replace("d", "e"))
                if NUMBER.fullmatch(cell) or _INFINITE.fullmatch(cell)
                else np.nan
                for cell in cells
            ]
        )

    def _check_decimal_marks(self, cells: list[str]) -> None:
        commas = [cell for cell in cells if "," in cell and NUMBER.fullmatch(cell)]
        points = [cell for cell in cells if "." in cell and NUMBER.fullmatch(cell)]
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
