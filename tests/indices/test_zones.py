"""Columns of time zones."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from xmulstat import MulstatWarning

# New York's clocks go back within these hours.
UTC = pd.date_range("2020-10-31 20:00", periods=30, freq="h")
LOCAL = UTC.tz_localize("UTC").tz_convert("America/New_York")


def table(header, form, times=LOCAL):
    return header + "\n" + "".join(f"{time:{form}},{n}.5\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("agency,datetime,tz_cd,q", "USGS,%Y-%m-%d %H:%M,%Z"),
        ("date,time,clock,q", "%Y-%m-%d,%H:%M,%Z"),
        ("date,hour,tz,q", "%Y%m%d,%H,%Z"),
        ("year,month,day,hour,utc_offset,q", "%Y,%m,%d,%H,%z"),
        ("time,site,Time zone,q", "%Y-%m-%d %H:%M,A,America/New_York"),
        ("time,tz,q", "%Y-%m-%dT%H:%M%z,%Z"),
    ],
)
def test_hours_are_given_in_utc(read, header, form):
    found = read(table(header, form), "q")
    assert_array_equal(found.time, UTC)
    assert found.to_series().is_monotonic_increasing


@pytest.mark.parametrize(("heading", "suffix"), [("time", "Z"), ("time_utc", "")])
def test_times_in_utc_ignore_the_zone_of_their_station(read, heading, suffix):
    assert_array_equal(read(table(f"{heading},tz,q", f"%Y-%m-%d %H:%M{suffix},EST", UTC)).time, UTC)


def test_days_keep_their_date(read):
    days = pd.date_range("2020", periods=5)
    assert_array_equal(read(table("date,tz,q", "%Y-%m-%d,JST", days)).time, days)


@pytest.mark.parametrize(("name", "offset"), [("IST", "+05:30"), ("CST", "+08:00")])
def test_an_ambiguous_zone_needs_its_offset(read, name, offset):
    local = UTC + pd.Timedelta(offset + ":00")
    text = table("time,tz,q", f"%Y-%m-%d %H:%M,{name}", local)
    with pytest.warns(MulstatWarning, match=f"'{name}'.*offset from UTC"):
        assert_array_equal(read(text).time, local)
    assert_array_equal(read(text.replace(name, offset)).time, UTC)
