"""How every kernel is compiled. Modules that import this one are imported on first use."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[F], F]:
    # Kernels are serial and release the GIL: the threads are dask's or the engine's.
    options.update(nogil=True, error_model="numpy")

    def compile_lazily(function: F) -> F:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No folder is writable, so compile in each process.
            return numba.njit(**options)(function)

    return compile_lazily


# Full fastmath would assume that there is no NaN, and remove the tests for gaps.
kernel = _compiler(fastmath={"contract"})
# Reassociation lets a sum along memory use vector lanes.
summing_kernel = _compiler(fastmath={"reassoc", "contract"})
inlined = _compiler(inline="always")
