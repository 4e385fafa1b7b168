"""The driver for in-memory input: views of the caller's arrays, on local threads."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.arrays import Dims
from . import plans, resources, runtime
from .steps import Operand, Step

Where = dict[Hashable, slice]


def _apply(step: Step, keep: Dims) -> np.ndarray:
    arrays = []
    for operand in step.present:
        arrays += [operand.data] + ([operand.window.lookup] if operand.window else [])
    return step.task(keep)(*arrays)


def _cut(step: Step, where: Where) -> Step:
    return replace(step, operands=tuple(o and o.cut(where) for o in step.operands))


def run(
    chunk: Step,
    merge: Callable[..., np.ndarray] | None,
    over: Dims,
    keep: Dims,
    finalize: Step | None,
) -> Operand:
    last, sizes, threads = finalize or chunk, chunk.sizes, resources.threads()
    shape = (*last.new.values(), *(sizes[d] for d in keep))
    cells = " × ".join(str(sizes[d]) for d in keep) or "1"
    resources.require_memory(
        8 * math.prod(shape),
        f"A result of {cells} cells, with {math.prod(last.new.values())} values each,",
        "Ask for less, or chunk the input with .chunk() and write the lazy result with .to_zarr()",
    )
    cap = plans.block_bytes(resources.memory_limit(), threads)
    chunks = plans.plan(chunk, max(chunk.cell_bytes, last.cell_bytes), over, keep, cap, threads)
    kept, reduced = list(plans.grid(chunks, keep)), list(plans.grid(chunks, over))
    out: Any = np.empty(shape)

    def reduce(where: Where, parts: Sequence[Where]) -> np.ndarray:
        state = _apply(_cut(chunk, where | parts[0]), keep)
        for part in parts[1:]:
            assert merge is not None
            state = merge(state, _apply(_cut(chunk, where | part), keep))
        return state

    def finish(where: Where, state: np.ndarray) -> None:
        if finalize is not None:
            state = _apply(_cut(finalize, where).after(Operand(state, (*chunk.new, *keep))), keep)
        out[(..., *(where[d] for d in keep))] = state

    # With few kept blocks, the threads share the samples of each: one lane a thread.
    lanes = min(-(-threads // len(kept)), len(reduced))
    if lanes == 1:
        runtime.on_threads(lambda where: finish(where, reduce(where, reduced)), kept, threads)
    else:
        assert merge is not None
        jobs = [(where, reduced[lane::lanes]) for where in kept for lane in range(lanes)]
        states = runtime.on_threads(lambda job: reduce(*job), jobs, threads)
        for i, where in enumerate(kept):
            finish(where, merge(*states[i * lanes : (i + 1) * lanes]))
    return Operand(out, (*last.new, *keep))
