"""Removing the seasonal cycle and the trend, in two passes that never hold the whole field.

Both are one model: a straight line in time for each cell and each group of samples. The trend
has a single group. The cycle has a group for each month, week or day of the year, and a time
that does not vary, so that each line is just the group's mean.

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
from ..errors import MulstatValueError, warn
from ..labels import inputs
from ..labels.axes import Axis
from ..labels.times.dates import DAY, Dates, month_start
from ..labels.times.frequencies import (
    Frequency,
    Months,
    PartsOfMonth,
    PartsOfYear,
    Seasons,
    Seconds,
)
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


def _time_of_year(dates: Dates, step: Frequency | None) -> np.ndarray:
    """A number that the samples of the same month, week or day of the year share."""
    year, month = np.divmod(dates.months, _MONTHS_IN_YEAR)
    if step is None or isinstance(step, Months | Seasons):
        return month
    if isinstance(step, PartsOfMonth | PartsOfYear):
        # Their stamps move by a day in leap years, but their numbers within the year do not.
        return step.locate(dates).number % round(365.25 / step.days)
    if step.days <= 1:
        return month * _MONTH_STRIDE + dates.day
    # Weeks fall on other dates each year. So the year is cut into equal parts, none shorter than
    # a step, and each has a sample of every year.
    new_year = month_start(dates.calendar, _MONTHS_IN_YEAR * year)
    year_length = month_start(dates.calendar, _MONTHS_IN_YEAR * (year + 1)) - new_year
    n_parts = max(int(year_length.min() / (step.days * DAY)), 1)
    return (dates.local - new_year) * n_parts // year_length


def _require_several_years(axis: Axis, dates: Dates, time_of_year: np.ndarray) -> None:
    """A sample that is alone at its time of year is its own mean, so its anomaly is 0."""
    distinct_days = np.unique(np.stack([time_of_year, dates.local // DAY]), axis=1)
    times, n_days = np.unique(distinct_days[0], return_counts=True)
    is_alone = np.isin(time_of_year, times[n_days == 1])
    # Any daily record of a few years has just one 29 February.
    is_leap_day = (dates.months % _MONTHS_IN_YEAR == 1) & (dates.day == 29)
    n_alone = int(np.sum(is_alone & ~is_leap_day))
    if n_alone == 0:
        return
    message = (
        f"The seasonal cycle needs each time of year at least twice, but {axis.owner} is "
        f"{axis.describe()}: {n_alone} of its {axis.size} samples have no other year to be "
        "compared with, so the cycle takes all their signal. Select two whole years or more, or "
        "remove the cycle of a longer record beforehand."
    )
    if n_alone > axis.size / 2:
        raise MulstatValueError(message)
    warn(message)


def without_cycle(array: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Subtract each cell's mean of the same month, week or day of the year."""
    if axis.dates is None:
        raise MulstatValueError(
            f"The seasonal cycle needs dates, but {axis.owner} is {axis.describe()}. Give its time "
            "axis CF units, or remove the cycle beforehand."
        )
    dates = axis.dates
    time_of_year = _time_of_year(dates, axis.step)
    _require_several_years(axis, dates, time_of_year)
    if isinstance(axis.step, Seconds) and axis.step.days < 1:
        warn(
            f"{axis.owner} is {axis.describe()}, and loses the mean of each day of the year, but "
            "keeps its daily cycle. If that is not what you study, take daily means first: "
            f"x.resample({axis.dim}='D').mean()."
        )
    _, groups = np.unique(time_of_year, return_inverse=True)
    design = _Design(dim=str(axis.dim), groups=groups, time=np.zeros(axis.size))
    return _subtract_lines(array, design, _fit_lines(array, design, title="seasonal cycle"))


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
