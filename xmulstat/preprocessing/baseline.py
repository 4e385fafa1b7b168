"""Removing the seasonal cycle and the trend, in two passes that never hold the whole field.

``x - x.mean()`` on a dask array keeps every chunk until the mean is known. Here the small
fit is computed first, and only its subtraction is lazy.
"""

import functools
from dataclasses import replace

import numpy as np
import xarray as xr

from ..engine import driver, progress, runtime
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs
from ..labels.axes import Axis
from ..numerics import moments
from ..numerics.pairing import Layout, pair_moments
from . import baseline_math

_GROUP = "mulstat group"
_MOMENT = "mulstat moment"
_TERM = "mulstat term"


def _fitted(
    array: xr.DataArray, time: np.ndarray, dim: str, codes: np.ndarray, title: str
) -> tuple[Operand, Operand]:
    """The level and the slope of a line in `time`, for each group of samples and each cell."""
    cells = tuple(d for d in array.dims if d != dim)
    n_groups = int(codes.max(initial=-1)) + 1
    layout = Layout(samples=(dim,), shared=(), x_only=cells, y_only=(), groups=n_groups)
    chunk = Step(
        functools.partial(pair_moments, layout),
        (inputs.operand(array), Operand(time, (dim,)), Operand(codes, (dim,), None)),
        {_MOMENT: len(moments.FIELDS), _GROUP: n_groups},
    )
    finalize = Step(baseline_math.lines, (), {_TERM: 2, _GROUP: n_groups})
    with progress.shown(title):
        fit = driver.map_reduce(chunk, moments.merge, (dim,), cells, finalize)
        fit = replace(fit, data=runtime.compute(fit.data)[0])
    return fit.item(0), fit.item(1)


def _less(
    array: xr.DataArray,
    dim: str,
    codes: np.ndarray,
    time: np.ndarray,
    level: Operand,
    slope: Operand,
) -> xr.DataArray:
    x = inputs.operand(array)
    given = (
        Operand(codes, (dim,), None),
        Operand(time, (dim,)),
        level,
        slope,
    )
    step = Step(functools.partial(baseline_math.less_lines, array.dims, dim), (x, *given))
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
    return _less(array, dim, codes, time, *fit)


def without_trend(array: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Less each cell's least-squares line in time."""
    step_index, codes, dim = axis.step_index(), np.zeros(axis.size, int), str(axis.dim)
    if step_index is None:
        step_index = axis.dates.instants if axis.dates else array[dim].to_numpy()
    time = (step_index - step_index.min()).astype(np.float64)
    fit = _fitted(array, time, dim, codes, "trend")
    return _less(array, dim, codes, time, *fit)
