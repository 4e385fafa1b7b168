"""Any block of an array seen as samples × cells, without copying it."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided


@dataclass(frozen=True)
class Decoder:
    """Turns stored values into native floats whose gaps are not finite."""

    fill_values: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False

    def changes(self, dtype: np.dtype) -> bool:
        return self != Decoder() or dtype not in (np.float32, np.float64)

    def dtype(self, stored: np.dtype) -> np.dtype:
        unpacked = self.scale == 1 and self.offset == 0
        fits = unpacked and np.can_cast(stored, np.float32)
        return np.dtype(np.float32 if fits else np.float64)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        # numba ignores a mask in silence, so it must become NaN here.
        mask = np.ma.getmask(block)
        stored = np.asarray(block)
        if mask is np.ma.nomask and not self.changes(stored.dtype):
            return stored
        source = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        values = source.astype(self.dtype(stored.dtype))
        for fill in self.fill_values:
            # A float64 attribute of 1e20 must match the float32 that was stored for it.
            with np.errstate(over="ignore"):
                code = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill
            values[stored == code] = np.nan
        if mask is not np.ma.nomask:
            values[mask] = np.nan
        if self.scale != 1 or self.offset != 0:
            values *= self.scale
            values += self.offset
        return values


@dataclass(frozen=True)
class MatrixView:
    """Sample i of cell j is ``flat[rows[i] + cols[j]]``.

    Offsets describe every memory layout, broadcast and selection alike, so a kernel is
    compiled once per dtype and reads the caller's memory in place.
    """

    flat: np.ndarray
    rows: np.ndarray
    cols: np.ndarray

    @classmethod
    def from_array(
        cls,
        block: np.ndarray,
        dims: Sequence[Hashable] = (0, 1),
        rows: Sequence[Hashable] = (0,),
        cols: Sequence[Hashable] = (1,),
        sizes: Mapping[Hashable, int] | None = None,
    ) -> "MatrixView":
        """View a decoded block. Dimensions that it lacks are broadcast to `sizes`."""
        if not block.flags.aligned or any(s % block.itemsize for s in block.strides):
            block = block.copy()
        lengths = {**(sizes or {}), **dict(zip(dims, block.shape, strict=True))}
        steps = {d: s // block.itemsize for d, s in zip(dims, block.strides, strict=True)}

        def offsets(names: Sequence[Hashable]) -> np.ndarray:
            total = np.zeros(1, np.int64)
            for name in names:
                step, length = steps.get(name, 0), lengths[name]
                # Counted from the lowest address, where a reversed axis ends.
                along = np.arange(length) * step - min(step, 0) * (length - 1)
                total = np.add.outer(total, along).ravel()
            return total

        lowest = np.flip(block, tuple(i for i, step in enumerate(block.strides) if step < 0))
        span = 1 + sum(abs(steps[d]) * (lengths[d] - 1) for d in dims) if block.size else 0
        flat = as_strided(lowest, (span,), (block.itemsize,), writeable=False)
        return cls(flat, offsets(rows), offsets(cols))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @property
    def by_rows(self) -> bool:
        """Whether the cells of one sample lie closer in memory than the samples of one cell."""
        if min(self.shape) < 2:
            return len(self.cols) > 1
        return bool(abs(self.cols[1] - self.cols[0]) <= abs(self.rows[1] - self.rows[0]))

    def take(
        self, rows: slice | np.ndarray = slice(None), cols: slice | np.ndarray = slice(None)
    ) -> "MatrixView":
        contiguous = np.ascontiguousarray
        return MatrixView(self.flat, contiguous(self.rows[rows]), contiguous(self.cols[cols]))

    def dense(self) -> np.ndarray:
        """A C-ordered copy, gaps included."""
        from . import tile_kernels

        out = np.empty(self.shape, self.flat.dtype)
        tile_kernels.copy(self.flat, self.rows, self.cols, out)
        return out


@dataclass(frozen=True)
class Block:
    """What a block function receives for each operand: decoded values with named axes.

    For a windowed operand, ``lookup[k, i]`` is the position in this block of the partner
    of sample i at the k-th lag, or -1.
    """

    values: np.ndarray
    dims: tuple[Hashable, ...]
    lookup: np.ndarray | None = None

    def matrix_view(
        self, rows: Sequence[Hashable], cols: Sequence[Hashable], sizes: Mapping[Hashable, int]
    ) -> MatrixView:
        return MatrixView.from_array(self.values, self.dims, rows, cols, sizes)

    def on(self, dims: Sequence[Hashable]) -> np.ndarray:
        """A view in the order of `dims`, with length 1 along those that it lacks."""
        ordered = self.values.transpose([self.dims.index(d) for d in dims if d in self.dims])
        return ordered[(*(slice(None) if d in self.dims else None for d in dims), ...)]

    def flat(self, dims: Sequence[Hashable], sizes: Mapping[Hashable, int]) -> np.ndarray:
        return np.broadcast_to(self.on(dims), [sizes[d] for d in dims]).ravel()


@dataclass(frozen=True)
class BlockGrid:
    """Blocks that form a matrix: ``views[i][j]`` is in band i and strip j."""

    views: Sequence[Sequence[MatrixView]]

    @property
    def shape(self) -> tuple[int, int]:
        return sum(len(b[0].rows) for b in self.views), sum(len(t.cols) for t in self.views[0])

    def placed(self) -> Iterator[tuple[int, int, MatrixView]]:
        """Each table with the row and the column at which it starts."""
        top = 0
        for band in self.views:
            lefts = itertools.accumulate((len(t.cols) for t in band), initial=0)
            yield from ((top, left, table) for left, table in zip(lefts, band, strict=False))
            top += len(band[0].rows)

    def take(self, rows: slice, cols: slice) -> "BlockGrid":
        bands: dict[int, list[MatrixView]] = {}
        for top, left, table in self.placed():
            down = slice(max(rows.start - top, 0), max(rows.stop - top, 0))
            across = slice(max(cols.start - left, 0), max(cols.stop - left, 0))
            if min((part := table.take(down, across)).shape):
                bands.setdefault(top, []).append(part)
        return BlockGrid(list(bands.values()))


class Sums(NamedTuple):
    """Arrays with one row for each sample and each cell, and terms that add over all tasks.

    `norms` has each sample's Σz², if the pass was asked to keep that tally.
    """

    rows: Any = None
    cols: Any = None
    total: tuple[Any, ...] = ()
    norms: Any = None
