"""The paper's nine figures."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ddhalo
from ddhalo import plot
from ddhalo.reproduce.analysis import Analysis

_NULL_RESULTS = {"lux-2013": "LUX", "supercdms": "SuperCDMS"}


def _as_in_the_paper(limit: Any, model: ddhalo.Model, **options: Any) -> Any:
    """The paper's limits are asymptotic, however few the events."""
    with warnings.catch_warnings(action="ignore", category=ddhalo.DDHaloWarning):
        return limit(model, **options)


def _figure(*panels: Callable[[Axes], Any]) -> Figure:
    figure = Figure((5.4 * len(panels), 4.0), layout="constrained")
    for i, draw in enumerate(panels):
        draw(figure.add_subplot(1, len(panels), i + 1))
    return figure


def _standard_halo(a: Analysis, ax: Axes) -> None:
    for name, label in _NULL_RESULTS.items():
        limit = _as_in_the_paper(
            ddhalo.limit, a.alone[name], mass=np.geomspace(3, 30, 80)
        )
        plot.cross_section(limit, ax=ax, label=f"{label}, 90% limit")
    for cl, text in ((0.9, "CDMS-Si, 68% and 90%"), (0.68, "")):
        region = ddhalo.allowed_region(
            a.alone["cdms-si"], mass=np.geomspace(4, 30, 200), cl=cl
        )
        plot.cross_section(region, ax=ax, label=text, color="#009E73")
    ax.set(ylim=(1e-45, 1e-38), title="Standard halo")


def _velocity_plane(a: Analysis, ax: Axes, fn_fp: float, *, joint: bool) -> None:
    silicon, speeds = a.alone["cdms-si"], np.linspace(300, 800, 200)
    for name, label in _NULL_RESULTS.items():
        bound = _as_in_the_paper(
            ddhalo.vmin_limit, a.alone[name], mass=7, fn_fp=fn_fp, v=speeds
        )
        plot.halo(bound, ax=ax, label=f"{label}, 90% bound")
    points = ddhalo.halo_estimates(silicon, mass=7, fn_fp=fn_fp, edges_keV=[7, 10, 13])
    plot.halo(points, ax=ax, label="CDMS-Si, 3 keV bins")
    alone = ddhalo.fit(silicon, mass=7, fn_fp=fn_fp)
    plot.halo(alone, ax=ax, label="best fit to CDMS-Si", color="#009E73", linestyle=":")
    if joint:
        plot.halo(
            ddhalo.fit(a.model, mass=7, fn_fp=fn_fp),
            ax=ax,
            label="best fit to all",
            color="k",
        )
    top = alone.halo.g_per_day[0]
    title = rf"$m_\chi$ = 7 GeV, $f_n/f_p = {fn_fp:g}$"
    ax.set(
        xlim=(300, 800),
        ylim=(top / (3000 if fn_fp == 1 else 300), top * 100),
        title=title,
    )


def _escape(a: Analysis, ax: Axes) -> None:
    for escape, label, line in ((True, "with", "-"), (False, "without", "--")):
        scan = ddhalo.scan(a.model, mass=np.geomspace(2, 30, 200), escape=escape)
        plot.scan(scan, ax=ax, label=f"{label} the escape term", linestyle=line)


def _scan(a: Analysis, ax: Axes, title: str, mass: Any, ratios: Any) -> None:
    plot.scan(ddhalo.scan(a.model, mass=mass, fn_fp=ratios), ax=ax).set_title(title)


def _toys(result: ddhalo.ToyResult, title: str) -> Callable[[Axes], Any]:
    return lambda ax: plot.toys(result, ax=ax).set_title(title)


def figures(a: Analysis) -> Iterator[tuple[str, Figure]]:
    """Each figure, with the name of its file."""

    def plane(fn_fp: float, joint: bool = True) -> Callable[[Axes], None]:
        return lambda ax: _velocity_plane(a, ax, fn_fp, joint=joint)

    masses, ratios = np.geomspace(4, 15, 70), np.linspace(-0.9, -0.6, 70)
    drawings: dict[str, list[Callable[[Axes], Any]]] = {
        "1-validation": [lambda ax: _standard_halo(a, ax), plane(1, joint=False)],
        "2-joint-halo": [plane(1)],
        "3-escape-term": [lambda ax: _escape(a, ax)],
        "4-toys-isoscalar": [
            _toys(a.isoscalar_background, r"Background, $f_n/f_p = 1$"),
            _toys(a.isoscalar_signal, r"Best fit, $f_n/f_p = 1$"),
        ],
        "5-isospin-halos": [plane(-0.7), plane(-0.8)],
        "6-scans": [
            lambda ax: _scan(a, ax, r"$m_\chi$ = 7 GeV", 7, np.linspace(-1, -0.4, 300)),
            lambda ax: _scan(a, ax, "", masses, ratios),
        ],
        "7-toys-background": [_toys(a.free_background, r"Background, $f_n/f_p$ free")],
        "8-toys-best-fit": [
            _toys(a.xenophobic_signal, r"Best fit at 6.2 GeV, $f_n/f_p = -0.71$"),
            _toys(a.ge_phobic_signal, r"Best fit at 6.3 GeV, $f_n/f_p = -0.79$"),
        ],
        "9-lux-acceptance": [
            lambda ax: plot.acceptance(ddhalo.acceptance(a.alone["lux-2013"]), ax=ax)
        ],
    }
    for name, panels in drawings.items():
        yield f"figure-{name}", _figure(*panels)
