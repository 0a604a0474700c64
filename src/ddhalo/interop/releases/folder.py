"""What the importers share: a folder of files, and the frame of a workspace."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from ddhalo._errors import InputError
from ddhalo._types import Floats, Json
from ddhalo.readers.cubes import Cube
from ddhalo.readers.references import read
from ddhalo.workspace.schema import FORMAT_VERSION

KG_DAY_PER_TONNE_YEAR = 365_250


class Folder:
    """Reads with our own readers, so that every fault is reported with its file."""

    def __init__(self, path: Path) -> None:
        self.path, self.opened = path, list[Path]()

    def columns(self, name: str, *columns: str | int, **reference: Any) -> Floats:
        """As [column, row]. Without `columns` it gives all."""
        self.opened.append(self.path / name)
        reference |= {"file": name, "column": list(columns)}
        return np.asarray(read(reference, "matrix", self.path, False, "import"))

    def template(self, name: str) -> Cube:
        """The one in a file of alea's layout."""
        self.opened.append(self.path / name)
        reference = {"file": name, "object": "templates/template"}
        cube = read(reference, "cube", self.path, False, "import")
        self.require(isinstance(cube, Cube) and cube.edges, name, "HDF5 with bins")
        return cast(Cube, cube)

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


def normsys(name: str, error: float) -> Json:
    return {"name": name, "type": "normsys", "data": {"hi": 1 + error, "lo": 1 - error}}


def linear(name: str, events: Floats, error: float) -> tuple[Json, Json]:
    """The factor 1 + error × α as a histosys, and the bounds that keep it positive."""
    ends = {"hi_data": (1 + error) * events, "lo_data": (1 - error) * events}
    bounds = {"name": name, "bounds": [[max(-1 / error, -5), 5]]}
    return {"name": name, "type": "histosys", "data": ends}, bounds


def unknown_sample(name: str, size: int) -> Json:
    return sample(
        "unknown", np.ones(size), {"name": name, "type": "shapefactor", "data": None}
    )


def workspace(
    name: str,
    channels: Sequence[tuple[Json, list[Json], Any]],
    parameters: Iterable[Json] = (),
    observed: str = "data",
) -> Json:
    """From each channel's detector, samples and what was observed."""
    config = {
        "poi": "",
        "parameters": list({p["name"]: p for p in parameters}.values()),
    }
    return {
        "version": "1.0.0",
        "channels": [{"name": d["channel"], "samples": s} for d, s, _ in channels],
        "observations": [{"name": d["channel"], observed: n} for d, _, n in channels],
        "measurements": [{"name": name, "config": config}],
        "ddhalo": {"version": FORMAT_VERSION, "detectors": [d for d, _, _ in channels]},
    }
