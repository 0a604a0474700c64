"""A text file in its parts: blocks between headings or gaps, lines and cells."""

import csv
import re
import shlex
from collections.abc import Sequence

from ddhalo._errors import InputError, listing

Line = tuple[int, str]
STARTS_AS_NUMBER = re.compile(r"""\s*["']?([-+]?[.,]?\d|(?i:nan|inf)\b)|"{2}\Z""")
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
#: A comment, in which quotes mean nothing, or else a quoted cell.
_QUOTED = re.compile(
    r'(?m)^[ \t]*#.*|(?:^|(?<=[,;\t|])) *"(?!\n)((?:[^"]++|"")*+)"(?= *(?:[,;\t|]|$))'
)
#: How pandas writes a missing value in a table of one column. It is no empty line.
_MISSING = '""'


def split(line: str, separator: str) -> list[str]:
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


def is_comment(line: str) -> bool:
    """Spreadsheets write errors as #N/A or #VALUE!, and those are no comments."""
    if re.match(r"\s*#(N/A|NV\b|[A-Z/0]+[!?])", line):
        return False
    return line.lstrip(' \t"').startswith(("#", "%", "//"))


def filled_lines(text: str) -> list[Line]:
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:1000]):
        raise InputError("a binary file of a kind that cannot be read")
    text = text.replace("\u2212", "-").replace("\xa0", " ")
    text = re.sub(r"\r\n?", "\n", text)
    if '"' in text:  # a line break within a quoted cell ends no row
        text = _QUOTED.sub(lambda match: match[0].replace("\n", " "), text)
    return [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if (line.strip(' \t,;|"') or line == _MISSING)
        and not re.fullmatch(r'"?sep=."?\s*', line)
    ]


def _blocks(lines: Sequence[Line], *, at_gaps: bool) -> list[list[Line]]:
    """A block begins with the words above its rows, or with `at_gaps` after any gap."""
    blocks: list[list[Line]] = [[]]
    words: list[Line] = []
    previous = 0  # the line of the last row
    for number, line in lines:
        if not STARTS_AS_NUMBER.match(line):
            words.append((number, line))
            continue
        is_apart = previous and number - previous - 1 > len(words)  # by an empty line
        has_heading = any(not is_comment(text) for _, text in words)
        if (is_apart and has_heading) or (
            at_gaps and previous and number > previous + 1
        ):
            blocks.append([])
        blocks[-1] += [*words, (number, line)]
        words, previous = [], number
    blocks[-1] += words
    return blocks


def chosen_block(lines: list[Line], which: str | int | None) -> list[Line]:
    """The block at a position or below some words.

    Without either, there must be one.
    """
    blocks = _blocks(lines, at_gaps=False)
    if which is not None and len(blocks) == 1:
        blocks = _blocks(lines, at_gaps=True)
    titles = [
        " ".join(
            text.strip(" #:") for _, text in block if not STARTS_AS_NUMBER.match(text)
        )
        for block in blocks
    ]
    found = list(range(len(blocks)))
    if isinstance(which, str):
        found = [i for i in found if which.casefold() in titles[i].casefold()]
    elif which is not None:
        found = [i for i in found if i == which]
    if len(found) != 1:
        known = (
            f"{i} at line {b[0][0]} ({titles[i][-60:]})"
            for i, b in enumerate(blocks)
            if b
        )
        raise InputError(
            f'"block" must pick one of the {len(blocks)} tables, by number or by words '
            f"above it: {listing(known, 10)}"
        )
    return blocks[found[0]]
