"""Settings that hold for every call."""

import re
from typing import Any

from . import checks
from .errors import MulstatValueError

# The settings in force, as `set_options` describes them. The memory limit is in bytes.
OPTIONS: dict[str, Any] = {"memory_limit": None, "progress": None}

# Such as "2GB", "512 MiB", "1.5g" or "1e9".
_SIZE = re.compile(
    r"""
    \s* (?P<number> \d+ \.? \d* (?: e\d+ )? | \.\d+ )
    \s* (?: (?P<prefix> [kmgtp] ) (?P<binary> i? ) )? b? \s*
    """,
    re.IGNORECASE | re.VERBOSE,
)
_PREFIX_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4, "p": 5}
# Far above any memory. It keeps out a text such as "1e999", which reads as infinity.
_ABSURD_BYTES = 1e30


def _parse_memory_limit(value: object) -> int:
    """Return the bytes that a number, or a text such as "2GB", stands for."""
    if not isinstance(value, str):
        return int(checks.number("memory_limit", value, low=1))
    match = _SIZE.fullmatch(value)
    if match:
        base = 1024 if match["binary"] else 1000
        prefix = (match["prefix"] or "").lower()
        size = float(match["number"]) * base ** _PREFIX_POWERS[prefix]
        if 1 <= size < _ABSURD_BYTES:
            return int(size)
    raise MulstatValueError(
        f"memory_limit must be a number of bytes or a size such as '2GB' or '512MiB', "
        f"not {value!r}."
    )


class set_options:
    """Set options for the whole process, or within a ``with`` block.

    Parameters
    ----------
    memory_limit : str, int or None
        The working memory of one process, such as ``"2GB"``. A job that cannot fit is
        refused before it allocates. None, the default, is half of what the machine, its
        container or the smallest dask worker has.
    progress : bool or None
        Whether long eager calls draw a progress line. None, the default, draws it in a
        terminal or a notebook but not in a log.

    Examples
    --------
    >>> with xmulstat.set_options(memory_limit="2GB", progress=False):
    ...     model = sst.mulstat.eof(2)
    """

    def __init__(self, **options: str | float | bool | None) -> None:
        checks.known_options("set_options()", options, OPTIONS)
        new: dict[str, Any] = dict(options)
        if new.get("memory_limit") is not None:
            new["memory_limit"] = _parse_memory_limit(new["memory_limit"])
        if new.get("progress") is not None:
            new["progress"] = checks.flag("progress", new["progress"])
        self._previous = {name: OPTIONS[name] for name in new}
        # Set here and not on entry, so that a plain call works too.
        OPTIONS.update(new)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        OPTIONS.update(self._previous)
