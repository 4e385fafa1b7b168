"""Covariances at many lags, about the means of the whole series.

`LaggedCovariance` finalizes either the usual pair moments of each lag, or a compact state.

The compact state serves a field against one index. The standard deviations come from the whole
series, so no lag needs its own Sxx and Syy, and all lags can share one shift of x and one of y.
That takes two matrix products where the full state takes six, and less than half its memory.
For each cell, the first axis of the state holds:

1. the fields of `Moments`, with x's marginal moments. Their `y_shift`, which marginal moments
   leave free, is the shift of the index; their other fields of y mean nothing;
2. the fields of `LagMoments`, each with one value for every lag.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import moments
from ..numerics.arrays import Array, Dims, Sizes, ratio, spans, thin_product
from ..numerics.blocks import Block, MatrixView
from ..numerics.moments import Moments
from ..numerics.pairing import Layout, side_by_side
from .cor_math import cross_products, moments_on, std_product


class LagMoments(NamedTuple):
    """What a compact state holds for each lag. `lagcov_kernels` relies on this order.

    Attributes
    ----------
    nobs
        The number of valid pairs.
    x_offset, y_offset
        The means over those pairs, less the shifts that all lags share.
    sxy
        The sum of cross products about those means.
    """

    nobs: Array
    x_offset: Array
    y_offset: Array
    sxy: Array


_N_MARGINAL_FIELDS = len(moments.FIELDS)
_N_LAG_FIELDS = len(LagMoments._fields)

# A tile of x, as float64 values and mask, takes 1 MB: it stays in cache for its two products.
_TILE_CELLS = 512
_TILE_SAMPLES = 128


def compact_size(n_lags: int) -> int:
    """The length of a compact state's first axis."""
    return _N_MARGINAL_FIELDS + _N_LAG_FIELDS * n_lags


def _marginal_part(state: Array) -> Array:
    return state[:_N_MARGINAL_FIELDS]


def _lag_part(state: Array) -> Array:
    """A view of the lags' moments, as (field, lag, cells...)."""
    n_lags = (len(state) - _N_MARGINAL_FIELDS) // _N_LAG_FIELDS
    return state[_N_MARGINAL_FIELDS:].reshape(_N_LAG_FIELDS, n_lags, *state.shape[1:])


def _products_with_index(x: MatrixView, x_shift: Array, index_rows: Array) -> tuple[Array, Array]:
    """The products of `index_rows` with x's shifted values (0 in the gaps), and with x's mask."""
    n_samples, n_cells = x.shape
    with_values, with_mask = np.zeros((2, len(index_rows), n_cells))
    for samples in spans(n_samples, _TILE_SAMPLES):
        values, mask = moments.shifted(x.take(rows=samples), x_shift)
        with_values += thin_product(index_rows[:, samples], values)
        with_mask += thin_product(index_rows[:, samples], mask)
    return with_values, with_mask


def compact_chunk(layout: Layout, lag_zero: int, sizes: Sizes, x: Block, y: Block) -> Array:
    """The compact state of a block of x with one index. `lag_zero` is the position of lag 0."""
    from . import lagcov_kernels

    y_view, partners = layout.y_view(y, sizes)
    in_overlap = np.flatnonzero(partners[lag_zero] >= 0)
    x_view = layout.x_view(x, sizes).take(rows=in_overlap)
    state = np.zeros((compact_size(n_lags=len(partners)), len(x_view.cols)))
    if len(in_overlap) == 0:
        return state

    state[:_N_MARGINAL_FIELDS] = moments.marginal(x_view)
    marginal = Moments(*_marginal_part(state))  # Its fields are views of the state.
    cells_with_data = np.flatnonzero(marginal.nobs > 0)

    lagged_y = side_by_side(y_view, partners[:, in_overlap]).dense()  # (sample, lag)
    valid = np.isfinite(lagged_y)
    y_shift = lagged_y[valid][0] if valid.any() else 0.0
    marginal.y_shift[cells_with_data] = y_shift

    # Every sum over a lag's valid pairs is a product of x's values or mask with y's values or
    # mask. Lags at which y is valid on the same samples share one mask.
    masks, mask_of_lag = np.unique(valid, axis=1, return_inverse=True)
    index_rows = np.vstack([np.where(valid, lagged_y - y_shift, 0).T, masks.T])
    for batch in spans(len(cells_with_data), _TILE_CELLS):
        cells = cells_with_data[batch]
        with_values, with_mask = _products_with_index(
            x_view.take(cols=cells), marginal.x_shift[cells], index_rows
        )
        lagcov_kernels.centre(with_values, with_mask, mask_of_lag.ravel(), cells, _lag_part(state))
    return state


