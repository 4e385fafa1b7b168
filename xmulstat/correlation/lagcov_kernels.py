"""Kernels for the lean state of `lagged`."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jit import kernel


@kernel
def centre(sums: Array, counts: Array, kinds: Array, cells: Array, out: Array) -> None:
    """Fill out[field, lag, cells] from Aᵀ[B, masks] and Mᵀ[B, masks], stored transposed.

    Lags that pair the same samples share a mask: lag k has the one numbered ``kinds[k]``.
    """
    lags = len(kinds)
    for k in range(lags):
        n, sa, sb, sab = counts[lags + kinds[k]], sums[lags + kinds[k]], counts[k], sums[k]
        for j in range(len(cells)):
            share, cell = 1.0 / max(n[j], 1.0), np.uint64(cells[j])
            out[0, k, cell] = n[j]
            out[1, k, cell] = sa[j] * share
            out[2, k, cell] = sb[j] * share
            out[3, k, cell] = sab[j] - sa[j] * sb[j] * share


@kernel
def merge(a: Array, b: Array, x_moves: Array, y_moves: Array, out: Array) -> None:
    """The rows of `x_moves` and `y_moves` take a's and b's offsets to the common shifts."""
    for k in range(a.shape[1]):
        for j in range(a.shape[2]):
            na, nb = a[0, k, j], b[0, k, j]
            share = nb / max(na + nb, 1.0)
            x0, y0 = a[1, k, j] + x_moves[0, j], a[2, k, j] + y_moves[0, j]
            dx, dy = b[1, k, j] + x_moves[1, j] - x0, b[2, k, j] + y_moves[1, j] - y0
            out[0, k, j] = na + nb
            out[1, k, j] = x0 + dx * share
            out[2, k, j] = y0 + dy * share
            out[3, k, j] = a[3, k, j] + b[3, k, j] + na * share * dx * dy
