"""A whole analysis on one page."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Unpack

import ddhalo
from ddhalo._arguments import integer
from ddhalo._files import require_writable, write_text
from ddhalo._text import Table
from ddhalo._types import Json, PathArg
from ddhalo.likelihood.model import Model, core_of
from ddhalo.likelihood.options import FitOptions, Value, spelled_out
from ddhalo.likelihood.workspace import Workspace
from ddhalo.physics.parameters import MASSES
from ddhalo.reporting import panels
from ddhalo.reporting.page import Page
from ddhalo.reporting.panels import Panel

_LIBRARIES = ("numpy", "scipy", "pyhf", "iminuit", "matplotlib")
#: Each statistic's name, and the question that it asks.
_QUESTIONS = {
    "q_bkg": ("q_bkg", "How much better is the best signal than background alone?"),
    "q_pg": ("q_PG", "How much worse is one signal than a separate one for each?"),
    "deviance": ("deviance", "How far is the best fit from matching all data?"),
}


def _toys(
    model: Model, best: Any, path: PathArg, **run: Any
) -> tuple[Json, list[Path]]:
    """A run for each statistic, and the files from which they resume."""
    names = [n for n in _QUESTIONS if n != "q_pg" or len(model.experiments) > 1]
    files = [Path(f"{path}.{name}.part") for name in names]
    runs = {
        name: ddhalo.toys(model, best, statistic=name, output=file, **run)
        for name, file in zip(names, files, strict=True)
    }
    return runs, files


def _summary(page: Page, best: Any, runs: Json, others: list[Any]) -> None:
    limits = [
        f"{name} = {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in best.settings.limits_on_halo()
    ]
    held = [
        f"{name} is held at {low:g}. "
        if low == high
        else f"{name} is kept within {low:g} to {high:g}. "
        for name, (low, high) in best.settings.ranges.items()
        if name in best.nuisances
    ]
    page.add(
        "One dark-matter signal is fitted to all experiments, assuming nothing about "
        f"the velocity distribution{' but ' * bool(limits)}{', '.join(limits)}. "
        f"{''.join(held)}The interaction is {best._named}: "
        f"cross-sections are {best.sigma_means}."
    )
    rows = []
    for key, (name, question) in _QUESTIONS.items():
        run = runs.get(key)
        p = f"p {'<' if run.p_is_bound else '='} {run.p_value:.2g}" if run else ""
        rows.append((name, getattr(best, key), p, question))
    page.add(Table((), [row if runs else row[:2] + row[3:] for row in rows]))
    if not runs:
        page.add("None follows a χ² distribution. Their p-values need toys: --toys N.")
    page.element("h2", "Warnings")
    warnings = [w for own in (best, *others, *runs.values()) for w in own.warnings]
    if best.stand_ins:
        warnings.append(
            "Some inputs are stand-ins for what is not public: "
            f"{', '.join(best.stand_ins)}. The notes under Inputs say which."
        )
    if warnings:
        page.listing(dict.fromkeys(warnings), "warnings")
    else:
        page.add("None.")


def _page(model: Model, best: Any, tension: Any, runs: Json, command: str) -> Page:
    page = Page(f"Halo-independent fit of {', '.join(model.experiments)}")
    _summary(page, best, runs, [tension] if tension else [])
    page.element("h2", "Fit")
    page.add(*best._report()[1])
    if tension:
        page.element("h2", "Tension")
        page.add("q_PG for each pair of experiments, and with each one left out.")
        page.figures([Panel("The matrix of q_PG", tension.plot)])
        page.add(*tension._report()[1])
    page.element("h2", "Halo")
    if halo := panels.halo_of_fit(model, best):
        page.add(
            "The velocity integral can only fall with the speed. Each dashed curve is "
            "the asymptotic bound of one experiment alone, at the best mass."
        )
        page.figures(halo)
    else:
        page.add("Very different streams fit modulation data alike, so none is shown.")
    page.element("h2", "Spectra")
    page.figures(panels.of_prediction(ddhalo.predict(model, best)))
    if runs:
        page.element("h2", "p-values")
        page.figures(Panel(f"Toys of {name}", run.plot) for name, run in runs.items())
    for run in runs.values():
        title, parts = run._report()
        page.element("h3", title)
        page.add(*parts)
    page.element("h2", "Inputs")
    for table in Workspace(core_of(model).part)._described():
        page.add(table)
    page.element("h2", "What to cite")
    page.listing(best.references)
    page.element("h2", "How this was made")
    page.element("pre", command)
    versions = [("ddhalo", ddhalo.__version__), ("Python", platform.python_version())]
    versions += [(name, version(name)) for name in _LIBRARIES]
    page.add(Table((), [*versions, ("inputs", f"SHA-256 {best.fingerprint}")]))
    return page


def write_report(
    model: Model,
    path: PathArg,
    options: Mapping[str, Any],
    command: str,
    *,
    toys: int | None,
    seed: int,
    **resources: Any,
) -> None:
    require_writable(path, core_of(model).part.files)
    n = None if toys is None else integer("toys", toys, 1, 1_000_000)
    local = {key: resources[key] for key in resources.keys() - {"client"}}
    best, tension = ddhalo.fit(model, **options, **local), None
    if len(model.experiments) > 1:
        tension = ddhalo.tension(model, **options, **resources)
    runs, files = (
        _toys(model, best, path, n=n, seed=seed, **resources) if n else ({}, [])
    )
    write_text(path, str(_page(model, best, tension, runs, command)))
    for file in files:
        file.unlink(missing_ok=True)


@spelled_out
def report(
    model: Model,
    path: PathArg,
    *,
    mass: Value = MASSES,
    toys: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> None:
    """Write one HTML page with the inputs, fit, tension, halo, spectra and sources.

    Args:
        path: The file to write.
        toys: Add the p-values of q_bkg, q_PG and the deviance, from this many each.

    >>> ddhalo.report(model, "report.html", mass=9)
    """
    given: Json = {"mass": mass, **options} | (
        {"toys": toys, "seed": seed} if toys else {}
    )
    keywords = ", ".join(f"{name}={value!r}" for name, value in given.items())
    call = f"ddhalo.report(model, {Path(path).name!r}, {keywords})"
    resources = {"workers": workers, "client": client, "progress": progress}
    write_report(
        model, path, {"mass": mass, **options}, call, toys=toys, seed=seed, **resources
    )
