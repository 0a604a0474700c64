"""The command line. Its modules import nothing slow until a command runs."""

import gc
import io
import os
import sys
import warnings
from typing import Any

import click

from ddhalo._errors import DDHaloWarning, FitError, InputError, UnsavedWarning
from ddhalo._text import printable
from ddhalo._version import __version__
from ddhalo.cli import bounds, fits, paper, sharing, toys, workspaces

#: What a user wants to do, and the commands for it.
_SECTIONS = {
    "Bring your data": "new list import inspect build combine",
    "Fit any halo": "fit tension scan interval impacts",
    "Get a p-value": "toys region toy merge",
    "Bound any halo": "band sigma-bound vmin-limit estimates forecast",
    "Assume a halo": "limit allowed predict",
    "Share results": "plot report hepdata export reproduce",
}


class _Group(click.Group):
    """Turns the package's errors and warnings into short lines on standard error."""

    def format_commands(
        self, ctx: click.Context, formatter: click.HelpFormatter
    ) -> None:
        width = max(map(len, self.commands))
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [
                        (name.ljust(width), self.commands[name].get_short_help_str(70))
                        for name in names.split()
                    ]
                )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)  # a report shows them
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        def say(kind: str, message: Any) -> None:
            click.echo(f"{kind}: {printable(str(message))}", err=True)

        kinds = []

        def show_warning(message: Any, kind: type[Warning], *_: Any, **__: Any) -> None:
            kinds.append(kind)
            say("Error" if kind is UnsavedWarning else "Warning", message)

        with warnings.catch_warnings():
            warnings.simplefilter("default", DDHaloWarning)
            warnings.showwarning = show_warning  # type: ignore[assignment]
            try:
                super().invoke(ctx)
                ctx.exit(2 if UnsavedWarning in kinds else 0)
            except (InputError, FitError) as error:
                say("Error", error)
                ctx.exit(2 if isinstance(error, InputError) else 1)
            except KeyboardInterrupt:
                say("Interrupted", "a run with -o resumes when you repeat the command")
                ctx.exit(130)


@click.group(
    cls=_Group,
    commands=[
        *workspaces.COMMANDS,
        *fits.COMMANDS,
        *toys.COMMANDS,
        *bounds.COMMANDS,
        *sharing.COMMANDS,
        paper.reproduce,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
def cli() -> None:
    """Halo-independent fits of dark-matter direct-detection data.

    WORKSPACES are files or shipped names. A value X fixes a parameter, LO:HI lets it
    float, and LO:HI:N or X,Y,Z is a grid.
    """


def main() -> None:
    # The matrices are small: threads for them, and sweeps for garbage while the
    # libraries load, only delay the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="ddhalo")
    finally:
        gc.freeze()
