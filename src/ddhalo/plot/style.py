"""Figures, axes and legends as all plots share them.

Sizes of text are relative, so that a user's style sets them all.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ddhalo._errors import InputError, listing, suggest
from ddhalo._files import atomic
from ddhalo._types import PathArg
from ddhalo.physics.parameters import parameter
from ddhalo.plot.words import STAND_INS, label_of, plain, terms

#: Okabe and Ito's colours, which the colour-blind can tell apart, with grey for black.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
#: Paul Tol's pale ones, which do the same for areas under a curve.
PALE = ("#BBBBBB", "#BBCCEE", "#EEDD88", "#CCDDAA", "#FFCCCC", "#CCEEFF", "#DDDDDD")
STAR: dict[str, Any] = {
    "marker": "*",
    "linestyle": "",
    "markersize": 9,
    "markeredgewidth": 0.6,
    "markeredgecolor": "k",
    "clip_on": False,
    "zorder": 5,
}
_COLUMN = (3.4, 2.9)  # inches: one column of a journal
_DPI = 200


def ink() -> Any:
    """Black, or what stands for it in the user's style."""
    return mpl.rcParams["text.color"]


def is_default(key: Any) -> bool:
    return bool(mpl.rcParams[key] == mpl.rcParamsDefault[key])


def size() -> tuple[float, float]:
    """Of one panel. A style with a size of its own has text to match that."""
    width, height = mpl.rcParams["figure.figsize"]
    if is_default("figure.figsize"):
        scale = max(mpl.rcParams["font.size"] / 10, 1)
        return _COLUMN[0] * scale, _COLUMN[1] * scale
    return width, height


def prepared(ax: Axes | None, height: float = 1.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        shape = size()[0], size()[1] * height
        ax = plt.figure(figsize=shape, layout="constrained").add_subplot()
    if not ax.has_data():
        if is_default("axes.prop_cycle"):
            ax.set_prop_cycle(color=COLOURS)
        if is_default("xtick.direction"):
            ax.tick_params(which="both", direction="in", top=True, right=True)
        if is_default("xtick.labelsize"):
            ax.tick_params(which="both", labelsize="small")
    return ax


def labelled(
    style: dict[str, Any], label: str | None, default: str = ""
) -> dict[str, Any]:
    """A user's label is plain text, and the default is ready for matplotlib."""
    text = default if label is None else plain(label, None)
    return {**style, "label": text} if text else style


def _room(ax: Axes) -> float:
    """About how wide the axes will be once they are laid out, in pixels."""
    cell = ax.get_subplotspec()
    share = len(cell.colspan) / cell.get_gridspec().ncols if cell else 1.0
    return float(0.74 * share * ax.figure.bbox.width)


def legend(ax: Axes) -> None:
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    is_long = len(labels) > 6
    columns = 2 if is_long and max(map(len, labels)) < 20 else 1
    style: Any = {
        # Unless it is told the place, matplotlib warns when a busy machine is slow.
        "loc": mpl.rcParams["legend.loc"],
        "ncols": columns,
        "framealpha": 0.7,
        "edgecolor": "none",
        "handlelength": 1.6,
        "labelspacing": 0.3,
        "columnspacing": 1.0,
    }
    box = ax.legend(fontsize="xx-small" if is_long else "x-small", **style)
    widest = max(box.get_texts(), key=lambda text: text.get_window_extent().width)
    if (excess := widest.get_window_extent().width / (0.8 * _room(ax))) > 1:
        box = ax.legend(fontsize=float(widest.get_fontsize()) / excess, **style)
    box.set_in_layout(False)


def entitle(ax: Axes, parts: list[str]) -> None:
    """One line, with what holds for all that the axes show. A user's title stays."""
    # The label of a title shows nowhere, so it can hold the text that we gave it.
    ours = str(ax.title.get_label())
    if ax.get_title() != ours[1:]:
        return
    if ours:
        before = ax.get_title().split(", ")
        marked = STAND_INS in (*before, *parts)
        parts = [part for part in before if part in parts and part != STAND_INS]
        parts += [STAND_INS] * marked
    title = ax.set_title(", ".join(filter(None, parts)), fontsize="x-small")
    title.set_label("_" + title.get_text())
    if (excess := title.get_window_extent().width / _room(ax)) > 1:
        title.set_fontsize(float(title.get_fontsize()) / excess)


def finished(ax: Axes, result: Any, *more: str) -> Axes:
    """Add the legend, and say in one line what was assumed."""
    legend(ax)
    entitle(ax, terms(result, *more))
    return ax


def one_channel(result: Any, channel: str | None) -> str:
    """Of a prediction. The only one need not be named."""
    if channel is None and len(result.signal) == 1:
        return str(next(iter(result.signal)))
    if channel is None:
        raise InputError(f"channel: must be one of {listing(result.signal)}")
    if channel not in result.signal:
        raise InputError(f"channel: no {channel!r}; {suggest(channel, result.signal)}")
    return channel


def of_channel(ax: Axes, result: Any, channel: str) -> Axes:
    legend(ax)
    entitle(ax, [plain(channel, 28), *terms(replace(result, data_sets=(channel,)))])
    return ax


def shades(name: str) -> Colormap:
    """The lighter part of a colour map, on which black shows."""
    return ListedColormap(mpl.colormaps[name](np.linspace(0, 0.7, 256)))


def along(ax: Axes, side: str, name: str, values: Any) -> None:
    """Label the x or y axis for a parameter, and make it logarithmic for a mass."""
    ax.set(**{f"{side}label": label_of(name)})
    if not parameter(name).logarithmic:
        return
    ax.set(**{f"{side}scale": "log"})
    span = max(values) / min(values)
    if span > 1e4:
        return
    axis, digits = getattr(ax, f"{side}axis"), "123456789" if span < 3 else "1235"
    numbers = FuncFormatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in digits else "")
    axis.set_major_formatter(numbers)
    axis.set_minor_formatter(numbers if span < 40 else NullFormatter())


