"""The package's exceptions, its warning, and the wording of their messages."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """A workspace, file or argument is not valid. The message says where and why."""


class FitError(RuntimeError):
    """A calculation could not reach an answer that deserves to be reported."""


class DDHaloWarning(UserWarning):
    """The input was used, but maybe not in the way its author meant."""


class UnsavedWarning(DDHaloWarning):
    """A result is returned, but its file could not be written."""


def warn(message: str, kind: type[DDHaloWarning] = DDHaloWarning) -> None:
    warnings.warn(message, kind, stacklevel=3)


@contextmanager
def located(place: str, separator: str = ": ") -> Iterator[None]:
    """Put a file or field in front of any input error raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{separator}{error}") from error.__cause__


def listing(names: Any, most: int = 40) -> str:
    """Join names for an error message."""
    names = [str(name) for name in names]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "nothing"


def suggest(name: str, known: Iterable[str]) -> str:
    """Name the nearest of the known names, or else all of them."""

    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, str(text).casefold()))

    known, typed = list(known), bare(name)
    names = {bare(other): other for other in reversed(known)}
    # A part of a name, as "lux" of "lux-2013", is too short for difflib.
    longer = [other for other in names if len(typed) > 2 and typed in other]
    close = longer if len(longer) == 1 else difflib.get_close_matches(typed, names, n=1)
    if not close:  # two letters swapped, in a short name
        close = [other for other in names if sorted(other) == sorted(typed)]
    return f"did you mean {names[close[0]]!r}?" if close else f"known: {listing(known)}"


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """Libraries report a damaged file with any exception. Make that an input error."""
    try:
        yield
    except (InputError, DDHaloWarning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"truncated or damaged {kind} file ({cause})") from error
