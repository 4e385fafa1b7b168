"""Variables side by side as one matrix of samples × cells, and passes over its blocks.

Samples and cells are numbered in C order of the dimensions given, whatever the chunks and
the memory layout. Nothing is stacked or rechunked: each task reshapes its own blocks.
"""

import functools
import itertools
import math
import operator
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.arrays import Dims, as_slice, spans
from ..numerics.blocks import BlockGrid, Decoder, MatrixView, Sums
from . import graphs, plans, rereading, resources, runtime
from .passes import Passes
from .steps import Operand, Step, is_lazy

Merge = Callable[[Any, Any], Any]
Partial = dict[tuple[str, int], Any]

# Small blocks are read together up to this size, since each task returns a whole product.
_TASK_BYTES = 64 << 20
# Partial sums are added in chains of this length, so that few are held at once.
_CHAIN = 16


@dataclass(frozen=True)
class Reader:
    dims: Dims
    decoder: Decoder
    features: Dims

    def __call__(self, block: np.ndarray, samples: dict[Hashable, int]) -> MatrixView:
        return MatrixView.from_array(
            self.decoder(block), self.dims, tuple(samples), self.features, samples
        )


@dataclass(frozen=True, eq=False)
class AxisChunk:
    """One chunk of the samples, a band, or one chunk of a variable's cells, a strip."""

    position: dict[Hashable, int]
    sizes: dict[Hashable, int]
    numbers: np.ndarray
    variable: int = 0


def _pieces(chunks: plans.Chunks, dims: Dims, read: Dims, first: int = 0) -> list[AxisChunk]:
    shape = [sum(chunks[d]) for d in dims]
    numbers: Any = np.arange(first, first + math.prod(shape)).reshape(shape)
    positions = itertools.product(*(range(len(chunks[d])) for d in dims))
    return [
        AxisChunk(
            dict(zip(dims, position, strict=True)),
            {d: part.stop - part.start for d, part in where.items()},
            numbers[(*where.values(), ...)].transpose([dims.index(d) for d in read]).ravel(),
        )
        for position, where in zip(positions, plans.grid(chunks, dims), strict=True)
    ]


def _grouped(pieces: list[AxisChunk], most: int) -> list[list[AxisChunk]]:
    groups: list[list[AxisChunk]] = []
    size = most
    for piece in pieces:
        if (size := size + len(piece.numbers)) > most:
            groups.append([])
            size = len(piece.numbers)
        groups[-1].append(piece)
    return groups


def _numbers(pieces: list[AxisChunk]) -> np.ndarray:
    return np.concatenate([piece.numbers for piece in pieces])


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


