"""What the driver runs: block functions over arrays with named dimensions."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..numerics.arrays import Dims
from ..numerics.blocks import Block, Decoder


def is_lazy(data: Any) -> bool:
    return hasattr(data, "__dask_graph__")


@dataclass(frozen=True, eq=False)
class Window:
    """An operand's own axis is read through a table, which is how pairs cross chunk borders.

    Sample i along `dim` has its k-th partner at position ``lookup[k, i]``, or none at -1.
    """

    dim: Hashable
    lookup: np.ndarray


@dataclass(frozen=True, eq=False)
class Operand:
    """A numpy or dask array with named dimensions. Integer codes have no decoder."""

    data: Any
    dims: Dims
    decoder: Decoder | None = field(default_factory=Decoder)
    window: Window | None = None

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes = dict(zip(self.dims, self.data.shape, strict=True))
        if self.window is not None:
            sizes[self.window.dim] = self.window.lookup.shape[1]
        return sizes

    def cut(self, slices: Mapping[Hashable, slice]) -> "Operand":
        """A view of a part. A window's dimension is cut in its table."""
        window, slices = self.window, dict(slices)
        if window is not None and window.dim in slices:
            lookup = window.lookup[:, slices[window.dim]]
            used = lookup[lookup >= 0]
            low, high = (used.min(), used.max() + 1) if used.size else (0, 1)
            slices[window.dim] = slice(low, high)
            window = Window(window.dim, np.where(lookup < 0, -1, lookup - low))
        key = (*(slices.get(d, slice(None)) for d in self.dims), ...)
        return replace(self, data=self.data[key], window=window)

    def renamed(self, names: Mapping[Hashable, Hashable]) -> "Operand":
        return replace(self, dims=tuple(names.get(d, d) for d in self.dims))

    def item(self, position: int) -> "Operand":
        """One entry of the first dimension, such as one output of a step."""
        return replace(self, data=self.data[position, ...], dims=self.dims[1:])


@dataclass(frozen=True, eq=False)
class Step:
    """``function(sizes, *blocks)`` returns the values of the `new` and the kept dimensions.

    `sizes` has the lengths of the block's dimensions. An operand may be None, and is passed
    as such. `scratch` is the count of float64 temporaries for each kept cell.
    """

    function: Callable[..., np.ndarray]
    operands: tuple[Operand | None, ...]
    new: Mapping[Any, int] = field(default_factory=dict)
    scratch: int = 0

    @property
    def present(self) -> list[Operand]:
        return [operand for operand in self.operands if operand is not None]

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {d: n for operand in self.present for d, n in operand.sizes.items()}

    @property
    def cell_bytes(self) -> int:
        return 8 * (math.prod(self.new.values()) + self.scratch)

    def after(self, state: Operand) -> "Step":
        return replace(self, operands=(state, *self.operands))

    def task(self, keep: Dims) -> "Task":
        readers = tuple(
            None if o is None else (o.dims, o.decoder, None if o.window is None else o.window.dim)
            for o in self.operands
        )
        return Task(self.function, readers, tuple(self.new.values()), keep)


@dataclass(frozen=True)
class Task:
    """A step without its data, small enough to travel with every dask task.

    It is called with each operand's block, and after a windowed one with its table.
    """

    function: Callable[..., np.ndarray]
    readers: tuple[tuple[Dims, Decoder | None, Hashable | None] | None, ...]
    new: tuple[int, ...]
    keep: Dims
    trailing_axes: int = 0

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        supply, blocks, sizes = iter(arrays), list[Block | None](), dict[Hashable, int]()
        for reader in self.readers:
            if reader is None:
                blocks.append(None)
                continue
            dims, decoder, window_dim = reader
            values = next(supply)
            lookup = None if window_dim is None else np.asarray(next(supply))
            sizes.update(zip(dims, values.shape, strict=True))
            if lookup is not None:
                sizes[window_dim] = lookup.shape[1]
            blocks.append(Block(decoder(values) if decoder else np.asarray(values), dims, lookup))
        shape = (*self.new, *(sizes[d] for d in self.keep), *(1,) * self.trailing_axes)
        return np.asarray(self.function(sizes, *blocks), np.float64).reshape(shape)
