import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import close, field, months, nothing_computes, rearranged, reopened

import xmulstat

DAYS = pd.date_range("2003-01-01", "2005-12-31")
DAILY = field(len(DAYS), (2, 3), gaps=0.1).assign_coords(time=DAYS)
MONTHLY = DAILY.resample(time="MS").mean()


@given(rearranged(DAILY), st.sampled_from(["MS", "ME", "QS-JAN", "YE"]), st.booleans())
def test_it_equals_resample_under_any_chunks_and_order(x, step, descending):
    expected = DAILY.resample(time=step).mean()
    if descending:
        x = x.isel(time=slice(None, None, -1))
    with nothing_computes():
        found = x.mulstat.average_like(expected)
    assert found.dims == x.dims
    assert (found.chunks is None) == (x.chunks is None)
    xr.testing.assert_allclose(found.transpose(*expected.dims), expected, rtol=1e-13)
    assert (found.name, found.attrs) == (x.name, x.attrs)


def test_months_count_by_their_lengths():
    complete = DAILY.fillna(288)
    yearly = complete.resample(time="YS").mean()
    close(complete.resample(time="MS").mean().mulstat.average_like(yearly), yearly)


def test_a_composite_is_shared_between_the_months_that_it_overlaps():
    starts = DAYS[DAYS.day_of_year % 8 == 1]
    composites = xr.DataArray(np.random.default_rng(0).normal(size=len(starts)), {"time": starts})
    expected = composites.reindex(time=DAYS, method="ffill").resample(time="MS").mean()
    close(composites.mulstat.average_like(MONTHLY), expected)


def test_an_interval_that_reaches_beyond_the_record_is_nan():
    found = DAILY[10:-1, 1, 1].mulstat.average_like(MONTHLY)
    assert np.flatnonzero(found.isnull()).tolist() == [0, 35]


def test_another_calendar_and_another_name():
    model = xr.date_range("2003-01-16", periods=36, freq="30D", calendar="360_day", use_cftime=True)
    found = DAILY.mulstat.average_like(xr.DataArray(np.zeros(36), {"time_counter": model}))
    assert found.dims == ("time_counter", "lat", "lon")
    close(found, MONTHLY)


def test_a_dataset_with_packed_values(tmp_path):
    packed = (100 * DAILY).fillna(-1).astype("i4").assign_attrs(scale_factor=0.01, _FillValue=-1)
    found = xr.Dataset({"a": packed, "b": DAILY[:, 0, 1]}).mulstat.average_like(MONTHLY)
    found = reopened(found, tmp_path)
    close(found.a, (np.trunc(100 * DAILY) / 100).resample(time="MS").mean())
    close(found.b, MONTHLY[:, 0, 1])


@pytest.mark.parametrize(
    ("like", "options", "message"),
    [
        (
            MONTHLY.assign_coords(time=np.arange(36)),
            {},
            "needs dates, but like is labelled 0 to 35",
        ),
        (MONTHLY.assign_coords(time=months(36, "1950-01")), {}, "no overlap"),
        (DAILY[::7], {}, "Pass stamps='first'"),
        (MONTHLY, {"stamps": "end"}, "stamps must be one of"),
    ],
)
def test_what_cannot_be_averaged_is_named(like, options, message):
    with pytest.raises(xmulstat.MulstatError, match=message):
        DAILY.mulstat.average_like(like, **options)


def day_numbers_like(dates, **options):
    numbers = xr.DataArray(np.arange(len(DAYS)) + 1.0, {"time": DAYS})
    return numbers.mulstat.average_like(numbers.sel(time=dates), **options)


@pytest.mark.parametrize("stamps", [None, "first"])
def test_the_composites_of_aqua_begin_on_their_stamps(stamps):
    aqua = DAYS[DAYS.day_of_year % 16 == 9]
    found = day_numbers_like(aqua, stamps=stamps)
    close(found[:23], [*(16.5 + 16 * np.arange(22)), np.mean([361, 365 + 8])])
    terra = day_numbers_like(DAYS[DAYS.day_of_year % 16 == 1])
    with pytest.warns(xmulstat.MulstatWarning, match="do not show which samples"):
        terra.mulstat.cor(found)


@pytest.mark.parametrize(("stamps", "after_stamp"), [("first", 3.5), ("last", -3.5)])
def test_stamps_overrule_the_usual_first_days_and_skip_a_hole(stamps, after_stamp):
    dates = DAYS[DAYS.day_of_year % 8 == 3].delete(10)
    found = day_numbers_like(dates, stamps=stamps)
    close(found[1:40], dates.day_of_year[1:40] + after_stamp)


def test_a_season_of_any_length():
    found = day_numbers_like(DAYS[(DAYS.month == 6) & (DAYS.day == 1)], months=4)
    close(found[0], np.mean([152, 273]))
