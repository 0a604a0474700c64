"""Commands that show, join and convert workspaces."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

import ddhalo
from ddhalo._text import Table, as_text, printable
from ddhalo.cli import options
from ddhalo.cli.outputs import protect


@click.command()
@click.option("--name", help="Of the experiment.  [default: that of the file]")
@click.option("--events", is_flag=True, help="List single events, and not counts.")
@options.output("The file to write.", required=True)
def new(name: str | None, events: bool, output: Path) -> None:
    """Write a small workspace to edit."""
    from ddhalo._files import for_editing, write_text
    from ddhalo.likelihood.experiment import example

    if output.suffix.lower() in (".csv", ".root", ".yaml", ".yml"):
        raise ddhalo.InputError(f"{output}: a workspace is JSON; name it .json")
    if output.exists() and output.stat().st_size:
        raise ddhalo.InputError(f"{output}: it exists already; choose another name")
    write_text(
        output, for_editing(example(name or output.stem, unbinned=events)) + "\n"
    )
    shown = shlex.quote(printable(str(output)))
    click.echo(f"Edit {shown}, and then try: ddhalo fit {shown}", err=True)


@click.command("list")
@options.as_json
def list_shipped(as_json: bool) -> None:
    """List the shipped experiments."""
    from ddhalo.workspace.describe import catalogue

    entries = catalogue()
    if as_json:
        click.echo(json.dumps(entries))
        return
    rows = [(name, *entry.values()) for name, entry in entries.items()]
    click.echo(
        as_text("", [Table(("name", "target", "kg day", "source", "stand-ins"), rows)])
    )


@click.command()
@options.workspace
@options.as_json
@options.plot
def inspect(workspace: Any, as_json: bool, plot: Path | None) -> None:
    """Show what workspaces hold, and plot their acceptances."""
    if as_json:
        click.echo(
            json.dumps(workspace.to_dict(), default=lambda array: array.tolist())
        )
    else:
        click.echo(repr(workspace))
    if plot:
        from ddhalo.likelihood.model import core_of
        from ddhalo.reporting.panels import Panel, save_panels

        model = workspace.model()
        channels = core_of(model).channels
        names = [c.name for c in channels if c.entry.detector and c.name == c.source]
        save_panels([Panel(n, ddhalo.acceptance(model, n).plot) for n in names], plot)


@click.command()
@options.workspace
@options.output("The file to write.", required=True)
def build(workspace: Any, output: Path) -> None:
    """Read all file references into one self-contained workspace."""
    workspace.save(output)


@click.command()
@options.sources
@click.option(
    "--prefix",
    type=click.Choice(["channels", "all"]),
    help="Put each file's name before those of its channels, or also its modifiers.",
)
@options.output("The file to write.", required=True)
def combine(
    sources: tuple[str, ...], reading: Any, prefix: str | None, output: Path
) -> None:
    """Write one workspace from many."""
    from ddhalo.likelihood.workspace import files_of

    workspace = ddhalo.load(*sources, prefix=prefix, **reading)  # type: ignore[arg-type]
    protect(files_of(workspace), output)
    workspace.save(output)


@click.command()
@options.model
@options.interaction(mass_required=True)
@options.steps
@click.option("--no-escape", is_flag=True, expose_value=False, help="Always so here.")
@options.output("The file to write.", required=True)
def export(model: Any, options: Any, output: Path) -> None:
    """Write a plain pyhf workspace at a fixed mass."""
    from ddhalo._files import write_json
    from ddhalo.likelihood.model import core_of

    write_json(output, ddhalo.export(model, **options), indent=1)
    note = f"{printable(str(output))} has no escape term: compare with fit --no-escape."
    if any(channel.has_event_rows for channel in core_of(model).channels):
        note += " pyhf's toys are not valid for its unbinned channels."
    click.echo(note, err=True)


@click.command("import")
@click.argument("words", metavar="[RELEASE] FOLDER", nargs=-1, required=True)
@options.output("The workspace to write.", required=True)
def import_release(words: tuple[str, ...], output: Path) -> None:
    """Build a workspace from your download of a public release.

    RELEASE is xenonnt-s2only, xenonnt-light-wimp, xenon1t-s2only or cresst-iii. By
    default the files tell.
    """
    from ddhalo.likelihood.workspace import files_of

    if len(words) > 2:
        raise ddhalo.InputError("give one folder, with or without the release's name")
    workspace = ddhalo.import_release(*words[::-1])
    protect(files_of(workspace), output)
    workspace.save(output)


COMMANDS = (new, list_shipped, import_release, inspect, build, combine, export)
