"""Type aliases, and small operations on arrays that every layer uses."""

from collections.abc import Hashable, Mapping

import numpy as np

Dims = tuple[Hashable, ...]
Sizes = Mapping[Hashable, int]

Array = np.ndarray


def ratio(top: np.ndarray, bottom: np.ndarray | float) -> np.ndarray:
    """top / bottom where bottom is positive, and NaN elsewhere, without warnings."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), np.nan)
    return np.divide(top, bottom, out=out, where=np.greater(bottom, 0))


def spans(length: int, most: int) -> list[slice]:
    """Cut `length` into the fewest near-equal slices of at most `most`."""
    count = -(-length // max(most, 1))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Positions as a slice where they are one, since a slice copies nothing."""
    if len(positions) == 0:
        return slice(0, 0)
    step = positions[1] - positions[0] if len(positions) > 1 else 1
    if step == 0 or positions.min() < 0 or np.any(np.diff(positions) != step):
        return positions
    stop = int(positions[-1] + np.sign(step))
    return slice(int(positions[0]), stop if stop >= 0 else None, int(step))


def padded(array: Array, k: int) -> Array:
    """k entries along the last axis: the first ones, and zeros if they are too few."""
    if array.shape[-1] >= k:
        return array[..., :k]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, k - array.shape[-1])])
