"""Running tasks now: on local threads, or on the active dask scheduler."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..errors import MulstatValueError
from . import progress, resources

T = TypeVar("T")
R = TypeVar("R")

_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while ours run.

    The limit belongs to the process, so with several callers the first one in sets it and
    the last one out restores it.
    """
    with _blas_lock:
        first = not _blas_holders
        _blas_holders.append(_blas().limit(limits=1, user_api="blas") if first else None)
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_holders.pop()
            if limiter is not None:
                limiter.restore_original_limits()


class _Queue:
    """Hands out task numbers until they run out, a task fails or the caller is interrupted."""

    def __init__(self, count: int) -> None:
        self._numbers = iter(range(count))
        self._lock = threading.Lock()
        self.errors: list[BaseException] = []

    def __iter__(self) -> Iterator[int]:
        while not self.errors:
            with self._lock:
                number = next(self._numbers, None)
            if number is None:
                return
            yield number


def on_threads(function: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    """``map`` on local threads, whichever dask scheduler is active."""
    results: list[Any] = [None] * len(items)
    queue, report = _Queue(len(items)), progress.reporter(len(items))

    def work() -> None:
        try:
            for number in queue:
                results[number] = function(items[number])
                report()
        except BaseException as error:
            queue.errors.append(error)

    helpers = [threading.Thread(target=work) for _ in range(min(threads, len(items)) - 1)]
    with serial_blas() if helpers else contextlib.nullcontext():
        for helper in helpers:
            helper.start()
        work()
        for helper in helpers:
            helper.join()
    if queue.errors:
        raise queue.errors[0]
    return results


def _watched(collections: tuple[Any, ...]) -> tuple[Any, ...]:
    """Compute on a cluster. Its dashboard counts the tasks; our line has the step and the time."""
    cluster, report = resources.client(), progress.reporter(1)
    futures = cluster.compute(list(collections))
    while not all(future.done() for future in futures if hasattr(future, "done")):
        time.sleep(0.02)
        progress.refresh()
    report()
    return tuple(cluster.gather(futures))


def compute(*collections: Any, local: bool = False, threads: int | None = None) -> tuple[Any, ...]:
    """Compute dask collections. `local` keeps them off a cluster."""
    import dask

    options: dict[str, Any] = {"scheduler": "threads"} if local else {}
    if local or resources.client() is None:
        # Callbacks given by argument serve this call alone, but replace the user's own.
        if (callback := progress.dask_callback()) is not None:
            options["callbacks"] = [callback]
        if threads is not None and threads < resources.threads():
            options["num_workers"] = threads
    elif progress.is_shown():
        return _watched(collections)
    with serial_blas():
        return dask.compute(*collections, **options)


def connected(address: str) -> Any:
    """A client of a distributed scheduler, to use as a context manager."""
    try:
        from distributed import Client

        return Client(address, timeout=10)
    except ImportError:
        raise MulstatValueError("A scheduler needs the package distributed. Install it.") from None
    except (OSError, ValueError) as error:
        raise MulstatValueError(
            f"Cannot reach a scheduler at {address}: {error}. Check the address."
        ) from None
