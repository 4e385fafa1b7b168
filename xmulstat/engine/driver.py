"""The one driver: map a statistic's `chunk` over blocks, `merge` the states, `finalize`."""

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Dims
from . import graphs, local
from .steps import Operand, Step, is_lazy


def map_reduce(
    chunk: Step,
    merge: Callable[..., np.ndarray] | None,
    over: Dims,
    keep: Dims,
    finalize: Step | None = None,
) -> Operand:
    """Reduce the dimensions `over`, and return the new dimensions followed by `keep`.

    Any other dimension of an operand reaches the block function whole. `finalize` receives
    the merged state before its own operands. The result is a dask array if an operand is
    one; otherwise the same functions run now, on views and local threads.
    """
    operands = chunk.present + (finalize.present if finalize else [])
    if not any(is_lazy(operand.data) for operand in operands):
        return local.run(chunk, merge, over, keep, finalize)
    state = graphs.build(chunk, merge, over, keep)
    if finalize is None:
        return state
    return graphs.coarsened(graphs.build(finalize.after(state), None, (), keep))


def map_blocks(step: Step, keep: Dims) -> Operand:
    return map_reduce(step, None, (), keep)
