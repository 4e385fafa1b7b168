"""A field as a matrix of samples × cells, read in centred and scaled tiles.

A is the field with each cell centred and divided by its spread, and 0 in the gaps. The
weighted anomalies that are decomposed are Z = A·diag(factor). Keeping the two apart leaves
the patterns finite where a weight is 0, and keeps float32 tiles within range.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.arrays import ratio, spans
from ..numerics.blocks import BlockGrid
from .scaling_math import Columns, Rows


@dataclass(frozen=True)
class Anomalies:
    """The part of A that one task holds. `max_bytes` is the most bytes of a tile.

    If there is a `row_norms`, each tile that is read adds its samples' Σz² to it.
    """

    blocks: BlockGrid
    rows: Rows
    cols: Columns
    dtype: Any
    max_bytes: int
    row_norms: np.ndarray | None = None

    @property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.cols.std > 0)

    def tiles(
        self,
        cells: np.ndarray,
        height: int,
        width: int,
        factor: np.ndarray | float = 1.0,
        gaps: bool = False,
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Rows, cells and A·factor there, with NaN in the `gaps` if asked, in one buffer."""
        from ..numerics import tile_kernels

        n, placed = self.blocks.shape[0], list(self.blocks.placed())
        by_rows = max(placed, key=lambda part: len(part[2].cols))[2].by_rows
        kernel = tile_kernels.scaled_rows if by_rows else tile_kernels.scaled_columns
        inverse = np.nan_to_num(ratio(np.asarray(factor), self.cols.std))
        buffer = np.empty(min(height, n) * min(width, len(cells)), self.dtype)
        for across in spans(len(cells), width):
            some = cells[across]
            center, scale, strips = self.cols.center[some], inverse[some], {}
            for _, left, table in placed:
                low, high = np.searchsorted(some, [left, left + len(table.cols)])
                strips[left] = (slice(low, high), some[low:high] - left)
            for down in spans(n, height):
                shape = (down.stop - down.start, len(some))
                out = buffer[: shape[0] * shape[1]].reshape(shape if by_rows else shape[::-1])
                tile, fill = out if by_rows else out.T, self.cols.fill
                if gaps:
                    out[...] = np.nan
                elif fill is not None and self.rows.fill is not None:
                    loadings = fill[some] * (scale * self.cols.std[some])[:, None]
                    a, b = self.rows.fill[down].astype(self.dtype), loadings.astype(self.dtype)
                    np.matmul(a if by_rows else b, (b if by_rows else a).T, out=out)
                for top, left, table in placed:
                    rows = table.rows[max(down.start - top, 0) : max(down.stop - top, 0)]
                    part, own = strips[left]
                    if len(rows) and len(own):
                        kernel(
                            table.flat, rows, table.cols[own], center[part], scale[part],
                            gaps or fill is not None, out, max(top - down.start, 0),
                            int(part.start),
                        )  # fmt: skip
                if self.row_norms is not None and not gaps:
                    self.row_norms[down] += np.square(tile) @ self.cols.factor[some] ** 2
                yield down, some, tile

    def lines(self, length: int, wanted: int) -> int:
        """How many rows or columns of this length a tile may hold."""
        return max(
            min(wanted, self.max_bytes // (np.dtype(self.dtype).itemsize * max(length, 1))), 1
        )
