"""The block functions of Student's test with an effective sample size."""

import numpy as np

from ..correlation.cor_math import LINE_PARAMETERS, student_pvalue
from ..numerics.arrays import Array, Dims, Sizes, ratio
from ..numerics.blocks import Block
from ..numerics.moments import Moments


def autocorrelation(sizes: Sizes, state: Block) -> Array:
    """Pearson's r = Sxy / (√Sxx·√Syy), from the moments of each sample with the next."""
    pair = Moments(*state.values)
    return np.clip(ratio(pair.sxy, np.sqrt(pair.sxx) * np.sqrt(pair.syy)), -1, 1)


def pvalue_and_size(
    dims: Dims,
    sizes: Sizes,
    cor: Block,
    nobs: Block,
    x_autocorrelation: Block,
    y_autocorrelation: Block,
) -> Array:
    """The p-value, stacked on the effective sample size (Bretherton and others 1999).

    With n valid pairs and the lag-1 autocorrelations r1 and r2, the size is
    n·(1 - r1·r2) / (1 + r1·r2). A negative product counts as 0, so the size is at most n.
    """
    product = np.maximum(x_autocorrelation.on(dims) * y_autocorrelation.on(dims), 0)
    n_effective = nobs.on(dims) * (1 - product) / (1 + product)
    pvalue = student_pvalue(cor.on(dims), dof=n_effective - LINE_PARAMETERS)
    return np.stack([pvalue, n_effective])
