"""Covariances at many lags, about the means of the whole series.

Against an index, a lean state serves: x's own moments with y's shift, and for each lag
only the count, the two offsets and the cross product. It takes two matrix products where
the full state takes six, and less than half its memory.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..numerics import moments
from ..numerics.arrays import Sizes, ratio, spans
from ..numerics.blocks import Block
from ..numerics.moments import Moments
from ..numerics.pairing import Layout, side_by_side
from .cor_math import mean_and_std, named_moments, products_about

_OWN = len(moments.FIELDS)
_X_SHIFT, _Y_SHIFT = moments.FIELDS.index("x_shift"), moments.FIELDS.index("y_shift")


def lean_size(lags: int) -> int:
    return _OWN + 4 * lags


def lean_chunk(layout: Layout, zero: int, sizes: Sizes, x: Block, y: Block) -> np.ndarray:
    """The state of x with one index. `zero` is the position of lag 0."""
    from . import lagcov_kernels

    ys, partners = layout.y_view(y, sizes)
    rows, lags = np.flatnonzero(partners[zero] >= 0), len(partners)
    xs, copies = layout.x_view(x, sizes).take(rows), side_by_side(ys, partners[:, rows])
    state = np.zeros((lean_size(lags), len(xs.cols)))
    if len(rows) == 0:
        return state
    state[:_OWN] = own = moments.marginal(xs)
    values = copies.dense()
    valid, active = np.isfinite(values), np.flatnonzero(own[0] > 0)
    shift = values[valid][0] if valid.any() else 0.0
    state[_Y_SHIFT, active] = shift
    masks, kinds = np.unique(valid, axis=1, return_inverse=True)
    right = np.vstack([np.where(valid, values - shift, 0).T, masks.T])
    for part in spans(len(active), 512):
        cells, sums = active[part], np.zeros((2, len(right), part.stop - part.start))
        for some in spans(len(rows), 128):
            a, mask = moments.shifted(xs.take(some, cells), own[_X_SHIFT, cells])
            sums[0] += right[:, some] @ a
            sums[1] += right[:, some] @ mask
        lagcov_kernels.centre(
            sums[0], sums[1], kinds.ravel(), cells, state[_OWN:].reshape(4, lags, -1)
        )
    return state


def lean_merge(*states: np.ndarray) -> np.ndarray:
    from . import lagcov_kernels

    first, *others = (np.require(s, np.float64, ["C", "W"]).reshape(len(s), -1) for s in states)
    out = np.empty_like(first) if others else first
    for other in others:
        own, sides = moments.merge(first[:_OWN], other[:_OWN]), (first, other)
        moves = [
            np.stack([(s[f] - own[f]) * (s[0] > 0) for s in sides]) for f in (_X_SHIFT, _Y_SHIFT)
        ]
        a, b, into = (s[_OWN:].reshape(4, (len(s) - _OWN) // 4, -1) for s in (*sides, out))
        lagcov_kernels.merge(a, b, moves[0], moves[1], into)
        out[:_OWN], first = own, out
    return out.reshape(states[0].shape)


@dataclass(frozen=True)
class LaggedCovariance:
    """cov, cor and nobs at the first `count` lags. Without `x_marginal` the state is lean."""

    dims: tuple[Hashable, ...]
    divisor: str
    zero: int
    count: int

    def __call__(
        self, sizes: Sizes, state: Block, x_marginal: Block | None, y_marginal: Block
    ) -> np.ndarray:
        (y,) = named_moments(self.dims, y_marginal)
        if x_marginal is None:
            fields = state.on((state.dims[0], *self.dims))
            x = Moments(*fields[:_OWN])
            n, dx, dy, sxy = fields[_OWN:].reshape(4, (len(fields) - _OWN) // 4, *fields.shape[1:])
            pair = Moments(n, n, x.x_shift, x.y_shift, dx, dy, n, n, sxy)
        else:
            pair, (x,) = (
                Moments(*state.on((*state.dims[:2], *self.dims))),
                named_moments(self.dims, x_marginal),
            )
        ddof, sscp = (
            int(self.divisor == "pairs"),
            products_about("available", pair, x, y)[: self.count],
        )
        nobs = pair.nobs[: self.count]
        out = np.empty((3, *np.broadcast_shapes(sscp.shape, nobs.shape)))
        out[0] = ratio(sscp, nobs - 1 if ddof else pair.nobs[self.zero] * (nobs > 0))
        out[1] = out[0] * ratio(
            np.ones(1), mean_and_std(x, "x", ddof)[1] * mean_and_std(y, "y", ddof)[1]
        )
        out[2] = nobs
        return out
