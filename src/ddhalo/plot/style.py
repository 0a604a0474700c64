"""Axes, colours and labels that all plots share."""

import math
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
from ddhalo.physics.halos import BAXTER, StandardHalo
from ddhalo.physics.interaction import PHOTON_MEDIATED
from ddhalo.physics.parameters import PARAMETERS, parameter

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SIZE = (5.6, 4.4)
_STATISTICS = {"q_bkg": r"$q_\mathrm{bkg}$", "q_pg": r"$q_\mathrm{PG}$"}


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula, or hiding it."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def label_of(name: str) -> str:
    row = parameter(name)
    if row.symbol:
        return f"${row.symbol}$" + f" [{row.unit}]" * bool(row.unit)
    return _STATISTICS.get(name) or plain(name)


def prepared(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=_SIZE, layout="constrained").add_subplot()
    cycle: Any = "axes.prop_cycle"
    if not ax.has_data() and mpl.rcParams[cycle] == mpl.rcParamsDefault[cycle]:
        ax.set_prop_cycle(color=COLOURS)
    return ax


def labelled(
    style: dict[str, Any], label: str | None, default: str = ""
) -> dict[str, Any]:
    text = default if label is None else label
    return {**style, "label": plain(text)} if text else style


def finished(ax: Axes, result: Any = None, *more: str) -> Axes:
    """Add the legend and, unless the axes have a title, say what the result is of."""
    if ax.get_legend_handles_labels()[0]:
        # Unless it is told the place, matplotlib warns when a busy machine is slow.
        place = mpl.rcParams["legend.loc"]
        ax.legend(loc=place, fontsize="small", framealpha=0.85, edgecolor="none")
    if result is not None and not ax.get_title():
        ax.set_title(caption(result, *more), fontsize="small")
    return ax


def interaction_name(result: Any) -> str:
    if result.operators:
        return " + ".join(result.operators.couplings)
    name: str = result.interaction
    return {"si": "spin-independent", "sd": "spin-dependent"}.get(name, name)


def cross_section_label(result: Any) -> str:
    nucleon = "n" if math.inf in result.settings.ranges["fn_fp"] else "p"
    symbol = {
        "si": r"\sigma_p",
        "sd": rf"\sigma_{nucleon}^\mathrm{{SD}}",
        "sum": r"\mu_p^2 c^2/\pi",
        "anapole": r"\mu_p^2 (ea)^2/\pi",
        "magnetic-dipole": r"\mu_p^2 (e\lambda/m_p)^2/\pi",
    }.get(result.interaction, rf"\mu_p^2 (c^{nucleon})^2/\pi")
    return f"${symbol}$ [cm$^2$]"


def caption(result: Any, *more: str) -> str:
    """The experiments, and below them the interaction and the halo."""
    names = result.data_sets
    lines = [
        plain(" + ".join(names)) if len(names) < 6 else f"{len(names)} experiments"
    ]
    if set(names) & set(result.stand_ins):
        lines[0] += ", with stand-ins"
    settings = getattr(result, "settings", None)
    ranges = dict(settings.ranges) if settings else {}
    ranges |= {k: (x, x) for k, x in getattr(result, "parameters", {}).items()}
    words = [interaction_name(result)]
    if result.interaction in PHOTON_MEDIATED:
        ranges.pop("fn_fp", None)
    for row in (row for row in PARAMETERS if row.name in ranges):
        low, high = ranges[row.name]
        if low < high and row.name not in getattr(result, "axes", ()):
            words.append(f"${row.symbol}$ free")
        elif low == high and row.is_shown(low):
            words.append(f"${row.symbol}$ = {low:.4g} {row.unit}".rstrip())
    lines += [", ".join(words), ", ".join(more)]
    return "\n".join(filter(None, lines))


def free_halo_name(result: Any) -> str:
    if v_esc := result.settings.v_esc:
        kind = "isotropic halo" if result.settings.isotropic else "halo"
        return f"any {kind} bound below {v_esc:g} km/s"
    return "any halo"


def halo_name(halo: StandardHalo | None) -> str:
    if halo is None:
        return "user's halo"
    names = {StandardHalo(): "standard halo", BAXTER: "halo of Baxter et al."}
    return (
        names.get(halo)
        or rf"halo with $v_0$ = {halo.v0:g}, $v_\mathrm{{esc}}$ = {halo.v_esc:g} km/s"
    )


def along(ax: Axes, side: str, name: str, values: Any) -> None:
    """Label the x or y axis for a parameter, and make it logarithmic for a mass."""
    ax.set(**{f"{side}label": label_of(name)})
    if not parameter(name).logarithmic:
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
def panels(
    path: PathArg, count: int = 1, height: float = _SIZE[1], columns: int = 3
) -> Iterator[list[Axes]]:
    """Axes side by side, which are saved to `path` afterwards. It needs no display."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((_SIZE[0] * columns, height * rows), layout="constrained")
    yield [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    if any(ax.child_axes for ax in figure.axes):
        for _ in range(2):  # an inset shrinks with its axes, so the layout must settle
            figure.draw_without_rendering()
    with atomic(path) as scratch:
        figure.savefig(scratch, format=file_format(path), dpi=130)
