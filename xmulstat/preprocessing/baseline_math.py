"""The block functions of `baseline`: fit a line in time to each group, and subtract it."""

from collections.abc import Hashable

import numpy as np

from ..numerics.arrays import Dims, Sizes, ratio
from ..numerics.blocks import Block
from ..numerics.moments import Moments


def fit_lines(sizes: Sizes, state: Block) -> np.ndarray:
    """The intercept and the slope of x = intercept + slope·t, from the moments of x with t.

    The slope is 0 where t does not vary, so the intercept is then the mean.
    """
    pair = Moments(*state.values)
    # The least-squares line has the slope Sxt / Stt, and passes through the two means.
    slope = np.nan_to_num(ratio(pair.sxy, pair.syy))
    x_mean = pair.x_shift + pair.x_offset
    t_mean = pair.y_shift + pair.y_offset
    intercept = x_mean - slope * t_mean
    return np.stack([intercept, slope])


def subtract_lines(
    dims: Dims,
    time_dim: Hashable,
    sizes: Sizes,
    x: Block,
    groups: Block,
    time: Block,
    intercept: Block,
    slope: Block,
) -> np.ndarray:
    """x - (intercept + slope·time) on `dims`, with the line of each sample's group."""

    def for_each_sample(by_group: Block) -> np.ndarray:
        cell_dims = by_group.dims[1:]
        return Block(by_group.values[groups.values], (time_dim, *cell_dims)).on(dims)

    residuals = x.on(dims) - for_each_sample(intercept)
    # A seasonal cycle has no slopes, and is spared two temporaries as large as the block.
    if slope.values.any():
        residuals -= for_each_sample(slope) * time.on(dims)
    return residuals
