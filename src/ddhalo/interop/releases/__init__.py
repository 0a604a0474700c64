"""Workspaces from the public data releases of collaborations.

A release is a module with a `MARKER`, the file by which its folder is known, and a
function `build` that takes a `Folder`.
"""

from pathlib import Path

from ddhalo._errors import InputError, listing, suggest
from ddhalo._types import PathArg
from ddhalo.interop.releases import (
    cresst_iii,
    xenon1t_s2only,
    xenonnt_light_wimp,
    xenonnt_s2only,
)
from ddhalo.interop.releases.folder import Folder
from ddhalo.likelihood.workspace import Workspace, load, read_from

RELEASES = {
    "xenonnt-s2only": xenonnt_s2only,
    "xenonnt-light-wimp": xenonnt_light_wimp,
    "xenon1t-s2only": xenon1t_s2only,
    "cresst-iii": cresst_iii,
}


def _homes(folder: Path, marker: str) -> list[Path]:
    """The folder if it has that file, or else those directly in it that do."""
    if (folder / marker).exists():
        return [folder]
    return [path.parents[marker.count("/")] for path in folder.glob(f"*/{marker}")]


def import_release(folder: PathArg, release: str | None = None) -> Workspace:
    """The workspace for your own download of a public data release.

    Args:
        folder: The one that holds its files.
        release: "xenonnt-s2only", "xenonnt-light-wimp", "xenon1t-s2only" or
            "cresst-iii". By default its files identify it.

    >>> workspace = ddhalo.import_release("s2_only_data_release")  # doctest: +SKIP
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder")
    if release is None:
        found = [n for n, own in RELEASES.items() if _homes(Path(folder), own.MARKER)]
        if len(found) != 1:
            markers = listing(f"{m.MARKER} ({name})" for name, m in RELEASES.items())
            raise InputError(f"{folder}: it must hold one of these files: {markers}")
        release = found[0]
    if release not in RELEASES:
        raise InputError(f"no release {release!r}; {suggest(release, RELEASES)}")
    homes = _homes(Path(folder), RELEASES[release].MARKER)
    files = Folder(homes[0] if len(homes) == 1 else Path(folder))
    return read_from(load(RELEASES[release].build(files)), release, files.opened)
