"""Kernels that copy a part of a `MatrixView` into a dense tile, ready for matrix products.

Indices are cast to unsigned, which spares numba's test for negative ones and lets the
loops vectorise.
"""

import numpy as np

from .arrays import Array
from .jit import kernel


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
    waiting, count = np.arange(len(cols)), len(cols)
    for i in range(len(rows)):
        source, left = flat[rows[i] :], 0
        for j in waiting[:count]:
            value = source[np.uint64(cols[j])]
            if abs(value) < np.inf:
                out[j] = value
            else:
                waiting[left], left = j, left + 1
        count = left


@kernel
def shifted(flat: Array, rows: Array, cols: Array, shift: Array, out: Array, mask: Array) -> int:
    """Values less `shift` with 0 in the gaps, and a mask of 1 and 0. Returns the valid count."""
    count, is_run, buffer = 0, _is_run(cols), np.empty(len(cols), flat.dtype)
    for i in range(len(rows)):
        values, target, valid = _line(flat[rows[i] :], cols, is_run, buffer), out[i], mask[i]
        for j in range(len(cols)):
            value = values[j] - shift[j]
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
def _is_run(offsets: Array) -> bool:
    for i in range(1, len(offsets)):
        if offsets[i] != offsets[0] + i:
            return False
    return len(offsets) > 0


@kernel
def _line(source: Array, offsets: Array, is_run: bool, buffer: Array) -> Array:
    """Adjacent values. Gathering them in a loop of its own lets the arithmetic vectorise."""
    if is_run:
        return source[offsets[0] :]
    for i in range(len(offsets)):
        buffer[i] = source[np.uint64(offsets[i])]
    return buffer


@kernel
def scaled_rows(
    flat: Array, rows: Array, cols: Array, center: Array, factor: Array, keep: bool,
    out: Array, top: int, left: int,
) -> None:  # fmt: skip
    """(x - center)·factor into out[top:, left:]. A gap gets 0, or with `keep` what was there."""
    is_run, buffer = _is_run(cols), np.empty(len(cols), flat.dtype)
    for i in range(len(rows)):
        values, target = _line(flat[rows[i] :], cols, is_run, buffer), out[top + i, left:]
        for j in range(len(cols)):
            gap = target[j] if keep else 0.0
            scaled = (values[j] - center[j]) * factor[j]
            target[j] = scaled if abs(values[j]) < np.inf else gap


@kernel
def scaled_columns(
    flat: Array, rows: Array, cols: Array, center: Array, factor: Array, keep: bool,
    out: Array, top: int, left: int,
) -> None:  # fmt: skip
    """The transpose of `scaled_rows`, for tables whose samples are adjacent in memory."""
    is_run, buffer = _is_run(rows), np.empty(len(rows), flat.dtype)
    for j in range(len(cols)):
        values, target = _line(flat[cols[j] :], rows, is_run, buffer), out[left + j, top:]
        mean, scale = center[j], factor[j]
        for i in range(len(rows)):
            gap = target[i] if keep else 0.0
            target[i] = (values[i] - mean) * scale if abs(values[i]) < np.inf else gap
