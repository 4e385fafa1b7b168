"""Settings that hold for every call."""

import re
from typing import Any

from . import checks
from .errors import MulstatValueError

OPTIONS: dict[str, Any] = {"memory_limit": None, "progress": None}

_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?|\.\d+)\s*(?:([kmgtp])(i?))?b?\s*", re.IGNORECASE)


def _bytes(value: Any) -> int:
    if not isinstance(value, str):
        return int(checks.number("memory_limit", value, 1))
    match = _SIZE.fullmatch(value)
    if match:
        power = " kmgtp".index((match[2] or " ").lower())
        size = float(match[1]) * (1024 if match[3] else 1000) ** power
        if 1 <= size < 1e30:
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
            new["memory_limit"] = _bytes(new["memory_limit"])
        if new.get("progress") is not None:
            new["progress"] = checks.flag("progress", new["progress"])
        self._old = {name: OPTIONS[name] for name in new}
        OPTIONS.update(new)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        OPTIONS.update(self._old)
