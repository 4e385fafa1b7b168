"""A fresh copy of a dask array, for a later pass in the same graph.

If two passes share the tasks that read the source, dask reads each chunk once and holds it until
the second pass has used it. The second cannot start before the first has ended, so the whole
array ends up in memory. A copy under other keys, which waits for the first pass, is read again:

    read --> pass 1 --> small result --> pass 2
                             |             ^
                             +--> read ----+

dask's optimiser flattens a graph. That drops its annotations, such as the resources that a task
needs, and the futures that keep persisted chunks alive. So a graph with either is left as it is.
"""

import sys
import uuid
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import dask.array as da


@dataclass(frozen=True, eq=False)
class _TaskAsFunction:
    """One of dask's task objects, as a plain function of its dependencies' values."""

    task: Callable[[dict[Hashable, Any]], Any]
    dependencies: tuple[Hashable, ...]  # The keys under which the task expects the values.

    def __call__(self, *values: Any) -> Any:
        return self.task(dict(zip(self.dependencies, values, strict=True)))


def can_be_flattened(array: "da.Array") -> bool:
    """Whether an array's graph has no annotations, and needs nothing that lies on a cluster."""
    graph = array.dask
    if any(layer.annotations for layer in graph.layers.values()):
        return False
    if "distributed" not in sys.modules:
        return True
    from distributed import futures_of

    tasks = dict(graph)
    # A future among a task object's arguments shows only as a key that the graph lacks.
    needed = (key for task in tasks.values() if _is_task_object(task) for key in task.dependencies)
    return all(key in tasks for key in needed) and not futures_of(tasks)


def as_delayed(array: "da.Array") -> np.ndarray:
    """Return an array's chunks as an array of Delayed objects."""
    return array.to_delayed(optimize_graph=can_be_flattened(array))


def _is_task_object(task: object) -> bool:
    return callable(task) and hasattr(task, "dependencies")


def _with_tuple_tasks(array: "da.Array") -> dict[Hashable, Any]:
    from dask.task_spec import TaskRef

    graph = dict(array.__dask_graph__())
    for key, task in graph.items():
        if _is_task_object(task):
            dependencies = tuple(task.dependencies)
            # In a tuple, a key that the graph lacks would be taken for plain text.
            arguments = [each if each in graph else TaskRef(each) for each in dependencies]
            graph[key] = (_TaskAsFunction(task, dependencies), *arguments)
    return graph


def as_tuple_tasks(array: "da.Array") -> tuple[str, dict[Hashable, Any]]:
    """Return an array's name and its optimised graph, with each task as (function, *keys).

    dask's tools for graphs rename or substitute the keys in such tuples, but not in task objects.
    """
    import dask

    (culled,) = dask.optimize(array)
    return culled.name, _with_tuple_tasks(culled)


def _needs(graph: dict[Hashable, Any], keys: Iterable[Hashable]) -> dict[Hashable, set[Hashable]]:
    """Return, for `keys` and all that they rest on, the other keys of the graph that each needs."""
    from dask.core import get_dependencies

    needs: dict[Hashable, set[Hashable]] = {}
    waiting = list(keys)
    while waiting:
        key = waiting.pop()
        if key not in needs:
            needs[key] = {each for each in get_dependencies(graph, key) if each in graph} - {key}
            waiting += needs[key]
    return needs


def _renamed(key: Any, suffix: str) -> Any:
    return (f"{key[0]}-{suffix}", *key[1:]) if isinstance(key, tuple) else f"{key}-{suffix}"


def _after(value: Any, gate: None) -> Any:
    return value


def _copied_tasks(
    graph: dict[Hashable, Any], outputs: list[Hashable], gate: Hashable, suffix: str
) -> dict[Hashable, tuple[Hashable, Any]]:
    """Return the new key and task for each key that `outputs` need. The first tasks await `gate`.

    Data that the graph only holds, such as persisted chunks, keep their keys.
    """
    from dask.core import istask, subs

    needs = _needs(graph, outputs)
    tasks = {key for key in needs if istask(graph[key]) and not _is_future(graph[key])}
    computed = tasks | {key for key in needs if needs[key]} | set(outputs)
    copies = {key: (key, graph[key]) for key in needs.keys() - computed}
    for key in computed:
        task = graph[key]
        inputs = needs[key] & computed
        for each in inputs:
            task = subs(task, each, _renamed(each, suffix))
        copies[key] = (_renamed(key, suffix), task if inputs else (_after, task, gate))
    return copies


def reread_after(array: "da.Array", earlier: Any) -> "da.Array":
    """Return the same array, computed anew once `earlier`, a dask collection or a list, is done."""
    import dask.array as da
    from dask.graph_manipulation import checkpoint
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

    if can_be_flattened(array):
        name, graph = as_tuple_tasks(array)
        source = HighLevelGraph.from_collections(name, graph)
    else:
        name, graph = array.name, _with_tuple_tasks(array)
        source = array.dask
    outputs: list[Hashable] = [(name, *index) for index in np.ndindex(array.numblocks)]
    if all(_is_future(graph[key]) for key in outputs):
        return array  # It is persisted, so there is nothing to read.

    gate = checkpoint(earlier)
    suffix = uuid.uuid4().hex
    copies = _copied_tasks(graph, outputs, gate.key, suffix)
    layers = dict(gate.dask.layers)
    dependencies = dict(gate.dask.dependencies)
    for layer_name, layer in source.layers.items():
        new_name = _renamed(layer_name, suffix)
        tasks = dict(copies[key] for key in layer if key in copies)
        layers[new_name] = MaterializedLayer(tasks, annotations=layer.annotations)
        inputs = {_renamed(each, suffix) for each in source.dependencies[layer_name]}
        dependencies[new_name] = inputs | set(gate.__dask_layers__())
    meta = da.utils.meta_from_array(array)
    copy = HighLevelGraph(layers, dependencies)
    return da.Array(copy, _renamed(name, suffix), array.chunks, meta=meta)


def _is_future(task: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(task, distributed.Future)