def rows_of(ax: Axes, names: Any) -> None:
    """A line for each name, from the top down."""
    labels = [plain(name, 22) for name in names]
    ax.set_yticks(range(len(names)), labels, fontsize="x-small")
    ax.tick_params(axis="y", which="both", length=0)
    ax.set_ylim(len(names) - 0.4, -0.6)


def height_for(rows: int) -> float:
    """As a multiple of a panel's usual one."""
    return max(0.35 + 0.055 * rows, 0.55)


def require(result: object, *kinds: type) -> None:
    if not isinstance(result, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"this plot needs a {names}, not a {type(result).__name__}")


def file_format(path: PathArg) -> str:
    suffix, known = Path(path).suffix[1:].lower(), ("pdf", "png", "svg", "eps", "jpg")
    if suffix not in known:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(known)}")
    return suffix


def new_figure(count: int = 1, height: float = 1.0) -> list[Axes]:
    """Panels in rows of two, or of three if they are many. It needs no display."""
    columns = min(count, 3 if count > 6 else 2)
    rows, (width, tall) = math.ceil(count / columns), size()
    figure = Figure((width * columns, tall * height * rows), layout="constrained")
    grid, last = figure.add_gridspec(rows, 6), count - columns * (rows - 1)
    axes = []
    for i in range(count):
        row, column = divmod(i, columns)
        # The last row leaves no gap.
        cells = 6 // (last if row == rows - 1 else columns)
        axes.append(
            figure.add_subplot(grid[row, column * cells : (column + 1) * cells])
        )
    return axes


def write(figure: Any, target: Any, suffix: str) -> None:
    if any(ax.child_axes for ax in figure.axes):
        for _ in range(2):  # an inset shrinks with its axes, so the layout must settle
            figure.draw_without_rendering()
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    fonts: Any = {key: 42 for key in ("pdf.fonttype", "ps.fonttype") if is_default(key)}
    dpi = _DPI * _COLUMN[0] / size()[0] if is_default("savefig.dpi") else None
    with mpl.rc_context(fonts):
        figure.savefig(target, format=suffix, dpi=dpi)


def save(figure: Any, path: PathArg) -> None:
    with atomic(path) as scratch:
        write(figure, scratch, file_format(path))
