"""Kernels that read a batch of pairs of series for `dependence_math`, and sum them along time.

A series is given by the flat memory of its `MatrixView`, the offset of its column, and the offsets
of its samples as (member, time). A sample whose offset in y is -1 takes no part.
"""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jit import is_valid, kernel

# The positions of x and of y along the first axis of the arrays that hold both. The sums of
# products have a third, for x with y.
X = 0
Y = 1
XY = 2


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
    """Write the number of members with a valid pair, as (pair, time), and their means of x and y.

    Where no member has one, the means are 0.
    """
    n_members, n_times = x_rows.shape
    counts[:] = 0.0
    means[:] = 0.0
    for member in range(n_members):
        for time in range(n_times):
            if y_rows[member, time] < 0:
                continue
            x_row = x[x_rows[member, time] :]
            y_row = y[y_rows[member, time] :]
            for pair in range(len(x_cols)):
                x_value = x_row[np.uint64(x_cols[pair])]
                y_value = y_row[np.uint64(y_cols[pair])]
                valid = is_valid(x_value) & is_valid(y_value)
                counts[pair, time] += 1.0 if valid else 0.0
                means[X, pair, time] += x_value if valid else 0.0
                means[Y, pair, time] += y_value if valid else 0.0
    if n_members > 1:
        means /= np.maximum(counts, 1.0)


@kernel
def successive_sums(
    counts: Array, means: Array, first: Array, last: Array, squares: Array, lagged: Array
) -> None:
    """Sum the products of each valid time with itself, and with the valid time before it.

    The means are shifted by their first valid values, in place. `dependence_math.Series` defines
    the four outputs, which must start as zeros.
    """
    n_pairs, n_times = counts.shape
    for pair in range(n_pairs):
        start = 0
        while start < n_times and counts[pair, start] == 0:
            start += 1
        if start == n_times:
            continue
        x_first = first[X, pair] = means[X, pair, start]
        y_first = first[Y, pair] = means[Y, pair, start]

        a_before = b_before = 0.0
        aa = bb = ab = 0.0
        lagged_aa = lagged_bb = lagged_ab = 0.0
        for time in range(start, n_times):
            valid = counts[pair, time] > 0
            a = means[X, pair, time] - x_first if valid else 0.0
            b = means[Y, pair, time] - y_first if valid else 0.0
            means[X, pair, time] = a
            means[Y, pair, time] = b
            aa += a * a
            bb += b * b
            ab += a * b
            lagged_aa += a * a_before
            lagged_bb += b * b_before
            lagged_ab += (a * b_before + b * a_before) / 2
            a_before = a if valid else a_before
            b_before = b if valid else b_before
        last[X, pair] = a_before
        last[Y, pair] = b_before
        squares[X, pair] = aa
        squares[Y, pair] = bb
        squares[XY, pair] = ab
        lagged[X, pair] = lagged_aa
        lagged[Y, pair] = lagged_bb
        lagged[XY, pair] = lagged_ab


@kernel
def departure_sums(
    x: Array,
    x_rows: Array,
    x_cols: Array,
    y: Array,
    y_rows: Array,
    y_cols: Array,
    means: Array,
    squares: Array,
    lagged: Array,
    first: Array,
    last: Array,
) -> None:
    """Sum the members' departures from their `means`, as `dependence_math.Members` defines.

    The sums must start as zeros, and `first` and `last` as NaN.
    """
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
                for field, value in enumerate((x_value, y_value)):
                    departure = value - means[field, pair, time]
                    squares[field, pair] += departure * departure
                    if np.isnan(last[field, member, pair]):
                        first[field, member, pair] = departure
                    else:
                        lagged[field, pair] += departure * last[field, member, pair]
                    last[field, member, pair] = departure
