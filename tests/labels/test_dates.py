import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmulstat.labels.axes import Axis, partners
from xmulstat.labels.dates import Dates


def axis(times):
    return Axis.from_dim(xr.DataArray(np.zeros(len(times)), {"time": times}), "time", "x")


@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
)
def test_days_are_counted_as_cftime_counts_them(calendar):
    days = np.arange(0, 300_000, 97)
    instants = Dates.from_stamps(cftime.num2date(days, "days since 1400-01-01", calendar)).instants
    assert ((instants - instants[0]) // 86400 == days).all()


@pytest.mark.parametrize(
    ("first", "second", "shift"),
    [("YS", "YE", 0), ("QS-DEC", "QS-DEC", 45), ("D", "D", 0.5), ("6h", "6h", 0.125)],
)
def test_each_step_is_matched_by_period(first, second, shift):
    x = pd.date_range("2000-01-01", periods=9, freq=first)
    y = pd.date_range("2000-01-01", periods=9, freq=second) + pd.Timedelta(days=shift)
    assert partners(axis(x), axis(y), "auto", [0, 2]).tolist() == [
        list(range(9)),
        [*range(2, 9), -1, -1],
    ]


def test_days_that_one_calendar_lacks_stay_unpaired():
    model = xr.date_range("2001-02-27", periods=5, calendar="360_day", use_cftime=True)
    assert partners(axis(model), axis(pd.date_range("2001-02-27", periods=5)), "auto")[
        0
    ].tolist() == [0, 1, -1, -1, 2]
