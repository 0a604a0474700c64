"""Commands that fit and scan."""

from pathlib import Path
from typing import Any

import click

import ddhalo
from ddhalo.cli import options
from ddhalo.cli.outputs import draw, draw_panels, show


@click.command()
@options.model
@options.interaction("range")
@options.escape
@options.steps
@options.streams
@click.option(
    "--background-only", is_flag=True, help="Fit the nuisances with no signal."
)
@click.option(
    "--errors", is_flag=True, help="Add the nuisances' errors, and the yields."
)
@options.optimizer
@options.workers
@options.as_json
@options.output()
@options.plot
def fit(
    model: Any,
    options: Any,
    workers: int | None,
    background_only: bool,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    **how: Any,
) -> None:
    """Fit one halo to all experiments."""
    if background_only:
        found = ddhalo.fit_background(model, parameters=options["parameters"], **how)
        show(found, as_json, output)
        draw(plot, found)
        return
    best = ddhalo.fit(model, **options, **how, workers=workers)
    show(best, as_json, output)
    draw_panels(plot, "of_fit", model, best)


@click.command()
@options.model
@options.interaction("range", "grid")
@options.escape
@options.steps
@options.streams
@options.optimizer
@options.workers
@options.as_json
@options.output()
@options.plot
def scan(
    model: Any,
    options: Any,
    optimizer: str,
    workers: int | None,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Scan q_bkg and q_PG over one or two parameters."""
    result = ddhalo.scan(model, **options, optimizer=optimizer, workers=workers)
    show(result, as_json, output)
    draw(plot, result)


@click.command()
@options.model
@click.option(
    "--parameter",
    required=True,
    metavar="NAME",
    help="mass, fn_fp or any other that floats.",
)
@options.cl(0.6827)
@options.interaction("range")
@options.escape
@options.steps
@options.streams
@options.as_json
@options.output()
@options.plot
def interval(
    model: Any,
    parameter: str,
    cl: float,
    options: Any,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
) -> None:
    """Give the profile-likelihood interval on one parameter."""
    best = ddhalo.fit(model, **options)
    result = ddhalo.interval(model, best, parameter, cl=cl)
    show(result, as_json, output)
    draw(plot, result)


@click.command()
@options.model
@click.option(
    "--on",
    type=click.Choice(["q_bkg", "limit"]),
    default="q_bkg",
    help="The result to vary.",
)
@options.interaction("range")
@options.escape
@options.halo
@options.as_json
@options.output()
@options.plot
def impacts(
    model: Any,
    options: Any,
    as_json: bool,
    output: Path | None,
    plot: Path | None,
    **rest: Any,
) -> None:
    """Give each nuisance's pull, and its impact on q_bkg or on a limit."""
    if rest["on"] == "q_bkg" and rest["halo"] == ddhalo.StandardHalo():
        del rest["halo"]
    result = ddhalo.impacts(model, **options, **rest)
    show(result, as_json, output)
    draw_panels(plot, "of_impacts", result)


@click.command()
@options.model
@options.interaction("range")
@options.escape
@options.steps
@options.streams
@click.option("--toys", type=int, help="Add p-values from this many toys.")
@options.seed
@options.resources
@options.as_json
@options.output()
@options.plot
def tension(
    model: Any, options: Any, as_json: bool, plot: Path | None, **run: Any
) -> None:
    """Find who disagrees with whom."""
    result = ddhalo.tension(model, **options, **run)
    show(result, as_json)
    draw(plot, result)


COMMANDS = (fit, scan, interval, impacts, tension)
