"""Variables side by side as one matrix of samples × cells, and passes over its blocks.

Samples and cells are numbered in C order of the dimensions given, whatever the chunks and
the memory layout. Nothing is stacked or rechunked: each task reshapes its own blocks.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.arrays import Dims
from ..numerics.blocks import BlockGrid, Decoder, Sums
from . import graphs, matrix_tasks, plans, rereading, resources, runtime
from .matrix_chunks import AxisChunk, Reader, blocks_at, cut_axis, numbers_of
from .matrix_tasks import Merge
from .passes import Passes
from .steps import Operand, Step, is_lazy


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
            strips += [replace(piece, variable=v) for piece in cut_axis(cuts, own, read, first)]
            first += plans.volume(operand.sizes, own)
        matrix = cls(passes, arrays, readers, reach, cut_axis(chunks, samples, samples), strips)
        if plain:
            return matrix._holding([arrays])
        # Data that fit are read once, and not once for each pass.
        if passes.lazy or passes.cluster is not None or 2 * matrix.nbytes > passes.limit:
            return matrix
        blocks = blocks_at(readers, matrix._delayed, matrix.bands, matrix.strips)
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
        return len(numbers_of(self.bands)), len(numbers_of(self.strips))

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
        add = functools.partial(matrix_tasks.add_partials, merges or {})
        work = (function, by_row, by_col, whole, add)
        if self.blocks is not None:
            return matrix_tasks.on_threads(
                self.passes, self.blocks, self.bands, self.strips, self.itemsize, *work
            )
        grids = self._delayed
        if earlier := [value for value in (*by_row, *by_col) if is_lazy(value)]:
            grids = {v: rereading.reread_after(self.arrays[v], earlier).to_delayed() for v in grids}
        return matrix_tasks.as_graph(
            self.passes, grids, self.readers, self.bands, self.strips, self.itemsize, *work
        )


def _in_blocks(operand: Operand, cap: int) -> Operand:
    """Views of an in-memory array, small enough to be decoded one at a time."""
    chunks = plans.plan(Step(np.asarray, (operand,)), 0, operand.dims, (), cap, 1)
    return replace(
        operand, data=graphs.chunked(operand.data, tuple(chunks[d] for d in operand.dims))
    )
