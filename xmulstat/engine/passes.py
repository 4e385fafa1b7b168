"""The course of one decomposition: its passes run in turn, or become one lazy graph."""

import concurrent.futures
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import resources, runtime
from .steps import is_lazy

# Constants larger than this go straight to a cluster's workers, not through its scheduler.
_SCATTER_BYTES = 1 << 20
_ATTEMPTS = 4


@dataclass
class Passes:
    """`lazy` builds a graph and computes nothing. `local` keeps the work off a cluster."""

    lazy: bool = False
    local: bool = True
    threads: int | None = None

    @property
    def cluster(self) -> Any:
        return None if self.local else resources.client()

    @property
    def limit(self) -> int:
        return resources.memory_limit(lazy=not self.local)

    def shared(self, values: list[Any]) -> list[Any]:
        """Constants that many tasks use, each placed in the graph once."""
        import dask

        size = sum(getattr(value, "nbytes", 0) for value in values if not is_lazy(value))
        if size > _SCATTER_BYTES and not self.lazy and (cluster := self.cluster) is not None:
            return cluster.scatter(values, hash=False)
        return [v if v is None or is_lazy(v) else dask.delayed(v, traverse=False) for v in values]

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call now, or where an argument is still to be computed, in the graph."""
        if not any(is_lazy(argument) for argument in arguments):
            return function(*arguments)
        import dask

        return dask.delayed(function)(*(self.shared([argument])[0] for argument in arguments))

    def evaluate(self, build: Callable[[], Any]) -> Any:
        """The value that `build` describes, computed unless the whole call is lazy."""
        attempts = _ATTEMPTS
        while True:
            value = build()
            if self.lazy or not is_lazy(value):
                return value
            try:
                return runtime.compute(value, local=self.local, threads=self.threads)[0]
            except concurrent.futures.CancelledError:
                # Scattered constants die with their worker, and only we can send them again.
                if (attempts := attempts - 1) == 0:
                    raise

    @staticmethod
    def array(function: Callable[..., Any], value: Any, name: str, shape: tuple[int, ...]) -> Any:
        """``function(value, name, shape)`` of a delayed value, as a dask array of one chunk."""
        import dask.array

        return dask.array.from_delayed(dask.delayed(function)(value, name, shape), shape, float)
