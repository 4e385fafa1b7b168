"""The upper triangle of a square matrix, by columns: (i, j) with i <= j is at j(j+1)/2 + i."""

from typing import Any

import numpy as np

from ..numerics.arrays import spans
from . import plans, resources
from .steps import is_lazy


def _triangle(panel: np.ndarray) -> np.ndarray:
    """From the last columns of a square matrix."""
    rows, cols = panel.shape
    return panel.T[np.tri(cols, rows, rows - cols, dtype=bool)]


def packed(matrix: Any, size: int) -> Any:
    """A lazy matrix is packed a few columns at a time, and its lower tiles are never computed."""
    matrix = matrix.reshape(size, size)
    if not is_lazy(matrix):
        return _triangle(matrix)
    import dask.array as da

    cap, pieces = plans.block_bytes(resources.memory_limit(lazy=True), resources.threads()), []
    for part in spans(size, max(cap // (8 * size), 1)):
        length = (part.stop * (part.stop + 1) - part.start * (part.start + 1)) // 2
        panel = matrix[: part.stop, part].rechunk(-1, method="tasks")
        pieces.append(
            panel.map_blocks(
                _triangle, drop_axis=1, chunks=((length,),), meta=np.empty(0, matrix.dtype)
            )
        )
    return da.concatenate(pieces)


def unpacked(values: np.ndarray, size: int) -> np.ndarray:
    matrix, lower = np.empty((size, size), values.dtype), np.tri(size, dtype=bool)
    matrix[lower] = matrix.T[lower] = values
    return matrix
