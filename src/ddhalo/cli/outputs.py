"""What a command does with its result: print it, save it and draw it."""

import dataclasses
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from ddhalo._errors import InputError


def show(result: Any, as_json: bool, output: Path | None = None) -> None:
    """Print and save, each even if the other fails."""
    # A terminal has just shown the warnings, and a file should hold them.
    shown = dataclasses.replace(result, warnings=()) if sys.stdout.isatty() else result
    try:
        click.echo(
            json.dumps(result.to_dict(), allow_nan=False) if as_json else repr(shown)
        )
    finally:
        if output:
            result.save(output)


def protect(inputs: Iterable[Any], *outputs: Path | None) -> None:
    """Refuse outputs that would overwrite an input, or each other."""
    from ddhalo._files import require_writable

    targets = [require_writable(path, inputs) for path in outputs if path]
    if len(set(targets)) < len(targets):
        raise InputError(f"{outputs[0]}: the result and the plot need a file each")


def draw(path: Path | None, result: Any, **style: Any) -> None:
    """Save its plot, if a file was asked for."""
    if path:
        from ddhalo.plot.kinds import axes_for
        from ddhalo.plot.style import save

        save(result.plot(axes_for(result), **style).figure, path)


def draw_panels(path: Path | None, name: str, *subjects: Any) -> None:
    """The same for the figure of that name, which has several panels."""
    if path:
        from ddhalo.reporting import panels

        panels.save_panels(getattr(panels, name)(*subjects), path)
