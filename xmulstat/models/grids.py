"""The cells of several variables in one row, and the way back to their grids."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..labels import results
from ..labels.inputs import Source
from ..numerics.arrays import Dims


@dataclass(frozen=True)
class Grid:
    """One variable's feature dimensions, in the input's order. A DataArray has no `name`."""

    name: Hashable | None
    sizes: Mapping[Hashable, int]
    units: str

    @property
    def flat(self) -> Dims:
        """The order in which cells are numbered, which no transposition changes."""
        return tuple(sorted(self.sizes, key=str))

    @property
    def cells(self) -> int:
        return math.prod(self.sizes.values())


@dataclass(frozen=True)
class FeatureLayout:
    """`prefix` is "" for an EOF model, and "x_" or "y_" for an MCA model."""

    grids: tuple[Grid, ...]
    prefix: str = ""

    @classmethod
    def from_source(cls, source: Source, prefix: str = "") -> "FeatureLayout":
        grids = [
            Grid(name, {d: array.sizes[d] for d in source.features(array)}, results.units_of(array))
            for name, array in source.variables.items()
        ]
        return cls(tuple(grids), prefix)

    @classmethod
    def from_model(cls, model: xr.Dataset, prefix: str = "") -> "FeatureLayout":
        grids = []
        for name in results.list_attribute(model, prefix + "variables") or [None]:
            center = results.required_variable(model, results.prefixed(name, prefix + "center"))
            grids.append(Grid(name, dict(center.sizes), results.units_of(center)))
        return cls(tuple(grids), prefix)

    @property
    def cells(self) -> int:
        return sum(grid.cells for grid in self.grids)

    @property
    def dims(self) -> Dims:
        return tuple(dict.fromkeys(d for grid in self.grids for d in grid.sizes))

    @property
    def names(self) -> list[Hashable] | None:
        return None if self.grids[0].name is None else [grid.name for grid in self.grids]

    def key(self, grid: Grid, output: str) -> str:
        return results.prefixed(grid.name, self.prefix + output)

    def gather(self, model: xr.Dataset, output: str) -> np.ndarray:
        """An output of all variables, with the cells along the first axis."""
        parts = []
        for grid in self.grids:
            values = (
                results.required_variable(model, self.key(grid, output))
                .transpose(*grid.flat, ...)
                .to_numpy()
            )
            parts.append(values.reshape(grid.cells, *values.shape[len(grid.flat) :]))
        return np.concatenate(parts)

    def split(self, values: Any, leading: Dims = ()) -> list[xr.Variable]:
        """The inverse of `gather`. Further axes are named `leading`, and come first."""
        parts, start = [], 0
        for grid in self.grids:
            shape = (*(grid.sizes[d] for d in grid.flat), *values.shape[1:])
            part = xr.Variable(
                (*grid.flat, *leading), values[start : start + grid.cells].reshape(shape)
            )
            parts.append(part.transpose(*leading, *grid.sizes))
            start += grid.cells
        return parts
