"""Tables with months or days across them: their sections, their uneven rows and their series."""

import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import months

from xmulstat import MulstatError, MulstatWarning

VALUES = np.round(np.random.default_rng(0).normal(size=36), 2)
NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
HEADER = f"Year {NAMES}\n"


def years(values=VALUES, before="", after=""):
    """The rows of 2000 onwards, of which the last may be short."""
    rows = []
    for start in range(0, len(values), 12):
        cells = "".join(f"{value:7.2f}" for value in values[start : start + 12])
        rows.append(f"{2000 + start // 12}{before}{cells}{after}\n")
    return rows


def table(*args, **options):
    return "".join(years(*args, **options))


LAYOUTS = {
    "a yearly mean": table(after="   0.10"),
    "the yearly mean first": f"Year Annual {NAMES}\n" + table(before="   0.10"),
    "seasons after the months": f"Year {NAMES} DJF JJA Year\n" + table(after=" 0.1 0.2 2000"),
    "running seasons": "YEAR DJ JF FM MA AM MJ JJ JA AS SO ON ND\n" + table(),
    "German": "Jahr Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez\n" + table(),
    "numbered": "Year 1 2 3 4 5 6 7 8 9 10 11 12\n" + table(),
    "a repeated header": "".join(f"An index\n{HEADER}{row}" for row in years()),
    "rows of coverage": "".join(row + row[:4] + "     85" * 12 + "\n" for row in years()),
    "a note that begins with a year": table() + "1981 to 2010 is the base\n",
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_months_across(read, text):
    found = read(text)
    assert_array_equal(found, VALUES)
    assert_array_equal(found.time, months(36))


@pytest.mark.parametrize("across", ["months", "days"])
def test_daily_values_across(read, across):
    def cell(year, month, day):
        exists = day <= calendar.monthrange(year, month)[1]
        return f" {month + day / 100:.2f}" if exists else " -999"

    text = ""
    for year in (2000, 2001):
        grid = np.array([[cell(year, m, d) for d in range(1, 32)] for m in range(1, 13)])
        for number, cells in enumerate(grid if across == "days" else grid.T, start=1):
            text += f"{year} {number}{''.join(cells)}\n"
    found = read(text)
    days = pd.date_range("2000-01-01", "2001-12-31")
    assert_array_equal(found.time, days)
    assert_array_equal(found, np.round(days.month + days.day / 100, 2))


@pytest.mark.parametrize("variable", ["Feb", 2, "2"])
def test_a_month_of_a_lone_table_is_a_yearly_series(read, variable):
    found = read(HEADER + table(VALUES[:27]).rstrip(), variable)
    assert_array_equal(found, VALUES[1::12])
    assert_array_equal(found.time.dt.year, [2000, 2001, 2002])


def test_one_of_several_tables_is_chosen_by_title_or_number(read):
    text = f"SOI\nANOMALY\n{HEADER}{table()}SOI\nSTANDARDIZED DATA\n{HEADER}{table(-VALUES)}"
    with pytest.raises(MulstatError, match="'ANOMALY', 'STANDARDIZED DATA'.*variable="):
        read(text)
    assert_array_equal(read(text, "anomaly"), VALUES)
    assert_array_equal(read(text, "standardized"), -VALUES)
    assert_array_equal(read(text, 2), -VALUES)


@pytest.mark.parametrize(
    "text",
    ["year a b c d e f g h i j k l\n" + table(), table(after=" 0.1 0.2 0.3")],
    ids=["other names", "too many"],
)
def test_columns_that_may_not_be_months_are_doubted(read, text):
    with pytest.warns(MulstatWarning, match="January to December.*variable="):
        assert_array_equal(read(text), VALUES)
    assert_array_equal(read(text, 3), VALUES[2::12])


@pytest.mark.parametrize("filler", [" ", "*"])
def test_blank_or_starred_fields_of_fixed_width_are_gaps_in_their_place(read, filler):
    rows = years()
    rows[1] = rows[1][:18] + filler * 14 + rows[1][32:]
    expected = VALUES.copy()
    expected[14:16] = np.nan
    assert_array_equal(read("".join(rows)), expected)


def test_a_remark_after_a_row_is_passed_over(read):
    found = read("2000 1 0.5\n2000 2 0.6\n2000 3 0.7\n2000 4 0.8 *\n2000 5 0.9* provisional\n")
    assert_array_equal(found, [0.5, 0.6, 0.7, 0.8, 0.9])


@pytest.mark.parametrize("damaged", [0, 1])
def test_a_deleted_value_is_refused(read, damaged):
    rows = years()
    rows[damaged] = rows[damaged][:18] + rows[damaged][25:]
    with pytest.raises(MulstatError, match=f"line {damaged + 1} has 11 values"):
        read("".join(rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Year {NAMES[36:]} {NAMES[:35]}\n" + table(), "its months run Oct Nov"),
        (table().replace("2002", "2oo2"), "line 3 has '2oo2' where a date"),
        (table().replace("2001", "x"), "line 2 .* lies among the data"),
        ("2000 2002\n2000", "no dates"),
    ],
)
def test_damage_is_refused(read, text, message):
    with pytest.raises(MulstatError, match=message):
        read(text)


def test_a_table_that_stops_before_its_stated_year_is_doubted(read):
    with pytest.warns(MulstatWarning, match="up to 2010, but they stop in 2002"):
        assert_array_equal(read("2000 2010\n" + table()), VALUES)
    assert_array_equal(read("2000 2002\n" + table()), VALUES)


def test_a_number_that_breaks_off_is_a_gap(read):
    text = table(VALUES[:30])[:-2]
    with pytest.warns(MulstatWarning, match="seems to break off"):
        assert_array_equal(read(text), [*VALUES[:29], np.nan])
    assert read(text + "\n")[-1] == float(text.split()[-1])
    assert_array_equal(read(table(VALUES[:30]).rstrip() + " -999"), [*VALUES[:30], np.nan])


def test_a_line_that_breaks_off_is_left_out(read):
    with pytest.warns(MulstatWarning, match="last line, 4, breaks off"):
        assert_array_equal(read("date,a,b\n2000-01,1,2\n2000-02,3,4\n2000-03,5", "a"), [1, 3])


def test_a_row_whose_yearly_mean_may_have_moved_to_december_is_doubted(read):
    rows = years(after="   0.10")
    short = rows[1][:-8] + "\n"
    with pytest.warns(MulstatWarning, match="line 2 has fewer values"):
        assert_array_equal(read(rows[0] + short + rows[2]), VALUES)
    assert_array_equal(read(rows[0] + short.rstrip() + " -99.99\n" + rows[2]), VALUES)


@pytest.mark.parametrize(
    "header",
    [
        "Vuosi tammi helmi maalis huhti touko kesä heinä elo syys loka marras joulu talvi vuosi",
        "Rok sty lut mar kwi maj cze lip sie wrz paź lis gru zima lato",
        "Год янв фев мар апр май июн июл авг сен окт ноя дек зима лето",
        "Yıl Ocak Şubat Mart Nisan Mayıs Haziran Temmuz Ağustos Eylül Ekim Kasım Aralık Kış Yaz",
        "年 1月 2月 3月 4月 5月 6月 7月 8月 9月 10月 11月 12月 冬 夏",
    ],
)
def test_months_in_other_languages_before_further_columns(read, header):
    assert_array_equal(read(f"{header}\n" + table(after=" 0.1 0.2")), VALUES)


def test_months_in_an_unknown_language_are_read_with_a_doubt(read):
    irish = "Ean Fea Már Aib Bea Mei Iúi Lún MFó DFó Sam Nol"
    text = f"Bliain {irish} Geimhreadh Samhradh\n" + table(after=" 0.1 0.2")
    with pytest.warns(MulstatWarning, match="name them Jan to Dec"):
        assert_array_equal(read(text), VALUES)
    assert_array_equal(read(text.replace(irish, NAMES)), VALUES)


def test_members_of_an_ensemble_do_not_pass_for_months_or_days(read):
    def members(n):
        return " ".join(f"r{number}" for number in range(1, n + 1))

    text = f"year {members(12)}\n" + table()
    with pytest.warns(MulstatWarning, match="'r1' to 'r12'.*variable="):
        read(text)
    assert_array_equal(read(text, "r3"), VALUES[2::12])
    with pytest.raises(MulstatError, match="Choose one"):
        read(f"year {members(14)}\n" + table(after=" 0.1 0.2"))
    cells = " ".join(map(str, VALUES[:31]))
    text = f"year month {members(31)}\n2000 1 {cells}\n2000 2 {cells}\n"
    assert_array_equal(read(text, "r3"), [VALUES[2]] * 2)


@pytest.mark.parametrize("rest", ["", "SOI\nSTANDARDIZED DATA\n" + HEADER])
def test_the_number_of_a_lost_table_is_doubted(read, rest):
    text = f"SOI\nANOMALY\n{HEADER}{table()}{rest}"
    with pytest.warns(MulstatWarning, match="give 'Feb' in variable=.*cut short"):
        read(text, 2)
    assert_array_equal(read(text, "Feb"), VALUES[1::12])
