"""Block functions that find the samples with a gap, and the variables without variance."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..numerics.arrays import Dims, Sizes
from ..numerics.blocks import Block
from ..numerics.moments import Moments
from ..numerics.pairing import Layout
from .cor_math import associate, mean_and_std, named_moments


def has_gap(samples: Dims, cells: Dims, sizes: Sizes, x: Block) -> np.ndarray:
    from ..numerics import tile_kernels

    table = x.matrix_view(samples, cells, sizes)
    found = np.empty(len(table.rows), bool)
    tile_kernels.any_in_row(table.flat, table.rows, table.cols, False, found)
    return found


def listwise_codes(layout: Layout, sizes: Sizes, x_gaps: Block, y_gaps: Block) -> np.ndarray:
    """0 for a sample that is complete on both sides, and -1 for the others."""
    table, partners = layout.y_view(y_gaps, sizes)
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


RULES = ("pairwise", "available", "pairwise-cov", "raw-products", "listwise")
MATRIX_KINDS = ("cor", "cov", "sscp", "std-cor")


@dataclass(frozen=True)
class Summary:
    """One side's mean and standard deviation, from its own moments."""

    side: str
    ddof: int

    def __call__(self, sizes: Mapping[Hashable, int], own: Block) -> np.ndarray:
        return np.stack(mean_and_std(Moments(*own.values), self.side, self.ddof))


@dataclass(frozen=True)
class Matrix:
    """The matrix of `cormat` and its incidence."""

    dims: tuple[Hashable, ...]
    kind: str
    missing: str
    min_obs: int
    ddof: int

    def __call__(
        self,
        sizes: Mapping[Hashable, int],
        state: Block,
        x_marginal: Block,
        y_marginal: Block,
        row: Block | None,
        column: Block | None,
        warned: Block | None,
    ) -> np.ndarray:
        """`row` and `column` number the variables of a square matrix, to find its diagonal.

        `warned` makes a lazy matrix wait for the one task that warns of constant variables.
        """
        pair, x, y = named_moments(self.dims, state, x_marginal, y_marginal)
        found = associate(self.missing, pair, x, y, self.ddof, self.min_obs)
        matrix = getattr(found, self.kind.removeprefix("std-"))
        if row is not None and column is not None and self.kind in ("cor", "std-cor"):
            std = mean_and_std(x, "x", self.ddof)[1]
            diagonal = std if self.kind == "std-cor" else np.sign(matrix)
            matrix = np.where(row.on(self.dims) == column.on(self.dims), diagonal, matrix)
        return np.stack([matrix, pair.nobs])
