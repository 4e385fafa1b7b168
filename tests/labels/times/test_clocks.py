"""Local midnights that are held in UTC pair by their local dates, or else the user is told."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_pairs, follow, months, related, reopened, with_bounds

import xmulstat

MONTHS = months(120, "1981-01")
DAYS = pd.date_range("2001-01-01", periods=400)
YEARS = pd.date_range("1981-01-01", periods=30, freq="YS")


def in_utc(series, zone):
    return series.assign_coords(time=series.indexes["time"].tz_localize(zone).tz_convert(None))


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Europe/Berlin", "Asia/Kolkata", "Asia/Tokyo", "Australia/Sydney"]
)
def test_months_show_their_zone(zone):
    x, y = related(months(120, "2001-01"))
    held = in_utc(y, zone)
    assert_pairs(x.mulstat.cor(held), x, y)
    assert_pairs(x.mulstat.cor(held.to_series().tz_localize("UTC")), x, y)
    assert_pairs(held.mulstat.cor(x, groupby="time.month").sel(month=1), x[::12], y[::12])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("dates", [MONTHS, DAYS], ids=["months", "days"])
def test_they_pair_with_a_part_of_themselves_and_with_their_zone(dates, zone):
    x, y = related(dates)
    assert_pairs(in_utc(x, zone).mulstat.cor(in_utc(y, zone)[3:8]), x[3:8], y[3:8])
    assert_pairs(in_utc(x, zone).mulstat.cor(y.to_series().tz_localize(zone)), x, y)


@pytest.mark.parametrize("as_series", [False, True])
@pytest.mark.parametrize(
    ("dates", "zone"),
    [
        (DAYS, "Europe/London"),
        (DAYS, "Asia/Tokyo"),
        (DAYS, "Australia/Sydney"),
        (MONTHS, "Africa/Lagos"),
        (MONTHS[4:], "Asia/Tokyo"),
        (YEARS, "Europe/Berlin"),
    ],
)
def test_a_likely_zone_is_warned_of(dates, zone, as_series):
    x, y = related(dates)
    held = in_utc(y, zone).to_series() if as_series else in_utc(y, zone)
    with pytest.warns(xmulstat.MulstatWarning, match="local midnights") as caught:
        x.mulstat.cor(held)
    settled = follow(str(caught[0].message), "are midnights, pass", x, held)
    assert_pairs(x.mulstat.cor(settled), x, y)


def test_stamps_late_in_their_own_day_or_month():
    x, y = related(MONTHS)
    for hour in (12, 18, 23):
        ends = MONTHS + pd.offsets.MonthEnd() + pd.Timedelta(hours=hour)
        late = y.assign_coords(time=ends)
        assert_pairs(x.mulstat.cor(late), x, y)
    with pytest.warns(xmulstat.MulstatWarning, match="local midnights") as caught:
        assert_pairs(x.mulstat.cor(late[3:]), x[3:], y[3:])
    settled = follow(str(caught[0].message), "if not,", x, late[3:])
    assert_pairs(x.mulstat.cor(settled), x[3:], y[3:])

    x, y = related(DAYS)
    noon = y.assign_coords(time=DAYS + pd.Timedelta(hours=12))
    for zone in ("America/New_York", "Etc/GMT+6"):
        assert_pairs(x.mulstat.cor(in_utc(noon, zone)), x, y)


@pytest.mark.parametrize("told_by", ["units", "decoded units", "bounds"])
def test_a_file_tells_its_zone_to_the_model_too(told_by, tmp_path):
    x, y = related(DAYS[5:])
    units = {"units": "days since 2001-01-01 00:00:00 +09:00"}
    held = x.assign_coords(time=("time", np.arange(5, 400), units)).to_dataset(name="v")
    if told_by != "units":
        held = xr.decode_cf(held)
    if told_by == "bounds":
        held = with_bounds(held.v, held.time, held.time + np.timedelta64(1, "D"))
    assert_pairs(held.mulstat.cor(y), x, y)
    pc = reopened(held.mulstat.eof(1), tmp_path).pc
    assert_pairs(pc.mulstat.cor(y), pc, y)
