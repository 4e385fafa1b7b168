"""The moments of pairs of series: `chunk` makes a state, and `merge` joins two.

A state is a float64 array whose first axis holds `FIELDS`, over the valid pairs. With
frequencies f and weights w, `count` is Σf and `weight` is Σfw. A mean is kept as a shift,
which is one of the data's values, plus a small offset. Differences of means, on which the
merge rests, then keep all their digits where the mean is 1e9 and the spread is 1. All
zeros is the state of no samples.
"""

from typing import NamedTuple

import numpy as np

from .arrays import spans
from .blocks import MatrixView


class Moments(NamedTuple):
    """A state's fields by name: ``Moments(*state)``."""

    nobs: np.ndarray
    weight: np.ndarray
    x_shift: np.ndarray
    y_shift: np.ndarray
    x_offset: np.ndarray
    y_offset: np.ndarray
    sxx: np.ndarray
    syy: np.ndarray
    sxy: np.ndarray


FIELDS = Moments._fields
_SWAPPED = [0, 1, 3, 2, 5, 4, 7, 6, 8]
# Up to this many series, one kernel pass for each beats matrix products.
FEW_SERIES = 4
# Shorter runs of adjacent values do not fill the vector lanes.
_SHORT_RUN = 8
TILE_VALUES = 1 << 17


def _run_edges(*offsets: np.ndarray) -> np.ndarray:
    """Edges of the stretches over which all the offsets rise by one."""
    breaks = np.diff(offsets[0]) != 1
    for other in offsets[1:]:
        breaks |= np.diff(other) != 1
    return np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(offsets[0])]])


def _with_index(x: MatrixView, y: np.ndarray, edges: np.ndarray, out: np.ndarray) -> np.ndarray:
    from . import pair_kernels

    valid, doubtful = np.isfinite(y), np.empty(len(x.cols), bool)
    if not valid.any():
        return np.zeros_like(out)
    x, y = x.take(np.flatnonzero(valid)), y[valid]
    pair_kernels.with_index(x.flat, x.rows, x.cols[edges[:-1]], y, edges, out, doubtful)
    if len(again := np.flatnonzero(doubtful)):
        out[:, again] = column_pairs(
            x.take(cols=again), MatrixView.from_array(y[:, None]), np.ones((2, len(y)))
        )
    return out


