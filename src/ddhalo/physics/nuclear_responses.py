"""The nuclear responses of the effective theory, from shell-model calculations.

The shipped coefficients are those of Anand, Fitzpatrick and Haxton (arXiv:1308.6288)
and of Catena and Schwabe (arXiv:1501.03729), as tabulated by WIMpy_NREFT. Rows marked
`computed` come from the density matrices of Berkeley-Electroweak-Physics/Elastic.
"""

import csv
import math
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ddhalo._errors import InputError, listing, located
from ddhalo._types import Floats, PathArg
from ddhalo.physics.units import HBARC_GEV_FM

SOURCES = (
    "Anand, Fitzpatrick and Haxton, arXiv:1308.6288",
    "Catena and Schwabe, arXiv:1501.03729",
)
#: Those that a nucleus without spin has. Phi2 is Φ″, and Phi1 is Φ̃′.
SPINLESS = ("M", "Phi2", "Phi2M")
RESPONSES = (*SPINLESS, "Sigma1", "Sigma2", "Phi1", "Delta", "DeltaSigma1")
_POWERS = 11
_MOST_BYTES = 10_000_000


class Nucleus(NamedTuple):
    spin: float
    length_fm: float  # b, of the harmonic oscillator
    coefficients: dict[str, Floats]  # for each response, as [power of y, τ, τ′]

    def response(self, name: str, q_GeV: Floats) -> Floats:
        """4π/(2J + 1) × W(y) as [τ, τ′, q], for W = exp(−2y) Σ w_k y^k, y = (qb/2)²."""
        y = (q_GeV * self.length_fm / (2 * HBARC_GEV_FM)) ** 2
        series = np.polynomial.polynomial.polyval(y, self.coefficients[name])
        return np.asarray(series * (4 * np.pi / (2 * self.spin + 1) * np.exp(-2 * y)))


#: By Z and A.
Nuclei: TypeAlias = Mapping[tuple[int, int], Nucleus]


@cache
def shipped() -> Nuclei:
    return read(Path(__file__).with_suffix(".csv"))


def read(path: PathArg) -> Nuclei:
    """A CSV file with one row for each isotope, response, τ and τ′."""
    with located(str(path)):
        try:
            if Path(path).stat().st_size > _MOST_BYTES:
                raise InputError("the file is beyond the limit of 10 MB")
            text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
            return _checked(_parsed(csv.DictReader(text.splitlines())))
        except (OSError, csv.Error) as error:
            raise InputError(f"cannot be read: {error}") from None


def _number(row: Mapping[str, str], column: str, default: str | None = None) -> float:
    if column not in row and default is None:
        raise InputError(f"the column {column!r} is missing")
    try:
        value = float(row.get(column) or default or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{column}: {row[column]!r} is not a number")
    return value


def _parsed(rows: Iterable[Mapping[str, str]]) -> Nuclei:
    nuclei: dict[tuple[int, int], Nucleus] = {}
    for line, row in enumerate(rows, 2):
        with located(f"line {line}"):
            Z, A, spin, length, *isospins = (
                _number(row, name)
                for name in ("Z", "A", "J", "b_fm", "tau", "tau_prime")
            )
            name = (row.get("response") or "").strip()
            if name not in RESPONSES:
                raise InputError(f"response: must be one of {listing(RESPONSES)}")
            if not (1 <= Z <= A and Z % 1 == A % 1 == 0 and min(spin, length) >= 0):
                raise InputError("Z, A, J or b_fm: not those of a nucleus")
            if not {*isospins} <= {0, 1}:
                raise InputError("tau, tau_prime: must be 0 or 1")
            if f"y{_POWERS}" in row:
                raise InputError(f"y{_POWERS}: the series must end at y{_POWERS - 1}")
            nucleus = nuclei.setdefault((int(Z), int(A)), Nucleus(spin, length, {}))
            table = nucleus.coefficients.setdefault(name, np.zeros((_POWERS, 2, 2)))
            series = table[:, int(isospins[0]), int(isospins[1])]
            if series.any() or nucleus[:2] != (spin, length):
                raise InputError("it repeats an earlier row, or differs in J or b_fm")
            series[:] = [
                _number(row, f"y{k}", "0" if k else None) for k in range(_POWERS)
            ]
    return nuclei


def _checked(nuclei: Nuclei) -> Nuclei:
    if not nuclei:
        raise InputError("the table has no rows")
    for (_, A), nucleus in nuclei.items():
        if "M" in nucleus.coefficients:
            ratio = nucleus.response("M", np.zeros(1))[0, 0, 0] / (A * A / 4)
            if abs(ratio - 1) > 0.05:
                raise InputError(
                    f"A = {A}: 4π W_M(0)/(2J + 1) must be A²/4, but is {ratio:.3g} "
                    "times that; tables for halved isospin couplings are 4 times larger"
                )
    return nuclei
