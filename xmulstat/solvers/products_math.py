"""What one task contributes to a pass over a field. `anomalies` defines A and Z."""

from typing import Any

import numpy as np

from ..numerics import moments, regression
from ..numerics.blocks import BlockGrid, Sums
from ..preprocessing.tiles_math import Anomalies

# A tile of this shape stays in the second-level cache between its copy and its product.
_HEIGHT, _WIDTH = 128, 1024
_CACHED_VALUES = 1 << 18
# float32 sums keep their digits over this many terms; longer ones go on in float64.
_DEPTH = 8192


def merge_moments(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return moments.merge(a.T, b.T).T


def column_moments(panel: BlockGrid, among: np.ndarray | None) -> Sums:
    """Each cell's moments, and whether each sample has a valid cell `among` those marked."""
    from ..numerics import tile_kernels

    present, states = np.zeros(panel.shape[0]), dict[int, np.ndarray]()
    for top, left, table in panel.placed():
        state = moments.marginal(table)
        states[left] = moments.merge(states[left], state) if left in states else state
        used = state[0] > 0
        if among is not None:
            used &= among[left : left + len(used)]
        found = np.ones(len(table.rows), bool)
        if not (state[0, used] == len(found)).any():
            tile_kernels.any_in_row(table.flat, table.rows, table.cols[used], True, found)
        present[top : top + len(found)] += found
    return Sums(present, np.concatenate(list(states.values()), axis=1).T)


def squares(a: Anomalies) -> Sums:
    out = np.zeros(a.blocks.shape[1])
    for _, cells, tile in a.tiles(a.active, _HEIGHT, _WIDTH):
        out[cells] += np.einsum("ij,ij->j", tile, tile)
    return Sums(cols=out)


def left(a: Anomalies, series: np.ndarray) -> Sums:
    """Aᵀ·series."""
    out, series = np.zeros((a.blocks.shape[1], series.shape[1])), series.astype(a.dtype)
    total: Any = 0.0
    for rows, cells, tile in a.tiles(a.active, _HEIGHT, _WIDTH):
        total = np.add(total, series[rows].T @ tile, dtype=np.float64)
        if rows.stop == len(series):
            out[cells], total = total.T, 0.0
    return Sums(cols=out)


def counted_left(a: Anomalies, series: np.ndarray) -> Sums:
    """Aᵀ·series but for its last column, whose sum over a gappy cell's valid samples comes last."""
    out = left(a, series).cols
    out[:, -1] = 0
    for rows, cells, tile in a.tiles(np.flatnonzero(a.cols.gappy), _HEIGHT, _WIDTH, gaps=True):
        out[cells, -1] += series[rows, -1] @ np.isfinite(tile)
    return Sums(cols=out)


def right(a: Anomalies, vectors: np.ndarray) -> Sums:
    """A·vectors."""
    out = np.zeros((a.blocks.shape[0], vectors.shape[1]))
    for rows, cells, tile in a.tiles(a.active, _HEIGHT, _WIDTH):
        if rows.start == 0:
            some = vectors[cells].astype(a.dtype)
        out[rows] += tile @ some
    return Sums(rows=out)


def right_then_left(a: Anomalies, vectors: np.ndarray) -> Sums:
    """T = A·vectors, and Aᵀ[T, 1]. It needs whole samples."""
    active, (n, p), k = a.active, a.blocks.shape, vectors.shape[1]
    series, total = np.zeros((n, k)), np.zeros((k + 1, len(active)))
    some = vectors[active].astype(a.dtype)
    height = a.lines(len(active), max(_CACHED_VALUES // max(len(active), 1), 8 * k))
    for rows, _, tile in a.tiles(active, height, len(active)):
        both = np.ones((len(tile), k + 1), a.dtype)
        series[rows] = both[:, :k] = tile @ some
        total += both.T @ tile
    out = np.zeros((p, k + 1))
    out[active] = total.T
    return Sums(series, out)


def left_then_right(a: Anomalies, series: np.ndarray) -> Sums:
    """Z·Zᵀ·series. It needs whole cells."""
    n, out, series = len(series), np.zeros(series.shape), series.astype(a.dtype)
    width = a.lines(n, max(_CACHED_VALUES // n, 8 * series.shape[1]))
    for _, _, tile in a.tiles(a.active, n, width, a.cols.factor):
        out += tile @ (tile.T @ series)
    return Sums(rows=out)


def gappy_cells(a: Anomalies) -> Sums:
    """A list of (samples, cells, A there with NaN in the gaps)."""
    tiles = a.tiles(np.flatnonzero(a.cols.gappy), a.blocks.shape[0], _WIDTH, gaps=True)
    return Sums(
        total=([(a.rows.number[i], a.cols.number[j], tile.copy()) for i, j, tile in tiles],)
    )


def gram(a: Anomalies) -> Sums:
    """Z·Zᵀ over the complete cells, and the `gappy_cells`. It needs whole cells."""
    n, factor = a.blocks.shape[0], a.cols.factor
    complete = np.flatnonzero((factor > 0) & ~a.cols.gappy)
    total: Any = 0.0
    for _, _, tile in a.tiles(complete, n, a.lines(n, _DEPTH), factor):
        total = np.add(total, tile @ tile.T, dtype=np.float64)
    return Sums(total=(*gappy_cells(a).total, total))


def cross(split: int | None, a: Anomalies) -> Sums:
    """XᵀY over the active cells, and the counts of valid pairs. It needs whole samples.

    X and Y are both A, or A's cells before and from number `split`. The counts are for the
    gappy cells, after a first row and column that stand for every complete cell.
    """
    active = a.active
    first = len(active) if split is None else int(np.sum(a.cols.number[active] < split))
    gappy = np.flatnonzero(a.cols.gappy[active])
    height = a.lines(len(active), _DEPTH)
    products: Any = 0.0
    counts: Any = 0.0
    for rows, _, tile in a.tiles(active, height, len(active), gaps=len(gappy) > 0):
        valid = np.isfinite(tile[:, gappy])
        if len(gappy):
            np.nan_to_num(tile, copy=False)
        present = a.rows.present[rows].reshape(len(tile), -1)
        x_mask = np.column_stack([present[:, 0], valid[:, gappy < first]]).astype(np.float32)
        y_mask = np.column_stack([present[:, -1], valid[:, gappy >= first]]).astype(np.float32)
        x, y = (tile, tile) if split is None else (tile[:, :first], tile[:, first:])
        products = np.add(products, x.T @ y, dtype=np.float64)
        counts = np.add(counts, x_mask.T @ (x_mask if split is None else y_mask), dtype=np.float64)
    return Sums(total=(products, counts, {0: a.cols.number[active]}))


def normal_equations(a: Anomalies, vectors: np.ndarray) -> Sums:
    """Z·vectors, followed by the gappy cells' part of each sample's normal matrix."""
    sums = right(a, vectors * a.cols.factor[:, None]).rows
    gappy = np.flatnonzero(a.cols.gappy)
    if len(gappy) == 0:
        return Sums(rows=sums)
    normal = np.zeros((len(sums), regression.packed_size(vectors.shape[1])))
    for rows, cells, tile in a.tiles(gappy, 8 * _HEIGHT, _WIDTH, gaps=True):
        normal[rows] += regression.normal_matrices(np.isfinite(tile), vectors[cells])
    return Sums(rows=np.hstack([sums, normal]))


def add_ragged(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The sum of two arrays, of which one may lack the last columns."""
    a, b = (a, b) if a.shape[1] >= b.shape[1] else (b, a)
    out = a.copy()
    out[:, : b.shape[1]] += b
    return out
