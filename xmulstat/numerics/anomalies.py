"""A field as a matrix of samples × cells, read in centred and scaled tiles.

A is the field with each cell centred and divided by its spread, and 0 in the gaps. The
weighted anomalies that are decomposed are Z = A·diag(factor). Keeping the two apart leaves
the patterns finite where a weight is 0, and keeps float32 tiles within range.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from .correlation import ratio
from .moments import Moments
from .table import Table, spans


@dataclass(frozen=True)
class Panel:
    """Blocks that form a matrix: ``tables[i][j]`` is in band i and strip j."""

    tables: Sequence[Sequence[Table]]

    @property
    def shape(self) -> tuple[int, int]:
        return sum(len(b[0].rows) for b in self.tables), sum(len(t.cols) for t in self.tables[0])

    def placed(self) -> Iterator[tuple[int, int, Table]]:
        """Each table with the row and the column at which it starts."""
        top = 0
        for band in self.tables:
            lefts = itertools.accumulate((len(t.cols) for t in band), initial=0)
            yield from ((top, left, table) for left, table in zip(lefts, band, strict=False))
            top += len(band[0].rows)

    def take(self, rows: slice, cols: slice) -> "Panel":
        bands: dict[int, list[Table]] = {}
        for top, left, table in self.placed():
            down = slice(max(rows.start - top, 0), max(rows.stop - top, 0))
            across = slice(max(cols.start - left, 0), max(cols.stop - left, 0))
            if min((part := table.take(down, across)).shape):
                bands.setdefault(top, []).append(part)
        return Panel(list(bands.values()))


@dataclass(frozen=True, eq=False)
class _Indexable:
    def __getitem__(self, key: Any) -> Self:
        arrays = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(self, **{k: v[key] for k, v in arrays.items() if v is not None})

    @property
    def nbytes(self) -> int:
        return sum(getattr(getattr(self, f.name), "nbytes", 0) for f in fields(self))


@dataclass(frozen=True, eq=False)
class Rows(_Indexable):
    """`present` marks the samples with a valid cell. Gaps read as ``rows.fill @ cols.fill.T``."""

    number: np.ndarray
    present: np.ndarray
    fill: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Columns(_Indexable):
    """Cells of spread 0 take no part. `gappy` ones lack a sample that is present."""

    number: np.ndarray
    center: np.ndarray
    spread: np.ndarray
    factor: np.ndarray
    gappy: np.ndarray
    fill: np.ndarray | None = None


@dataclass(frozen=True)
class Rules:
    standardize: bool
    center: bool
    missing: str
    min_valid: int
    ddof: int


@dataclass(frozen=True, eq=False)
class Scaling:
    """How a field becomes A and Z. Cells that are not `kept` come back NaN."""

    rules: Rules
    rows: Rows
    cols: Columns
    kept: np.ndarray
    count: np.ndarray
    scale: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, state: np.ndarray, present: np.ndarray, weights: Any, rules: Rules) -> "Scaling":
        """From each cell's moments, as the rows of `state`."""
        own, n = Moments(*state.T), int(present.sum())
        mean, divisor = own.x_shift + own.x_offset, own.nobs - rules.ddof
        kept = (own.nobs >= max(rules.min_valid, 1)) & (divisor > 0)
        if rules.standardize:
            kept &= own.sxx > 0
        if rules.missing == "drop":
            kept &= own.nobs == n
        squares = own.sxx if rules.center else own.sxx + own.nobs * mean**2
        spread = np.where(kept, np.sqrt(ratio(squares, divisor)), 0)
        scale = np.where(kept & rules.standardize, np.sqrt(ratio(own.sxx, divisor)), 1)
        weights = np.broadcast_to(1.0 if weights is None else weights, kept.shape)
        cols = Columns(
            np.arange(len(kept)), mean * rules.center, spread, weights * spread / scale,
            (spread > 0) & (own.nobs < n),
        )  # fmt: skip
        return cls(
            rules, Rows(np.arange(len(present)), present), cols, kept, own.nobs, scale, weights
        )

    @property
    def n(self) -> int:
        return int(self.rows.present.sum())

    @property
    def divisor(self) -> int:
        return self.n - self.rules.ddof

    @property
    def gaps(self) -> int:
        return int(self.cols.gappy.sum())

    @property
    def most_modes(self) -> int:
        return max(min(self.n - self.rules.center, int(self.kept.sum())), 0)

    @property
    def total_variance(self) -> float:
        return float(self.cols.factor @ self.cols.factor)


@dataclass(frozen=True)
class Anomalies:
    """The part of A that one task holds. `room` is the most bytes of a tile.

    If there is a `tally`, each tile that is read adds its samples' Σz² to it.
    """

    panel: Panel
    rows: Rows
    cols: Columns
    dtype: Any
    room: int
    tally: np.ndarray | None = None

    @property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.cols.spread > 0)

    def tiles(
        self,
        cells: np.ndarray,
        height: int,
        width: int,
        factor: np.ndarray | float = 1.0,
        gaps: bool = False,
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Rows, cells and A·factor there, with NaN in the `gaps` if asked, in one buffer."""
        from . import tile_kernels

        n, placed = self.panel.shape[0], list(self.panel.placed())
        by_rows = max(placed, key=lambda part: len(part[2].cols))[2].by_rows
        kernel = tile_kernels.scaled_rows if by_rows else tile_kernels.scaled_columns
        inverse = np.nan_to_num(ratio(np.asarray(factor), self.cols.spread))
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
                    loadings = fill[some] * (scale * self.cols.spread[some])[:, None]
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
                if self.tally is not None and not gaps:
                    self.tally[down] += np.square(tile) @ self.cols.factor[some] ** 2
                yield down, some, tile

    def lines(self, length: int, wanted: int) -> int:
        """How many rows or columns of this length a tile may hold."""
        return max(min(wanted, self.room // (np.dtype(self.dtype).itemsize * max(length, 1))), 1)
