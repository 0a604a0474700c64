"""Axes, colours and labels that all plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ddhalo._errors import InputError
from ddhalo._files import atomic
from ddhalo._text import printable
from ddhalo._types import PathArg
from ddhalo.physics.interaction import LOGARITHMIC

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SIZE = (5.4, 4.0)
_LABELS = {
    "mass": r"$m_\chi$ [GeV]",
    "fn_fp": r"$f_n/f_p$",
    "delta_keV": r"$\delta$ [keV]",
    "mediator_MeV": r"$m_\phi$ [MeV]",
    "q_bkg": r"$q_\mathrm{bkg}$",
    "q_pg": r"$q_\mathrm{PG}$",
}


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula, or hiding it."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def label_of(name: str) -> str:
    return _LABELS.get(name) or plain(name)


def prepared(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=_SIZE, layout="constrained").add_subplot()
    cycle: Any = "axes.prop_cycle"
    if not ax.has_data() and mpl.rcParams[cycle] == mpl.rcParamsDefault[cycle]:
        ax.set_prop_cycle(color=COLOURS)
    return ax


def labelled(style: dict[str, Any], label: str | None) -> dict[str, Any]:
    return style if label is None else {**style, "label": plain(label)}


def finished(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def along(ax: Axes, side: str, name: str, values: Any) -> None:
    """Label the x or y axis for a parameter, and make it logarithmic for a mass."""
    ax.set(**{f"{side}label": label_of(name)})
    if name not in LOGARITHMIC:
        return
    ax.set(**{f"{side}scale": "log"})
    span = max(values) / min(values)
    axis, digits = getattr(ax, f"{side}axis"), "123456789" if span < 5 else "1235"
    numbers = FuncFormatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in digits else "")
    axis.set_major_formatter(numbers)
    axis.set_minor_formatter(numbers if span < 60 else NullFormatter())


def require(result: object, *kinds: type) -> None:
    if not isinstance(result, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"this plot needs a {names}, not a {type(result).__name__}")


def file_format(path: PathArg) -> str:
    suffix, known = Path(path).suffix[1:].lower(), ("pdf", "png", "svg", "eps", "jpg")
    if suffix not in known:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(known)}")
    return suffix


@contextmanager
def panels(path: PathArg, count: int = 1) -> Iterator[list[Axes]]:
    """Axes side by side, which are saved to `path` afterwards. It needs no display."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure((_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
    yield [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    with atomic(path) as scratch:
        figure.savefig(scratch, format=file_format(path), dpi=130)
