"""Commands that throw toys."""

from pathlib import Path
from typing import Any

import click

import ddhalo
from ddhalo.cli import options, values
from ddhalo.cli.outputs import draw, draw_panels, protect, show


def _hypothesis(*, required: bool) -> options.Decorator:
    return click.option(
        "--hypothesis",
        type=click.Choice(["background", "best-fit", "signal"]),
        required=required,
        help="What toys are drawn from: background tests q_bkg, best-fit tests q_PG, "
        "and signal gives the discovery reach.",
    )


_at = click.option(
    "--at",
    multiple=True,
    metavar="NAME=X",
    callback=lambda _, __, pairs: values.named(pairs),
    help="Draw from the best fit, or the signal, with this parameter held.",
)
_resumable = options.output("Save results here as they come, and resume from it.")


@click.command()
@options.model
@_hypothesis(required=False)
@click.option(
    "--statistic",
    type=click.Choice(["q_bkg", "q_pg", "deviance"]),
    help="What is tested.  [default: that of the hypothesis]",
)
@_at
@click.option(
    "--importance", is_flag=True, help="Weight the toys, to reach small p-values."
)
@click.option("-n", "n", default=1000, help="How many toys.")
@options.seed
@click.option("--first", default=0, help="The number of the first toy, for batch jobs.")
@options.interaction("range")
@options.escape
@options.steps
@options.signal_and_streams
@options.resources
@options.as_json
@_resumable
@options.plot
def toys(
    model: Any,
    options: Any,
    as_json: bool,
    plot: Path | None,
    **run: Any,
) -> None:
    """Get a p-value, or the discovery reach, from toys."""
    if not (run["hypothesis"] or run["statistic"]):
        raise click.UsageError("Missing option '--hypothesis'.")
    best = ddhalo.fit(model, **options, workers=run["workers"])
    result = ddhalo.toys(model, best, **run)
    show(result, as_json)
    draw(plot, result)


@click.command()
@options.model
@_hypothesis(required=True)
@_at
@options.seed
@click.option("--index", type=int, help="The number of the toy.")
@click.option("--asimov", is_flag=True, help="Write the expected counts instead.")
@options.interaction("range")
@options.escape
@options.steps
@options.signal_and_streams
@options.output("The file to write.", required=True)
def toy(
    model: Any,
    options: Any,
    seed: int,
    index: int | None,
    asimov: bool,
    output: Path,
    **truth: Any,
) -> None:
    """Write one toy, or the Asimov data, as a workspace."""
    if asimov == (index is not None):
        raise ddhalo.InputError("give either --index or --asimov")
    best = ddhalo.fit(model, **options)
    if index is None:
        ddhalo.asimov_workspace(model, best, **truth).save(output)
    else:
        ddhalo.toy_workspace(model, best, seed=seed, index=index, **truth).save(output)


def _points(_: click.Context, __: click.Parameter, text: str | None) -> range | None:
    try:
        first, end = map(int, (text or "0:0").split(":"))
    except ValueError:
        raise ddhalo.InputError(f"--points: expected FIRST:END, not {text!r}") from None
    return range(first, end) if text else None


@click.command()
@options.model
@options.interaction("range", "grid")
@options.cl()
@click.option("-n", "max_toys", default=1000, help="The most toys at one point.")
@options.seed
@click.option(
    "--points",
    metavar="FIRST:END",
    callback=_points,
    help="Run these points only, without END, for batch jobs.",
)
@options.escape
@options.steps
@options.streams
@options.resources
@options.as_json
@_resumable
@options.plot
def region(
    model: Any,
    options: Any,
    as_json: bool,
    plot: Path | None,
    **run: Any,
) -> None:
    """Map a toy-calibrated confidence region."""
    result = ddhalo.region(model, **run, **options)
    show(result, as_json)
    draw_panels(plot, "of_region", result)


@click.command()
@click.argument("files", nargs=-1, required=True)
@options.as_json
@options.output()
@options.plot
def merge(
    files: tuple[str, ...], as_json: bool, output: Path | None, plot: Path | None
) -> None:
    """Join the result files of batch jobs."""
    protect(files, output, plot)
    result = ddhalo.merge(*files)
    show(result, as_json, output)
    if isinstance(result, ddhalo.Region):
        draw_panels(plot, "of_region", result)
    else:
        draw(plot, result)


COMMANDS = (toys, toy, region, merge)
