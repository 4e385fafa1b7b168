"""Kernels that sum pairs of series, and merge the sums. `moments` describes the state.

Every series is shifted by its first valid pair before it is summed in float64. That is
stable, needs one read, and gives exactly 0 for a constant series.
"""

import numpy as np

from .arrays import Array
from .jit import inlined, kernel, summing_kernel

Sums = tuple[float, float, float, float, float, float, float]

# The sums of one tile stay in the first-level cache. The padding keeps its rows out of
# each other's cache sets.
TILE = 512
ROW = TILE + 8


@inlined
def _valid(x: float, y: float) -> bool:
    return (abs(x) < np.inf) & (abs(y) < np.inf)


@inlined
def _add(sums: Sums, x: float, y: float, x0: float, y0: float, f: float, w: float) -> Sums:
    n, total, sa, sb, saa, sbb, sab = sums
    ok = _valid(x, y)
    a = x - x0 if ok else 0.0
    b = y - y0 if ok else 0.0
    n += f if ok else 0.0
    total += w if ok else 0.0
    return n, total, sa + w * a, sb + w * b, saa + w * a * a, sbb + w * b * b, sab + w * a * b


@inlined
def _store(out: Array, j: int, sums: Sums, x0: float, y0: float) -> None:
    n, total, sa, sb, saa, sbb, sab = sums
    some = total > 0
    share = 1.0 / total if some else 0.0
    out[0, j] = n
    out[1, j] = total
    out[2, j] = x0 if some else 0.0
    out[3, j] = y0 if some else 0.0
    out[4, j] = sa * share
    out[5, j] = sb * share
    out[6, j] = max(saa - sa * sa * share, 0.0)
    out[7, j] = max(sbb - sb * sb * share, 0.0)
    out[8, j] = sab - sa * sb * share


@inlined
def _first(x: float, y: float, w: float, x0: float, y0: float) -> tuple[float, float]:
    use = _valid(x, y) & (w > 0)
    return (np.float64(x) if use else x0), (np.float64(y) if use else y0)


@kernel
def across_cells(
    x: Array,
    x_rows: Array,
    x_starts: Array,
    y: Array,
    y_rows: Array,
    y_starts: Array | None,
    edges: Array,
    weights: Array | None,
    out: Array,
) -> None:
    """Cells are contiguous: tile k holds cells edges[k]:edges[k + 1], from x_starts[k].

    Without `y_starts`, y is one series for all cells. numba compiles the branches on
    None away, which leaves a loop that it vectorises.
    """
    n = len(x_rows)
    acc = np.empty(9 * ROW)
    for k in range(len(x_starts)):
        width = min(edges[k + 1] - edges[k], TILE)
        acc[:] = 0.0
        for i in range(0, n, 4):
            # Four rows a turn save loads and stores of the sums. Past the end, the last
            # row is repeated with NaN added to y, so that it does not count.
            i1, i2, i3 = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
            void1 = 0.0 if i + 1 < n else np.nan
            void2 = 0.0 if i + 2 < n else np.nan
            void3 = 0.0 if i + 3 < n else np.nan
            xs, ys = x_starts[k], 0 if y_starts is None else y_starts[k]
            xa, xb = x[xs + x_rows[i] :], x[xs + x_rows[i1] :]
            xc, xd = x[xs + x_rows[i2] :], x[xs + x_rows[i3] :]
            ya, yb = y[ys + y_rows[i] :], y[ys + y_rows[i1] :]
            yc, yd = y[ys + y_rows[i2] :], y[ys + y_rows[i3] :]
            p, q, r, s = np.float64(ya[0]), yb[0] + void1, yc[0] + void2, yd[0] + void3
            fa = fb = fc = fd = wa = wb = wc = wd = 1.0
            if weights is not None:
                fa, fb, fc, fd = weights[0, i], weights[0, i1], weights[0, i2], weights[0, i3]
                wa, wb, wc, wd = weights[1, i], weights[1, i1], weights[1, i2], weights[1, i3]
            for j in range(width):
                if y_starts is not None:
                    p, q, r, s = np.float64(ya[j]), yb[j] + void1, yc[j] + void2, yd[j] + void3
                a, b = np.float64(xa[j]), np.float64(xb[j])
                c, d = np.float64(xc[j]), np.float64(xd[j])
                total = acc[j] if weights is None else acc[ROW + j]
                x0, y0 = _first(d, s, wd, 0.0, 0.0)
                x0, y0 = _first(c, r, wc, x0, y0)
                x0, y0 = _first(b, q, wb, x0, y0)
                x0, y0 = _first(a, p, wa, x0, y0)
                old_x0, old_y0 = acc[7 * ROW + j], acc[8 * ROW + j]
                x0 = old_x0 if total > 0 else x0
                y0 = old_y0 if total > 0 else y0
                sums = (
                    acc[j], total, acc[2 * ROW + j], acc[3 * ROW + j],
                    acc[4 * ROW + j], acc[5 * ROW + j], acc[6 * ROW + j],
                )  # fmt: skip
                sums = _add(sums, a, p, x0, y0, fa, wa)
                sums = _add(sums, b, q, x0, y0, fb, wb)
                sums = _add(sums, c, r, x0, y0, fc, wc)
                sums = _add(sums, d, s, x0, y0, fd, wd)
                acc[j] = sums[0]
                if weights is not None:
                    acc[ROW + j] = sums[1]
                acc[2 * ROW + j], acc[3 * ROW + j], acc[4 * ROW + j] = sums[2], sums[3], sums[4]
                acc[5 * ROW + j], acc[6 * ROW + j] = sums[5], sums[6]
                acc[7 * ROW + j], acc[8 * ROW + j] = x0, y0
        for j in range(width):
            sums = (
                acc[j], acc[j] if weights is None else acc[ROW + j], acc[2 * ROW + j],
                acc[3 * ROW + j], acc[4 * ROW + j], acc[5 * ROW + j], acc[6 * ROW + j],
            )  # fmt: skip
            _store(out, edges[k] + j, sums, acc[7 * ROW + j], acc[8 * ROW + j])


