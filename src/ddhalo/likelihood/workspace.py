"""The workspace as users hold it: loaded, checked and self-contained."""

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from ddhalo._errors import InputError, located
from ddhalo._files import read_json
from ddhalo._text import Table, as_html, as_text
from ddhalo._types import Json, PathArg
from ddhalo.channel.kinds import check_workspace, describe_data
from ddhalo.workspace import edit, templates
from ddhalo.workspace.checks import check_parameters, detectors, references
from ddhalo.workspace.describe import describe
from ddhalo.workspace.patches import is_patchset, operations_of, patched
from ddhalo.workspace.resolve import resolve
from ddhalo.workspace.schema import FORMAT_VERSION, check_version
from ddhalo.workspace.shipped import locate

if TYPE_CHECKING:
    from ddhalo.likelihood.model import Model
    from ddhalo.physics.interaction import Factor

Source: TypeAlias = "PathArg | Mapping[str, Any] | Workspace"
#: A file, a list of operations, a patchset, or pyhf's `Patch` or `PatchSet`.
Patch: TypeAlias = Any


class Workspace:
    """A pyhf workspace with detectors. It never changes; methods return new ones.

    Get one from `load`.
    """

    def __init__(self, part: edit.NamedSpec) -> None:
        self._part = part

    def model(
        self,
        *,
        factor: "Factor | None" = None,
        nuclear_responses: PathArg | None = None,
        electron_table: PathArg | None = None,
    ) -> "Model":
        """Build the likelihood.

        Args:
            factor: A function `factor(energy_keV, isotope, **parameters)` that
                multiplies the recoil rate. Its optional attribute `parameters` maps
                parameter names to default values.
            nuclear_responses: A CSV file whose isotopes replace the shipped tables.
            electron_table: A CSV file with the form factors for electron scattering.
        """
        from ddhalo.likelihood.model import Model, ModelCore  # scipy is slow to import
        from ddhalo.physics import shells
        from ddhalo.physics.interaction import Interaction
        from ddhalo.physics.nuclear_responses import read

        own = {} if nuclear_responses is None else read(nuclear_responses)
        atoms = {} if electron_table is None else shells.read(electron_table)
        return Model(ModelCore(self._part, Interaction(factor, own, own_shells=atoms)))

    def attach(
        self,
        channel: str,
        *,
        events: Any = None,
        allow_urls: bool = False,
        **detector: Any,
    ) -> "Workspace":
        """Give a channel a detector.

        Args:
            channel: Its name.
            events: In keV, or as rows along `axes`. The channel's counts then give way
                to an unbinned likelihood.
            allow_urls: Whether a reference to a file may be a URL.
            detector: The fields of a detector, such as `target` and `response`.
        """
        spec = copy.deepcopy(self._part.spec)
        block = spec.setdefault("ddhalo", {"version": FORMAT_VERSION, "detectors": []})
        block["version"] = FORMAT_VERSION  # which the check lowers again if it can
        block["detectors"].append({"channel": channel, **detector})
        for observation in spec["observations"]:
            if observation["name"] == channel and events is not None:
                observation.pop("data", None)
                observation["events"] = events
        return _checked(_resolved(self._part._replace(spec=spec), Path(), allow_urls))

    def rename(
        self,
        *,
        channels: Mapping[str, str] | None = None,
        modifiers: Mapping[str, str] | None = None,
    ) -> "Workspace":
        """Rename channels or modifiers.

        Args:
            channels: The new name of each old one.
            modifiers: Likewise.
        """
        with located(self._part.label):
            spec = edit.renamed(self._part.spec, channels or {}, modifiers or {})
        return _checked(self._part.with_renamed(spec, channels or {}))

    def with_quenching(self, **factors: Any) -> "Workspace":
        """Give all quenched detectors the same quenching.

        Args:
            factors: A number or table for each element, as in `Na=0.3, I=0.09`.
        """
        with located(self._part.label):
            spec = edit.requenched(self._part.spec, factors)
        return _checked(_resolved(self._part._replace(spec=spec), Path(), False))

    @property
    def references(self) -> tuple[str, ...]:
        """The sources that its detectors name."""
        return references(detectors(self._part.spec))

    def to_dict(self) -> Json:
        """A copy of the content, with the values of all file references in it.

        Templates with over 100,000 values in all are read-only arrays, and not lists.
        """
        return templates.as_plain(self._part.spec)

    def save(self, path: PathArg) -> None:
        """Write one JSON file that holds all but large templates.

        Those go into a file templates-….npz beside it, which must stay there.

        Args:
            path: The file to write.
        """
        templates.save(self._part.spec, path)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Workspace) and self._part.spec == other._part.spec

    def _described(self) -> list[Table | str]:
        spec, name = self._part[:2]
        return describe(spec, name, describe_data(spec))

    def __repr__(self) -> str:
        return as_text(self._part.label, self._described())

    def _repr_html_(self) -> str:
        return as_html(self._part.label, self._described())


