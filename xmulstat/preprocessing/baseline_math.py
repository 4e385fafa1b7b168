"""The block functions that fit a baseline and subtract it."""

from collections.abc import Hashable

import numpy as np

from ..numerics.arrays import Dims, Sizes, ratio
from ..numerics.blocks import Block
from ..numerics.moments import Moments


def lines(sizes: Sizes, state: Block) -> np.ndarray:
    """The level and the slope of x = level + slope·t, from the moments of x with t.

    The slope is 0 where t does not vary, so the level is then the mean.
    """
    pair = Moments(*state.values)
    slope = np.nan_to_num(ratio(pair.sxy, pair.syy))
    x_mean = pair.x_shift + pair.x_offset
    t_mean = pair.y_shift + pair.y_offset
    return np.stack([x_mean - slope * t_mean, slope])


def less_lines(
    dims: Dims,
    time: Hashable,
    sizes: Sizes,
    x: Block,
    codes: Block,
    t: Block,
    level: Block,
    slope: Block,
) -> np.ndarray:
    """x - (level + slope·t), with the level and the slope of each sample's group."""

    def by_sample(fit: Block) -> np.ndarray:
        return Block(fit.values[codes.values], (time, *fit.dims[1:])).on(dims)

    out = x.on(dims) - by_sample(level)
    if slope.values.any():
        out -= by_sample(slope) * t.on(dims)
    return out
