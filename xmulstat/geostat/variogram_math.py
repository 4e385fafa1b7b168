"""Distances, and the block functions of variograms. Their states are plain sums."""

from collections.abc import Hashable

import numpy as np

from ..numerics.arrays import Array, Sizes, ratio
from ..numerics.blocks import Block
from ..numerics.pairing import Layout


def in_time(layout: Layout, sizes: Sizes, x: Block, later: Block) -> Array:
    """(products or counts, lag, variable, variable)."""
    now, (table, partners) = layout.x_view(x, sizes).dense(), layout.y_view(later, sizes)
    then, out = table.dense().astype(np.float64), np.zeros((2, len(partners), *[now.shape[1]] * 2))
    for k, rows in enumerate(partners):
        with np.errstate(invalid="ignore"):
            steps = then[rows[rows >= 0]] - now[rows >= 0]
        valid = np.isfinite(steps)
        steps, mask = np.where(valid, steps, 0), valid * 1.0
        out[:, k] = steps.T @ steps, mask.T @ mask
    return out


def in_space(
    dims: tuple[Hashable, ...], edges: Array, radius: float, direction: Array, stride: int,
    sizes: Sizes, tasks: Block, x: Block, places: Block,
) -> Array:  # fmt: skip
    """`dims` are the sites' dimensions and then the variables'."""
    from . import variogram_kernels

    values = x.on(dims).reshape(-1, sizes[dims[-1]]).astype(np.float64)
    used = np.flatnonzero(np.isfinite(values).any(axis=1) & np.isfinite(places.values).all(axis=1))
    used = used[np.argsort(places.values[used, 0], kind="stable")]
    out = np.zeros((4, len(edges) - 1, *[values.shape[1]] * 2))
    for first in tasks.values:
        variogram_kernels.variogram(
            places.values[used], values[used], int(first), stride, edges, radius, direction, out
        )
    out[:2] += np.triu(out[:2], 1).swapaxes(2, 3)
    return out


def finalize(sizes: Sizes, state: Block) -> Array:
    """γ, the codispersion, the count of pairs, and at [0, 0] the mean distance if it was summed."""
    sums = state.values
    gamma = ratio(sums[0], 2 * sums[1])
    spread = np.sqrt(np.einsum("kii->ki", gamma))
    codispersion = np.clip(ratio(gamma, spread[:, :, None] * spread[:, None]), -1, 1)
    return np.stack([gamma, codispersion, sums[1], ratio(sums[-2], sums[-1])])
