"""How many threads and how much memory a job may use, and the refusal of one that cannot fit."""

import functools
import sys
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

from ..errors import MemoryLimitError
from ..options import OPTIONS

if TYPE_CHECKING:
    from distributed import Client, Worker

# Where Linux lists this process's control groups, which hold the limits of a container or a job.
_OWN_CGROUPS = "/proc/self/cgroup"
# The root folder and the file of the memory limit, by the name of the controller in that list.
# Version 1 of control groups calls it "memory", and version 2 leaves the name empty.
_CGROUP_LIMITS = {
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
    "": ("/sys/fs/cgroup", "memory.max"),
}
_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB")
# From here on, three significant digits would print as 1e+03.
_ROUNDS_TO_THOUSAND = 999.5


def client() -> "Client | None":
    """Return the distributed client, if it is the active scheduler."""
    import dask.base

    # A client's scheduler function is its bound method `get`. This needs no import of distributed.
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def _workers() -> list[dict[str, Any]]:
    """Return what the active cluster says of each worker. There may be no cluster, or no worker."""
    cluster = client()
    if cluster is None or cluster.asynchronous:
        return []
    # Some versions list only five workers unless they are asked for all.
    return list(cluster.scheduler_info(n_workers=-1)["workers"].values())


def _own_worker() -> "Worker | None":
    """Return the worker, if we were called from within one of its tasks."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def threads(lazy: bool = False) -> int:
    """Return the number of threads that share the memory of one process.

    Locally it is the number that dask would use, but a worker's task has only its own thread.
    `lazy` work may run on a cluster, whose worker with the most threads counts.
    """
    import dask.system

    workers = _workers() if lazy else []
    if workers:
        return max(worker["nthreads"] for worker in workers)
    available = dask.system.CPU_COUNT if _own_worker() is None else 1
    return int(dask.config.get("num_workers", None) or available)


def tasks_at_once() -> int:
    """Return how many tasks of a dask graph can run together, on all of a cluster's workers."""
    return sum(worker["nthreads"] for worker in _workers()) or threads()


def _text_of(path: str) -> str:
    """Return a file's text, or "" if it cannot be read."""
    try:
        with open(path) as file:
            return file.read().strip()
    except (OSError, ValueError):
        return ""


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits of our control group and of those above it, which all apply.

    SLURM sets a job's limit some levels above the process, and a container's is at the root.
    """
    groups = dict.fromkeys(_CGROUP_LIMITS, "/")
    for line in _text_of(_OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", maxsplit=2)
        groups |= dict.fromkeys(controllers.split(","), path)
    for controller, (root, name) in _CGROUP_LIMITS.items():
        own = PurePosixPath(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            text = _text_of(str(root / group / name))
            if text.isdigit():  # Without a limit it says "max".
                yield int(text)


@functools.cache
def _machine_memory() -> int:
    """Return the least of the physical memory and the limits of the container, job and process."""
    import psutil

    sizes = [psutil.virtual_memory().total, *_cgroup_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        soft_limit, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        sizes.append(soft_limit)
    # An unlimited address space is given as -1.
    return min(size for size in sizes if size > 0)


def _process_memory() -> int:
    """Return what this process may have, which is less if it is a worker with a limit."""
    worker = _own_worker()
    worker_memory = None if worker is None else worker.memory_manager.memory_limit
    return min(_machine_memory(), worker_memory or _machine_memory())


def limit(lazy: bool = False) -> int:
    """Return the bytes of working memory for one process.

    Unless the option is set, that is half of what the process may have, which leaves the other
    half to the caller's own data. `lazy` work may run on a cluster, whose smallest worker counts.
    """
    if OPTIONS["memory_limit"] is not None:
        return OPTIONS["memory_limit"]
    workers = _workers() if lazy else []
    # A worker without a limit gives 0 or None, and is taken to have what we have.
    sizes = [worker["memory_limit"] or _process_memory() for worker in workers]
    return min(sizes, default=_process_memory()) // 2


def format_bytes(size: float) -> str:
    """Write a size with three significant digits, such as "1.25 GB"."""
    for unit in _BYTE_UNITS[:-1]:
        if size < _ROUNDS_TO_THOUSAND:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} {_BYTE_UNITS[-1]}"


def require_memory(size: float, what: str, remedy: str, lazy: bool = False) -> None:
    """Refuse a job of `size` bytes before it allocates, if it exceeds the limit.

    A `lazy` job must fit both this process and the workers.
    The message is "<what> needs 3 GB, but memory_limit is 2 GB. <remedy>, or raise the limit".
    """
    allowed = min(limit(), limit(lazy))
    if size > allowed:
        raise MemoryLimitError(
            f"{what} needs {format_bytes(size)}, but memory_limit is {format_bytes(allowed)}. "
            f"{remedy}, or raise the limit with xmulstat.set_options(memory_limit=...)."
        )
