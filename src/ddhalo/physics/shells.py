"""Tables of what it takes to free an electron, shell by shell."""

import csv
import json
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ddhalo._errors import InputError, located
from ddhalo._files import decode, read_bytes
from ddhalo._types import Floats, PathArg

CRYSTAL = "crystal"  # in place of a shell's name
_COLUMNS = ("element", "shell", "binding_kev", "energy_kev")
_MOST_BYTES = 100_000_000


def interpolated(grid: Floats, values: Floats, x: Floats, *, in_logs: bool) -> Floats:
    """Along the last axis, and zero outside. Next to a zero it is always linear."""
    i = np.clip(grid.searchsorted(x) - 1, 0, grid.size - 2)
    low, high = values[..., i], values[..., i + 1]
    found = low + (x - grid[i]) / (grid[i + 1] - grid[i]) * (high - low)
    if in_logs:
        with np.errstate(all="ignore"):
            share = np.log(x / grid[i]) / np.log(grid[i + 1] / grid[i])
            bent = low * np.exp(share * np.log(high / low))
        found = np.where((low > 0) & (high > 0) & (grid[i] > 0), bent, found)
    return np.where(
        (x >= grid[0] * (1 - 1e-9)) & (x <= grid[-1] * (1 + 1e-9)),
        np.maximum(found, 0.0),
        0.0,
    )


def beyond(grid: Floats, values: Floats, factor: float) -> Floats:
    """The last axis at `factor` times its end, by its last slope if that falls away."""
    (inner, last), ends = grid[-2:], values[..., -2:]
    with np.errstate(all="ignore"):
        power = np.log(ends[..., 1] / ends[..., 0]) / np.log(last / inner)
        return np.asarray(ends[..., 1] * np.fmin(factor**power, 1.0))[..., None]


class Shell(NamedTuple):
    name: str
    binding: float  # keV
    energies: Floats  # of the freed electron, in keV
    values: Floats  # as [energy] or [energy, momentum]
    momenta: Floats = np.zeros(0)  # keV


#: By element.
Shells: TypeAlias = Mapping[str, list[Shell]]


@cache
def shipped(name: str) -> Shells:
    content = json.loads(
        (Path(__file__).parent / "atomic" / f"{name}.json").read_text("utf-8")
    )
    found: dict[str, list[Shell]] = {}
    for own in content["shells"]:
        values, energies = np.array(own["values"]), np.array(own["energy_keV"])
        if len(energies) < len(values):
            energies = np.geomspace(energies[0], energies[-1], len(values))
        momenta = np.array(content.get("q_keV", []))
        shell = Shell(own["shell"], own["binding_keV"], energies, values, momenta)
        found.setdefault(own["element"], []).append(shell)
    return found


def _numbers(cells: list[str]) -> list[float]:
    for cell in cells:
        try:
            is_sound = 0 <= float(cell) < math.inf
        except ValueError:
            is_sound = False
        if not is_sound:
            raise InputError(f"{cell[:30]!r} is not a number from zero up")
    return list(map(float, cells))


def read(path: PathArg) -> Shells:
    """A CSV file: element, shell, binding_keV, energy_keV, then each q in keV."""
    if Path(path).is_file() and Path(path).stat().st_size > _MOST_BYTES:
        raise InputError(f"{path}: the file is beyond the limit of 100 MB")
    lines = [
        (i, line)
        for i, line in enumerate(
            decode(read_bytes(Path(path)), str(path)).splitlines(), 1
        )
        if line.strip(" ,;\t") and not line.lstrip().startswith("#")
    ]
    with located(str(path)):
        if len(lines) < 2:
            raise InputError("the table has no rows")
        mark = max(",;\t", key=lines[0][1].count)
        try:
            rows = [
                (i, [x.strip() for x in next(csv.reader([line], delimiter=mark))])
                for i, line in lines
            ]
        except csv.Error as error:
            raise InputError(f"cannot be read: {error}") from None
        return _shells(rows)


def _shells(rows: list[tuple[int, list[str]]]) -> Shells:
    (first, heading), *body = rows
    with located(f"line {first}"):
        if tuple(name.casefold() for name in heading[:4]) != _COLUMNS:
            raise InputError(
                "the heading must be element, shell, binding_keV, energy_keV, and "
                "then each q in keV"
            )
        momenta = np.array(_numbers(heading[4:]))
        if momenta.size < 2 or not np.all(np.diff(momenta) > 0):
            raise InputError("it needs two or more values of q, which rise")
    found: dict[tuple[str, str], list[list[float]]] = {}
    for line, row in body:
        with located(f"line {line}"):
            if len(row) != len(heading):
                raise InputError(f"it has {len(row)} cells, not {len(heading)}")
            name = CRYSTAL if row[1].casefold() == CRYSTAL else row[1]
            own, numbers = (
                found.setdefault((row[0].capitalize(), name), []),
                _numbers(row[2:]),
            )
            if own and (numbers[0] != own[0][0] or numbers[1] <= own[-1][1]):
                raise InputError(
                    "a shell's rows need one binding_keV, and energies that rise"
                )
            if (name == CRYSTAL) != (numbers[0] == 0):
                raise InputError(
                    "binding_keV: must be 0 for a crystal, and else positive"
                )
            if max(numbers[:2]) > 200:
                raise InputError("the energies are above 200 keV; are they in eV?")
            own.append(numbers)
    shells: dict[str, list[Shell]] = {}
    for (element, name), own in found.items():
        if len(own) < 2:
            raise InputError(f"{element} {name}: it needs two or more rows")
        table = np.array(own)
        shell = Shell(name, own[0][0], table[:, 1], table[:, 2:], momenta)
        shells.setdefault(element, []).append(shell)
    return shells
