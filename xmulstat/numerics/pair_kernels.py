"""Kernels that sum pairs of series into states, and merge states. `moments` describes a state.

Each series is shifted by its value in the first valid pair, and then summed in float64. That
is stable, needs one read, and gives exactly 0 for a constant series. Here a = x - x_shift and
b = y - y_shift are the shifted values, f is a sample's frequency, and w is f times its weight.

There is a kernel for each memory layout, so that the inner loop always reads adjacent values:
`across_cells` for time first, and `along_samples` for time last. `index_kernels` has the commonest
case of the first. They take each `MatrixView` as its flat memory and its offsets.

The inner loops must vectorise. So they choose between values (``a if valid else 0.0``) where
plain code would branch, and use ``&`` for ``and``. Time them after any change.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array
from .jit import inlined, is_valid, kernel, summing_kernel
from .state_fields import NOBS, SXX, SXY, SYY, WEIGHT, X_OFFSET, X_SHIFT, Y_OFFSET, Y_SHIFT

# The running sums of a tile of this many cells stay in the first-level cache.
TILE = 512
# They are the rows of one flat array. At constant distances the compiler can see that they do
# not overlap, and the padding keeps them out of each other's cache sets.
_ROW = TILE + 8
# Where each row starts.
_ROW_NOBS = 0 * _ROW
_ROW_A = 1 * _ROW
_ROW_B = 2 * _ROW
_ROW_AA = 3 * _ROW
_ROW_BB = 4 * _ROW
_ROW_AB = 5 * _ROW
_ROW_X_SHIFT = 6 * _ROW
_ROW_Y_SHIFT = 7 * _ROW
_ROW_WEIGHT = 8 * _ROW

# The two rows of `weights`.
_F = 0
_W = 1

# A sum of squares that centring shrinks below this fraction has lost four digits or more.
CANCELLATION = 1e-4


class ShiftedSums(NamedTuple):
    """Σf, Σw, Σwa, Σwb, Σwa², Σwb² and Σwab over the valid pairs. numba keeps them in registers."""

    nobs: float
    weight: float
    a: float
    b: float
    aa: float
    bb: float
    ab: float


@inlined
def _both_valid(x: float, y: float) -> np.bool:
    return is_valid(x) & is_valid(y)


@inlined
def _add_pair(
    sums: ShiftedSums, x: float, y: float, x_shift: float, y_shift: float, f: float, w: float
) -> ShiftedSums:
    """Return the sums with one more sample, which adds zeros if x or y is missing."""
    valid = _both_valid(x, y)
    a = x - x_shift if valid else 0.0
    b = y - y_shift if valid else 0.0
    return ShiftedSums(
        nobs=sums.nobs + (f if valid else 0.0),
        weight=sums.weight + (w if valid else 0.0),
        a=sums.a + w * a,
        b=sums.b + w * b,
        aa=sums.aa + w * a * a,
        bb=sums.bb + w * b * b,
        ab=sums.ab + w * a * b,
    )


@inlined
def store_state(out: Array, j: int, sums: ShiftedSums, x_shift: float, y_shift: float) -> None:
    """Centre the sums, and write them as the state of pair j.

    With W = Σw, the mean lies Σwa/W beyond the shift, and Sxy = Σwab - Σwa·Σwb/W. Little
    cancels there, because the shifts lie among the values.
    """
    has_weight = sums.weight > 0
    inverse_weight = 1.0 / sums.weight if has_weight else 0.0
    out[NOBS, j] = sums.nobs
    out[WEIGHT, j] = sums.weight
    out[X_SHIFT, j] = x_shift if has_weight else 0.0
    out[Y_SHIFT, j] = y_shift if has_weight else 0.0
    out[X_OFFSET, j] = sums.a * inverse_weight
    out[Y_OFFSET, j] = sums.b * inverse_weight
    # Rounding must not make a sum of squares negative.
    out[SXX, j] = max(sums.aa - sums.a * sums.a * inverse_weight, 0.0)
    out[SYY, j] = max(sums.bb - sums.b * sums.b * inverse_weight, 0.0)
    out[SXY, j] = sums.ab - sums.a * sums.b * inverse_weight


@inlined
def _shifts_from(
    x: float, y: float, w: float, x_fallback: float, y_fallback: float
) -> tuple[float, float]:
    """Return x and y as the shifts if they are a valid pair with weight, or else the fallbacks."""
    usable = _both_valid(x, y) & (w > 0)
    x_shift = np.float64(x) if usable else x_fallback
    y_shift = np.float64(y) if usable else y_fallback
    return x_shift, y_shift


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
    """Write the state of each cell to `out`, where neighbouring cells are adjacent in memory.

    Tile k holds the cells edges[k]:edges[k + 1], whose offsets start at x_starts[k] and
    y_starts[k]. Without `y_starts`, y is one series for all cells. numba compiles a version
    for each argument that may be None, so the tests for None cost nothing.

    The loops run over tiles, then samples, then cells. Tiles come first so that the running
    sums stay in the cache, and cells last so that each vector lane takes one cell. Each turn
    adds four samples, numbered 0 to 3, which saves three in four loads and stores of the sums.
    """
    n = len(x_rows)
    running = np.empty(_ROW_WEIGHT + _ROW)
    for k in range(len(x_starts)):
        # No tile is wider than TILE, but the compiler must know that to vectorise.
        width = min(edges[k + 1] - edges[k], TILE)
        running[:] = 0.0
        for i in range(0, n, 4):
            # Past the end, the last sample is repeated with NaN added to y, so it does not count.
            i1 = min(i + 1, n - 1)
            i2 = min(i + 2, n - 1)
            i3 = min(i + 3, n - 1)
            past_end1 = 0.0 if i + 1 < n else np.nan
            past_end2 = 0.0 if i + 2 < n else np.nan
            past_end3 = 0.0 if i + 3 < n else np.nan

            x_start = x_starts[k]
            y_start = 0 if y_starts is None else y_starts[k]
            x_row0 = x[x_start + x_rows[i] :]
            x_row1 = x[x_start + x_rows[i1] :]
            x_row2 = x[x_start + x_rows[i2] :]
            x_row3 = x[x_start + x_rows[i3] :]
            y_row0 = y[y_start + y_rows[i] :]
            y_row1 = y[y_start + y_rows[i1] :]
            y_row2 = y[y_start + y_rows[i2] :]
            y_row3 = y[y_start + y_rows[i3] :]

            # If y is one series, these values serve all the cells.
            y0 = np.float64(y_row0[0])
            y1 = y_row1[0] + past_end1
            y2 = y_row2[0] + past_end2
            y3 = y_row3[0] + past_end3
            f0 = f1 = f2 = f3 = 1.0
            w0 = w1 = w2 = w3 = 1.0
            if weights is not None:
                f0 = weights[_F, i]
                f1 = weights[_F, i1]
                f2 = weights[_F, i2]
                f3 = weights[_F, i3]
                w0 = weights[_W, i]
                w1 = weights[_W, i1]
                w2 = weights[_W, i2]
                w3 = weights[_W, i3]

            for j in range(width):
                if y_starts is not None:
                    y0 = np.float64(y_row0[j])
                    y1 = y_row1[j] + past_end1
                    y2 = y_row2[j] + past_end2
                    y3 = y_row3[j] + past_end3
                x0 = np.float64(x_row0[j])
                x1 = np.float64(x_row1[j])
                x2 = np.float64(x_row2[j])
                x3 = np.float64(x_row3[j])
                # Without weights Σw is the count, and its row is not kept.
                weight = running[_ROW_NOBS + j] if weights is None else running[_ROW_WEIGHT + j]

                # Going backwards leaves the earliest usable pair of the four as the shifts. A
                # cell that has summed something already keeps those that it has.
                x_shift, y_shift = _shifts_from(x3, y3, w3, 0.0, 0.0)
                x_shift, y_shift = _shifts_from(x2, y2, w2, x_shift, y_shift)
                x_shift, y_shift = _shifts_from(x1, y1, w1, x_shift, y_shift)
                x_shift, y_shift = _shifts_from(x0, y0, w0, x_shift, y_shift)
                earlier_x_shift = running[_ROW_X_SHIFT + j]
                earlier_y_shift = running[_ROW_Y_SHIFT + j]
                x_shift = earlier_x_shift if weight > 0 else x_shift
                y_shift = earlier_y_shift if weight > 0 else y_shift

                sums = ShiftedSums(
                    nobs=running[_ROW_NOBS + j],
                    weight=weight,
                    a=running[_ROW_A + j],
                    b=running[_ROW_B + j],
                    aa=running[_ROW_AA + j],
                    bb=running[_ROW_BB + j],
                    ab=running[_ROW_AB + j],
                )
                sums = _add_pair(sums, x0, y0, x_shift, y_shift, f0, w0)
                sums = _add_pair(sums, x1, y1, x_shift, y_shift, f1, w1)
                sums = _add_pair(sums, x2, y2, x_shift, y_shift, f2, w2)
                sums = _add_pair(sums, x3, y3, x_shift, y_shift, f3, w3)

                running[_ROW_NOBS + j] = sums.nobs
                if weights is not None:
                    running[_ROW_WEIGHT + j] = sums.weight
                running[_ROW_A + j] = sums.a
                running[_ROW_B + j] = sums.b
                running[_ROW_AA + j] = sums.aa
                running[_ROW_BB + j] = sums.bb
                running[_ROW_AB + j] = sums.ab
                running[_ROW_X_SHIFT + j] = x_shift
                running[_ROW_Y_SHIFT + j] = y_shift

        for j in range(width):
            sums = ShiftedSums(
                nobs=running[_ROW_NOBS + j],
                weight=running[_ROW_NOBS + j] if weights is None else running[_ROW_WEIGHT + j],
                a=running[_ROW_A + j],
                b=running[_ROW_B + j],
                aa=running[_ROW_AA + j],
                bb=running[_ROW_BB + j],
                ab=running[_ROW_AB + j],
            )
            x_shift = running[_ROW_X_SHIFT + j]
            y_shift = running[_ROW_Y_SHIFT + j]
            store_state(out, edges[k] + j, sums, x_shift, y_shift)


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
    """Write the state of each cell to `out`, where successive samples are adjacent in memory.

    They are adjacent within each run edges[k]:edges[k + 1]. The loops run over cells, then
    runs, then samples. A cell's sums stay in registers, and the vector lanes share its samples.
    """
    for j in range(len(x_cols)):
        sums = ShiftedSums(nobs=0.0, weight=0.0, a=0.0, b=0.0, aa=0.0, bb=0.0, ab=0.0)
        x_shift = 0.0
        y_shift = 0.0
        for k in range(len(edges) - 1):
            start = edges[k]
            length = edges[k + 1] - edges[k]
            x_run = x[x_cols[j] + x_rows[start] :]
            y_run = y[y_cols[j] + y_rows[start] :]

            # Until something is summed, the shifts are still to be found.
            if sums.weight == 0:
                if not _both_valid(x_run[0], y_run[0]):
                    # A count vectorises, unlike the search below, which leaves its loop early.
                    # So land is passed over at the speed of memory.
                    n_valid = 0
                    for i in range(length):
                        n_valid += 1 if _both_valid(x_run[i], y_run[i]) else 0
                    if n_valid == 0:
                        continue
                for i in range(length):
                    valid = _both_valid(x_run[i], y_run[i])
                    if valid and (weights is None or weights[_W, start + i] > 0):
                        x_shift = np.float64(x_run[i])
                        y_shift = np.float64(y_run[i])
                        break

            if weights is None:
                for i in range(length):
                    sums = _add_pair(sums, x_run[i], y_run[i], x_shift, y_shift, 1.0, 1.0)
            else:
                f = weights[_F, start:]
                w = weights[_W, start:]
                for i in range(length):
                    sums = _add_pair(sums, x_run[i], y_run[i], x_shift, y_shift, f[i], w[i])
        store_state(out, j, sums, x_shift, y_shift)


@kernel
def centre_products(state: Array, imprecise: Array) -> None:
    """Turn the shifted sums that matrix products left in `state` into a state, in place.

    All the pairs of a column share its shift, which can lie far from the values of one of
    them. Pairs that lose digits to that are marked `imprecise`, to be summed again.
    """
    for j in range(state.shape[1]):
        sums = ShiftedSums(
            nobs=state[NOBS, j],
            weight=state[WEIGHT, j],
            a=state[X_OFFSET, j],
            b=state[Y_OFFSET, j],
            aa=state[SXX, j],
            bb=state[SYY, j],
            ab=state[SXY, j],
        )
        store_state(state, j, sums, state[X_SHIFT, j], state[Y_SHIFT, j])
        x_lost_digits = state[SXX, j] < CANCELLATION * sums.aa
        y_lost_digits = state[SYY, j] < CANCELLATION * sums.bb
        imprecise[j] = x_lost_digits | y_lost_digits


@kernel
def merge(a: Array, b: Array, out: Array) -> None:
    """Write the merge of the states a and b, each (field, pair), to `out`, which may be a.

    This is STATPACK's update_cor_miss2. With dx and dy the means of b less those of a,

        W = Wa + Wb,    x̄ = x̄a + dx·Wb/W,    Sxy = Sxy_a + Sxy_b + dx·dy·Wa·Wb/W.

    The last term is the covariation between the two sets of samples, which neither holds.
    """
    for j in range(a.shape[1]):
        weight_a = a[WEIGHT, j]
        weight_b = b[WEIGHT, j]
        weight = weight_a + weight_b
        share_b = weight_b / weight if weight > 0 else 0.0

        # The result keeps a's shifts. An empty a has offsets of 0, and takes b's shifts.
        x_shift = a[X_SHIFT, j] if weight_a > 0 else b[X_SHIFT, j]
        y_shift = a[Y_SHIFT, j] if weight_a > 0 else b[Y_SHIFT, j]
        # Shifts and offsets are subtracted apart. Forming each mean first would round away
        # the digits in which two large means differ.
        dx = (b[X_SHIFT, j] - x_shift) + (b[X_OFFSET, j] - a[X_OFFSET, j]) if weight_b > 0 else 0.0
        dy = (b[Y_SHIFT, j] - y_shift) + (b[Y_OFFSET, j] - a[Y_OFFSET, j]) if weight_b > 0 else 0.0

        out[NOBS, j] = a[NOBS, j] + b[NOBS, j]
        out[WEIGHT, j] = weight
        out[X_SHIFT, j] = x_shift
        out[Y_SHIFT, j] = y_shift
        out[X_OFFSET, j] = a[X_OFFSET, j] + dx * share_b
        out[Y_OFFSET, j] = a[Y_OFFSET, j] + dy * share_b
        out[SXX, j] = a[SXX, j] + b[SXX, j] + weight_a * share_b * dx * dx
        out[SYY, j] = a[SYY, j] + b[SYY, j] + weight_a * share_b * dy * dy
        out[SXY, j] = a[SXY, j] + b[SXY, j] + weight_a * share_b * dx * dy
