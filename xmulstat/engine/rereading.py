"""A fresh copy of a dask array, for a later pass in the same graph.

If two passes share the tasks that read the source, dask reads each chunk once and holds it until
the second pass has used it. The second cannot start before the first has ended, so the whole
array ends up in memory. A copy under other keys, which waits for the first pass, is read again:

    read --> pass 1 --> small result --> pass 2
                             |             ^
                             +--> read ----+
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import dask.array as da


@dataclass(frozen=True, eq=False)
class _TaskAsFunction:
    """One of dask's task objects, as a plain function of its dependencies' values."""

    task: Callable[[dict[Hashable, Any]], Any]
    dependencies: tuple[Hashable, ...]  # The keys under which the task expects the values.

    def __call__(self, *values: Any) -> Any:
        return self.task(dict(zip(self.dependencies, values, strict=True)))


def as_tuple_tasks(array: "da.Array") -> tuple[str, dict[Hashable, Any]]:
    """Return an array's name and its optimised graph, with each task as (function, *keys).

    dask's tools for graphs rename or substitute the keys in such tuples, but not in task objects.
    """
    import dask

    (culled,) = dask.optimize(array)
    graph = dict(culled.__dask_graph__())
    for key, task in graph.items():
        is_task_object = callable(task) and hasattr(task, "dependencies")
        if is_task_object:
            dependencies = tuple(task.dependencies)
            graph[key] = (_TaskAsFunction(task, dependencies), *dependencies)
    return culled.name, graph


def reread_after(array: "da.Array", earlier: Any) -> "da.Array":
    """Return the same array, computed anew once `earlier`, a dask collection or a list, is done."""
    import dask.array as da
    from dask.graph_manipulation import bind

    name, graph = as_tuple_tasks(array)
    meta = da.utils.meta_from_array(array)
    return bind(da.Array(graph, name, array.chunks, meta=meta), earlier)
