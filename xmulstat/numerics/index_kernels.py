"""The kernels for the commonest case of `pair_kernels`: time first, no weights, and one index y.

All cells shift y by y[0], so b and b² are the same for a whole row. The cells are taken a tile at a
time, and the samples four at a time, which saves three in four loads and stores of the sums.

Most cells are always valid or always missing. A tile of only such cells needs three sums and no
mask, since Σb and Σb² are the index's own. A tile that turns out to have gaps is summed again with
all six, and so are the tiles after it, until one has no gaps.

Both kernels take x's memory from the tile's first cell on, the offsets of its rows, b followed by
three zeros, and room for the running sums. They are called from Python, since a kernel that called
them would double the time to compile. The inner loops must vectorise: time them after any change.
"""

import numpy as np

from .arrays import Array
from .jit import inlined, is_valid, kernel
from .pair_kernels import CANCELLATION, ShiftedSums, store_state
from .state_fields import SYY

# Shorter rows than this leave the processor too little to read ahead.
TILE = 2048
# The running sums are the rows of one flat array. At constant distances the compiler can see that
# they do not overlap, and the padding keeps them out of each other's cache sets.
_ROW = TILE + 8
_A = 0 * _ROW
_AA = 1 * _ROW
_AB = 2 * _ROW
_NOBS = 3 * _ROW
_B = 4 * _ROW
_BB = 5 * _ROW
_SHIFT = 6 * _ROW
# The highest value so far without a mask, or with one whether the cell still lacks its shift.
_HIGHEST = _LACKS_SHIFT = 7 * _ROW
RUNNING_SIZE = 8 * _ROW

# A sum of squares above this holds an infinity, or may hold netCDF's fill.
_SUSPECT_SQUARES = 1e72


@kernel
def sum_without_mask(x: Array, rows: Array, b: Array, width: int, running: Array) -> bool:
    """Sum a tile as if it had no gaps, and return whether that was so, land apart.

    A gap makes its cell's sums NaN. Land is then told from a cell with some gaps by its highest
    value, since a comparison passes over NaN.
    """
    n = len(rows)
    width = min(width, TILE)  # The compiler must know this bound to vectorise.
    first_row = x[rows[0] :]
    for j in range(width):
        running[_SHIFT + j] = 0.0 if np.isnan(first_row[j]) else first_row[j]
        running[_A + j] = running[_AA + j] = running[_AB + j] = 0.0
        running[_HIGHEST + j] = -np.inf
    for i in range(0, n, 4):
        # Past the end comes the first row again, which adds zeros because it is the shift.
        row0 = x[rows[i] :]
        row1 = x[rows[i + 1 if i + 1 < n else 0] :]
        row2 = x[rows[i + 2 if i + 2 < n else 0] :]
        row3 = x[rows[i + 3 if i + 3 < n else 0] :]
        b0, b1, b2, b3 = b[i], b[i + 1], b[i + 2], b[i + 3]
        for j in range(width):
            shift = running[_SHIFT + j]
            a0 = np.float64(row0[j]) - shift
            a1 = np.float64(row1[j]) - shift
            a2 = np.float64(row2[j]) - shift
            a3 = np.float64(row3[j]) - shift
            running[_A + j] += (a0 + a1) + (a2 + a3)
            # With the running sum first, and not `+=`, each term is one fused multiply-add.
            running[_AA + j] = running[_AA + j] + a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
            running[_AB + j] = running[_AB + j] + a0 * b0 + a1 * b1 + a2 * b2 + a3 * b3
            highest = running[_HIGHEST + j]
            highest = a0 if a0 > highest else highest
            highest = a1 if a1 > highest else highest
            highest = a2 if a2 > highest else highest
            running[_HIGHEST + j] = a3 if a3 > highest else highest

    b_sum = b_squares = 0.0
    for i in range(n):
        b_sum += b[i]
        b_squares += b[i] * b[i]
    n_gappy = 0
    for j in range(width):
        is_complete = not np.isnan(running[_AA + j])
        is_land = np.isnan(first_row[j]) & (running[_HIGHEST + j] == -np.inf)
        n_gappy += 0 if is_complete | is_land else 1
        running[_NOBS + j] = n if is_complete else 0.0
        running[_B + j] = b_sum if is_complete else 0.0
        running[_BB + j] = b_squares if is_complete else 0.0
        running[_A + j] = running[_A + j] if is_complete else 0.0
        running[_AA + j] = running[_AA + j] if is_complete else 0.0
        running[_AB + j] = running[_AB + j] if is_complete else 0.0
    return n_gappy == 0


