"""The modes of a matrix that is already at hand."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..engine import packing, resources
from ..errors import MulstatTypeError, MulstatValueError
from ..labels import inputs, results, weights
from ..labels.inputs import Source
from ..models import schema
from ..models.grids import FeatureLayout, Grid
from ..numerics import linalg
from ..numerics.arrays import ratio
from ..preprocessing.scaling_math import Columns, Rows, Scaling, ScalingOptions
from . import eof_math, fitting, mca_math
from .fitting import NModes


@dataclass(frozen=True)
class Side:
    """The cells of the rows or the columns. `mean` and `std` are None for a bare matrix."""

    cells: xr.DataArray
    mean: xr.DataArray | None = None
    std: xr.DataArray | None = None

    def grids(self, side: str) -> FeatureLayout:
        units = "1" if self.mean is None else results.units_of(self.mean)
        return FeatureLayout((Grid(None, dict(self.cells.sizes), units),), side)

    def in_a_row(self, array: Any) -> np.ndarray:
        return (
            xr.Variable(self.cells.dims, array)
            .transpose(*self.grids("").grids[0].flat)
            .to_numpy()
            .ravel()
        )

    def scaling(self, size: np.ndarray, is_cor: bool, given: Any, name: str, n: int) -> Scaling:
        """`size` is each cell's standard deviation in the units of the matrix."""
        factors = self.in_a_row(
            weights.of_cells(
                given, name, Source("the matrix", self.cells, {None: self.cells}), None
            )
        )
        kept, p = np.isfinite(size), len(size)
        mean = np.zeros(p) if self.mean is None else self.in_a_row(self.mean.data)
        scale = self.in_a_row(self.std.data) if is_cor and self.std is not None else np.ones(p)
        size, scale = np.where(kept, size, 0), np.where(kept, scale, 1)
        cols = Columns(np.arange(p), mean, size * scale, size * factors, np.zeros(p, bool))
        rows = Rows(np.arange(n), np.ones(n, bool))
        return Scaling(
            ScalingOptions(is_cor, True, "available", 1, 0),
            rows,
            cols,
            kept,
            np.full(p, n),
            scale,
            factors,
        )


