"""Compilation with numba, cached on disk wherever a folder is writable."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install folder nor the user's cache folder is writable.
        return cast(F, numba.njit(**options)(function))


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing.

    It runs without reference counting, which would cost more than its arithmetic.
    """
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """A `kernel` that is merged into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def vectorised(function: F) -> F:
    """An `inlined` kernel whose sums may be reordered."""
    flags = {"reassoc", "contract"}
    return _compile(function, _nrt=False, forceinline=True, fastmath=flags)