@inlined
def _mask_and_shifted(x: float, x_shift: float) -> tuple[float, float]:
    """Return 1 and x - x_shift for a number, and two zeros for NaN."""
    value = np.float64(x)
    valid = value == value
    return 1.0 if valid else 0.0, value - x_shift if valid else 0.0


@kernel
def sum_with_mask(x: Array, rows: Array, b: Array, width: int, gaps: Array, running: Array) -> None:
    """Sum a tile that may have gaps. `gaps` is a row of NaN, which stands in past the end."""
    n = len(rows)
    width = min(width, TILE)
    first_row = x[rows[0] :]
    for j in range(width):
        running[_SHIFT + j] = 0.0 if np.isnan(first_row[j]) else first_row[j]
        running[_A + j] = running[_AA + j] = running[_AB + j] = 0.0
        running[_NOBS + j] = running[_B + j] = running[_BB + j] = 0.0
        running[_LACKS_SHIFT + j] = 1.0 if np.isnan(first_row[j]) else 0.0
    for i in range(0, n, 4):
        row0 = x[rows[i] :]
        row1 = x[rows[i + 1] :] if i + 1 < n else gaps
        row2 = x[rows[i + 2] :] if i + 2 < n else gaps
        row3 = x[rows[i + 3] :] if i + 3 < n else gaps
        b0, b1, b2, b3 = b[i], b[i + 1], b[i + 2], b[i + 3]
        bb0, bb1, bb2, bb3 = b0 * b0, b1 * b1, b2 * b2, b3 * b3
        n_late = 0
        for j in range(width):
            shift = running[_SHIFT + j]
            m0, a0 = _mask_and_shifted(row0[j], shift)
            m1, a1 = _mask_and_shifted(row1[j], shift)
            m2, a2 = _mask_and_shifted(row2[j], shift)
            m3, a3 = _mask_and_shifted(row3[j], shift)
            n_valid = (m0 + m1) + (m2 + m3)
            n_late += 1 if n_valid * running[_LACKS_SHIFT + j] > 0 else 0
            running[_NOBS + j] += n_valid
            running[_A + j] += (a0 + a1) + (a2 + a3)
            running[_B + j] = running[_B + j] + m0 * b0 + m1 * b1 + m2 * b2 + m3 * b3
            running[_AA + j] = running[_AA + j] + a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
            running[_BB + j] = running[_BB + j] + m0 * bb0 + m1 * bb1 + m2 * bb2 + m3 * bb3
            running[_AB + j] = running[_AB + j] + a0 * b0 + a1 * b1 + a2 * b2 + a3 * b3
        if n_late == 0:
            continue

        # Some cells had their first values in these rows. They get a shift, and are summed again.
        for j in range(width):
            if running[_NOBS + j] * running[_LACKS_SHIFT + j] == 0:
                continue
            running[_A + j] = running[_AA + j] = running[_AB + j] = 0.0
            for sample in range(i, min(i + 4, n)):
                value = np.float64(x[rows[sample] + j])
                if np.isnan(value):
                    continue
                if running[_LACKS_SHIFT + j] > 0:
                    running[_SHIFT + j] = value
                    running[_LACKS_SHIFT + j] = 0.0
                a = value - running[_SHIFT + j]
                running[_A + j] += a
                running[_AA + j] += a * a
                running[_AB + j] += a * b[sample]


@kernel
def store_tile(
    running: Array, width: int, n: int, y_shift: float, start: int, out: Array, imprecise: Array
) -> bool:
    """Write a tile's states to `out` from column `start` on. Return whether any cell had gaps.

    y's shift can lie far from the values that a cell with gaps is paired with. Cells that lose
    digits to that are marked `imprecise`, to be summed again. So are those with an infinity or
    netCDF's fill, since the loops here know only NaN as a gap.
    """
    has_gaps = False
    for j in range(width):
        sums = ShiftedSums(
            nobs=running[_NOBS + j],
            weight=running[_NOBS + j],
            a=running[_A + j],
            b=running[_B + j],
            aa=running[_AA + j],
            bb=running[_BB + j],
            ab=running[_AB + j],
        )
        cell = start + j
        store_state(out, cell, sums, running[_SHIFT + j], y_shift)
        is_plain = is_valid(running[_SHIFT + j]) & (sums.aa < _SUSPECT_SQUARES)
        imprecise[cell] = (out[SYY, cell] < CANCELLATION * sums.bb) | ~is_plain
        has_gaps |= (sums.nobs > 0) & (sums.nobs < n)
    return has_gaps