def _cells(array: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    blank = np.broadcast_to(0.0, [array.sizes[d] for d in dims])
    return xr.DataArray(blank, results.coords_on(array, dims), dims)


def _of_bare(array: xr.DataArray) -> tuple[xr.DataArray, list[Side]]:
    inputs.require_real(array, "The matrix")
    half = array.ndim // 2
    if not half or array.shape[:half] != array.shape[half:]:
        raise MulstatTypeError(
            f"decompose() needs a square matrix, but this array is {dict(array.sizes)}. For data, "
            "use eof(); for a cross matrix, pass the whole result of cormat()."
        )
    if len(set(array.dims)) < array.ndim:
        raise MulstatValueError(
            "The rows and the columns need different names, such as 'site' and 'site_2'."
        )
    return inputs.decoded(array), [Side(_cells(array, list(array.dims[:half])))]


def _of_result(result: xr.Dataset) -> tuple[xr.DataArray, list[Side]]:
    rows, columns = (results.list_attribute(result, key) for key in ("row_dims", "column_dims"))
    small = result.drop_vars(["matrix", "nobs"], errors="ignore").compute()
    sides = []
    for side, dims in [("x", rows), ("y", columns)][: 1 + result.attrs["cross"]]:
        mean, std = (
            results.required_variable(small, f"{side}_{name}").transpose(*dims)
            for name in ("mean", "std")
        )
        sides.append(Side(_cells(mean, dims), mean, std))
    matrix = results.required_variable(result, "matrix")
    if result.attrs["kind"] == "sscp":
        divisor = results.required_variable(result, "nobs") - result.attrs["ddof"]
        matrix = matrix / divisor.where(divisor > 0)
    if result.attrs["packed"]:
        shape = sides[0].cells.shape
        return xr.DataArray(
            packing.unpacked(matrix.to_numpy(), math.prod(shape)).reshape(shape * 2),
            dims=rows + columns,
        ), sides
    return matrix.transpose(*rows, *columns), sides


def as_matrix(source: Any, call: str) -> tuple[np.ndarray, list[Side], dict[str, Any]]:
    """A matrix in memory with its cells in the order of `Grid.flat`, its sides and its options."""
    bare = isinstance(source, xr.DataArray)
    if not bare:
        results.kind_of(source, call, ("cormat",))
    size = (
        source.size
        if bare
        else results.required_variable(source, "matrix").size * (1 + source.attrs["packed"])
    )
    resources.require_memory(
        48 * size, f"Decomposing a matrix of {size:,} entries", "Use eof() or mca() on the data"
    )
    array, sides = _of_bare(source) if bare else _of_result(source)
    first = sides[0].cells
    numbers = [
        side.in_a_row(np.arange(side.cells.size).reshape(side.cells.shape)) for side in sides
    ]
    matrix = (
        array.to_numpy().astype(np.float64).reshape(first.size, -1)[np.ix_(numbers[0], numbers[-1])]
    )
    matrix[~np.isfinite(matrix)] = np.nan
    attrs = {} if bare else dict(source.attrs)
    if attrs.get("kind") == "std-cor":
        np.fill_diagonal(matrix, np.where(matrix.diagonal() > 0, 1, np.nan))
    if len(sides) == 1:
        scale = np.sqrt(np.abs(np.nan_to_num(matrix.diagonal())))
        uneven = (np.abs(matrix - matrix.T) > 1e-5 * np.outer(scale, scale)) | (
            np.isnan(matrix) != np.isnan(matrix.T)
        )
        if bare and (uneven.any() or (matrix.diagonal() < 0).any()):
            raise MulstatValueError(
                f"{call} needs a symmetric matrix without negative variances, and this is not one. "
                "If only a triangle is filled, mirror it first."
            )
        matrix = (matrix + matrix.T) / 2
    return matrix, sides, attrs


def of_matrix(source: Any, n_modes: NModes, given: Any, y_given: Any, spectrum: bool) -> xr.Dataset:
    request = fitting.request(n_modes, spectrum)
    matrix, sides, options = as_matrix(source, "decompose()")
    is_cor = "cor" in options.get("kind", "") or (
        not options and bool(np.all(matrix.diagonal() == 1))
    )
    samples = int(source["n_samples"]) if options else None
    n = min(samples or math.inf, max(matrix.shape) + 1)
    attrs = {
        "standardize": is_cor,
        "center": True,
        "weighting": fitting.weighting(given),
        "solver": "covariance",
    }
    attrs |= {key: options[key] for key in ("missing", "ddof") if key in options} | {
        "n_samples": samples
    }
    coords = results.joined_coords(
        *(results.coords_on(s.cells, s.cells.dims) for s in (sides[0], sides[-1]))
    )
    if len(sides) == 1:
        if y_given is not None:
            raise MulstatValueError("y_weights is for the columns of a cross matrix. Use weights.")
        sizes = [np.sqrt(matrix.diagonal())] * 2
    else:
        seen = np.isfinite(matrix).any(axis=1), np.isfinite(matrix).any(axis=0)
        stds = [
            1.0 if is_cor or side.std is None else side.in_a_row(side.std.data) for side in sides
        ]
        sizes = [np.where(some, std, np.nan) for some, std in zip(seen, stds, strict=True)]
    x = sides[0].scaling(sizes[0], is_cor, given, "weights", int(n))
    cov = np.nan_to_num(ratio(matrix, np.outer(*sizes)))[np.ix_(sizes[0] > 0, sizes[1] > 0)]
    if len(sides) == 1:
        arrays = eof_math.outputs(x, eof_math.from_matrix(request, x, cov, True), samples)
        arrays |= {"variance_error": None} if samples is None else {}
        frame = schema.ModelSchema("eof", (sides[0].grids(""),), {}, coords, attrs)
    else:
        y_given = given if y_given is None and isinstance(given, str) else y_given
        y = sides[1].scaling(sizes[1], is_cor, y_given, "y_weights", int(n))
        found, halves = mca_math.from_matrix(request, x, y, cov), []
        for scaling, half in ((x, found.x), (y, found.y)):
            assert half.vectors is not None
            vectors = linalg.complete_basis(half.vectors, len(found.values), scaling.kept)
            halves.append(
                eof_math.on_cells(scaling)
                | {"vector": np.where(scaling.kept[:, None], vectors, np.nan)}
            )
        arrays = mca_math.outputs(found, True, *halves)
        frame = schema.ModelSchema(
            "mca", (sides[0].grids("x_"), sides[1].grids("y_")), {}, coords, attrs
        )
        frame = replace(frame, attrs=attrs | {"y_renamed": options["y_renamed"]})
    return frame.build(arrays | ({} if spectrum else {"spectrum": None}))
