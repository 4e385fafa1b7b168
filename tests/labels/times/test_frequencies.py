"""Steps of uneven length pair, lag and test like any other."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_pairs, close, months, related, with_bounds

import xmulstat

DAYS = pd.date_range("2003-01-01", "2009-01-01")
WITHOUT_LEAP_DAYS = DAYS[(DAYS.month != 2) | (DAYS.day != 29)]
SEASON_MONTHS = months(361, "1980-12")
# The edges of each kind of period: the start of each, and the end of the last.
EDGES = {
    "dekads": DAYS[DAYS.day.isin([1, 11, 21])],
    "half months": DAYS[DAYS.day.isin([1, 16])],
    "six pentads a month": DAYS[DAYS.day.isin([1, 6, 11, 16, 21, 26])],
    "pentads": WITHOUT_LEAP_DAYS[::5],
    "pentads by day of the year": DAYS[(DAYS.day_of_year % 5 == 1) & (DAYS.day_of_year < 366)],
    "8 days": DAYS[DAYS.day_of_year % 8 == 1],
    "16 days": DAYS[DAYS.day_of_year % 16 == 1],
    "52 weeks": DAYS[(DAYS.day_of_year % 7 == 1) & (DAYS.day_of_year < 365)],
    "DJFM, AM, JJAS, ON": SEASON_MONTHS[SEASON_MONTHS.month.isin([12, 4, 6, 10])],
    "DJF, MAM, JJAS, ON": SEASON_MONTHS[SEASON_MONTHS.month.isin([12, 3, 6, 10])],
}
each_kind = pytest.mark.parametrize("edges", EDGES.values(), ids=EDGES)


@each_kind
def test_they_pair_on_their_first_middle_and_last_days(edges):
    x, y = related(edges[:-1])
    middles = edges[:-1] + (edges[1:] - edges[:-1]) / 2
    for stamps in (edges[:-1], middles, edges[1:] - pd.Timedelta(days=1)):
        assert_pairs(x.mulstat.cor(y.assign_coords(time=stamps)[3:]), x[3:], y[3:])
    after = with_bounds(y.assign_coords(time=edges[1:]), edges[:-1], edges[1:])
    assert_pairs(x.assign_coords(time=middles).mulstat.cor(after), x, y)


@each_kind
def test_they_lag_test_and_filter_as_evenly_spaced_samples_do(edges):
    x, y = related(edges[:-1])
    assert_pairs(x.mulstat.cor(y, lags=[2]), x[:-2], y[2:])
    bare_x, bare_y = x.drop_vars("time"), y.drop_vars("time")
    for options in ({"method": "effective"}, {"method": "phase", "seed": 0, "n_resamples": 19}):
        close(
            x.mulstat.cor_test(y, **options).pvalue,
            bare_x.mulstat.cor_test(bare_y, **options).pvalue,
        )
    model = xr.concat([x, y], "cell").mulstat.eof(2)
    close(
        model.mulstat.rotate("smooth").criterion,
        model.drop_vars("time").mulstat.rotate("smooth").criterion,
    )


@each_kind
def test_a_lag_does_not_jump_an_absent_period(edges):
    x, y = related(edges[:-1])
    kept = np.delete(np.arange(len(x) - 1), [19, 20])
    assert_pairs(
        x.drop_isel(time=20).mulstat.cor(y.drop_isel(time=20), lags=[1]), x[kept], y[kept + 1]
    )


@pytest.mark.parametrize(("kind", "calendar"), [("pentads", "noleap"), ("dekads", "360_day")])
def test_they_pair_with_a_calendar_in_which_they_are_even(kind, calendar):
    x, y = related(EDGES[kind][:-1])
    model = y.convert_calendar(calendar, align_on="date")
    assert_pairs(x.mulstat.cor(model), x, y)


def test_one_year_of_composites_pairs_with_many():
    x, y = related(EDGES["8 days"][:-1])
    assert_pairs(x.sel(time="2005").mulstat.cor(y), x.sel(time="2005"), y.sel(time="2005"))


@pytest.mark.parametrize("first", ["1981-01-01", "1981-01-16"])
def test_monthly_stamps_that_wander(first):
    x, y = related(months(360, "1981-01"))
    stamps = pd.Timestamp(first) + pd.to_timedelta(365.25 / 12 * np.arange(360), "D")
    wandering = x.assign_coords(time=stamps)
    assert_pairs(wandering.mulstat.cor(y), x, y)
    by_month = wandering.mulstat.cor(y, groupby="time.month")
    assert_pairs(by_month.sel(month=2), x[1::12], y[1::12])


def test_picked_months_and_winters_are_no_step_of_their_own():
    x, y = related(months(480, "1980-01"))
    for picks in ([3, 7, 17, 101, 203], [0, 1, 2, 12, 13, 14, 24, 25, 26]):
        assert_pairs(x[picks].mulstat.cor(y), x[picks], y[picks])
    el_nino = np.array([3, 18, 36])
    assert_pairs(x[::12][el_nino].mulstat.cor(y[::12]), x[12 * el_nino], y[12 * el_nino])


def test_a_record_without_leap_days_has_no_holes():
    x, y = related(pd.date_range("2003-01-01", "2005-12-31"))
    x_noleap, y_noleap = x.convert_calendar("noleap"), y.convert_calendar("noleap")
    for options in ({"method": "effective"}, {"method": "phase", "seed": 0, "n_resamples": 19}):
        expected = x_noleap.mulstat.cor_test(y_noleap * x_noleap**2, **options)
        for field, index in ((x, y_noleap * x_noleap**2), (x_noleap, y * x**2)):
            close(np.log(field.mulstat.cor_test(index, **options).pvalue), np.log(expected.pvalue))


def test_visits_on_irregular_days_pair_with_a_daily_series():
    x, y = related(DAYS)
    picks = np.cumsum(np.random.default_rng(0).integers(2, 40, 60))
    visits = x[picks].assign_coords(time=DAYS[picks] + pd.Timedelta(hours=10))
    assert_pairs(visits.mulstat.cor(y, lags=[-1]), x[picks], y[picks - 1])


def test_samples_less_than_a_second_apart():
    x, y = related(pd.date_range("2001-01-01", periods=200, freq="50ms"))
    assert_pairs(x.mulstat.cor(y[5:], lags=[3]), x[5:-3], y[8:])
    with pytest.raises(xmulstat.AlignmentError, match="no overlap"):
        x[:100].mulstat.cor(y[100:])
