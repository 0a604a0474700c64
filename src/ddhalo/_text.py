"""Tables for terminals and notebooks, in which users' text stays text."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Table(NamedTuple):
    """Rows of cells. Without a header it is a list of labelled values."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


def by_columns(columns: Mapping[str, Any]) -> Table:
    """A table of arrays, with a row for each element."""
    lists = (column.ravel().tolist() for column in columns.values())
    return Table(list(columns), list(zip(*lists, strict=True)))


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def cell(value: Any) -> str:
    if isinstance(value, float):
        if not math.isfinite(value):
            return {math.inf: "infinite", -math.inf: "-infinite"}.get(value, "-")
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
    return printable(str(value))


def as_text(title: str, parts: Sequence[Table | str]) -> str:
    blocks = [printable(title)]
    for part in parts:
        if isinstance(part, str):
            blocks.append(printable(part))
            continue
        rows = [[cell(c) for c in row] for row in (part.header, *part.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True))
            for row in rows
        )
        blocks.append("\n".join(f"  {line}".rstrip() for line in lines))
    return "\n\n".join(block for block in blocks if block)


def as_html(title: str, parts: Sequence[Table | str]) -> str:
    def line(row: Sequence[Any], tag: str) -> str:
        cells = "".join(f"<{tag}>{html.escape(cell(c))}</{tag}>" for c in row)
        return f"<tr>{cells}</tr>" if row else ""

    blocks = [f"<b>{html.escape(title)}</b>"]
    for part in parts:
        if isinstance(part, str):
            blocks.append(f"<p>{html.escape(part)}</p>")
        else:
            body = "".join(line(row, "td") for row in part.rows)
            blocks.append(f"<table>{line(part.header, 'th')}{body}</table>")
    return "\n".join(blocks)