def _checked(part: edit.NamedSpec) -> Workspace:
    check_workspace(part.spec, part.label)
    check_parameters(part.spec, part.label)
    return Workspace(part)


def load(
    *sources: Source,
    patches: Sequence[Patch] = (),
    patch_name: str | None = None,
    measurement: str | None = None,
    prefix: Literal["channels", "all"] | None = None,
    allow_urls: bool = False,
) -> Workspace:
    """Read, check and combine workspaces.

    Args:
        sources: Shipped names, paths, dictionaries, or pyhf or ddhalo workspaces.
            Each is one experiment unless its detectors say otherwise.
        patches: JSON Patches or patchsets: files, JSON or objects. They apply in turn
            to the one source, or to the combination of several.
        patch_name: Which patch to take from a patchset that has several.
        measurement: Which measurement to use where a source has several.
        prefix: Put each source's name before those of its channels, or before those
            of its modifiers too, which then are not shared.
        allow_urls: Whether file references may be URLs.

    >>> ddhalo.load("cdms-si", "lux-2013").model().experiments
    ('cdms-si', 'lux-2013')
    """
    if not sources:
        raise InputError("load needs at least one workspace")
    parts, found = [], measurement is None
    for source in sources:
        part, folder = _read(source)
        if len(sources) == 1:
            part = _patched(part, patches, patch_name, measurement)
        part = _resolved(part, folder, allow_urls)
        spec = part.spec
        check_workspace(spec, part.label)
        found |= edit.keep_measurement(spec, measurement, part.label)
        first = (detectors(spec) or [{"channel": "workspace"}])[0]
        parts.append(part._replace(name=part.name or first["channel"]))
    label = " + ".join(part.label for part in parts)
    if not found:
        known = ", ".join(part.spec["measurements"][0]["name"] for part in parts)
        raise InputError(f"{label}: measurements: no {measurement!r}; known: {known}")
    if prefix is not None:
        parts = edit.prefixed(parts, prefix)
    if len(parts) == 1:
        check_parameters(parts[0].spec, label)
        return Workspace(parts[0])

    files = tuple(file for part in parts for file in part.files)
    spec, warnings = edit.combined(parts), tuple(x for p in parts for x in p.warnings)
    whole = edit.NamedSpec(
        spec, "combined", label, files, edit.origins(parts), warnings
    )
    if patches or patch_name:
        whole = _resolved(
            _patched(whole, patches, patch_name, None), Path(), allow_urls
        )
    try:
        return _checked(whole)
    except InputError as error:
        if "the modifier" not in str(error):
            raise
        raise InputError(f"{error}. {edit.WAY_OUT}") from None


def _read(source: Source) -> tuple[edit.NamedSpec, Path]:
    if isinstance(source, Workspace):
        return source._part, Path()
    if isinstance(source, Mapping):
        return edit.NamedSpec(dict(source), "", "workspace"), Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot load a workspace from a {type(source).__name__}")
    path = locate(source)
    spec = read_json(path)
    with located(str(source)):
        check_version(spec)
    return edit.NamedSpec(spec, path.stem, str(source), (path,)), path.parent


def _resolved(part: edit.NamedSpec, folder: Path, allow_urls: bool) -> edit.NamedSpec:
    files = list(part.files)
    spec = resolve(part.spec, part.label, folder, allow_urls=allow_urls, files=files)
    return part._replace(spec=spec, files=tuple(files))


def _patched(
    part: edit.NamedSpec, patches: Any, patch_name: str | None, measurement: str | None
) -> edit.NamedSpec:
    if isinstance(patches, str | os.PathLike):
        raise InputError("patches: expected a list of patches")
    if is_patchset(patches) or hasattr(patches, "patch"):
        patches = [patches]
    named = patch_name is None
    for patch in patches:
        name, files = "a patch", part.files
        if isinstance(patch, str | os.PathLike):
            name, files, patch = str(patch), (*files, Path(patch)), read_json(patch)
        named |= is_patchset(patch)
        with located(name):
            spec = patched(
                part.spec,
                operations_of(patch, patch_name, part.spec, name),
                measurement,
            )
        part = part._replace(spec=spec, label=f"{part.label} with {name}", files=files)
    if not named:
        raise InputError("patch_name: none of the patches is a patchset")
    return part


def named(spec: Json, name: str) -> Workspace:
    """One that was made in memory, with the checks of a file."""
    return _checked(_resolved(edit.NamedSpec(spec, name, name), Path(), False))


def files_of(workspace: Workspace) -> tuple[Path, ...]:
    """The files that a workspace was read from, with those that it refers to."""
    return workspace._part.files


def read_from(workspace: Workspace, name: str, files: Sequence[Path]) -> Workspace:
    """The same under a name, as made from these files."""
    return Workspace(workspace._part._replace(label=name, files=tuple(files)))