@inlined
def _masked(x: float, x0: float) -> tuple[float, float]:
    ok = abs(x) < np.inf
    return (1.0 if ok else 0.0), (np.float64(x) - x0 if ok else 0.0)


@kernel
def with_index(
    x: Array, rows: Array, starts: Array, y: Array, edges: Array, out: Array, doubtful: Array
) -> None:
    """`across_cells` for the commonest case: no weights, and one index without gaps.

    All cells share y's shift, which halves the work. `doubtful` is as in `centre_products`.
    """
    n, acc, first = len(rows), np.empty(7 * ROW), np.empty(TILE, x.dtype)
    for k in range(len(starts)):
        width = min(edges[k + 1] - edges[k], TILE)
        acc[:], first[:], waiting = 0.0, np.nan, width
        for i in range(0, n, 4):
            i1, i2, i3 = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
            xa, xb = x[starts[k] + rows[i] :], x[starts[k] + rows[i1] :]
            xc, xd = x[starts[k] + rows[i2] :], x[starts[k] + rows[i3] :]
            if waiting:
                left = np.int32(0)
                for j in range(width):
                    value = xc[j] if abs(xc[j]) < np.inf else xd[j]
                    value = xb[j] if abs(xb[j]) < np.inf else value
                    value = xa[j] if abs(xa[j]) < np.inf else value
                    value = first[j] if abs(first[j]) < np.inf else value
                    first[j] = value
                    left = np.int32(left + np.int32(not abs(value) < np.inf))
                if left != waiting:
                    for j in range(width):
                        acc[6 * ROW + j] = first[j]
                waiting = left
                if waiting == width:
                    continue
            p, q, r, s = y[i] - y[0], y[i1] - y[0], y[i2] - y[0], y[i3] - y[0]
            if i + 4 > n:
                for m in range(i, n):
                    xa, p = x[starts[k] + rows[m] :], y[m] - y[0]
                    for j in range(width):
                        ma, a = _masked(xa[j], acc[6 * ROW + j])
                        for f, term in enumerate((ma, a, ma * p, a * a, ma * p * p, a * p)):
                            acc[f * ROW + j] += term
                break
            pp, qq, rr, ss = p * p, q * q, r * r, s * s
            for j in range(width):
                x0 = acc[6 * ROW + j]
                (ma, a), (mb, b) = _masked(xa[j], x0), _masked(xb[j], x0)
                (mc, c), (md, d) = _masked(xc[j], x0), _masked(xd[j], x0)
                acc[j] += (ma + mb) + (mc + md)
                acc[ROW + j] += (a + b) + (c + d)
                acc[2 * ROW + j] = acc[2 * ROW + j] + ma * p + mb * q + mc * r + md * s
                acc[3 * ROW + j] = acc[3 * ROW + j] + a * a + b * b + c * c + d * d
                acc[4 * ROW + j] = acc[4 * ROW + j] + ma * pp + mb * qq + mc * rr + md * ss
                acc[5 * ROW + j] = acc[5 * ROW + j] + a * p + b * q + c * r + d * s
        for j in range(width):
            sums = (
                acc[j], acc[j], acc[ROW + j], acc[2 * ROW + j],
                acc[3 * ROW + j], acc[4 * ROW + j], acc[5 * ROW + j],
            )  # fmt: skip
            _store(out, edges[k] + j, sums, acc[6 * ROW + j], y[0])
            doubtful[edges[k] + j] = out[7, edges[k] + j] < 1e-4 * sums[5]


