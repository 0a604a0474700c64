"""One HTML page, with its style and figures inside it. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from ddhalo._text import Table, cell, printable
from ddhalo.plot.style import new_figure, write
from ddhalo.reporting.panels import Panel

_LONGEST_WORD = 20
#: It lets the page load and run nothing, whatever its text.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(text: str) -> str:
    return escape(printable(text))


def _cell(text: str, tag: str) -> str:
    """A number must not be broken, and a long name must."""
    is_long = max(map(len, text.split()), default=0) > _LONGEST_WORD
    kind = ' class="long"' if is_long else ' class="short"' * (" " not in text)
    return f"<{tag}{kind}>{escape(text)}</{tag}>"


def _row(cells: Sequence[Any], tag: str) -> str:
    return "<tr>" + "".join(_cell(cell(value), tag) for value in cells) + "</tr>"


def _image(panel: Panel) -> str:
    (ax,), picture = new_figure(1, panel.height), io.BytesIO()
    panel.draw(ax=ax)
    write(ax.figure, picture, "svg")
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{_text(panel.what)}" src="data:image/svg+xml;base64,{data}">'


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = _text(title), list[str]()

    def element(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{_text(text)}</{tag}>")

    def add(self, *parts: Table | str) -> None:
        """Tables and paragraphs."""
        for part in parts:
            if isinstance(part, str):
                self.element("p", part)
                continue
            head = f"<thead>{_row(part.header, 'th')}</thead>" if part.header else ""
            body = "\n".join(_row(row, "td") for row in part.rows)
            self._parts.append(
                f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>'
            )

    def listing(self, items: Iterable[str], kind: str = "plain") -> None:
        lines = "".join(f"<li>{_text(item)}</li>" for item in items)
        self._parts.append(f'<ul class="{kind}">{lines}</ul>')

    def figures(self, panels: Iterable[Panel]) -> None:
        self._parts.append(
            f'<div class="figures">{" ".join(map(_image, panels))}</div>'
        )

    def __str__(self) -> str:
        style = files("ddhalo.reporting").joinpath("page.css").read_text("utf-8")
        lines = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<link rel="icon" href="data:,">',
            f"<title>{self._title}</title>\n<style>\n{style}</style>\n</head>\n<body>",
            f"<h1>{self._title}</h1>",
            *self._parts,
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)
