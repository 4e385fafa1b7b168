"""A later pass needs its own copy of the source, or every chunk stays in memory until then."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class _Node:
    """One of dask's task objects, as a function of its dependencies' values."""

    task: Any
    needs: tuple[Hashable, ...]

    def __call__(self, *values: Any) -> Any:
        return self.task(dict(zip(self.needs, values, strict=True)))


def reread_after(array: Any, earlier: Any) -> Any:
    """The same array, computed anew once `earlier` is done.

    ``bind`` renames the keys in tuple tasks but not those in task objects, which slicing
    makes. Such a copy would share its chunks with the original, so all become tuples first.
    """
    import dask
    import dask.array as da
    from dask.graph_manipulation import bind

    (culled,) = dask.optimize(array)
    graph = dict(culled.__dask_graph__())
    for key, task in graph.items():
        if callable(task) and hasattr(task, "dependencies"):
            node = _Node(task, tuple(task.dependencies))
            graph[key] = (node, *node.needs)
    meta = da.utils.meta_from_array(array)
    return bind(da.Array(graph, culled.name, array.chunks, meta=meta), earlier)
