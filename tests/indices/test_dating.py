"""Dates in parts, and the spellings of `stamps`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import months

from xmulstat import MulstatError, MulstatWarning

MONTHS = months(30, "1999-01")
DAYS = pd.date_range("1999-11-20", "2001-01-10")
HOURS = pd.date_range("2000-02-27", periods=20, freq="6h")
YEARS = pd.date_range("1990", periods=20, freq="YS")
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]


def numbered(header, dates):
    """A table whose values are 0.5, 1.5 and so on."""
    return header + "\n" + "".join(f"{date} {n + 0.5}\n" for n, date in enumerate(dates))


def middle_of_day(time):
    return f"{time.year + (time.day_of_year - 0.5) / (365 + time.is_leap_year):.4f}"


LAYOUTS = {
    "running seasons": ("SEAS YR v", MONTHS, lambda t: f"{SEASONS[t.month - 1]} {t.year}"),
    "plural headings": ("Months Years v", MONTHS, "{:%m %Y}".format),
    "decimal, start of month": ("", MONTHS, lambda t: f"{t.year + (t.month - 1) / 12:.2f}"),
    "decimal, mid-month": ("", MONTHS, lambda t: f"{t.year + (t.month - 0.5) / 12:.3f}"),
    "year.month": ("", MONTHS, "{:%Y.%m}".format),
    "decimal, mid-year": ("", YEARS, "{:%Y}.5".format),
    "decimal days": ("", DAYS, middle_of_day),
    "day of the year": ("Year #day v", DAYS, "{:%Y %j}".format),
    "day of the year, unnamed": ("", DAYS, "{:%Y %j}".format),
    "day before month": ("year day month v", DAYS, "{:%Y %d %m}".format),
    "days, unnamed": ("", DAYS, "{:%Y %m %d}".format),
    "hours and minutes": ("#YY MM DD hh mm v", HOURS, "{:%Y %m %d %H %M}".format),
    "a clock": ("date time v", HOURS, "{:%Y-%m-%d %I:%M %p}".format),
    "a zone": ("", HOURS, lambda t: t.tz_localize("UTC").tz_convert("Etc/GMT-9").isoformat()),
    "days keep their local date": ("", DAYS, "{:%Y-%m-%d}T00:00+09:00".format),
}


@pytest.mark.parametrize(("header", "times", "spell"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_of_dates(read, header, times, spell):
    found = read(numbered(header, map(spell, times)))
    assert_array_equal(found.time, times)
    assert_array_equal(found, np.arange(len(times)) + 0.5)


@given(year=st.integers(1700, 2200), shift=st.sampled_from([0, 0.5]), decimals=st.integers(2, 8))
def test_rounded_decimal_years_give_their_months(read, year, shift, decimals):
    stamps = [f"{year + (month + shift) / 12:.{decimals}f}" for month in range(30)]
    assert_array_equal(read(numbered("", stamps)).time, months(30, f"{year}-01"))


def test_separate_seasons_are_stamped_in_their_middle(read):
    found = read(numbered("year season v", ["2000 DJF", "2000 MAM", "2000 JJA", "2001 DJF"]))
    assert_array_equal(
        found.time, pd.to_datetime(["2000-1-15", "2000-4-15", "2000-7-15", "2001-1-15"])
    )


@pytest.mark.parametrize("heading", ["doy", "days", "season"])
def test_a_count_that_the_date_does_not_need_is_a_series(read, heading):
    text = numbered(f"year {heading} v", ["2000 7", "2001 9", "2002 4"])
    found = read(text, 1)
    assert found.name == heading
    assert_array_equal(found, [7, 9, 4])
    assert_array_equal(found.time, pd.date_range("2000", periods=3, freq="YS"))


def test_unnamed_numbers_from_1_to_4_may_be_quarters(read):
    dates = [f"{year} {count}" for year in (2000, 2001) for count in (1, 2, 3, 4)]
    with pytest.warns(MulstatWarning, match="January to April.*Month"):
        read(numbered("", dates))
    assert_array_equal(read(numbered("Year Month v", dates)).time.dt.month, [1, 2, 3, 4] * 2)


def test_a_format_reads_dates_of_any_form(read):
    found = read(numbered("", HOURS.strftime("%Y%m%d%H")), date_format="%Y%m%d%H")
    assert_array_equal(found.time, HOURS)


def test_years_with_one_decimal_need_a_format(read):
    text = numbered("", [f"2000.{month}" for month in range(1, 13)])
    with pytest.raises(MulstatError):
        read(text)
    assert_array_equal(read(text, date_format="%Y.%m").time, months(12))


@pytest.mark.parametrize(
    ("header", "dates", "message"),
    [
        ("year quarter v", ["2000 1", "2000 2", "2000 3"], "neither months nor days"),
        ("year week v", ["2000 1", "2000 2", "2000 3"], "neither months nor days"),
        ("winter v", ["2001/02", "2002/03", "2003/04"], "span two years"),
        ("year season v", ["2000 MAM", "2000 JJA", "2000 SON", "2000 DJF"], "middle month"),
        ("year month v", ["2000 11", "2000 12", "2000 13"], "line 4 .* does not exist"),
        ("year month v", ["2000 1", "2000 x", "2000 3"], "line 3 has 'x' where the month"),
        ("", ["2000.1", "2000.2", "2000.3"], "too few decimals"),
        ("", ["11 2000", "12 2000", "1 2001"], "head the columns Year, Month"),
    ],
)
def test_unclear_dates_are_refused(read, header, dates, message):
    with pytest.raises(MulstatError, match=message):
        read(numbered(header, dates))


@pytest.mark.parametrize(
    ("heading", "days"), [("dekad", [1, 11, 21]), ("Pentad", [1, 6, 11, 16, 21, 26])]
)
def test_dekads_and_pentads_of_a_month_begin_on_their_days(read, heading, days):
    dates = [f"{t.year} {t.month} {n + 1}" for t in MONTHS for n in range(len(days))]
    with pytest.warns(MulstatWarning, match="their first days.*Dekad or Pentad"):
        read(numbered("", dates))
    found = read(numbered(f"year month {heading} v", dates))
    assert list(found.get_index("time")) == [t.replace(day=day) for t in MONTHS for day in days]
    assert read(numbered("Year Month Day v", dates)).time.dt.day.max() == len(days)


@pytest.mark.parametrize("heading", ["week", "dekad"])
def test_other_counts_after_a_month_are_refused(read, heading):
    dates = ["2000 1 2", "2000 1 3", "2000 2 4", "2000 2 5"]
    with pytest.raises(MulstatError, match="neither months nor days"):
        read(numbered(f"year month {heading} v", dates))


def test_decimal_years_that_may_end_their_months_are_doubted(read):
    def written(shift):
        return numbered("", [f"{2000 + month / 12 + shift:.4f}" for month in range(1, 25)])

    with pytest.warns(MulstatWarning, match="subtract 0.04.*add 0.04"):
        read(written(0))
    assert_array_equal(read(written(-0.04)).time, months(24, "2000-01"))
    assert_array_equal(read(written(0.04)).time, months(24, "2000-02"))


@pytest.mark.parametrize(("first", "last"), [(1965, 1974), (1890, 2020), (1850, 1930)])
@pytest.mark.parametrize("step", [1, -1])
def test_years_of_two_digits_stay_in_one_piece(read, first, last, step):
    times = pd.date_range(str(first), str(last), freq="6MS")
    with pytest.warns(MulstatWarning, match=f"read as {first} to {last}.*%Y"):
        found = read(numbered("", times[::step].strftime("%d/%m/%y")), date_format="%d/%m/%y")
    assert_array_equal(found.time, times)
    assert found.equals(
        read(numbered("", times[::step].strftime("%d/%m/%Y")), date_format="%d/%m/%Y")
    )


def test_years_of_two_digits_are_doubted_only_in_the_future(read):
    dates = ["Jan-99", "Jan-69", "Jan-20", "Jan-00"]
    found = read(numbered("", dates), date_format="%b-%y")
    assert_array_equal(found.time.dt.year, [1969, 1999, 2000, 2020])
    with pytest.warns(MulstatWarning, match="read as 2066 to 2067"):
        read(numbered("", ["Jan-66", "Jan-67"]), date_format="%b-%y")


def test_model_years_need_four_digits(read):
    dates = [(year, month) for year in range(1, 11) for month in range(1, 13)]
    with pytest.raises(MulstatError, match="line 2 has the year '1'.*0001"):
        read(numbered("Year Month v", [f"{year} {month}" for year, month in dates]))
    found = read(numbered("Year Month v", [f"{year:04d} {month}" for year, month in dates]))
    assert_array_equal(found.time, np.arange("0001-01", "0011-01", dtype="M8[M]"))


def test_hours_beside_a_column_of_dates(read):
    starts = pd.date_range("2020-02-28", periods=60, freq="h")
    rows = "".join(f"260,{t:%Y%m%d},{t.hour + 1:5d},{n}.5\n" for n, t in enumerate(starts))
    with pytest.raises(MulstatError, match="same date.*head it Hour"):
        read("# STN,YYYYMMDD,uur,T\n" + rows, "T")
    for heading in ("HH", "Hour"):
        found = read(f"# STN,YYYYMMDD,   {heading},    T\n" + rows, "T")
        assert_array_equal(found.time, starts + pd.Timedelta("1h"))
        assert_array_equal(found, np.arange(60) + 0.5)


def test_dates_after_several_words_need_the_separator(read):
    text = "site,date,v\n" + "".join(f"New York City,{time:%Y-%m},0.5\n" for time in MONTHS)
    with pytest.raises(MulstatError, match="set sep="):
        read(text)
    assert_array_equal(read(text, sep=",").time, MONTHS)
