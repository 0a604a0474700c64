"""The workspaces that are installed with the package."""

from pathlib import Path

from ddhalo._errors import InputError, listing, suggest
from ddhalo._files import require_file
from ddhalo._types import PathArg


def shipped() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "workspaces"
    if not folder.is_dir():  # an editable install
        folder = package.parents[1] / "workspaces"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def locate(source: PathArg) -> Path:
    """The file behind a shipped name or a path. `./name` is always a path."""
    known = shipped()
    if isinstance(source, str) and source in known:
        return known[source]
    try:
        require_file(Path(source))
    except InputError as error:
        hint = suggest(Path(source).name.removesuffix(".json"), known)
        nearest = f"; {hint}" if hint.endswith("?") else ""
        raise InputError(
            f"{error}. The shipped workspaces are: {listing(known)}{nearest}"
        ) from None
    return Path(source)
