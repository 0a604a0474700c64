"""What all results share: they are immutable, print well and save as JSON."""

import dataclasses
import math
import typing
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from ddhalo._described import described
from ddhalo._errors import InputError
from ddhalo._files import write_csv, write_json
from ddhalo._text import Table, as_html, as_text
from ddhalo._types import Json, PathArg, added
from ddhalo._version import __version__
from ddhalo.physics.interaction import meaning_of_sigma
from ddhalo.physics.operators import Operators
from ddhalo.physics.parameters import PARAMETERS, parameter
from ddhalo.results.codec import decoded, encoded, frozen
from ddhalo.results.root_file import write_root

RESULT_FORMAT = 1
#: What a ROOT file says of its numbers.
_ABOUT = (
    *("kind", "interaction", "operators", "processes", "sigma_means", "data_sets"),
    *("warnings", "fingerprint", "ddhalo_version"),
)

_CHOICES = (
    *("cl", "convention", "method", "n_toys", "power_constraint"),
    *("hypothesis", "sigma_p_cm2"),
)

Report: TypeAlias = tuple[str, list[Table | str]]
T = TypeVar("T")
R = TypeVar("R", bound="Result")


@typing.dataclass_transform(kw_only_default=True, frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """Make a result class."""
    return dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)


@record
class Result:
    """The base of all results. Attributes have the names of the JSON keys."""

    kind: ClassVar[str]  #: names the class in JSON
    fingerprint: str  #: of the model
    ddhalo_version: str = __version__  #: that made it
    data_sets: tuple[str, ...] = added(())  #: the experiments, by name
    references: tuple[str, ...] = added(())  #: the papers to cite
    stand_ins: tuple[str, ...] = added(())  #: those whose notes name a stand-in
    interaction: str = added("si")  #: "sum" if it is that of `operators`
    operators: Operators | None = added(None)  #: the sum, or None
    #: Which of "nuclear", "electron" and "migdal" make the signal.
    processes: tuple[str, ...] = added(("nuclear",))
    sigma_means: str = added(meaning_of_sigma("si"))  #: what a cross-section stands for
    warnings: tuple[str, ...] = added(())  #: reasons to read the numbers with care

    def __post_init__(self) -> None:
        vars(self).update({name: frozen(value) for name, value in vars(self).items()})

    def to_dict(self) -> Json:
        """The result as strict JSON, in which infinity is null."""
        return {"kind": self.kind, "format_version": RESULT_FORMAT, **encoded(self)}

    @classmethod
    def _from_dict(cls, content: Json) -> Self:
        return typing.cast(Self, decoded(cls, content, ""))

    def save(self, path: PathArg) -> None:
        """Write JSON, which `load_result` reads, or for .csv and .root the `table`.

        Args:
            path: The file to write. Its suffix picks the format.
        """
        suffix = Path(path).suffix.lower()
        if suffix == ".csv":
            write_csv(path, self._with_interaction(self.table()))
        elif suffix == ".root":
            about = {key: encoded(getattr(self, key)) for key in _ABOUT}
            about |= {k: f"{x:g}" if x == math.inf else x for k, x in self._assumed()}
            write_root(path, self.kind, self.table(), self._drawn(), about)
        else:
            write_json(path, self.to_dict())

    def table(self) -> dict[str, Any]:
        """Equally long columns, named with their units, as `pandas.DataFrame` takes."""
        named = {k: np.ravel(x) for k, x in self._columns().items() if x is not None}
        columns = (np.array(x) for x in np.broadcast_arrays(*named.values()))
        return dict(zip(named, columns, strict=True))

    @described
    def plot(self, ax: Any = None, label: str | None = None, **style: Any) -> Any:
        """Draw it with its function in `ddhalo.plot`, and return the axes.

        Args:
            style: Keywords for that function, and from there for matplotlib.
        """
        # Plots depend on results, so the way back is taken only when it is needed.
        return import_module("ddhalo.plot.kinds").draw(self, ax, label, **style)

    @property
    def _sigma(self) -> str:
        """The cross-section's name. Its keys and columns say sigma_p whatever it is."""
        return "sigma_e" if self.interaction == "electron" else "sigma_p"

    @property
    def _named(self) -> str:
        """The interaction, with any processes beside its own."""
        return " + ".join(
            [str(self.operators or self.interaction), *self.processes[1:]]
        )

    def _ranges(self) -> dict[str, tuple[float, float]]:
        """Of the dark matter's parameters, and of the nuisances that were named."""
        settings = getattr(self, "settings", None)
        ranges = dict(settings.ranges) if settings else {}
        if "mass" not in ranges and np.size(getattr(self, "mass_GeV", ())) == 1:
            ranges["mass"] = (float(np.ravel(vars(self)["mass_GeV"])[0]),) * 2
        return ranges

    def _assumed(self) -> Iterator[tuple[str, float | str]]:
        """What its numbers rest on beside the interaction, and its table lacks."""
        for key in _CHOICES:
            if isinstance(value := getattr(self, key, None), str | int | float):
                yield key, value
        if halo := getattr(self, "standard_halo", None):
            yield "halo", str(halo)
        settings, columns = getattr(self, "settings", None), self._columns()
        if settings:
            yield from settings.limits_on_halo()
        for name, (low, high) in self._ranges().items():
            row = parameter(name)
            if row.column not in columns and (low < high or row.is_shown(low)):
                yield row.column, f"{low:g} to {high:g}" if low < high else low

    def _held(self) -> Json:
        """Columns for the parameters that are held, but not at their defaults."""
        size, columns = len(next(iter(self.table().values()))), self._columns()
        return {
            row.column: np.full(size, low)
            for name, (low, high) in self._ranges().items()
            if low == high != (row := parameter(name)).default
            and row.column not in columns
        }

    def _with_interaction(self, columns: Json) -> Json:
        size = len(next(iter(columns.values())))
        named = {
            "interaction": np.full(
                size, "+".join([self.interaction, *self.processes[1:]])
            )
        }
        return beside(columns, self._held() | named)

    def _drawn(self) -> Json:
        """The graphs and histograms of a ROOT file, by name."""
        return {}

    def _published(self) -> tuple[Json, int]:
        """Its columns for HEPData, and how many of the first are independent."""
        return self.table(), 1

    def _columns(self) -> Json:
        """Those of `table`. A single value is repeated, and None is left out."""
        raise NotImplementedError

    def _fields(self, names: str) -> Json:
        return {name: getattr(self, name) for name in names.split()}

    def _report(self) -> Report:
        raise NotImplementedError

    def _held_text(self) -> str:
        """Parameters that are fixed away from their defaults. A fit lists its own."""
        return ", ".join(
            f"{name} = {low:g}"
            for name, (low, high) in self._ranges().items()
            if low == high != parameter(name).default
            and name != "mass"
            and self.kind != "fit"
        )

    def _full_report(self) -> Report:
        title, parts = self._report()
        notes = []
        if self._named != "si":
            notes.append(
                f"Interaction: {self._named}. {self._sigma} is {self.sigma_means}."
            )
        settings = getattr(self, "settings", None)
        if settings and settings.v_esc and self.kind not in ("fit", "impacts"):
            notes.append(
                f"Halo: {settings.halo_kind}, bound below {settings.v_esc:g} km/s"
            )
        if held := self._held_text():
            notes.append(f"Held: {held}")
        if self.stand_ins:
            notes.append(f"Inputs with stand-ins: {', '.join(self.stand_ins)}")
        if halo := getattr(self, "standard_halo", None):
            notes.append(
                f"Standard halo: rho {halo.rho:g} GeV/cm^3; v0 {halo.v0:g}, v_earth "
                f"{halo.v_earth:g} and v_esc {halo.v_esc:g} km/s"
            )
        notes += [f"Warning: {text}" for text in self.warnings if text not in parts]
        return title, [*parts, *notes]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __setstate__(self, state: Json) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        return as_text(*self._full_report())

    def _repr_html_(self) -> str:
        return as_html(*self._full_report())