def _add(merges: Mapping[str, Merge], a: Partial, b: Partial) -> Partial:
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


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """`panel` holds every block if they are in memory. `reach` has, for each variable, the
    most samples that must be read to get one."""

    passes: Passes
    arrays: list[Any]
    readers: list[Reader]
    reach: list[int]
    bands: list[AxisChunk]
    strips: list[AxisChunk]
    blocks: BlockGrid | None = None

    @classmethod
    def from_operands(
        cls, passes: Passes, operands: Sequence[Operand], samples: Dims, features: Sequence[Dims]
    ) -> "BlockMatrix":
        decoders = [operand.decoder or Decoder() for operand in operands]
        plain = not any(
            is_lazy(o.data) or d.changes(o.data.dtype)
            for o, d in zip(operands, decoders, strict=True)
        )
        sizes = {d: o.sizes[d] for d in samples for o in operands if d in o.dims}
        cap = plans.block_bytes(passes.limit, resources.threads())
        if not plain:
            operands = [o if is_lazy(o.data) else _in_blocks(o, cap) for o in operands]
        # Only the sample dimensions are common: two grids may use one name for two things.
        private = [
            o.renamed({d: (v, d) for d in own})
            for v, (o, own) in enumerate(zip(operands, features, strict=True))
        ]
        chunks = plans.common_chunks(private, {d: n for o in private for d, n in o.sizes.items()})
        arrays, readers, reach, strips, first = [], [], [], [], 0
        for v, (operand, own) in enumerate(zip(operands, features, strict=True)):
            cuts = {d: chunks[d] for d in samples} | {d: chunks[v, d] for d in own}
            read = tuple(d for d in plans.outermost_first(operand) if d in own)
            stored = dict(zip(operand.dims, getattr(operand.data, "chunks", ()), strict=False))
            reach.append(math.prod(max(stored.get(d, [n])) for d, n in sizes.items()))
            wanted = tuple(cuts[d] for d in operand.dims)
            arrays.append(operand.data if plain else graphs.chunked(operand.data, wanted))
            readers.append(Reader(operand.dims, decoders[v], read))
            strips += [replace(piece, variable=v) for piece in _pieces(cuts, own, read, first)]
            first += plans.volume(operand.sizes, own)
        matrix = cls(passes, arrays, readers, reach, _pieces(chunks, samples, samples), strips)
        if plain:
            return matrix._holding([arrays])
        # Data that fit are read once, and not once for each pass.
        if passes.lazy or passes.cluster is not None or 2 * matrix.nbytes > passes.limit:
            return matrix
        blocks = matrix._blocks(matrix._delayed, matrix.bands, matrix.strips)
        return matrix._holding(runtime.compute(blocks, local=passes.local)[0])

    def _holding(self, blocks: list[list[np.ndarray]]) -> "BlockMatrix":
        views = []
        for band in self.bands:
            row = zip(self.strips, blocks.pop(0), strict=True)
            views.append([self.readers[s.variable](block, band.sizes) for s, block in row])
        return replace(self, blocks=BlockGrid(views))

    def variables(self, which: range) -> "BlockMatrix":
        """The matrix of some of the variables."""
        used = [j for j, strip in enumerate(self.strips) if strip.variable in which]
        first = min(self.strips[j].numbers.min() for j in used)
        strips = [replace(self.strips[j], numbers=self.strips[j].numbers - first) for j in used]
        panel = self.blocks and BlockGrid([[band[j] for j in used] for band in self.blocks.views])
        return replace(self, strips=strips, blocks=panel)

    @functools.cached_property
    def shape(self) -> tuple[int, int]:
        return len(_numbers(self.bands)), len(_numbers(self.strips))

    @functools.cached_property
    def itemsize(self) -> int:
        used = {strip.variable for strip in self.strips}
        return max(self.readers[v].decoder.dtype(self.arrays[v].dtype).itemsize for v in used)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.itemsize

    def task_bytes(self, whole: str | None) -> int:
        """What must be read to have whole "samples", whole "cells", or any block."""
        if self.blocks is not None:
            return 0
        blocks = [len(s.numbers) * self.reach[s.variable] for s in self.strips]
        widest = max(len(strip.numbers) for strip in self.strips)
        values = {"samples": sum(blocks), "cells": widest * self.shape[0], None: max(blocks)}
        return values[whole] * self.itemsize

    def has_room_for(self, whole: str) -> bool:
        size = self.task_bytes(whole)
        return size <= self.task_bytes(None) or 3 * size <= self.passes.limit

    @functools.cached_property
    def _delayed(self) -> dict[int, np.ndarray]:
        return {v: self.arrays[v].to_delayed() for v in {strip.variable for strip in self.strips}}

    def _blocks(
        self, grids: dict[int, np.ndarray], bands: list[AxisChunk], strips: list[AxisChunk]
    ) -> Any:
        def block(band: AxisChunk, strip: AxisChunk) -> Any:
            position = band.position | strip.position
            return grids[strip.variable][
                tuple(position[d] for d in self.readers[strip.variable].dims)
            ]

        return [[block(band, strip) for strip in strips] for band in bands]

    def run_pass(
        self,
        function: Callable[..., Sums],
        by_row: Sequence[Any] = (),
        by_col: Sequence[Any] = (),
        whole: str | None = None,
        merges: Mapping[str, Merge] | None = None,
    ) -> Any:
        """One pass: the merged ``function(panel, *by_row, *by_col)``, with both cut to the panel.

        With `whole`, each panel holds whole "samples" or whole "cells". The result is
        delayed unless the blocks are in memory.
        """
        add = functools.partial(_add, merges or {})
        run_pass = self._on_threads if self.blocks is not None else self._as_graph
        return run_pass(function, by_row, by_col, whole, add)

    def _on_threads(
        self, function: Any, by_row: Any, by_col: Any, whole: str | None, add: Any
    ) -> Sums:
        assert self.blocks is not None
        panel, (n, p), threads = self.blocks, self.shape, resources.threads()
        count = (
            threads * -(-self.nbytes // (threads * plans.BLOCK_BYTES))
            if n * p > plans.SERIAL_WORK
            else 1
        )
        across = whole == "cells" or (whole is None and p >= n)
        down, over = (
            spans(n, n if across else -(-n // count)),
            spans(p, -(-p // count) if across else p),
        )
        samples, cells = _numbers(self.bands), _numbers(self.strips)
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

        runtime.on_threads(work, range(len(tasks)), min(threads, self.passes.threads or threads))
        return _assemble(rows, cols, total)

    def _as_graph(
        self, function: Any, by_row: Any, by_col: Any, whole: str | None, add: Any
    ) -> Any:
        import dask

        grids = self._delayed
        if earlier := [value for value in (*by_row, *by_col) if is_lazy(value)]:
            grids = {v: rereading.reread_after(self.arrays[v], earlier).to_delayed() for v in grids}
        n, p = self.shape
        most = (
            min(_TASK_BYTES, plans.block_bytes(self.passes.limit, resources.threads()))
            // self.itemsize
        )
        if self.passes.cluster is not None:
            most = min(most, n * p // (2 * sum(self.passes.cluster.nthreads().values()) or 1))
        tallest = n if whole == "cells" else max(len(band.numbers) for band in self.bands)
        strips = [self.strips] if whole == "samples" else _grouped(self.strips, most // tallest)
        widest = max(len(_numbers(group)) for group in strips)
        bands = [self.bands] if whole == "cells" else _grouped(self.bands, most // widest)
        rows, cols = ([as_slice(_numbers(group)) for group in side] for side in (bands, strips))

        def cuts(values: Sequence[Any], indices: list[Any]) -> list[Any]:
            return [
                self.passes.shared([self.passes.call(_cut, v, i) for i in indices]) for v in values
            ]

        row_cuts, col_cuts, parts = cuts(by_row, rows), cuts(by_col, cols), []
        added = dask.delayed(add)
        for j, i in itertools.product(range(len(strips)), range(len(bands))):
            readers = [self.readers[strip.variable] for strip in strips[j]]
            fixed = functools.partial(
                _run_task, function, readers, [b.sizes for b in bands[i]], i, j
            )
            arguments = [cut[i] for cut in row_cuts] + [cut[j] for cut in col_cuts]
            parts.append(dask.delayed(fixed)(self._blocks(grids, bands[i], strips[j]), *arguments))
        while len(parts) > 1:
            parts = [functools.reduce(added, parts[s]) for s in spans(len(parts), _CHAIN)]
        return dask.delayed(functools.partial(_assemble, rows, cols))(parts[0])


def _in_blocks(operand: Operand, cap: int) -> Operand:
    """Views of an in-memory array, small enough to be decoded one at a time."""
    chunks = plans.plan(Step(np.asarray, (operand,)), 0, operand.dims, (), cap, 1)
    return replace(
        operand, data=graphs.chunked(operand.data, tuple(chunks[d] for d in operand.dims))
    )
