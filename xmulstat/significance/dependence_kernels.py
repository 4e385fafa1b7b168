"""Kernels that read a batch of pairs of series for `dependence_math`, and sum them along time.

A series is given by the flat memory of its `MatrixView`, the offset of its column, and the offsets
of its samples as (member, time). A sample whose offset in y is -1 takes no part.
"""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jit import is_valid, kernel

# The positions of x and of y along the first axis of the arrays that hold both.
X = 0
Y = 1

# The running sums of a tile of pairs are the rows of one flat array, as in `pair_kernels`.
_TILE = 128
_ROW = _TILE + 8
_X_FIRST, _Y_FIRST, _A_LAST, _B_LAST = range(0, 4 * _ROW, _ROW)
_AA, _BB, _AB = range(4 * _ROW, 7 * _ROW, _ROW)
_LAGGED_AA, _LAGGED_BB, _LAGGED_AB = range(7 * _ROW, 10 * _ROW, _ROW)
_SEEN = 10 * _ROW


@kernel
def member_means(
    x: Array,
    x_rows: Array,
    x_cols: Array,
    y: Array,
    y_rows: Array,
    y_cols: Array,
    counts: Array,
    means: Array,
) -> None:
    """Write the number of members with a valid pair, as (time, pair), and their means of x and y.

    Where no member has one, the means are 0.
    """
    n_members, n_times = x_rows.shape
    n_pairs = len(x_cols)
    x_values = np.empty(n_pairs, x.dtype)
    y_values = np.empty(n_pairs, y.dtype)
    for time in range(n_times):
        count = counts[time]
        x_mean = means[X, time]
        y_mean = means[Y, time]
        for pair in range(n_pairs):
            count[pair] = x_mean[pair] = y_mean[pair] = 0.0
        for member in range(n_members):
            if y_rows[member, time] < 0:
                continue
            # Gathering the values in a loop of its own lets the arithmetic vectorise.
            x_row = x[x_rows[member, time] :]
            y_row = y[y_rows[member, time] :]
            for pair in range(n_pairs):
                x_values[pair] = x_row[np.uint64(x_cols[pair])]
                y_values[pair] = y_row[np.uint64(y_cols[pair])]
            for pair in range(n_pairs):
                valid = is_valid(x_values[pair]) & is_valid(y_values[pair])
                count[pair] += 1.0 if valid else 0.0
                x_mean[pair] += x_values[pair] if valid else 0.0
                y_mean[pair] += y_values[pair] if valid else 0.0
        if n_members > 1:
            for pair in range(n_pairs):
                x_mean[pair] /= max(count[pair], 1.0)
                y_mean[pair] /= max(count[pair], 1.0)


@kernel
def successive_sums(counts: Array, means: Array, sums: Array) -> None:
    """Sum the products of each valid time with itself, and with the valid time before it.

    The means are shifted by their first valid values, in place, and are 0 in the gaps. `sums` gets
    the fields `first`, `last`, `squares` and `lagged` of `dependence_math.Series`, as ten rows.
    """
    n_times, n_pairs = counts.shape
    running = np.empty(_SEEN + _ROW)
    for start in range(0, n_pairs, _TILE):
        width = min(n_pairs - start, _TILE)
        running[:] = 0.0
        for time in range(n_times):
            count = counts[time, start:]
            x_mean = means[X, time, start:]
            y_mean = means[Y, time, start:]
            for j in range(width):
                valid = count[j] > 0
                has_first = running[_SEEN + j] > 0
                x_first = running[_X_FIRST + j]
                y_first = running[_Y_FIRST + j]
                x_value = x_mean[j]
                y_value = y_mean[j]
                x_first = x_first if has_first else x_value
                y_first = y_first if has_first else y_value
                a = (x_value - x_first) * min(count[j], 1.0)
                b = (y_value - y_first) * min(count[j], 1.0)
                a_before = running[_A_LAST + j]
                b_before = running[_B_LAST + j]

                running[_SEEN + j] += count[j]
                running[_X_FIRST + j] = x_first
                running[_Y_FIRST + j] = y_first
                running[_A_LAST + j] = a if valid else a_before
                running[_B_LAST + j] = b if valid else b_before
                running[_AA + j] += a * a
                running[_BB + j] += b * b
                running[_AB + j] += a * b
                running[_LAGGED_AA + j] += a * a_before
                running[_LAGGED_BB + j] += b * b_before
                running[_LAGGED_AB + j] += (a * b_before + b * a_before) / 2
                x_mean[j] = a
                y_mean[j] = b
        for row in range(len(sums)):
            for j in range(width):
                sums[row, start + j] = running[row * _ROW + j]


@kernel
def departure_sums(
    x: Array,
    x_rows: Array,
    x_cols: Array,
    y: Array,
    y_rows: Array,
    y_cols: Array,
    means: Array,
    out: Any,
) -> None:
    """Add the members' departures from their `means` to an empty `dependence_math.Members`."""
    n_members, n_times = x_rows.shape
    for member in range(n_members):
        for time in range(n_times):
            if y_rows[member, time] < 0:
                continue
            for pair in range(len(x_cols)):
                x_value = np.float64(x[x_rows[member, time] + x_cols[pair]])
                y_value = np.float64(y[y_rows[member, time] + y_cols[pair]])
                if not (is_valid(x_value) and is_valid(y_value)):
                    continue
                out.counts[member, pair] += 1
                for field, value in enumerate((x_value, y_value)):
                    departure = value - means[field, time, pair]
                    out.sums[field, member, pair] += departure
                    out.squares[field, pair] += departure * departure
                    if np.isnan(out.last[field, member, pair]):
                        out.first[field, member, pair] = departure
                    else:
                        out.lagged[field, pair] += departure * out.last[field, member, pair]
                    out.last[field, member, pair] = departure
