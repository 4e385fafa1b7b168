"""Kernels that copy a part of a `Table` into a dense tile, ready for matrix products.

Indices are cast to unsigned, which spares numba's test for negative ones and lets the
loops vectorise.
"""

import numpy as np

from .jit import kernel

Array = np.ndarray


@kernel
def copy(flat: Array, rows: Array, cols: Array, out: Array) -> None:
    # In strips, so that a transposing copy uses each cache line that it loads.
    for start in range(0, len(cols), 64):
        strip = cols[start : start + 64]
        for i in range(len(rows)):
            source, target = flat[rows[i] :], out[i, start:]
            for j in range(len(strip)):
                target[j] = source[np.uint64(strip[j])]


@kernel
def first_valid(flat: Array, rows: Array, cols: Array, out: Array) -> None:
    """The first finite value of each column, or NaN."""
    out[:] = np.nan
    for i in range(len(rows)):
        source, found = flat[rows[i] :], 0
        for j in range(len(cols)):
            value, old = np.float64(source[np.uint64(cols[j])]), out[j]
            out[j] = value if (old != old) & (abs(value) < np.inf) else old
            found += out[j] == out[j]
        if found == len(cols):
            return


@kernel
def shifted(flat: Array, rows: Array, cols: Array, shift: Array, out: Array, mask: Array) -> int:
    """Values less `shift` with 0 in the gaps, and a mask of 1 and 0. Returns the valid count."""
    count = 0
    for i in range(len(rows)):
        source, target, valid = flat[rows[i] :], out[i], mask[i]
        for j in range(len(cols)):
            value = source[np.uint64(cols[j])] - shift[j]
            ok = abs(value) < np.inf
            target[j] = value if ok else 0.0
            valid[j] = 1.0 if ok else 0.0
            count += ok
    return count


@kernel
def any_in_row(flat: Array, rows: Array, cols: Array, valid: bool, out: Array) -> None:
    """Whether each row holds a valid value, or with `valid` false, a gap."""
    for i in range(len(rows)):
        source = flat[rows[i] :]
        out[i] = False
        for j in range(len(cols)):
            if (abs(source[np.uint64(cols[j])]) < np.inf) == valid:
                out[i] = True
                break


@kernel
def scaled_rows(
    flat: Array, rows: Array, cols: Array, center: Array, factor: Array, keep: bool, out: Array
) -> None:
    """(x - center)·factor. A gap gets 0, or with `keep` what `out` held."""
    for i in range(len(rows)):
        source, target = flat[rows[i] :], out[i]
        for j in range(len(cols)):
            value = source[np.uint64(cols[j])]
            gap = target[j] if keep else 0.0
            target[j] = (value - center[j]) * factor[j] if abs(value) < np.inf else gap


@kernel
def scaled_columns(
    flat: Array, rows: Array, cols: Array, center: Array, factor: Array, keep: bool, out: Array
) -> None:
    """The transpose of `scaled_rows`, for tables whose samples are adjacent in memory."""
    for j in range(len(cols)):
        source, target, mean, scale = flat[cols[j] :], out[j], center[j], factor[j]
        for i in range(len(rows)):
            value = source[np.uint64(rows[i])]
            gap = target[i] if keep else 0.0
            target[i] = (value - mean) * scale if abs(value) < np.inf else gap