def _shift_changes(first: Array, second: Array, merged_marginal: Array) -> tuple[Array, Array]:
    """What to add to two states' offsets, so that they count from the merged state's shifts.

    Returns x's changes and y's, each as (state, cell). A cell without samples has no shift.
    """
    merged = Moments(*merged_marginal)
    x_changes = []
    y_changes = []
    for state in (first, second):
        marginal = Moments(*_marginal_part(state))
        has_samples = marginal.nobs > 0
        x_changes.append(np.where(has_samples, marginal.x_shift - merged.x_shift, 0))
        y_changes.append(np.where(has_samples, marginal.y_shift - merged.y_shift, 0))
    return np.stack(x_changes), np.stack(y_changes)


def _as_kernel_input(state: Array) -> Array:
    """A state as (field, cell), in the one memory layout for which the kernel is compiled."""
    return np.require(state, np.float64, ["C", "W"]).reshape(len(state), -1)


def compact_merge(*states: Array) -> Array:
    """The compact state of the union of disjoint samples. The inputs are not changed."""
    from . import lagcov_kernels

    so_far, *others = [_as_kernel_input(state) for state in states]
    out = np.empty_like(so_far) if others else so_far
    for other in others:
        marginal = moments.merge(_marginal_part(so_far), _marginal_part(other))
        x_changes, y_changes = _shift_changes(so_far, other, marginal)
        lagcov_kernels.merge(
            _lag_part(so_far), _lag_part(other), x_changes, y_changes, _lag_part(out)
        )
        out[:_N_MARGINAL_FIELDS] = marginal
        so_far = out
    return out.reshape(states[0].shape)


def _expand_compact(state: Array) -> tuple[Moments, Moments]:
    """The pair moments of each lag, and x's marginal moments, as views of a compact state."""
    x = Moments(*_marginal_part(state))
    lag = LagMoments(*_lag_part(state))
    not_summed = np.broadcast_to(np.nan, lag.nobs.shape)
    pair = Moments(
        nobs=lag.nobs,
        weight=lag.nobs,
        x_shift=x.x_shift,
        y_shift=x.y_shift,
        x_offset=lag.x_offset,
        y_offset=lag.y_offset,
        sxx=not_summed,
        syy=not_summed,
        sxy=lag.sxy,
    )
    return pair, x


@dataclass(frozen=True)
class LaggedCovariance:
    """The block function that stacks `cov`, `cor` and `nobs`, each along the lags.

    Attributes
    ----------
    dims
        The dimensions of the cells.
    divisor
        "n" for the count of valid pairs at lag 0, or "pairs" for each lag's own count less 1.
    lag_zero
        The position of lag 0 in the state.
    n_lags
        How many of the state's lags to return, from the first. An added lag 0 comes after them.
    """

    dims: Dims
    divisor: str
    lag_zero: int
    n_lags: int

    def __call__(
        self, sizes: Sizes, state: Block, x_marginal: Block | None, y_marginal: Block
    ) -> Array:
        """Without `x_marginal`, the state is a compact one."""
        if x_marginal is None:
            moment_dim = state.dims[0]
            pair, x = _expand_compact(state.on((moment_dim, *self.dims)))
        else:
            lag_dim = state.dims[1]
            pair = moments_on((lag_dim, *self.dims), state)
            x = moments_on(self.dims, x_marginal)
        y = moments_on(self.dims, y_marginal)

        # Products about the means of the whole series are those of the "available" rule.
        sscp = cross_products("available", pair, x, y)[: self.n_lags]
        nobs = pair.nobs[: self.n_lags]
        if self.divisor == "pairs":
            ddof = 1
            divisor = nobs - 1
        else:
            ddof = 0
            divisor = np.where(nobs > 0, pair.nobs[self.lag_zero], 0)  # No pairs give NaN, not 0.

        out = np.empty((3, *np.broadcast_shapes(sscp.shape, nobs.shape)))
        out[0] = ratio(sscp, divisor)
        # One division for each cell serves all its lags.
        out[1] = out[0] * ratio(np.ones(1), std_product(x, y, ddof))
        out[2] = nobs
        return out
