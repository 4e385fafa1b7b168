"""The variables of a study, which lie along one dimension, and the labels of their matrices."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import decoding, inputs, naming, results
from ..labels.inputs import Source


@dataclass(frozen=True)
class Variables:
    """The labels of a matrix that has a row and a column for each variable."""

    # The dimensions of the rows and of the columns, such as ("variable", "variable_2").
    dims: tuple[Hashable, Hashable]
    # The coordinates along either of them.
    coords: results.Coords
    # The units of the data, not of their products.
    units: str

    @classmethod
    def from_array(cls, array: xr.DataArray, dim: Hashable) -> "Variables":
        """The variables along `dim`. The columns get renamed copies of the rows' labels."""
        coords = {
            name: coord for name, coord in results.coords_on(array, [dim]).items() if coord.dims
        }
        rows = naming.Labels({dim: array.sizes[dim]}, coords)
        columns = naming.rename_clashes(rows, rows, never_shared=rows.names)
        return cls(
            dims=(dim, columns.name(dim)),
            coords=coords | columns.coords(coords),
            units=results.units_of(array),
        )

    @classmethod
    def from_result(cls, result: xr.Dataset) -> "Variables":
        """The variables that a result has recorded in its attributes."""
        row_dim, column_dim = results.list_attribute(result, "variable_dims")
        return cls(
            dims=(row_dim, column_dim),
            coords=results.coords_on(result, (row_dim, column_dim)),
            units=result.attrs.get("data_units", "1"),
        )

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that `from_result` reads."""
        return {"variable_dims": list(self.dims), "data_units": self.units}

    def coords_along(self, dim: Hashable) -> results.Coords:
        return {name: coord for name, coord in self.coords.items() if coord.dims == (dim,)}

    def matrices(
        self, along: str, data: np.ndarray, long_name: str, *, power: int = 2
    ) -> xr.Variable:
        """An output with a matrix for each entry of `along`, in the data's units to a `power`."""
        units = results.units_product((self.units, power))
        return results.output((along, *self.dims), data, long_name, units)

    def read_matrices(self, result: xr.Dataset, name: str, along: str) -> np.ndarray:
        """The values of such an output as (along, row, column), however it was transposed."""
        return results.required_variable(result, name).transpose(along, *self.dims).to_numpy()


def samples_by_variables(source: Source) -> tuple[xr.DataArray, Variables]:
    """The data as one array with the samples first and the variables last, and their labels."""
    array = decoding.decoded(inputs.stack_variables(source))
    features = source.features(array)
    if len(features) > 1:
        raise MulstatValueError(
            f"The variables must lie along one dimension, but {source.owner} has {features} beside "
            f"its samples {source.samples}. Select or stack them, or analyse the PCs of eof()."
        )
    if features:
        dim = features[0]
    else:
        # A single series is one variable. A scalar coordinate that a selection left behind
        # would clash with the new dimension.
        dim = "variable"
        array = array.drop_vars(dim, errors="ignore")
        array = array.expand_dims({dim: [str(array.name or "x")]})
    return array.transpose(*source.samples, dim), Variables.from_array(array, dim)
