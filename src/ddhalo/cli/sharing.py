"""Commands that make figures, records and reports."""

import re
import shlex
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import ddhalo
from ddhalo.cli import options
from ddhalo.cli.outputs import protect


def _is_workspace(content: Any) -> bool:
    return isinstance(content, dict) and "channels" in content


def _content(path: str) -> Any:
    """That of a JSON object, which a result or a workspace is, and else None."""
    from ddhalo._files import decode, read_bytes, read_json

    with suppress(ddhalo.InputError):
        if not decode(read_bytes(Path(path)), path).lstrip().startswith("{"):
            return None
    return (
        read_json(path)
        if path.lower().endswith(".json") or not Path(path).is_file()
        else None
    )


def read_curve(path: str, columns: str | None, *, is_limit: bool) -> tuple[Any, Any]:
    from ddhalo.readers.histograms import Histogram, as_field
    from ddhalo.readers.references import read_for
    from ddhalo.readers.request import request_of

    reference: dict[str, Any] = {"file": path}
    if found := re.fullmatch(r"(.+\.root):(.+)", path):
        reference = {"file": found[1], "object": found[2]}
    elif columns:
        reference["column"] = [
            int(c) if c.isdecimal() else c for c in columns.split(",")
        ]
    try:
        quantity: Any = "limit" if is_limit else "number"
        request = request_of(reference, "table", quantity, f"curve: {path}")
        curve: Any = read_for(replace(request, is_drawn=True), reference, Path(), False)
        if isinstance(curve, Histogram):
            curve = as_field(curve, "table", path)
    except ddhalo.InputError as error:
        advice = 'choose them with "column": [energy, value]'
        raise ddhalo.InputError(
            str(error)
            .replace(advice, "choose two with --columns X,Y")
            .replace('add "unit": "GeV"', "it is no curve for these axes")
            .replace(
                'the reference needs an "object"', "name a graph, as in FILE.root:NAME"
            )
        ) from None
    return curve.x, curve.y


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--label", "labels", multiple=True, help="In the legend, for each file in turn."
)
@click.option(
    "--columns", metavar="X,Y", help="Of the tables, if they have more than two."
)
@click.option("--title", help="In place of the line of assumptions.")
@options.figure("-o", "--output", required=True)
def plot(
    files: tuple[str, ...],
    labels: tuple[str, ...],
    columns: str | None,
    title: str | None,
    output: Path,
) -> None:
    """Draw stored results and published curves.

    FILES are results saved as JSON, which must share their axes, and tables of x and y.
    """
    from ddhalo.plot.kinds import Curve, overlay
    from ddhalo.plot.style import save
    from ddhalo.plot.words import plain

    protect(files, output)
    if len(labels) > len(files):
        raise ddhalo.InputError("--label: there are more of them than files")
    results, tables = [], []
    for path, label in zip(files, labels + (None,) * len(files), strict=False):
        content = None if ".root:" in path else _content(path)
        if _is_workspace(content):
            raise ddhalo.InputError(
                f"{path}: a workspace, and no result. Save one with -o"
            )
        if isinstance(content, dict) and "kind" in content:
            results.append((ddhalo.load_result(path), path, label))
        else:
            tables.append((path, Path(path).stem if label is None else label))

    def curves(is_limit: bool) -> list[Curve]:
        return [
            Curve(*read_curve(p, columns, is_limit=is_limit), name)
            for p, name in tables
        ]

    found, names, own = zip(*results, strict=True) if results else ((), (), ())
    ax = overlay(found, names, own, curves)
    if title is not None:
        ax.set_title(plain(title, None), fontsize="small")
    save(ax.figure, output)


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--workspace",
    "workspaces",
    multiple=True,
    metavar="FILE",
    help="Attach this one, if it is not found by its name.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="The folder to write.",
)
def hepdata(files: tuple[str, ...], workspaces: tuple[str, ...], output: Path) -> None:
    """Write a HEPData submission from stored results."""
    more = [path for path in files if _is_workspace(_content(path))]
    results = [path for path in files if path not in more]
    ddhalo.to_hepdata(results, output, workspaces=[*workspaces, *more])


@click.command()
@options.model
@options.interaction("range")
@options.escape
@options.steps
@options.streams
@click.option("--toys", type=int, help="Add p-values, from this many toys each.")
@options.seed
@options.resources
@options.output("The HTML file to write.", required=True)
def report(model: Any, options: Any, output: Path, **run: Any) -> None:
    """Write a whole analysis as one HTML page."""
    from ddhalo.reporting.report import write_report

    words = click.get_current_context().meta["words"]
    write_report(model, output, options, shlex.join(["ddhalo", *words]), **run)


COMMANDS = (plot, hepdata, report)