def column_pairs(x: MatrixView, y: MatrixView, weights: np.ndarray | None = None) -> np.ndarray:
    """The state of each column of x with the same column of y, or with y's only one.

    `weights` has the rows f and f·w.
    """
    from . import pair_kernels

    n, p = x.shape
    if n == 0 or p == 0:
        return np.zeros((len(FIELDS), p))
    out = np.empty((len(FIELDS), p))
    is_index = len(y.cols) == 1
    if is_index:
        y = MatrixView.from_array(y.flat[y.rows + y.cols[0]].astype(np.float64)[:, None])
    cells = _run_edges(x.cols) if is_index else _run_edges(x.cols, y.cols)
    samples = _run_edges(x.rows, y.rows)
    cell_run, sample_run = p / (len(cells) - 1), n / (len(samples) - 1)
    if cell_run >= min(_SHORT_RUN, p) and cell_run >= min(sample_run, _SHORT_RUN):
        edges = np.union1d(cells, np.arange(0, p, pair_kernels.TILE))
        x_starts, y_starts = x.cols[edges[:-1]], None if is_index else y.cols[edges[:-1]]
        if is_index and weights is None:
            return _with_index(x, y.flat, edges, out)
        pair_kernels.across_cells(
            x.flat, x.rows, x_starts, y.flat, y.rows, y_starts, edges, weights, out
        )
    elif sample_run >= min(_SHORT_RUN, n):
        y_cols = np.zeros(p, np.int64) if is_index else y.cols
        pair_kernels.along_samples(
            x.flat, x.rows, x.cols, y.flat, y.rows, y_cols, samples, weights, out
        )
    else:
        for part in spans(p, max(TILE_VALUES // n, 16)):
            y_tile = y if is_index else MatrixView.from_array(y.take(cols=part).dense())
            out[:, part] = column_pairs(
                MatrixView.from_array(x.take(cols=part).dense()), y_tile, weights
            )
    return out


def marginal(x: MatrixView, weights: np.ndarray | None = None) -> np.ndarray:
    """The state of each column over all its valid values, in the fields of x."""
    return column_pairs(x, MatrixView.from_array(np.zeros((len(x.rows), 1))), weights)


def first_values(x: MatrixView) -> np.ndarray:
    """The first valid value of each column, or NaN."""
    from . import tile_kernels

    first = np.empty(len(x.cols))
    tile_kernels.first_valid(x.flat, x.rows, x.cols, first)
    return first


def shifted(x: MatrixView, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x - shift with 0 in the gaps, and the mask: a single column if there is no gap."""
    from . import tile_kernels

    values, mask = np.empty(x.shape), np.empty(x.shape)
    count = tile_kernels.shifted(x.flat, x.rows, x.cols, shift, values, mask)
    return values, mask[:, :1].copy() if count == mask.size else mask


def _add_products(
    sums: np.ndarray,
    x: MatrixView,
    y: MatrixView,
    shifts: list[np.ndarray],
    weights: np.ndarray | None,
) -> None:
    a, a_mask = shifted(x, shifts[0])
    b, b_mask = (a, a_mask) if y is x else shifted(y, shifts[1])
    wb, wb_mask = b, b_mask
    if weights is not None:
        wb, wb_mask = b * weights[1][:, None], b_mask * weights[1][:, None]
    total = a_mask.T @ wb_mask
    sums[0] += total if weights is None else a_mask.T @ (b_mask * weights[0][:, None])
    sums[1] += total
    sums[8] += a.T @ wb
    sa, saa = a.T @ wb_mask, (a * a).T @ wb_mask
    sums[4] += sa
    sums[6] += saa
    sums[5] += sa.T if y is x else a_mask.T @ wb
    sums[7] += saa.T if y is x else a_mask.T @ (wb * b)


def _by_products(x: MatrixView, y: MatrixView, weights: np.ndarray | None) -> np.ndarray:
    from . import pair_kernels

    (n, p), q = x.shape, len(y.cols)
    state = np.zeros((len(FIELDS), p, q))
    shifts = [np.nan_to_num(first_values(side)) for side in (x, y)]
    state[2], state[3] = shifts[0][:, None], shifts[1]
    for part in spans(n, max(TILE_VALUES // (p + q), 8 * min(p, q, 128))):
        x_part = x.take(rows=part)
        y_part = x_part if y is x else y.take(rows=part)
        _add_products(state, x_part, y_part, shifts, None if weights is None else weights[:, part])
    flat, doubtful = state.reshape(len(FIELDS), -1), np.empty(p * q, bool)
    pair_kernels.centre_products(flat, doubtful)
    again = np.flatnonzero(doubtful)
    if len(again):
        flat[:, again] = column_pairs(x.take(cols=again // q), y.take(cols=again % q), weights)
    return state


def all_pairs(x: MatrixView, y: MatrixView, weights: np.ndarray | None = None) -> np.ndarray:
    """The state of every column of x with every column of y. Pass x itself for symmetry."""
    p, q = len(x.cols), len(y.cols)
    if p < q:
        return all_pairs(y, x, weights)[_SWAPPED].swapaxes(1, 2)
    if q == 1:
        return column_pairs(x, y, weights)[:, :, None]
    if y is x and q > FEW_SERIES:
        return _by_products(x, x, weights)
    state = np.empty((len(FIELDS), p, q))
    if q <= FEW_SERIES:
        for k in range(q):
            state[:, :, k] = column_pairs(x, y.take(cols=slice(k, k + 1)), weights)
    else:
        for part in spans(p, max(512, q)):
            state[:, part] = _by_products(x.take(cols=part), y, weights)
    return state


def chunk(
    x: MatrixView, y: MatrixView, shared: int = 1, weights: np.ndarray | None = None
) -> np.ndarray:
    """The state, (field, shared, p, q), of columns laid out as (shared, p) and (shared, q)."""
    if shared == 1:
        return all_pairs(x, y, weights)[:, None]
    p, q = len(x.cols) // max(shared, 1), len(y.cols) // max(shared, 1)
    if p == q == 1:
        return column_pairs(x, y, weights)[:, :, None, None]
    state = np.empty((len(FIELDS), shared, p, q))
    if shared >= max(p, q):
        for i, j in np.ndindex(p, q):
            x_part, y_part = x.take(cols=slice(i, None, p)), y.take(cols=slice(j, None, q))
            state[:, :, i, j] = column_pairs(x_part, y_part, weights)
    else:
        for k in range(shared):
            x_part = x.take(cols=slice(k * p, (k + 1) * p))
            state[:, k] = all_pairs(x_part, y.take(cols=slice(k * q, (k + 1) * q)), weights)
    return state


def merge(*states: np.ndarray) -> np.ndarray:
    """The state of the union of disjoint samples. The inputs are not changed."""
    from . import pair_kernels

    first, *others = (
        np.require(s, np.float64, ["C", "W"]).reshape(len(FIELDS), -1) for s in states
    )
    out = np.empty_like(first) if others else first
    for other in others:
        pair_kernels.merge(first, other, out)
        first = out
    return out.reshape(states[0].shape)


def add(*states: np.ndarray) -> np.ndarray:
    """The merge of states that are plain sums."""
    return sum(states[1:], states[0])
