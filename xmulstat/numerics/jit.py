"""The decorators that compile every kernel of the package with numba, and their test for a gap.

Importing numba is slow, so a module that imports this one is itself imported only inside
the function that calls its kernels.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from .arrays import NETCDF_FILL

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache:
    """numba's cache of one function, which we do without if its files cannot be read or written.

    numba itself lets the error end the call, as on a full disk, and has no option against that.
    """

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except OSError:
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._cache.save_overload(*arguments)
        except OSError:
            # The index is written first, and might now point to the code of an older version.
            with contextlib.suppress(OSError):
                self._cache.flush()


def _compiler(**options: Any) -> Callable[[Function], Function]:
    """Make a decorator that compiles at the first call, and keeps the result on disk."""
    # Kernels are serial and release the GIL: the threads are dask's or the engine's.
    options["nogil"] = True
    # A division by zero gives inf or NaN. A test that raises would stop loops from vectorising.
    options["error_model"] = "numpy"

    def compile_lazily(function: Function) -> Function:
        try:
            compiled: Any = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder is writable, so compile in each process.
            return numba.njit(**options)(function)
        if hasattr(compiled, "_cache"):  # With NUMBA_DISABLE_JIT it is the plain function.
            compiled._cache = _OptionalCache(compiled._cache)
        return compiled

    return compile_lazily


# "contract" allows fused multiply-adds. Full fastmath would assume that there is no NaN, and
# remove the tests for gaps.
kernel = _compiler(fastmath={"contract"})
# For a loop that sums along memory. "reassoc" lets it keep a partial sum in each vector lane.
summing_kernel = _compiler(fastmath={"reassoc", "contract"})
# For a helper of an inner loop. It is pasted into its caller, and takes the caller's options.
inlined = _compiler(inline="always")


@inlined
def is_valid(value: float) -> np.bool:
    """Tell data from a gap. The first comparison is false for both NaN and infinity."""
    size = abs(value)
    return (size < np.float32(np.inf)) & (size != np.float32(NETCDF_FILL))
