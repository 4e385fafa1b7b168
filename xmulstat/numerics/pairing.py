"""From named blocks of x and y to the moments of their pairs, for each lag and group."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import moments
from .arrays import Dims, Sizes
from .blocks import Block, MatrixView


@dataclass(frozen=True)
class Layout:
    """The part that each dimension plays. Lags run along the last of `samples`."""

    samples: Dims
    shared: Dims
    x_only: Dims
    y_only: Dims
    groups: int = 1

    @property
    def features(self) -> Dims:
        return self.shared + self.x_only + self.y_only

    def counts(self, sizes: Sizes) -> tuple[int, ...]:
        parts = (self.shared, self.x_only, self.y_only)
        return tuple(math.prod(sizes[d] for d in dims) for dims in parts)

    def x_view(self, x: Block, sizes: Sizes) -> MatrixView:
        return x.matrix_view(self.samples, self.shared + self.x_only, sizes)

    def y_view(self, y: Block, sizes: Sizes) -> tuple[MatrixView, np.ndarray]:
        """y, and for each lag and sample of x the row of its partner, or -1."""
        table = y.matrix_view(self.samples, self.shared + self.y_only, sizes)
        if y.lookup is None:
            return table, np.arange(len(table.rows))[None]
        members = math.prod(sizes[d] for d in self.samples[:-1])
        first_rows = np.arange(members)[:, None] * y.values.shape[y.dims.index(self.samples[-1])]
        lookup = y.lookup[:, None]
        rows = np.where(lookup < 0, -1, first_rows + lookup)
        return table, rows.reshape(len(lookup), members * lookup.shape[-1])

    def weights(self, f: Block | None, w: Block | None, sizes: Sizes) -> np.ndarray | None:
        """The rows f and f·w, or None without either."""
        if f is None and w is None:
            return None
        ones = np.ones(math.prod(sizes[d] for d in self.samples))
        counts, weights = (ones if b is None else b.flat(self.samples, sizes) for b in (f, w))
        return np.stack([counts, counts * weights]).astype(np.float64)

    def members(
        self, groups: Block | None, weights: np.ndarray | None, sizes: Sizes
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The rows of each group that has any here. Those of frequency 0 do not exist."""
        if groups is None:
            codes = np.zeros(math.prod(sizes[d] for d in self.samples), np.int64)
        else:
            codes = groups.flat(self.samples, sizes)
        if weights is not None:
            codes = np.where(weights[0] > 0, codes, -1)
        for code in np.unique(codes[codes >= 0]):
            yield int(code), np.flatnonzero(codes == code)


def side_by_side(y: MatrixView, partners: np.ndarray) -> MatrixView:
    """Copies of y, one for each lag, as the columns (lag, column of y)."""
    values = y.flat[y.rows[partners.T][:, :, None] + y.cols].astype(np.float64)
    values[partners.T < 0] = np.nan
    return MatrixView.from_array(values.reshape(len(values), len(partners) * len(y.cols)))


def worth_products(lags: int, shared: int, p: int, q: int) -> bool:
    """Whether y is an index, whose lagged copies are small enough to act as many indices."""
    return shared == 1 and lags > moments.FEW_SERIES and 0 < 4 * q <= p


def _same(x: MatrixView, y: MatrixView) -> bool:
    return (
        x.flat.ctypes.data == y.flat.ctypes.data
        and np.array_equal(x.rows, y.rows)
        and np.array_equal(x.cols, y.cols)
    )


def pair_moments(
    layout: Layout,
    sizes: Sizes,
    x: Block,
    y: Block,
    groups: Block | None = None,
    frequencies: Block | None = None,
    sample_weights: Block | None = None,
) -> np.ndarray:
    """The state of a block, as (field, lag, group, shared, x only, y only)."""
    xs, (ys, partners) = layout.x_view(x, sizes), layout.y_view(y, sizes)
    weights = layout.weights(frequencies, sample_weights, sizes)
    (shared, p, q), lags = layout.counts(sizes), len(partners)

    def weights_of(rows: np.ndarray) -> np.ndarray | None:
        return None if weights is None else np.ascontiguousarray(weights[:, rows])

    def one_lag(k: int, rows: np.ndarray) -> np.ndarray:
        rows = rows[partners[k, rows] >= 0]
        a, b = xs.take(rows), ys.take(partners[k, rows])
        return moments.chunk(a, a if _same(a, b) else b, shared, weights_of(rows))

    members = list(layout.members(groups, weights, sizes))
    if lags == layout.groups == len(members) == 1:
        return one_lag(0, members[0][1])
    state = np.zeros((len(moments.FIELDS), lags, layout.groups, shared, p, q))
    for group, rows in members:
        if worth_products(lags, shared, p, q):
            copies = side_by_side(ys, partners[:, rows])
            wide = moments.all_pairs(xs.take(rows), copies, weights_of(rows))
            state[:, :, group, 0] = wide.reshape(-1, p, lags, q).swapaxes(1, 2)
        else:
            for k in range(lags):
                state[:, k, group] = one_lag(k, rows)
    return state
