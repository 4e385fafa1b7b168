"""Kernels for the lags' part of the compact state, which `lagcov_math` describes.

That part is an array (field, lag, cell). Below, a is x less its shift, and b is y less its shift.
"""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jit import kernel

# The fields, in the order of `lagcov_math.LagMoments`.
NOBS = 0
X_OFFSET = 1
Y_OFFSET = 2
SXY = 3


@kernel
def centre(
    with_values: Array, with_mask: Array, mask_of_lag: Array, cells: Array, out: Array
) -> None:
    """Turn sums about the shifts into moments about the pairs' means, in ``out[:, :, cells]``.

    `with_values` has products with a, and `with_mask` products with x's mask, in one column for
    each of `cells`. Their rows are the products with b at each lag, and then with each distinct
    mask of y. `mask_of_lag` says which of those masks is each lag's.
    """
    n_lags = len(mask_of_lag)
    for lag in range(n_lags):
        mask_row = n_lags + mask_of_lag[lag]
        nobs = with_mask[mask_row]
        sum_a = with_values[mask_row]
        sum_b = with_mask[lag]
        sum_ab = with_values[lag]
        for j in range(len(cells)):
            per_pair = 1.0 / max(nobs[j], 1.0)  # Without pairs, all the sums are 0.
            cell = np.uint64(cells[j])  # Unsigned, which spares numba's test for a negative index.
            out[NOBS, lag, cell] = nobs[j]
            out[X_OFFSET, lag, cell] = sum_a[j] * per_pair
            out[Y_OFFSET, lag, cell] = sum_b[j] * per_pair
            # Sxy = Σab - Σa·Σb / n.
            out[SXY, lag, cell] = sum_ab[j] - sum_a[j] * sum_b[j] * per_pair


@kernel
def merge(first: Array, second: Array, x_changes: Array, y_changes: Array, out: Array) -> None:
    """Join the moments of two disjoint sets of samples. `out` may be `first` itself.

    The two rows of `x_changes` and of `y_changes` take the offsets of `first` and of `second` to
    the common shifts. With n = n1 + n2 and d the second mean less the first,
    mean = mean1 + d·n2/n and Sxy = Sxy1 + Sxy2 + dx·dy·n1·n2/n.
    """
    for lag in range(first.shape[1]):
        for cell in range(first.shape[2]):
            n1 = first[NOBS, lag, cell]
            n2 = second[NOBS, lag, cell]
            share = n2 / max(n1 + n2, 1.0)
            x_offset = first[X_OFFSET, lag, cell] + x_changes[0, cell]
            y_offset = first[Y_OFFSET, lag, cell] + y_changes[0, cell]
            dx = second[X_OFFSET, lag, cell] + x_changes[1, cell] - x_offset
            dy = second[Y_OFFSET, lag, cell] + y_changes[1, cell] - y_offset
            sxy_within = first[SXY, lag, cell] + second[SXY, lag, cell]
            out[NOBS, lag, cell] = n1 + n2
            out[X_OFFSET, lag, cell] = x_offset + dx * share
            out[Y_OFFSET, lag, cell] = y_offset + dy * share
            out[SXY, lag, cell] = sxy_within + n1 * share * dx * dy
