"""How many threads and how much memory a job may use, and the refusal of one that cannot fit."""

import functools
from typing import TYPE_CHECKING

from ..errors import MemoryLimitError
from ..options import OPTIONS

if TYPE_CHECKING:
    from distributed import Client

# Where Linux gives a container's memory limit, in versions 2 and 1 of control groups.
_CGROUP_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
# From here on, three significant digits would print as 1e+03.
_ROUNDS_TO_THOUSAND = 999.5


def client() -> "Client | None":
    """Return the distributed client, if it is the active scheduler."""
    import dask.base

    # A client's scheduler function is its bound method `get`. This needs no import of distributed.
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def threads() -> int:
    """Return the number of local threads, which is the one that dask would use."""
    import dask.system

    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


@functools.cache
def _machine_memory() -> int:
    """Return the least of the physical memory, the container's limit and the process's limit."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMIT_FILES:
        try:
            with open(path) as file:
                limits.append(int(file.read()))
        except (OSError, ValueError):  # There is no such file, or it says "max".
            continue
    if hasattr(psutil, "RLIMIT_AS"):
        soft_limit, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        limits.append(soft_limit)
    # An unlimited address space is given as -1.
    return min(limit for limit in limits if limit > 0)


def memory_limit(lazy: bool = False) -> int:
    """Return the bytes of working memory for one process.

    Unless the option is set, that is half of what the process may have, which leaves the other
    half to the caller's own data. `lazy` work may run on a cluster, whose smallest worker counts.
    """
    if OPTIONS["memory_limit"] is not None:
        return OPTIONS["memory_limit"]
    limits = [_machine_memory()]
    cluster = client() if lazy else None
    if cluster is not None and not cluster.asynchronous:
        for worker in cluster.scheduler_info()["workers"].values():
            if worker["memory_limit"]:  # A worker without a limit gives 0 or None.
                limits.append(worker["memory_limit"])
    return min(limits) // 2


def format_bytes(size: float) -> str:
    """Write a size with three significant digits, such as "1.25 GB"."""
    for unit in _BYTE_UNITS[:-1]:
        if size < _ROUNDS_TO_THOUSAND:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} {_BYTE_UNITS[-1]}"


def require_memory(size: float, what: str, remedy: str, lazy: bool = False) -> None:
    """Refuse a job of `size` bytes before it allocates, if it exceeds ``memory_limit(lazy)``.

    The message is "<what> needs 3 GB, but memory_limit is 2 GB. <remedy>, or raise the limit".
    """
    allowed = memory_limit(lazy)
    if size > allowed:
        raise MemoryLimitError(
            f"{what} needs {format_bytes(size)}, but memory_limit is {format_bytes(allowed)}. "
            f"{remedy}, or raise the limit with xmulstat.set_options(memory_limit=...)."
        )
