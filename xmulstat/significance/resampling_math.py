"""Block functions of the tests of a correlation, and of the false discovery rate."""

import math

import numpy as np

from ..correlation.cor_math import student_pvalue
from ..numerics import moments
from ..numerics.arrays import Array, Dims, Sizes, ratio, spans
from ..numerics.blocks import Block, MatrixView
from ..numerics.moments import Moments
from ..numerics.pairing import Layout
from .surrogates_math import SurrogateOptions

# Statistics this close are ties. Rounding must not make a discrete index look significant.
_TIE = 1e-10
_TILE_VALUES = 1 << 18


def steps_within(step_index: Array) -> Array:
    """Sorted ticks in units of their own least step: successive Januaries are neighbours."""
    gaps = np.diff(step_index)
    least = gaps.min() if len(gaps) else 1
    # A yearly date on a daily axis moves by a day in leap years.
    return np.append(0, np.cumsum(np.where(gaps <= 1.02 * least, 1, 2)))[: len(step_index)]


def surrogates(
    null: SurrogateOptions, layout: Layout, step_index: Array, codes: Array, sizes: Sizes, y: Block
) -> Array:
    """(lag, y and then its surrogates, sample, series), on x's time axis."""
    table, partners = layout.y_view(y, sizes)
    n, members = len(step_index), len(partners[0]) // max(len(step_index), 1)
    out = np.full((len(partners), null.count + 1, members * n, len(table.cols)), np.nan)
    order = np.argsort(step_index, kind="stable")
    for k, code in np.ndindex(len(partners), layout.groups):
        times = order[(codes[order] == code) & (partners[k, :n][order] >= 0)]
        rows = (np.arange(members)[:, None] * n + times).ravel()
        values = table.take(partners[k, rows]).dense().astype(np.float64)
        values[~np.isfinite(values)] = np.nan
        out[k, 0, rows] = values
        for j in range(len(table.cols) if len(rows) else 0):
            drawn = null.draw(
                values[:, j], rows // n, np.tile(steps_within(step_index[times]), members)
            )
            out[k, 1:, :, j][:, rows] = drawn
    return out


def _exceedances(x: MatrixView, series: Array, weights: Array, available: bool) -> Array:
    """For each cell, how many of the series correlate at least as strongly as the first."""
    valid, counts = np.isfinite(series[0]), np.zeros(len(x.cols))
    if not weights[valid].any():
        return counts
    paired, w = x.take(np.flatnonzero(valid)), weights[valid]
    series = series[:, valid] - (series[:, valid] @ w / w.sum())[:, None]
    weighted = series * w
    squares = weighted * series
    basis, shares = (x, weights) if available else (paired, w)
    own = Moments(*moments.marginal(basis, np.stack([np.ones(len(shares)), shares])))
    active, totals = np.flatnonzero(own.sxx > 0), squares.sum(axis=1)
    width = max(_TILE_VALUES // max(series.shape), 256 if len(series) < 1 << 13 else 1)
    for part in spans(len(active), width):
        cells = active[part]
        a, mask = moments.shifted(paired.take(cols=cells), own.x_shift[cells])
        a -= mask * own.x_offset[cells]
        cor = np.abs(a.T @ weighted.T) / np.sqrt(own.sxx[cells])[:, None]
        gappy = np.flatnonzero(~mask.all(axis=0) & (not available))
        partial = cor[gappy]
        cor *= np.nan_to_num(ratio(np.ones(1), np.sqrt(totals)))
        if len(gappy):
            seen = mask[:, gappy].T
            second = seen @ squares.T
            spread = second - (seen @ weighted.T) ** 2 / (seen @ w)[:, None]
            # A surrogate that is constant on this cell's samples has no correlation.
            spread[spread <= 1e-12 * second] = np.inf
            cor[gappy] = partial / np.sqrt(spread)
        counts[cells] = np.sum(cor >= cor[:, :1] * (1 - _TIE) - 1e-14, axis=1)
    return counts


def resampled_pvalues(
    layout: Layout,
    available: bool,
    sizes: Sizes,
    x: Block,
    drawn: Block,
    groups: Block | None,
    w: Block | None,
) -> Array:
    """(lag, group, shared, x only, y only). The cells × resamples matrix exists only in tiles."""
    xs, (shared, p, q) = layout.x_view(x, sizes), layout.counts(sizes)
    lags, count = drawn.values.shape[:2]
    dims = (*drawn.dims[:2], *layout.samples, *layout.shared, *layout.y_only)
    series = np.broadcast_to(drawn.on(dims), [sizes[d] for d in dims])
    weights = layout.weights(None, w, sizes)
    placed = math.prod(sizes[d] for d in layout.samples)
    out, at = np.ones((lags, layout.groups, shared, p, q)), series.shape[2 + len(layout.samples) :]
    for group, rows in layout.members(groups, weights, sizes):
        shares = np.ones(len(rows)) if weights is None else weights[1, rows]
        for k, s, j in np.ndindex(lags, shared, q):
            one = series[(k, ..., *np.unravel_index(s * q + j, at))].reshape(count, placed)
            cells = xs.take(rows, slice(s * p, (s + 1) * p))
            out[k, group, s, :, j] = _exceedances(cells, one[:, rows], shares, available) / count
    return out


def autocorrelation(sizes: Sizes, state: Block) -> Array:
    pair = Moments(*state.values)
    return np.clip(ratio(pair.sxy, np.sqrt(pair.sxx) * np.sqrt(pair.syy)), -1, 1)


def effective_test(dims: Dims, sizes: Sizes, cor: Block, nobs: Block, x: Block, y: Block) -> Array:
    """The p-value and the effective sample size (Bretherton and others 1999)."""
    product = np.maximum(x.on(dims) * y.on(dims), 0)
    size = nobs.on(dims) * (1 - product) / (1 + product)
    return np.stack([student_pvalue(cor.on(dims), size - 2), size])