def parse(content: Any, *classes: type[R]) -> R:
    """Rebuild a result of one of the given classes from its JSON."""
    kinds = {cls.kind: cls for cls in classes}
    kind = content.get("kind") if isinstance(content, dict) else None
    if not isinstance(kind, str):
        raise InputError("not a ddhalo result")
    version = content.get("format_version")
    if version != RESULT_FORMAT:
        raise InputError(
            f"format_version: {version!r} is not one that this ddhalo reads, "
            f"which is {RESULT_FORMAT}; upgrade ddhalo"
        )
    if kind not in kinds:
        raise InputError(f"kind: expected {' or '.join(kinds)}, not {kind!r}")
    return kinds[kind]._from_dict(content)


def with_units(values: Mapping[str, Any]) -> Json:
    """Parameters under the names of their columns."""
    ours = {k: x for k, x in values.items() if parameter(k) in PARAMETERS}
    columns = beside(
        {row.column: None for row in PARAMETERS},
        {k: x for k, x in values.items() if k not in ours},
    )
    names = iter(list(columns)[len(PARAMETERS) :])
    return {
        parameter(k).column if k in ours else next(names): x for k, x in values.items()
    }


def beside(columns: Json, more: Mapping[str, Any]) -> Json:
    """Users name the nuisances, and must not displace one of our columns."""
    joined = dict(columns)
    for name, values in more.items():
        while name in joined:
            name += "_"
        joined[name] = values
    return joined
