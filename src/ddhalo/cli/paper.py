"""The command that recomputes the paper."""

from pathlib import Path
from typing import Any

import click

from ddhalo.cli import options


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for the figures and the table.",
)
@click.option("--quick", is_flag=True, help="Use a twentieth of the paper's toys.")
@options.seed
@options.resources
def reproduce(output: Path, quick: bool, seed: int, **resources: Any) -> None:
    """Recompute the figures and numbers of arXiv:1409.5446."""
    from ddhalo.reproduce import reproduce

    click.echo(reproduce(output, share=0.05 if quick else 1.0, seed=seed, **resources))
