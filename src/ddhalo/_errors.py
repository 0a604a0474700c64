"""The package's exceptions and its warning."""

import warnings


class InputError(ValueError):
    """A workspace, file or argument is not valid. The message says where and why."""


class FitError(RuntimeError):
    """A calculation could not reach an answer that deserves to be reported."""


class DDHaloWarning(UserWarning):
    """The input was used, but maybe not in the way its author meant."""


def warn(message: str) -> None:
    warnings.warn(message, DDHaloWarning, stacklevel=3)
