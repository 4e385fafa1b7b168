"""Block plans: where to cut each dimension."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from ..numerics.arrays import Dims, spans
from .steps import Operand, Step, is_lazy

Chunks = dict[Hashable, tuple[int, ...]]

# Larger blocks gain nothing, and delay the answer to Ctrl-C.
BLOCK_BYTES = 128 << 20
# Below this many multiplications, threads cost more than they save.
SERIAL_WORK = 1 << 20
# Fewer cells than this make a block's rows too short to stream.
_FEW_CELLS = 4096


def block_bytes(limit: int, threads: int) -> int:
    """The size of a block or a state, of which each thread holds a few at once."""
    return max(min(limit // (8 * threads), BLOCK_BYTES), 1)


def split(chunks: Sequence[int], most: int) -> tuple[int, ...]:
    return tuple(part.stop - part.start for size in chunks for part in spans(size, most)) or (0,)


def slices(chunks: Sequence[int]) -> list[slice]:
    return [slice(a, b) for a, b in itertools.pairwise(itertools.accumulate(chunks, initial=0))]


def grid(chunks: Chunks, dims: Dims) -> Iterator[dict[Hashable, slice]]:
    for where in itertools.product(*(slices(chunks[d]) for d in dims)):
        yield dict(zip(dims, where, strict=True))


def outermost_first(operand: Operand) -> list[Hashable]:
    if is_lazy(operand.data):
        return list(operand.dims)
    strides = dict(zip(operand.dims, operand.data.strides, strict=True))
    return sorted(operand.dims, key=lambda d: -abs(strides[d]))


def volume(shape: Mapping[Hashable, int], dims: Sequence[Hashable]) -> int:
    return math.prod(shape[d] for d in dims)


def halve(shape: dict[Hashable, int], operands: Sequence[Operand], among: Dims) -> bool:
    """Halve the outermost of `among` in the operand with most of them, so tiles stay square."""
    choices = [[d for d in outermost_first(o) if d in among and shape[d] > 1] for o in operands]
    dims = max(choices, key=lambda dims: volume(shape, dims))
    if dims:
        shape[dims[0]] = -(-shape[dims[0]] // 2)
    return bool(dims)


def common_chunks(operands: Sequence[Operand], sizes: Mapping[Hashable, int]) -> Chunks:
    """Cut wherever a dask operand is cut. Chunks are only split, so no data move."""
    cuts = {d: [np.array([0, n])] for d, n in sizes.items()}
    for operand in operands:
        if not is_lazy(operand.data):
            continue
        for dim, chunks in zip(operand.dims, operand.data.chunks, strict=True):
            edges = np.cumsum(chunks)
            if operand.window is not None and dim == operand.window.dim:
                # Cut where the partners of the middle lag pass from one chunk to the next.
                partners = operand.window.lookup[len(operand.window.lookup) // 2]
                owners = np.searchsorted(edges, np.maximum.accumulate(partners), side="right")
                others = (o for o in operands if is_lazy(o.data) and o.window is None)
                if any(dim in o.dims and o.data.size >= operand.data.size for o in others):
                    continue
                changes = np.flatnonzero(np.diff(owners)) + 1
                evenly = np.arange(0, sizes[dim], max(*chunks, 1))
                edges = changes if len(changes) + 1 >= len(evenly) else evenly
            cuts[dim].append(edges)
    return {
        d: tuple(np.diff(np.unique(np.concatenate(edges))).tolist()) or (0,)
        for d, edges in cuts.items()
    }


def plan(step: Step, cell_bytes: int, over: Dims, keep: Dims, cap: int, threads: int) -> Chunks:
    """Chunks under which states and in-memory blocks are at most `cap` bytes.

    Dimensions that are neither reduced nor kept stay whole. `threads` asks for at least
    that many blocks, if the work is worth it.
    """
    sizes, operands = step.sizes, step.present
    chunks = common_chunks(operands, sizes)
    whole = [d for d in sizes if d not in over and d not in keep]
    # Blocks that exist already are left as they are; those that we make are bounded.
    made = [
        o for o in operands
        if not is_lazy(o.data) or any(len(chunks[d]) > 1 for d in o.dims if d in whole)
    ]  # fmt: skip
    chunks.update({d: (sizes[d],) for d in whole})
    shape = {d: max(c) for d, c in chunks.items()}
    while volume(shape, keep) * cell_bytes > cap and halve(shape, operands, keep):
        pass

    total = volume(sizes, list(sizes))
    wanted = threads if total * max(cell_bytes // 72, 1) > SERIAL_WORK else 1
    while made := [o for o in made if any(shape[d] > 1 for d in o.dims if d not in whole)]:
        largest = max(made, key=lambda o: volume(shape, o.dims))
        count = math.prod(-(-sizes[d] // max(shape[d], 1)) for d in sizes)
        if 8 * volume(shape, largest.dims) <= cap and (count >= wanted or total == 0):
            break
        wide = volume(shape, [d for d in largest.dims if d in keep]) >= _FEW_CELLS
        for dims in (keep, over) if wide else (over, keep):
            if halve(shape, [largest], dims):
                break
    return {d: split(c, shape[d]) for d, c in chunks.items()}
