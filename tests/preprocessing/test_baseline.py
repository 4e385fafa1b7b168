"""The seasonal cycle against xarray's groupby, and the trend against numpy's polyfit."""

import numpy as np
import pandas as pd
import pytest
from support import close, field, flat

import xmulstat
from xmulstat.labels.axes import Axis
from xmulstat.preprocessing import baseline

in_memory_and_chunked = pytest.mark.parametrize("chunks", [None, {"time": 17, "lat": 3}])


def remove(function, x, chunks):
    if chunks:
        x = x.chunk(chunks)
    residuals = function(x, Axis.from_dim(x, "time", "x"))
    assert residuals.chunks == x.chunks
    assert residuals.units == "K"
    return residuals


def residuals_of_polyfit(x, time):
    residuals = flat(x).copy()
    for cell in residuals.T:
        valid = np.isfinite(cell)
        if valid.any():
            cell -= np.polyval(np.polyfit(time[valid], cell[valid], deg=1), time)
    return residuals


@in_memory_and_chunked
def test_monthly_cycle(chunks):
    x = field(62, gaps=0.2)
    expected = x.groupby("time.month") - x.groupby("time.month").mean()
    close(remove(baseline.without_cycle, x, chunks), expected)


@in_memory_and_chunked
def test_daily_cycle_goes_by_calendar_day_across_a_leap_year(chunks):
    days = pd.date_range("2003-01-01", "2005-03-31")
    x = field(len(days), gaps=0.2).assign_coords(time=days)
    by_day = x.groupby(x.time.dt.strftime("%m-%d").rename("day"))
    close(remove(baseline.without_cycle, x, chunks), by_day - by_day.mean())


def test_the_cycle_needs_dates():
    x = field().drop_vars("time")
    with pytest.raises(xmulstat.MulstatError, match="needs dates"):
        remove(baseline.without_cycle, x, chunks=None)


@in_memory_and_chunked
def test_trend_counts_the_months_that_are_left_out(chunks):
    month_numbers = np.delete(np.arange(62), [5, 30, 31, 32])
    x = field(62, gaps=0.2).isel(time=month_numbers)
    residuals = remove(baseline.without_trend, x, chunks)
    close(flat(residuals), residuals_of_polyfit(x, month_numbers))


@in_memory_and_chunked
def test_trend_on_an_irregular_axis(chunks):
    time = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, size=62))
    x = field(62, gaps=0.2).assign_coords(time=time)
    residuals = remove(baseline.without_trend, x, chunks)
    close(flat(residuals), residuals_of_polyfit(x, time))
