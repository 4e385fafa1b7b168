"""Variables along one dimension."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..errors import MulstatValueError
from ..labels import inputs, naming, results
from ..labels.inputs import Source


@dataclass(frozen=True)
class Variables:
    """The two dimensions of a matrix of variables, with their labels."""

    dims: tuple[Hashable, Hashable]
    coords: results.Coords
    units: str

    @classmethod
    def of(cls, array: xr.DataArray, dim: Hashable) -> "Variables":
        coords = {
            name: coord for name, coord in results.coords_on(array, [dim]).items() if coord.dims
        }
        rows = naming.Labels({dim: array.sizes[dim]}, coords)
        columns = naming.rename_clashes(rows, rows, never_shared=rows.names)
        return cls(
            (dim, columns.name(dim)), coords | columns.coords(coords), results.units_of(array)
        )

    @classmethod
    def recorded(cls, result: xr.Dataset) -> "Variables":
        first, second = results.list_attribute(result, "variable_dims")
        return cls(
            (first, second),
            results.coords_on(result, (first, second)),
            result.attrs.get("data_units", "1"),
        )

    @property
    def attrs(self) -> dict[str, Any]:
        return {"variable_dims": list(self.dims), "data_units": self.units}

    def matrices(self, along: str, data: Any, long_name: str, power: int = 2) -> xr.Variable:
        return results.output(
            (along, *self.dims), data, long_name, results.units_product((self.units, power))
        )


def table(source: Source) -> tuple[xr.DataArray, Variables]:
    """The data with their samples first and their variables last."""
    array = inputs.decoded(inputs.stack_variables(source))
    features = source.features(array)
    if len(features) > 1:
        raise MulstatValueError(
            f"The variables must lie along one dimension, but {source.owner} has {features} beside "
            f"its samples {source.samples}. Select or stack them, or analyse the PCs of eof()."
        )
    if not features:
        array, features = (
            array.drop_vars("variable", errors="ignore").expand_dims(
                variable=[str(array.name or "x")]
            ),
            ("variable",),
        )
    return array.transpose(*source.samples, *features), Variables.of(array, features[0])
