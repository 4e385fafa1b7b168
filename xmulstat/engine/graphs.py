"""The driver for dask input: blockwise to partial states, then a tree of merges."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.arrays import Dims, as_slice, spans
from . import plans, rereading, resources
from .steps import Operand, Step, is_lazy

_LAG = object()
_MANY_BLOCKS = 1000


class _Views:
    """Hides an array's ``copy`` from ``from_array``, which would duplicate all of it."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.array[key]


def chunked(data: Any, chunks: Any) -> Any:
    import dask.array as da

    if is_lazy(data):
        return data.rechunk(chunks, method="tasks")
    source = _Views(data) if data.nbytes > 8 << 20 else data
    meta = np.empty((0,) * data.ndim, data.dtype)
    return da.from_array(source, chunks, name=False, asarray=False, meta=meta)


def _windows(operand: Operand, chunks: plans.Chunks) -> tuple[Any, Any]:
    """One block of partners, and one table into it, for each block along the window."""
    assert operand.window is not None
    dim, positions, views = operand.window.dim, [], []
    for part in plans.slices(chunks[dim]):
        lookup = operand.window.lookup[:, part]
        needed = np.unique(lookup[lookup >= 0])
        positions.append(
            needed if len(needed) else np.arange(operand.data.shape[operand.dims.index(dim)])[:1]
        )
        views.append(np.where(lookup < 0, -1, np.searchsorted(needed, lookup)))
    index = np.concatenate(positions)
    take = as_slice(index)
    data = operand.data[tuple(take if d == dim else slice(None) for d in operand.dims)]
    own = chunks | {dim: tuple(map(len, positions))}
    table = chunked(np.concatenate(views, axis=1), (-1, chunks[dim]))
    return chunked(data, tuple(own[d] for d in operand.dims)), table


def _leaves(nested: Any) -> Iterator[np.ndarray]:
    if isinstance(nested, list):
        for item in nested:
            yield from _leaves(item)
    else:
        yield nested


def _unchanged(state: np.ndarray, axis: Any, keepdims: bool) -> np.ndarray:
    return state


def _merged(merge: Any, states: Any, axis: tuple[int, ...], keepdims: bool) -> np.ndarray:
    state = merge(*_leaves(states))
    return state if keepdims else state.reshape(state.shape[: state.ndim - len(axis)])


def _name(function: Any) -> str:
    function = getattr(function, "func", function)
    return "mulstat-" + getattr(function, "__name__", type(function).__name__).strip("_").lower()


def _blockwise(step: Step, chunks: plans.Chunks, over: Dims, keep: Dims) -> Any:
    import dask.array as da

    letters: dict[Hashable, int] = {d: i for i, d in enumerate([*chunks, _LAG])}
    new = {len(letters) + i: n for i, n in enumerate(step.new.values())}
    arguments: list[Any] = []
    for operand in step.present:
        index = tuple(letters[d] for d in operand.dims)
        if operand.window is None:
            arguments += [chunked(operand.data, tuple(chunks[d] for d in operand.dims)), index]
        else:
            data, table = _windows(operand, chunks)
            arguments += [data, index, table, (letters[_LAG], letters[operand.window.dim])]
    out = (*new, *(letters[d] for d in keep + over))
    return da.blockwise(
        replace(step.task(keep), trailing_axes=len(over)),
        out,
        *arguments,
        token=_name(step.function),
        new_axes=new,
        adjust_chunks={letters[d]: chunks[d] for d in keep} | {letters[d]: 1 for d in over},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(out)),
    )


def _in_panels(step: Step, keep: Dims, field: Operand, budget: int) -> Any:
    """Run a step that needs whole series, on a field whose series do not fit all at once.

    Each panel of cells reads its own copy of the source, once the panel before is done.
    Shared chunks would otherwise stay in memory until the last panel.
    """
    import dask.array as da

    shape = field.sizes
    while field.data.itemsize * plans.volume(shape, field.dims) > budget:
        if not plans.halve(shape, [field], keep):
            break
    chunks = {d: plans.split([n], shape.get(d, n)) for d, n in step.sizes.items()}
    panels: list[Any] = []
    for where in plans.grid(chunks, keep):
        source = field.cut(where)
        if panels:
            source = replace(source, data=rereading.reread_after(source.data, panels[-1]))
        operands = tuple(source if o is field else o and o.cut(where) for o in step.operands)
        panels.append(build(replace(step, operands=operands), None, (), keep, False).data)
    for dim in reversed(keep):
        axis, count = keep.index(dim) - len(keep), len(chunks[dim])
        panels = [da.concatenate(panels[i : i + count], axis) for i in range(0, len(panels), count)]
    return panels[0]


def build(
    step: Step,
    merge: Callable[..., np.ndarray] | None,
    over: Dims,
    keep: Dims,
    may_reread: bool = True,
) -> Operand:
    import dask.array as da

    limit, threads, dims = (
        resources.memory_limit(lazy=True),
        resources.threads(),
        (*step.new, *keep),
    )
    field = max(step.present, key=lambda o: o.data.size * is_lazy(o.data))
    if may_reread and is_lazy(field.data) and not over:
        cuts = dict(zip(field.dims, field.data.chunks, strict=True))
        slab = field.data.itemsize * math.prod(
            max(c) if d in keep else sum(c) for d, c in cuts.items()
        )
        slabs = math.prod(len(c) for d, c in cuts.items() if d in keep)
        joined = any(len(c) > 1 for d, c in cuts.items() if d not in keep)
        if joined and 3 * slab * min(slabs, threads) > limit:
            return Operand(_in_panels(step, keep, field, limit // 3), dims)

    cap = plans.block_bytes(limit, threads)
    chunks = plans.plan(step, step.cell_bytes, over, keep, cap, 1)
    over = tuple(d for d in over if len(chunks[d]) > 1)
    states = _blockwise(step, chunks, over, keep)
    if not over:
        return Operand(states, dims)
    merged = functools.partial(_merged, merge)
    state_bytes = step.cell_bytes * math.prod(max(chunks[d]) for d in keep)
    total = da.reduction(
        states,
        _unchanged,
        merged,
        combine=merged,
        axis=tuple(range(len(dims), states.ndim)),
        concatenate=False,
        split_every=int(np.clip(cap // max(state_bytes, 1), 3, 8)),
        name="mulstat-merge",
        dtype=np.float64,
        meta=np.empty((0,) * len(dims)),
    )
    return Operand(total, dims)


def coarsened(outputs: Operand) -> Operand:
    """Join very many small blocks, since each output that is cut from them costs a task a block."""
    data = outputs.data
    if data.npartitions <= _MANY_BLOCKS:
        return outputs
    cap = plans.block_bytes(resources.memory_limit(lazy=True), resources.threads())
    room, chunks = min(cap // (8 * max(math.prod(data.chunksize), 1)), 32), list(data.chunks)
    for axis in reversed(range(data.ndim)):
        joined = max(min(room, len(chunks[axis])), 1)
        chunks[axis] = tuple(sum(chunks[axis][part]) for part in spans(len(chunks[axis]), joined))
        room //= joined
    return replace(outputs, data=data.rechunk(tuple(chunks), method="tasks"))
