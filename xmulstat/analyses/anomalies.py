"""Removing the seasonal cycle and the trend, in two passes that never hold the whole field.

``x - x.mean()`` on a dask array keeps every chunk until the mean is known. Here the small
fit is computed first, and only its subtraction is lazy.
"""

import functools

import numpy as np
import xarray as xr

from ..engine import driver, progress, runtime
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs
from ..labels.axes import Axis
from ..numerics import projection
from .cor import cor

_GROUP = "mulstat group"


def _fitted(
    array: xr.DataArray, time: np.ndarray, dim: str, codes: np.ndarray, title: str
) -> xr.Dataset:
    bare = array.drop_vars(list(array.coords))
    fit = cor(
        bare,
        xr.DataArray(time, dims=dim),
        dim,
        groupby=xr.DataArray(codes, dims=dim, name=_GROUP),
        min_obs=2,
    )
    with progress.shown(title):
        return runtime.compute(fit[["x_mean", "y_mean", "slope"]].fillna(0))[0]


def _less(
    array: xr.DataArray,
    dim: str,
    codes: np.ndarray,
    time: np.ndarray,
    level: xr.DataArray,
    slope: xr.DataArray,
) -> xr.DataArray:
    x = inputs.operand(array)
    given = (
        Operand(codes, (dim,), None),
        Operand(time, (dim,)),
        inputs.operand(level),
        inputs.operand(slope),
    )
    step = Step(functools.partial(projection.less_lines, array.dims, dim), (x, *given))
    attrs = {key: array.attrs[key] for key in ("units", "long_name") if key in array.attrs}
    return xr.DataArray(
        driver.map_blocks(step, array.dims).data, array.coords, array.dims, array.name, attrs
    )


def without_cycle(array: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Less each cell's mean of the calendar month, or for finer steps of the day of the year."""
    if axis.dates is None:
        raise MulstatValueError(
            f"The seasonal cycle needs dates, but {axis.owner} is {axis.describe()}. Give its time "
            "axis CF units, or remove the cycle beforehand."
        )
    monthly, dim = axis.step is None or axis.step.unit == "month", str(axis.dim)
    codes = np.unique(
        axis.dates.months % 12 * 32 + axis.dates.day * (not monthly), return_inverse=True
    )[1]
    time = np.zeros(axis.size)
    fit = _fitted(array, time, dim, codes, "seasonal cycle")
    return _less(array, dim, codes, time, fit["x_mean"], fit["slope"])


def without_trend(array: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Less each cell's least-squares line in time."""
    ticks, codes, dim = axis.ticks(), np.zeros(axis.size, int), str(axis.dim)
    if ticks is None:
        ticks = axis.dates.instants if axis.dates else array[dim].to_numpy()
    time = (ticks - ticks.min()).astype(np.float64)
    fit = _fitted(array, time, dim, codes, "trend")
    return _less(
        array, dim, codes, time, fit["x_mean"] - fit["slope"] * fit["y_mean"], fit["slope"]
    )
