"""How many threads and how much memory a job may use."""

import functools
from typing import Any

from ..errors import MemoryLimitError
from ..options import OPTIONS


def client() -> Any:
    """The distributed client, if it is the active scheduler."""
    import dask.base

    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def threads() -> int:
    import dask.system

    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


@functools.cache
def _machine_memory() -> int:
    import psutil

    sizes = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path) as file:
                sizes.append(int(file.read()))
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS"):
        sizes.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(size for size in sizes if size > 0)


def memory_limit(lazy: bool = False) -> int:
    """Bytes of working memory for one process. `lazy` work may run on a cluster's workers."""
    if OPTIONS["memory_limit"] is not None:
        return OPTIONS["memory_limit"]
    sizes = [_machine_memory()]
    if lazy and (cluster := client()) is not None and not cluster.asynchronous:
        sizes += [w["memory_limit"] for w in cluster.scheduler_info()["workers"].values()]
    return min(size for size in sizes if size) // 2


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5 or unit == "PB":
            break
        size /= 1000
    return f"{size:.3g} {unit}"


def require_memory(size: float, what: str, remedy: str, lazy: bool = False) -> None:
    """Refuse a job before it allocates."""
    allowed = memory_limit(lazy)
    if size > allowed:
        raise MemoryLimitError(
            f"{what} needs {format_bytes(size)}, but memory_limit is {format_bytes(allowed)}. "
            f"{remedy}, or raise the limit with xmulstat.set_options(memory_limit=...)."
        )
