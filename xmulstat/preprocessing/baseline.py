"""Removing the seasonal cycle and the trend, in two passes that never hold the whole field.

Both are one model: a straight line in time for each cell and each group of samples. The trend
has a single group. The cycle has a group for each month or day of the year, and a time that
does not vary, so that each line is just the group's mean.

``x - x.mean()`` on a dask array keeps every chunk until the mean is known. Here the small
fit is computed first, and only its subtraction is lazy.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..engine import driver, progress, runtime
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs
from ..labels.axes import Axis
from ..labels.times.frequencies import Months, PartsOfMonth, PartsOfYear, Seasons
from ..numerics import moments
from ..numerics.pairing import Layout, pair_moments
from . import baseline_math

# Working dimensions, under names that no input is likely to have.
_GROUP = "mulstat group"
_MOMENT = "mulstat moment"
_TERM = "mulstat term"

_MONTHS_IN_YEAR = 12
# More than any day of a month, so that month·32 + day differs for all days of the year.
_MONTH_STRIDE = 32


class _Design(NamedTuple):
    """What the lines are fitted to."""

    # The sample dimension.
    dim: str
    # Each sample's group, numbered from 0.
    groups: np.ndarray
    # Each sample's time, in any unit.
    time: np.ndarray


class _Lines(NamedTuple):
    """The fit x = intercept + slope·time. Both have the groups first, and then the cells."""

    intercept: Operand
    slope: Operand


def without_cycle(array: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Subtract each cell's mean of the calendar month, or for finer steps of the calendar day."""
    if axis.dates is None:
        raise MulstatValueError(
            f"The seasonal cycle needs dates, but {axis.owner} is {axis.describe()}. Give its time "
            "axis CF units, or remove the cycle beforehand."
        )
    month = axis.dates.months % _MONTHS_IN_YEAR
    is_monthly = axis.step is None or isinstance(axis.step, Months | Seasons)
    time_of_year = month if is_monthly else month * _MONTH_STRIDE + axis.dates.day
    if isinstance(axis.step, PartsOfMonth | PartsOfYear):
        # Their stamps move by a day in leap years, but their numbers within the year do not.
        time_of_year = axis.step.locate(axis.dates).number % round(365.25 / axis.step.days)
    _, groups = np.unique(time_of_year, return_inverse=True)
    design = _Design(dim=str(axis.dim), groups=groups, time=np.zeros(axis.size))
    lines = _fit_lines(array, design, title="seasonal cycle")
    return _subtract_lines(array, design, lines)


def without_trend(array: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Subtract each cell's least-squares line in time."""
    dim = str(axis.dim)
    # A regular axis counts its steps, so that all months are equally long.
    time = axis.step_index()
    if time is None:
        time = axis.dates.instants if axis.dates else array[dim].to_numpy()
    elapsed = (time - time.min()).astype(np.float64)
    design = _Design(dim=dim, groups=np.zeros(axis.size, int), time=elapsed)
    lines = _fit_lines(array, design, title="trend")
    return _subtract_lines(array, design, lines)


def _fit_lines(array: xr.DataArray, design: _Design, title: str) -> _Lines:
    """Compute the lines in one pass, from the moments of each cell with time in each group."""
    samples = (design.dim,)
    cells = tuple(dim for dim in array.dims if dim != design.dim)
    n_groups = int(design.groups.max(initial=-1)) + 1
    layout = Layout(samples=samples, shared=(), x_only=cells, y_only=(), groups=n_groups)
    operands = (
        inputs.operand(array),
        Operand(design.time, samples),
        Operand(design.groups, samples, decoder=None),
    )
    chunk = Step(
        functools.partial(pair_moments, layout),
        operands,
        {_MOMENT: len(moments.FIELDS), _GROUP: n_groups},
    )
    finalize = Step(baseline_math.fit_lines, (), {_TERM: len(_Lines._fields), _GROUP: n_groups})
    with progress.shown(title):
        fit = driver.map_reduce(chunk, moments.merge, over=samples, keep=cells, finalize=finalize)
        fit = replace(fit, data=runtime.compute(fit.data)[0])
    return _Lines(intercept=fit.item(0), slope=fit.item(1))


def _subtract_lines(array: xr.DataArray, design: _Design, lines: _Lines) -> xr.DataArray:
    """The residuals, which are lazy if the array is."""
    samples = (design.dim,)
    operands = (
        inputs.operand(array),
        Operand(design.groups, samples, decoder=None),
        Operand(design.time, samples),
        lines.intercept,
        lines.slope,
    )
    step = Step(functools.partial(baseline_math.subtract_lines, array.dims, design.dim), operands)
    residuals = driver.map_blocks(step, array.dims)
    # Other attributes, such as a valid range or a standard name, do not hold for anomalies.
    attrs = {key: array.attrs[key] for key in ("units", "long_name") if key in array.attrs}
    return xr.DataArray(
        residuals.data, coords=array.coords, dims=array.dims, name=array.name, attrs=attrs
    )
