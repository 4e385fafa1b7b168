"""Running tasks at once: `on_threads` for plain functions, and `compute` for dask collections.

Both move the progress line, and keep BLAS to one thread while several tasks run, since its
threads would compete with theirs.
"""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import MulstatValueError
from . import progress, resources

if TYPE_CHECKING:
    from distributed import Client
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# How often the progress line is redrawn, and the work checked, while a cluster computes.
_POLL_SECONDS = 0.02
# How long a scheduler has to answer, so that a wrong address is soon an error.
_CONNECT_SECONDS = 10

_blas_lock = threading.Lock()
# A stack with an entry for each caller inside `serial_blas`. The lowest entry can restore the
# original limits, and the others are None.
_blas_limiters: list[Any] = []


@functools.cache
def _blas() -> "ThreadpoolController":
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
        if _blas_limiters:
            _blas_limiters.append(None)
        else:
            _blas_limiters.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            limiter = _blas_limiters.pop()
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
    """Map `function` over `items` on local threads, whichever dask scheduler is active.

    The calling thread is one of the `threads`. After an error or Ctrl-C no further item is
    begun, and the first error is raised once the running ones have ended.
    """
    results: list[Any] = [None] * len(items)
    queue = _Queue(len(items))
    report = progress.reporter(len(items))

    def work() -> None:
        try:
            for number in queue:
                results[number] = function(items[number])
                report()
        except BaseException as error:
            queue.errors.append(error)

    n_threads = min(threads, len(items))
    if n_threads <= 1:
        # A task that runs alone may use the threads of BLAS.
        work()
    else:
        other_threads = [threading.Thread(target=work) for _ in range(n_threads - 1)]
        with serial_blas():
            for thread in other_threads:
                thread.start()
            work()
            for thread in other_threads:
                thread.join()
    if queue.errors:
        raise queue.errors[0]
    return results


def compute(*collections: Any, local: bool = False, threads: int | None = None) -> tuple[Any, ...]:
    """Compute dask collections on the active scheduler, as ``dask.compute`` does.

    `local` keeps them on this process's threads, even if a cluster is connected. `threads`
    lowers the number of tasks that run at once, unless they run on a cluster.
    """
    import dask

    cluster = None if local else resources.client()
    if cluster is not None and progress.is_shown():
        return _compute_with_elapsed_time(cluster, collections)

    options: dict[str, Any] = {}
    if local:
        options["scheduler"] = "threads"
    if cluster is None:
        # Callbacks given by argument serve this call alone, but replace the user's own.
        callback = progress.dask_callback()
        if callback is not None:
            options["callbacks"] = [callback]
        if threads is not None and threads < resources.threads():
            options["num_workers"] = threads
    with serial_blas():
        return dask.compute(*collections, **options)


def _compute_with_elapsed_time(cluster: "Client", collections: Sequence[Any]) -> tuple[Any, ...]:
    """Compute on a cluster. Its dashboard counts the tasks; our line has the step and the time."""
    report = progress.reporter(1)
    futures = cluster.compute(list(collections))
    # What was not a dask collection comes back as it is, and not as a future.
    while not all(future.done() for future in futures if hasattr(future, "done")):
        time.sleep(_POLL_SECONDS)
        progress.refresh()
    report()
    return tuple(cluster.gather(futures))


def connected(address: str) -> "Client":
    """Return a client of the distributed scheduler at `address`, to use as a context manager."""
    try:
        from distributed import Client

        return Client(address, timeout=_CONNECT_SECONDS)
    except ImportError:
        raise MulstatValueError("A scheduler needs the package distributed. Install it.") from None
    except (OSError, ValueError) as error:
        raise MulstatValueError(
            f"Cannot reach a scheduler at {address}: {error}. Check the address."
        ) from None
