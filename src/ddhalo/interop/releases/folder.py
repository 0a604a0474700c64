"""What the importers share: a folder of files, and the frame of a workspace."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.readers.references import read
from ddhalo.workspace.schema import FORMAT_VERSION


class Folder:
    """Reads with our own readers, so that every fault is reported with its file."""

    def __init__(self, path: Path) -> None:
        self.path, self.opened = path, list[Path]()

    def columns(self, name: str, *columns: str | int, **reference: Any) -> Floats:
        """As [column, row]. Without `columns` it gives all."""
        self.opened.append(self.path / name)
        reference |= {"file": name, "column": list(columns)}
        return np.asarray(read(reference, "matrix", self.path, False, "import"))

    def efficiency(self, name: str) -> tuple[Floats, Floats]:
        """Rising energies in keV, and fractions."""
        self.opened.append(self.path / name)
        reference = {"file": name, "column": [0, 1]}
        curve: Any = read(reference, "table", self.path, False, "import", "fraction")
        return curve.x, curve.y

    def any_of(self, *names: str) -> str:
        """The first that is there, of the names under which a file is passed around."""
        for name in names:
            if (self.path / name).exists():
                return name
        raise InputError(f"{self.path}: no such file as {' or '.join(names)}")

    def require(self, holds: Any, name: str, what: str) -> None:
        if not holds:
            raise InputError(f"{self.path / name}: unlike the release: expected {what}")


def sample(name: str, data: Any, *modifiers: Json) -> Json:
    return {"name": name, "data": data, "modifiers": list(modifiers)}


def unknown_sample(name: str, size: int) -> Json:
    return sample(
        "unknown", np.ones(size), {"name": name, "type": "shapefactor", "data": None}
    )


def workspace(name: str, channels: Sequence[tuple[Json, list[Json], Any]]) -> Json:
    """From each channel's detector, samples and counts."""
    return {
        "version": "1.0.0",
        "channels": [{"name": d["channel"], "samples": s} for d, s, _ in channels],
        "observations": [{"name": d["channel"], "data": n} for d, _, n in channels],
        "measurements": [{"name": name, "config": {"poi": "", "parameters": []}}],
        "ddhalo": {"version": FORMAT_VERSION, "detectors": [d for d, _, _ in channels]},
    }
