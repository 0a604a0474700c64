"""Every figure and number of Feldstein and Kahlhoefer, arXiv:1409.5446.

This uses only the public interface, so it doubles as an example.
"""

import tempfile
from pathlib import Path
from typing import Any

import ddhalo
from ddhalo.reproduce.analysis import Analysis
from ddhalo.reproduce.figures import figures
from ddhalo.reproduce.table import table


def reproduce(folder: Path, *, share: float, seed: int, **resources: Any) -> str:
    """Write the figures and `table.md`, from `share` of the paper's toys."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Nothing in the folder is replaced until everything has been made.
        scratch = tempfile.TemporaryDirectory(prefix=".", dir=folder)
    except OSError as error:
        raise ddhalo.InputError(
            f"{folder}: cannot write there: {error.strerror}"
        ) from None
    with scratch as name:
        analysis = Analysis(share, seed, resources)
        text = table(analysis)
        (Path(name) / "table.md").write_text(text + "\n", encoding="utf-8")
        for title, figure in figures(analysis):
            figure.savefig(Path(name) / f"{title}.png", dpi=130)
        for path in Path(name).iterdir():
            path.replace(folder / path.name)
    return text
