"""Weights of samples, for the correlation family, and weights of cells, for decompositions.

Throughout, `name` is the argument's name, for messages.
"""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..engine.steps import Operand
from ..errors import AlignmentError, MulstatTypeError, MulstatValueError
from ..numerics.arrays import Array, Dims, Sizes
from . import alignment, axes, cf, inputs, results
from .inputs import Series, Source

Weights = str | xr.DataArray | xr.Dataset | Mapping[Any, Any] | np.ndarray | float | None
# For each sample dimension, which of its samples take part in the analysis.
Used = Mapping[Hashable, Array]

# A float32 latitude of 90 degrees lies up to this many radians beyond the pole.
_POLE_ROUNDING = 1e-6
# cos(π/2) is 6e-17 in float64, and means 0.
_ZERO_COSINE = 1e-15


def _checked_values(name: str, values: Array) -> Array:
    values = np.asarray(values, np.float64)
    allowed = np.isfinite(values) & (values >= 0)
    wanted = "finite and >= 0"
    if name == "frequencies":
        allowed &= values == np.floor(values)
        wanted = "whole numbers >= 0"
    if allowed.all():
        return values
    value = values[~allowed][0]
    if 0 < value < np.inf:
        remedy = "Pass fractions as sample_weights"
    else:
        remedy = f"Give 0 to what should not count, as with {name}.fillna(0).clip(min=0)"
    raise MulstatValueError(f"{name} must be {wanted}, but one is {value}. {remedy}.")


def _checked(array: xr.DataArray, name: str) -> xr.DataArray:
    """The weights as float64. They are checked now, or when they are computed if they are lazy."""
    inputs.require_real(array, name)
    array = inputs.decoded(array)
    check = functools.partial(_checked_values, name)
    if array.chunks is None:
        data = check(array.to_numpy())
    else:
        data = array.data.map_blocks(check, meta=np.empty((0,) * array.ndim))
    return array.copy(deep=False, data=data)


def along_samples(value: Series, name: str, x: Source, used: Used, align: str) -> xr.DataArray:
    """A value for each sample of x, paired with it as y would be."""
    array = inputs.as_series(value, name, x)
    if not isinstance(array, xr.DataArray):
        raise MulstatTypeError(f"{name} must be a DataArray or a 1-D array, not a Dataset.")
    foreign = [dim for dim in array.dims if dim not in x.dims]
    if len(foreign) == 1 and x.time not in array.dims and foreign == cf.time_dims(array):
        array = array.rename({foreign[0]: x.time})
    if not set(array.dims) <= set(x.samples):
        raise MulstatValueError(
            f"{name} must lie along the sample dimensions {x.samples}, but it has {array.dims}. "
            "Give one value for each sample."
        )
    for dim in array.dims:
        x_axis = x.axis(dim)
        given_axis = axes.Axis.from_dim(array, dim, name)
        given_axis = replace(given_axis, from_pandas=isinstance(value, pd.Series))
        if x_axis.labels is not None and x_axis.labels.equals(given_axis.labels):
            continue
        (partners,) = alignment.partners(x_axis, given_axis, align)
        if (partners[used[dim]] < 0).any():
            raise AlignmentError(
                f"{name} must cover every sample, but x is {x_axis.describe()} and {name} is "
                f"{given_axis.describe()}. Extend {name}, or select the samples of x that it "
                "covers."
            )
        # A sample that is not used may take any value, so it takes the first.
        array = array.isel({dim: np.maximum(partners, 0)})
    return array


def of_samples(
    value: Series | None, name: str, x: Source, used: Used, align: str
) -> Operand | None:
    """The argument `frequencies` or `sample_weights`, for the engine."""
    if value is None:
        return None
    return inputs.operand(_checked(along_samples(value, name, x, used, align), name))


