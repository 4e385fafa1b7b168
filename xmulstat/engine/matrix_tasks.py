"""How one pass over a block matrix runs: on local threads, or as a dask graph."""

import functools
import itertools
import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import as_slice, spans
from ..numerics.blocks import BlockGrid, Sums
from . import plans, resources, runtime
from .matrix_chunks import AxisChunk, Reader, blocks_at, grouped, numbers_of
from .passes import Passes

Merge = Callable[[Any, Any], Any]
Partial = dict[tuple[str, int], Any]

# Small blocks are read together up to this size, since each task returns a whole product.
_TASK_BYTES = 64 << 20
# Partial sums are added in chains of this length, so that few are held at once.
_CHAIN = 16


def _cut(value: Any, index: slice | np.ndarray) -> Any:
    return None if value is None else value[index]


def _labelled(sums: Sums, i: int, j: int) -> Partial:
    parts = {("rows", i): sums.rows, ("cols", j): sums.cols, ("norms", i): sums.norms}
    parts |= {("total", m): term for m, term in enumerate(sums.total)}
    return {key: value for key, value in parts.items() if value is not None}


def _run_task(
    function: Any, readers: list[Reader], bands: list[Any], i: int, j: int, blocks: Any, *cuts: Any
) -> Partial:
    views = [
        [reader(block, sizes) for reader, block in zip(readers, row, strict=True)]
        for sizes, row in zip(bands, blocks, strict=True)
    ]
    return _labelled(function(BlockGrid(views), *cuts), i, j)


def add_partials(merges: Mapping[str, Merge], a: Partial, b: Partial) -> Partial:
    out = a | b
    for key in a.keys() & b.keys():
        if not isinstance(a[key], dict):  # A dict is the same in every task.
            out[key] = merges.get(key[0], operator.add)(a[key], b[key])
    return out


def _assemble(rows: list[Any], cols: list[Any], partial: Partial) -> Sums:
    def joined(name: str, indices: list[Any]) -> np.ndarray | None:
        parts = [partial.get((name, i)) for i in range(len(indices))]
        if parts[0] is None or (len(parts) == 1 and _is_identity(indices[0])):
            return parts[0]
        arrays: list[Any] = parts
        out = np.zeros((sum(map(len, arrays)), *max(part.shape[1:] for part in arrays)))
        for index, part in zip(indices, arrays, strict=True):
            out[(index, *map(slice, part.shape[1:]))] = part
        return out

    total = tuple(partial[key] for key in sorted(partial) if key[0] == "total")
    return Sums(joined("rows", rows), joined("cols", cols), total, joined("norms", rows))


def _is_identity(index: slice | np.ndarray) -> bool:
    return isinstance(index, slice) and index.step == 1


def on_threads(
    passes: Passes,
    panel: BlockGrid,
    bands: list[AxisChunk],
    strips: list[AxisChunk],
    itemsize: int,
    function: Any,
    by_row: Any,
    by_col: Any,
    whole: str | None,
    add: Any,
) -> Sums:
    (n, p), threads = panel.shape, resources.threads()
    count = (
        threads * -(-(n * p * itemsize) // (threads * plans.BLOCK_BYTES))
        if n * p > plans.SERIAL_WORK
        else 1
    )
    across = whole == "cells" or (whole is None and p >= n)
    down, over = (
        spans(n, n if across else -(-n // count)),
        spans(p, -(-p // count) if across else p),
    )
    samples, cells = numbers_of(bands), numbers_of(strips)
    rows, cols = [as_slice(samples[s]) for s in down], [as_slice(cells[s]) for s in over]
    tasks = list(itertools.product(range(len(down)), range(len(over))))
    lock, waiting, total, turn = threading.Lock(), dict[int, Partial](), Partial(), 0

    def work(number: int) -> None:
        nonlocal total, turn
        i, j = tasks[number]
        cuts = [_cut(v, rows[i]) for v in by_row] + [_cut(v, cols[j]) for v in by_col]
        partial = _labelled(function(panel.take(down[i], over[j]), *cuts), i, j)
        with lock:  # Added in order, so that a call repeats to the last bit.
            waiting[number] = partial
            while turn in waiting:
                total, turn = add(total, waiting.pop(turn)), turn + 1

    runtime.on_threads(work, range(len(tasks)), min(threads, passes.threads or threads))
    return _assemble(rows, cols, total)


def as_graph(
    passes: Passes,
    grids: dict[int, np.ndarray],
    all_readers: list[Reader],
    all_bands: list[AxisChunk],
    all_strips: list[AxisChunk],
    itemsize: int,
    function: Any,
    by_row: Any,
    by_col: Any,
    whole: str | None,
    add: Any,
) -> Any:
    import dask

    n, p = len(numbers_of(all_bands)), len(numbers_of(all_strips))
    most = min(_TASK_BYTES, plans.block_bytes(passes.limit, resources.threads())) // itemsize
    if passes.cluster is not None:
        most = min(most, n * p // (2 * sum(passes.cluster.nthreads().values()) or 1))
    tallest = n if whole == "cells" else max(len(band.numbers) for band in all_bands)
    strips = [all_strips] if whole == "samples" else grouped(all_strips, most // tallest)
    widest = max(len(numbers_of(group)) for group in strips)
    bands = [all_bands] if whole == "cells" else grouped(all_bands, most // widest)
    rows, cols = ([as_slice(numbers_of(group)) for group in side] for side in (bands, strips))

    def cuts(values: Sequence[Any], indices: list[Any]) -> list[Any]:
        return [passes.shared([passes.call(_cut, v, i) for i in indices]) for v in values]

    row_cuts, col_cuts, parts = cuts(by_row, rows), cuts(by_col, cols), []
    added = dask.delayed(add)
    for j, i in itertools.product(range(len(strips)), range(len(bands))):
        readers = [all_readers[strip.variable] for strip in strips[j]]
        fixed = functools.partial(_run_task, function, readers, [b.sizes for b in bands[i]], i, j)
        arguments = [cut[i] for cut in row_cuts] + [cut[j] for cut in col_cuts]
        parts.append(
            dask.delayed(fixed)(blocks_at(all_readers, grids, bands[i], strips[j]), *arguments)
        )
    while len(parts) > 1:
        parts = [functools.reduce(added, parts[s]) for s in spans(len(parts), _CHAIN)]
    return dask.delayed(functools.partial(_assemble, rows, cols))(parts[0])