@summing_kernel
def along_samples(
    x: Array,
    x_rows: Array,
    x_cols: Array,
    y: Array,
    y_rows: Array,
    y_cols: Array,
    edges: Array,
    weights: Array | None,
    out: Array,
) -> None:
    """Samples are contiguous within each run edges[k]:edges[k + 1]."""
    for j in range(len(x_cols)):
        sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        x0 = y0 = 0.0
        for k in range(len(edges) - 1):
            start, length = edges[k], edges[k + 1] - edges[k]
            xs, ys = x[x_cols[j] + x_rows[start] :], y[y_cols[j] + y_rows[start] :]
            if sums[1] == 0:
                if not _valid(xs[0], ys[0]):  # Land is passed over at the speed of memory.
                    found = 0
                    for i in range(length):
                        found += _valid(xs[i], ys[i])
                    if found == 0:
                        continue
                for i in range(length):
                    if _valid(xs[i], ys[i]) and (weights is None or weights[1, start + i] > 0):
                        x0, y0 = np.float64(xs[i]), np.float64(ys[i])
                        break
            if weights is None:
                for i in range(length):
                    sums = _add(sums, xs[i], ys[i], x0, y0, 1.0, 1.0)
            else:
                f, w = weights[0, start:], weights[1, start:]
                for i in range(length):
                    sums = _add(sums, xs[i], ys[i], x0, y0, f[i], w[i])
        _store(out, j, sums, x0, y0)


@kernel
def centre_products(state: Array, doubtful: Array) -> None:
    """Turn sums about shared shifts into a state, in place.

    A shift that is not one of the pair's own values can lie far from them. Pairs that
    lost four digits or more to it are marked, to be summed again.
    """
    for j in range(state.shape[1]):
        saa, sbb = state[6, j], state[7, j]
        sums = (state[0, j], state[1, j], state[4, j], state[5, j], saa, sbb, state[8, j])
        _store(state, j, sums, state[2, j], state[3, j])
        doubtful[j] = (state[6, j] < 1e-4 * saa) | (state[7, j] < 1e-4 * sbb)


@kernel
def merge(a: Array, b: Array, out: Array) -> None:
    """STATPACK's update_cor_miss2, with each mean kept as a shift and an offset."""
    for j in range(a.shape[1]):
        wa, wb = a[1, j], b[1, j]
        total = wa + wb
        share = wb / total if total > 0 else 0.0
        x0 = a[2, j] if wa > 0 else b[2, j]
        y0 = a[3, j] if wa > 0 else b[3, j]
        dx = (b[2, j] - x0) + (b[4, j] - a[4, j]) if wb > 0 else 0.0
        dy = (b[3, j] - y0) + (b[5, j] - a[5, j]) if wb > 0 else 0.0
        out[0, j] = a[0, j] + b[0, j]
        out[1, j] = total
        out[2, j] = x0
        out[3, j] = y0
        out[4, j] = a[4, j] + dx * share
        out[5, j] = a[5, j] + dy * share
        out[6, j] = a[6, j] + b[6, j] + wa * share * dx * dx
        out[7, j] = a[7, j] + b[7, j] + wa * share * dy * dy
        out[8, j] = a[8, j] + b[8, j] + wa * share * dx * dy