def _latitude(array: xr.DataArray, features: Dims, name: str) -> xr.DataArray:
    found = [key for key in cf.find(array, cf.LATITUDE) if set(array[key].dims) <= set(features)]
    # A scalar latitude counts only if there is no other.
    found = [key for key in found if array[key].ndim > 0] or found
    if len(found) != 1:
        problem = f"several could be it: {found}" if found else f"none of {list(array.coords)} is"
        raise MulstatValueError(
            f"{name}='coslat' needs one latitude coordinate, and {problem}. Give it the attribute "
            f"units='degrees_north', or pass {name}=np.sqrt(np.cos(np.deg2rad(latitude)))."
        )
    return array[found[0]]


def _sqrt_coslat(latitude: xr.DataArray) -> xr.DataArray:
    """A cell's area is proportional to cos(latitude). Its root weights the variance by the area."""
    radians = inputs.decoded(latitude).astype(np.float64)
    if "rad" not in str(latitude.attrs.get("units", "")).lower():
        radians = radians * (np.pi / 180)
    # Model grids mark the latitude of unused cells as missing, or with a code.
    radians = radians.where(abs(radians) <= np.pi / 2 + _POLE_ROUNDING)
    cosine = xr.apply_ufunc(np.cos, radians, dask="allowed")
    return cosine.where(cosine > _ZERO_COSINE, 0) ** 0.5


def is_placed(source: Source) -> bool:
    """Whether any variable has a latitude."""
    return any(cf.find(array, cf.LATITUDE) for array in source.variables.values())


def _entry_for(
    variable: Hashable, weights: Mapping[Any, Any], name: str, source: Source
) -> Weights:
    """One variable's weights, from a dict or a Dataset that has them for each."""
    is_dataarray = variable is None
    key = source.variables[None].name if is_dataarray else variable
    # A dict with an entry too many has a misspelt name. A Dataset may hold anything more.
    may_hold_more = is_dataarray or isinstance(weights, xr.Dataset)
    has_unknown = not may_hold_more and not set(weights) <= set(source.variables)
    if key not in weights or has_unknown:
        raise MulstatValueError(
            f"{name} must name each variable of {source.owner}, "
            f"{[array.name for array in source.variables.values()]}, but it has {list(weights)}."
        )
    return weights[key]


def _on_features(weights: Weights, name: str, sizes: Sizes) -> xr.DataArray:
    """A number or a bare array, broadcast by numpy's rules."""
    bare = np.asanyarray(weights)
    inputs.require_real(bare, name)
    values = np.ma.filled(bare.astype(np.float64, copy=False), np.nan)
    try:
        return xr.DataArray(np.broadcast_to(values, tuple(sizes.values())), dims=tuple(sizes))
    except ValueError:
        raise MulstatValueError(
            f"{name} has the shape {bare.shape}, which does not broadcast to {sizes}. Pass a "
            "DataArray with named dimensions."
        ) from None


def of_cells(value: Weights, name: str, source: Source, variable: Hashable) -> Array:
    """The weights of one variable, broadcast to its feature dimensions. They may be lazy."""
    array = source.variables[variable]
    features = source.features(array)
    sizes = {dim: array.sizes[dim] for dim in features}
    if isinstance(value, Mapping):
        value = _entry_for(variable, value, name, source)
    if isinstance(value, str):
        if value != "coslat":
            raise MulstatValueError(f"{name} must be 'coslat', an array or None, not {value!r}.")
        is_index_beside_maps = not features and is_placed(source)
        value = None if is_index_beside_maps else _sqrt_coslat(_latitude(array, features, name))
    if value is None:
        return np.broadcast_to(1.0, tuple(sizes.values()))
    if not isinstance(value, xr.DataArray):
        value = _on_features(value, name, sizes)
    if not set(value.dims) <= set(features):
        raise MulstatValueError(
            f"{name} must lie along the feature dimensions {features}, but it has {value.dims}. "
            "Give one weight for each cell; for a Dataset, a dict with one entry for each variable."
        )
    results.require_same_grid(array, value, value.dims, (source.owner, name))
    return _checked(value, name).variable.set_dims(sizes).data
