"""The exceptions and the warning that the package raises."""

import os
import sys
import warnings


class MulstatError(Exception):
    """Base of every error that xmulstat raises on purpose."""


class MulstatValueError(MulstatError, ValueError):
    """An argument has the right type but cannot be used."""


class MulstatTypeError(MulstatError, TypeError):
    """An argument has the wrong type, or does not exist."""


class AlignmentError(MulstatValueError):
    """Two inputs cannot be paired."""


class MemoryLimitError(MulstatValueError):
    """A job cannot fit within ``memory_limit``."""


class MulstatWarning(UserWarning):
    """A result was returned, but it needs care."""


def warn(message: str) -> None:
    """Issue a MulstatWarning that points at the caller's line, however deep we are."""
    package_folder = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package_folder):
        frame = frame.f_back
        stacklevel += 1
    # What a task finds in lazy data must reach the user, and not just the log of a worker. The
    # cluster's own `warn` forwards it. It allows for its own frame, and does no more outside one.
    cluster_warn = getattr(sys.modules.get("distributed"), "warn", None)
    if cluster_warn is None:
        warnings.warn(message, MulstatWarning, stacklevel=stacklevel)
    else:
        cluster_warn(message, MulstatWarning, stacklevel=stacklevel)


def in_words(items: list[str]) -> str:
    """A list for a message, such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
