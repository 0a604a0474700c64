"""Turning references, arrays and histograms in a workspace into plain JSON."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddhalo._errors import InputError, located, warn
from ddhalo._types import Floats, Json
from ddhalo.readers import objects, references
from ddhalo.readers.arrays import as_list
from ddhalo.readers.cubes import MAX_VALUES, require_few_values
from ddhalo.readers.curves import mended, require_plausible
from ddhalo.readers.headings import attached
from ddhalo.readers.histograms import Histogram, Points, as_field
from ddhalo.readers.request import Kind, Quantity, Request, request_of
from ddhalo.readers.units import check_number, in_keV
from ddhalo.workspace.aligned import Aligner, axes_from
from ddhalo.workspace.axes import axes_of, check_axes, shape_of
from ddhalo.workspace.schema import check_part, check_version
from ddhalo.workspace.templates import Templates

_TABLES = (
    "sigma_keV",
    "quenching",
    "efficiency",
    "detected_efficiency",
    "s1_mean_phe",
    "electrons_per_keV",
)
_KINDS: Mapping[str, Kind] = {
    "events": "events",
    "data": "counts",
    "lo_data": "counts",
    "hi_data": "counts",
    "edges_keV": "edges",
    "s1_edges_phe": "edges",
    "edges": "edges",
    "energy_keV": "energies",
    **dict.fromkeys(("value", "amplitude", "error"), "values"),
    "acceptance": "matrix",
    **dict.fromkeys(_TABLES, "table"),
}
#: What values mean, by the field that they are in or below.
_QUANTITIES: Mapping[str, Quantity] = {
    "sigma_keV": "resolution",
    **dict.fromkeys(("amplitude", "error", "electrons_per_keV"), "per_keV"),
    **dict.fromkeys(("efficiency", "detected_efficiency"), "fraction"),
    **dict.fromkeys(("quenching", "acceptance"), "fraction"),
}


def resolve(
    spec: Any,
    label: str,
    folder: Path,
    *,
    allow_urls: bool,
    files: list[Path] | None = None,
) -> Json:
    """A deep copy of `spec` that holds only JSON. Paths are relative to `folder`.

    Each file that is read is added to `files`.
    """
    resolver = _Resolver(label, folder, allow_urls, [] if files is None else files)
    with located(label):
        check_version(spec)
        resolver.find_axes(spec)
        result: Json = resolver.visit(spec, "", "", "")
    resolver.compare_binnings()
    return result


@dataclass
class _Resolver:
    label: str
    folder: Path
    allow_urls: bool
    files: list[Path]
    #: For each channel, the bin edges that were met, by field.
    binnings: dict[str, dict[str, Floats]] = field(default_factory=dict)

    #: Of the channels that have them.
    axes: dict[str, list[Json]] = field(default_factory=dict)
    n_template_values: int = 0

    def find_axes(self, spec: Json) -> None:
        """They come first, since all else in their channel is matched to them."""
        block = spec.get("ddhalo")
        entries = block.get("detectors") if isinstance(block, Mapping) else None
        for i, entry in enumerate(entries if isinstance(entries, list | tuple) else ()):
            if not (isinstance(entry, Mapping) and "axes" in entry):
                continue
            path = f"ddhalo.detectors[{i}].axes"
            if reference := _reference(entry["axes"]):
                with located(path):
                    request = request_of(reference, "cube", "number", path)
                    axes = axes_from(self._fetch(reference, request))
            else:
                axes = self.visit(entry["axes"], "", path, "")
            check_part(axes, "axes", path)
            with located(f"ddhalo.detectors[{i}]", "."):
                check_axes(axes_of({"axes": axes}))
            self.axes[str(entry.get("channel"))] = axes

    def _fetch(self, reference: Json, request: Request) -> Any:
        if "file" not in reference:
            return objects.read(reference["object"], request)
        request = replace(request, place=f"{request.place}: {reference['file']}")
        found = references.read_for(request, reference, self.folder, self.allow_urls)
        self.files += filter(None, [references.path_of(reference, self.folder)])
        return found

    def _aligner(self, path: str, channel: str) -> Aligner:
        axes = axes_of({"axes": self.axes[channel]})
        return Aligner(axes, f"{self.label}: {path}", self._fetch)

    def _on_axes(self, node: Any, key: str, path: str, channel: str) -> Any:
        """Events or counts as lists, unless they are that already."""
        reference = _reference(node)
        if isinstance(node, tuple) and node and getattr(node[0], "ndim", 0) > 1:
            raise InputError(
                f"{path}: a tuple, as from numpy.histogram2d; give its first item, "
                "the counts"
            )
        if key == "events" and isinstance(node, Mapping) and not reference:
            reference = {"object": node}  # its columns
        elif key != "events" and isinstance(node, list) and node and np.ndim(node[0]):
            reference = {"object": node}
        if not reference:
            return node
        own = self._aligner(path, channel)
        with _within(path, reference):
            return (own.events if key == "events" else own.counts)(reference).tolist()

    def _templates(self, node: Any, energies: Any, path: str, channel: str) -> Json:
        """They are one array, or a list with a reference for each energy."""
        if channel not in self.axes:
            raise InputError(f"{path}: they need a detector with axes")
        own = self._aligner(path, channel)
        if isinstance(node, Templates):
            found = node
        elif isinstance(node, list | tuple) and any(map(_reference, node)):
            shape = len(node), *shape_of(own.axes)
            with located(path):
                require_few_values(shape)
            rows = np.empty(shape)
            for i, item in enumerate(node):
                reference = _reference(item) or {"object": item}
                with _within(f"{path}[{i}]", reference):
                    counts = own.counts({"density": None} | reference)
                    rows[i] = counts.reshape(shape[1:])
            found = Templates(rows)
        else:
            reference = _reference(node) or {"object": node}
            with _within(path, reference):
                found, energies = own.templates(reference, energies)
        self.n_template_values += found.values.size
        if self.n_template_values > MAX_VALUES:
            raise InputError(
                f"{path}: with these, the templates are beyond the limit of "
                f"{MAX_VALUES:,} values"
            )
        return {"templates": found} | (
            {} if energies is None else {"energy_keV": energies}
        )

    def _moved_samples(self, node: Mapping[str, Any], path: str, channel: str) -> Json:
        """Their names are the user's, and so say nothing of what they hold."""
        return {
            str(name): [
                self.visit(row, "data", f"{path}.{name}[{i}]", channel)
                for i, row in enumerate(rows)
            ]
            if isinstance(rows, list | tuple | np.ndarray)
            else rows
            for name, rows in node.items()
        }

    def visit(self, node: Any, key: str, path: str, channel: str) -> Any:
        if path.count(".") + path.count("[") > 20:
            raise InputError(f"{path}: nested too deeply")
        if isinstance(node, np.generic):
            return node.item()
        if key == "axes" and channel in self.axes:
            return self.axes[channel]
        if key == "samples" and ".variations[" in path and isinstance(node, Mapping):
            return self._moved_samples(node, path, channel)
        if (
            channel in self.axes
            and _KINDS.get(key) in ("counts", "events")
            and ".acceptance[" not in path
        ):
            node = self._on_axes(node, key, path, channel)
        if key in _KINDS and (reference := _reference(node)):
            if (
                key == "edges"
                and "file" not in reference
                and np.ndim(reference["object"]) == 1
                and not hasattr(reference["object"], "axes")
            ):
                return as_list(reference["object"], is_events=False)  # in any unit
            with located(path):
                node = self._read(reference, key, path, channel)
            # A list from Python goes on like one that was typed.
            if "file" in reference or not isinstance(node, list):
                return node
        elif objects.is_object(node):
            with located(path):
                check_number(attached(node), path)
                node = as_list(node, is_events=False)
        if isinstance(node, Mapping):
            if "channel" in node or re.fullmatch(
                r"(channels|observations)\[\d+\]", path
            ):
                channel = str(node.get("channel", node.get("name")))
            result = {
                str(k): self.visit(v, k, f"{path}.{k}".lstrip("."), channel)
                for k, v in node.items()
                if k != "templates"
            }
            if "templates" in node:
                result |= self._templates(
                    node["templates"],
                    result.get("energy_keV"),
                    f"{path}.templates",
                    channel,
                )
            if isinstance(matrix := result.get("acceptance"), Points):
                if node.get("type") == "quanta":
                    raise InputError(
                        f"{path}.acceptance: give a list for each bin, not a histogram"
                    )
                result["acceptance"] = matrix.y.tolist()
                if "energy_keV" in result and not _same(result["energy_keV"], matrix.x):
                    warn(f"{self.label}: {path}.energy_keV is taken from the histogram")
                result["energy_keV"] = matrix.x.tolist()
            return self._mended(result, key, path) if key in _TABLES else result
        if hasattr(node, "__array__"):
            with located(path):
                node = as_list(node, is_events=key == "events")
        if not isinstance(node, list | tuple):
            return node
        if key == "edges_keV" and ".modulation." not in path:
            self.binnings.setdefault(channel, {}).setdefault(
                path, np.array(node, dtype=object)
            )
        if all(type(item) in (float, int) for item in node):
            return list(node)
        if (
            key == "events"
            and all(type(row) is list for row in node)
            and {type(x) for row in node for x in row} <= {float, int}
        ):
            return [list(row) for row in node]
        key = "data" if key == "acceptance" else ""
        return [self.visit(x, key, f"{path}[{i}]", channel) for i, x in enumerate(node)]

    def _read(self, reference: Json, key: str, path: str, channel: str) -> Any:
        kind, place = _KINDS[key], f"{self.label}: {path}"
        owner = path.removesuffix(".value").rpartition(".")[2]
        quantity = _QUANTITIES.get(owner.partition("[")[0], "number")
        source = self._fetch(reference, request_of(reference, kind, quantity, place))
        if not isinstance(source, Histogram | Points | np.ndarray | np.floating):
            return source
        if (
            isinstance(source, Histogram)
            and kind in ("counts", "edges")
            and not source.categorical
            and ".modulation." not in path
        ):
            self.binnings.setdefault(channel or path, {})[path] = source.edges[-1]
        if isinstance(source, Histogram | Points):
            source = as_field(source, kind, place)

        if isinstance(source, Points) and kind == "table":
            with located(reference.get("file", "the table")):
                require_plausible(source, is_fraction=key.endswith("efficiency"))

        unit, is_sigma = reference.get("unit", "keV"), quantity == "resolution"
        if isinstance(source, Points):
            x = in_keV(source.x, unit)
            if kind == "matrix":
                return Points(x, source.y)
            y = in_keV(source.y, unit) if is_sigma else source.y
            return self._mended(
                {"energy_keV": x.tolist(), "value": y.tolist()}, key, path
            )
        if is_sigma or key in ("events", "edges_keV", "energy_keV"):
            source = in_keV(source, unit)
        return source.tolist()

    def _mended(self, table: Json, key: str, path: str) -> Json:
        """Anything but two lists of as many numbers is left to the schema."""
        x, y = table.get("energy_keV"), table.get("value")
        if not (isinstance(x, list) and isinstance(y, list) and len(x) == len(y)):
            return table
        if not all(type(item) in (int, float) and abs(item) < 1e100 for item in x + y):
            return table
        curve = Points(np.array(x, float), np.array(y, float))
        new = mended(
            curve, f"{self.label}: {path}", is_fraction=key.endswith("efficiency")
        )
        if new.x is curve.x and new.y is curve.y:
            return table
        return table | {"energy_keV": new.x.tolist(), "value": new.y.tolist()}

    def compare_binnings(self) -> None:
        """Warn when histograms of one channel differ in more than their unit."""
        for found in self.binnings.values():
            (first, edges), *others = found.items()
            for path, other in others:
                if edges.size == other.size and not any(
                    _same(edges, other, scale) for scale in (1, 1e3, 1e-3, 1e6, 1e-6)
                ):
                    warn(f"{self.label}: {path} and {first} have different bin edges")


@contextmanager
def _within(path: str, reference: Json) -> Iterator[None]:
    """Name the field and the file, unless the error has the file already."""
    with located(path):
        try:
            yield
        except InputError as error:
            name = reference.get("file")
            if not isinstance(name, str) or Path(name).name in str(error):
                raise
            raise InputError(f"{name}: {error}") from None


def _reference(node: Any) -> Json | None:
    """An object in Python is short for a reference that has it as its "object"."""
    if objects.is_object(node):
        return {"object": node}
    if isinstance(node, Mapping) and (
        "file" in node or objects.is_object(node.get("object"))
    ):
        return dict(node)
    return None


def _same(a: Any, b: Any, scale: float = 1) -> bool:
    try:
        a, b = np.array(a, dtype=float), np.array(b, dtype=float)
    except (TypeError, ValueError):
        return True  # not numbers, which the schema reports
    return bool(a.shape == b.shape and np.allclose(a, b * scale, rtol=1e-5, atol=0))
