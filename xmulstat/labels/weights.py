"""Weights of samples and weights of cells."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..engine.steps import Operand
from ..errors import AlignmentError, MulstatTypeError, MulstatValueError
from . import axes, cf, inputs, results
from .inputs import Source

Weights = str | xr.DataArray | xr.Dataset | Mapping[Any, Any] | np.ndarray | float | None


def _checked(name: str, values: np.ndarray) -> np.ndarray:
    values = np.asarray(values, np.float64)
    bad = ~((values >= 0) & (values < np.inf))
    wanted = "finite and >= 0"
    if name == "frequencies":
        bad, wanted = bad | (values != np.floor(values)), "whole numbers >= 0"
    if bad.any():
        value = values[bad][0]
        remedy = "Pass fractions as sample_weights" if 0 < value < np.inf else (
            f"Give 0 to what should not count, as with {name}.fillna(0).clip(min=0)"
        )  # fmt: skip
        raise MulstatValueError(f"{name} must be {wanted}, but one is {value}. {remedy}.")
    return values


def _valid(array: xr.DataArray, name: str) -> xr.DataArray:
    """Checked now, or when they are computed if they are lazy."""
    inputs.require_real(array, name)
    array = inputs.decoded(array)
    if array.chunks is None:
        return array.copy(deep=False, data=_checked(name, array.to_numpy()))
    check = functools.partial(_checked, name)
    return array.copy(
        deep=False, data=array.data.map_blocks(check, meta=np.empty((0,) * array.ndim))
    )


def along_samples(
    value: inputs.Series, name: str, x: Source, used: Mapping[Any, np.ndarray], align: str
) -> xr.DataArray:
    """A value for each sample of x. `used` marks, along each dimension, those that need one."""
    array = inputs.as_series(value, name, x)
    if not isinstance(array, xr.DataArray):
        raise MulstatTypeError(f"{name} must be a DataArray or a 1-D array, not a Dataset.")
    foreign = [d for d in array.dims if d not in x.dims]
    if len(foreign) == 1 and x.time not in array.dims and foreign == cf.time_dims(array):
        array = array.rename({foreign[0]: x.time})
    if not set(array.dims) <= set(x.samples):
        raise MulstatValueError(
            f"{name} must lie along the sample dimensions {x.samples}, but it has {array.dims}. "
            "Give one value for each sample."
        )
    for dim in array.dims:
        mine, theirs = x.axis(dim), axes.Axis.from_dim(array, dim, name)
        if (
            mine.labels is not None
            and theirs.labels is not None
            and mine.labels.equals(theirs.labels)
        ):
            continue
        found = axes.partners(mine, theirs, align)[0]
        if (found[used[dim]] < 0).any():
            raise AlignmentError(
                f"{name} must cover every sample, but x is {mine.describe()} and {name} is "
                f"{theirs.describe()}. Extend {name}, or select the samples of x that it covers."
            )
        array = array.isel({dim: np.maximum(found, 0)})
    return array


def of_samples(
    value: inputs.Series | None, name: str, x: Source, used: Mapping[Any, np.ndarray], align: str
) -> Operand | None:
    if value is None:
        return None
    return inputs.operand(_valid(along_samples(value, name, x, used, align), name))


def _coslat(array: xr.DataArray, features: tuple[Any, ...], name: str) -> xr.DataArray:
    found = [k for k in cf.find(array, cf.LATITUDE) if set(array[k].dims) <= set(features)]
    found = [k for k in found if array[k].ndim] or found
    if len(found) != 1:
        problem = f"several could be it: {found}" if found else f"none of {list(array.coords)} is"
        raise MulstatValueError(
            f"{name}='coslat' needs one latitude coordinate, and {problem}. Give it the attribute "
            f"units='degrees_north', or pass {name}=np.sqrt(np.cos(np.deg2rad(latitude)))."
        )
    latitude = inputs.decoded(array[found[0]]).astype(np.float64)
    if "rad" not in str(array[found[0]].attrs.get("units", "")).lower():
        latitude = latitude * (np.pi / 180)
    # Model grids mark the latitude of unused cells as missing, or with a code.
    cosine = xr.apply_ufunc(
        np.cos, latitude.where(abs(latitude) <= np.pi / 2 + 1e-6), dask="allowed"
    )
    return cosine.where(cosine > 1e-15, 0) ** 0.5


def is_placed(source: Source) -> bool:
    return any(cf.find(array, cf.LATITUDE) for array in source.variables.values())


def of_cells(value: Weights, name: str, source: Source, variable: Any) -> Any:
    """The weights of one variable, broadcast to its feature dimensions."""
    array = source.variables[variable]
    features = source.features(array)
    shape = tuple(array.sizes[d] for d in features)
    if isinstance(value, Mapping):
        key = array.name if variable is None else variable
        unknown = [k for k in value if k not in source.variables and variable is not None]
        if key not in value or (unknown and not isinstance(value, xr.Dataset)):
            raise MulstatValueError(
                f"{name} must name each variable of {source.owner}, "
                f"{[v.name for v in source.variables.values()]}, but it has {list(value)}."
            )
        value = value[key]
    if isinstance(value, str):
        if value != "coslat":
            raise MulstatValueError(f"{name} must be 'coslat', an array or None, not {value!r}.")
        value = None if is_placed(source) and not features else _coslat(array, features, name)
    if value is None:
        return np.broadcast_to(1.0, shape)
    if not isinstance(value, xr.DataArray):
        bare = np.asanyarray(value)
        inputs.require_real(bare, name)
        try:
            value = xr.DataArray(
                np.broadcast_to(np.ma.filled(bare * 1.0, np.nan), shape), dims=features
            )
        except ValueError:
            raise MulstatValueError(
                f"{name} has the shape {bare.shape}, which does not broadcast to "
                f"{dict(zip(features, shape, strict=True))}. Pass a DataArray with named "
                "dimensions."
            ) from None
    if not set(value.dims) <= set(features):
        raise MulstatValueError(
            f"{name} must lie along the feature dimensions {features}, but it has {value.dims}. "
            "Give one weight for each cell; for a Dataset, a dict with one entry for each variable."
        )
    results.require_same_grid(array, value, value.dims, (source.owner, name))
    return _valid(value, name).variable.set_dims(dict(zip(features, shape, strict=True))).data
