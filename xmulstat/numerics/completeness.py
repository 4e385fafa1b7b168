"""Block functions that find the samples with a gap, and the variables without variance."""

import numpy as np

from ..errors import warn
from .moments import Moments
from .pairing import Dims, Layout, Sizes
from .table import Block


def has_gap(samples: Dims, cells: Dims, sizes: Sizes, x: Block) -> np.ndarray:
    from . import tile_kernels

    table = x.table(samples, cells, sizes)
    found = np.empty(len(table.rows), bool)
    tile_kernels.any_in_row(table.flat, table.rows, table.cols, False, found)
    return found


def listwise_codes(layout: Layout, sizes: Sizes, x_gaps: Block, y_gaps: Block) -> np.ndarray:
    """0 for a sample that is complete on both sides, and -1 for the others."""
    table, partners = layout.y_table(y_gaps, sizes)
    theirs = table.flat[table.rows[partners[0]] + table.cols[0]]
    return -1.0 * (x_gaps.flat(layout.samples, sizes) + theirs > 0)


def constants(side: str, sizes: Sizes, own: Block) -> np.ndarray:
    state = Moments(*own.values)
    return np.sum((state.nobs > 1) & ((state.sxx if side == "x" else state.syy) == 0))


def warn_of_constants(sizes: Sizes, *counts: Block) -> np.ndarray:
    if total := int(sum(count.values for count in counts)):
        warn(
            f"{total} variable{' is' if total == 1 else 's are'} constant, so "
            f"{'its' if total == 1 else 'their'} correlations are NaN. Leave them out, or use "
            "kind='cov'."
        )
    return np.array(total)
