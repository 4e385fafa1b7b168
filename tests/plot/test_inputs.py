"""Figures and summaries say only what is true of the inputs that users bring."""

import matplotlib.dates
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, field, index, with_bounds

import xmulstat

pytestmark = pytest.mark.usefixtures("unfitted")

DATES = pd.date_range("2000", periods=36, freq="MS")
X = field(36, dates=DATES)
Y = index(X).rename("soi")


def abscissa(ax):
    """That of the series, which is drawn before the line at 0."""
    return ax.lines[0].get_xydata()[:, 0]


def days(dates):
    return matplotlib.dates.date2num(dates)


def summary(result, capsys):
    result.mulstat.summary()
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("coords", "day"),
    [
        ({"time": 100 * DATES.year + DATES.month}, 15),
        ({"time": 10_000 * DATES.year + 100 * DATES.month + 1}, 1),
        ({"time": ("time", (DATES - DATES[0]).days, {"units": "days since 2000-01-01"})}, 1),
        ({"time": DATES.tz_localize("Asia/Tokyo")}, 1),
        ({"time": np.arange(36), "XTIME": ("time", DATES)}, 1),
    ],
    ids=["YYYYMM", "YYYYMMDD", "days since", "zone", "XTIME"],
)
def test_series_lie_at_their_dates_in_any_form(coords, day):
    x = X.assign_coords(coords)
    for ax in (x.mulstat.eof(1).mulstat.plot.pc(), x[:, 1, 1].mulstat.plot().axes[0]):
        close(abscissa(ax), days(DATES) + day - 1, 1e-12)


def test_years_stay_numbers_and_dates_beyond_matplotlibs_become_years():
    years = np.arange(1981, 2017)
    close(abscissa(X.assign_coords(time=years).mulstat.eof(1).mulstat.plot.pc()), years)
    for year in (1, 12_000):
        dates = xr.date_range("0001", periods=36, freq="MS", calendar="noleap")
        dates = dates.shift(12 * (year - 1), "MS")
        ax = X.assign_coords(time=dates).mulstat.eof(1).mulstat.plot.pc()
        close(abscissa(ax), year + np.arange(36) / 12)
        ax.figure.draw_without_rendering()
        assert ax.xaxis.get_offset_text().get_text() == ""


def test_a_short_record_of_a_model_is_drawn_along_its_months():
    dates = xr.date_range("2001-02-01", periods=36, calendar="360_day")
    found = abscissa(X.assign_coords(time=dates).mulstat.eof(1).mulstat.plot.pc())
    close(found[[0, 15, 30]], days(pd.to_datetime(["2001-02-01", "2001-02-15", "2001-03-01"])))


def test_spans_of_time_are_counted_in_days_or_hours():
    x = X.rename(time="step").assign_coords(step=pd.to_timedelta(6 * np.arange(36), "h"))
    ax = x[:, 1, 1].mulstat.plot().axes[0]
    close(abscissa(ax), np.arange(36) / 4)
    assert ax.get_xlabel() == "step [days]"
    titles = [ax.get_title() for ax in x[[1, 4]].mulstat.plot(col="step").axes[:2]]
    assert titles == ["step 6 hours", "step 1 day"]


def test_means_stamped_at_their_ends_are_not_shown_a_step_late(capsys):
    edges = pd.date_range("1981", periods=37, freq="YS")
    yearly = X.assign_coords(time=edges[1:])
    yearly[16] += 30
    yearly = with_bounds(yearly, edges[:-1], edges[1:])
    model = yearly.mulstat.eof(1)
    at, heights = model.mulstat.plot.pc().lines[0].get_xydata().T
    assert matplotlib.dates.num2date(at[abs(heights).argmax()]).year == 1997
    rebuilt = model.mulstat.reconstruct().isel(time=16)
    assert rebuilt.v.mulstat.plot.map().get_title() == "1997-01-01 to 1998-01-01"
    assert "largest in size at time=1997-07" in summary(model.mulstat.outliers(), capsys)
    assert yearly.mulstat.trend().mulstat.plot().get_suptitle().endswith("1981 to 2016")


def test_a_lag_that_came_with_an_input_is_no_lead():
    def words(result):
        figure = result.mulstat.plot()
        return [figure.get_supxlabel(), *(ax.get_title() for ax in figure.axes)]

    assert "lead" not in str(words(X.mulstat.cor(Y.assign_coords(lag=3))))
    shifted = xr.concat([X, X.shift(time=6)], pd.Index([0, 6], name="lag"))
    for result in (shifted.mulstat.cor(Y), shifted.mulstat.trend()):
        assert "lag 6" in words(result) and "lead" not in str(words(result))


def test_the_legend_says_that_a_lagged_series_is_drawn_at_other_dates():
    rain = field(36, dates=DATES, seed=1).rename("rain")
    legend = X.mulstat.mca(rain, 1, lag=-2).mulstat.plot.pc().get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["t", "rain, 2 months earlier"]


def test_radians_are_drawn_as_degrees():
    angles = {dim: np.deg2rad(X[dim]).assign_attrs(units="radians") for dim in ("lat", "lon")}
    in_radians = X.assign_coords(angles)
    for part in (np.s_[0], np.s_[0, 1], np.s_[:, 1]):
        found, expected = (x[part].mulstat.plot.map() for x in (in_radians, X))
        close([found.get_xlim(), found.get_ylim()], [expected.get_xlim(), expected.get_ylim()])


def test_fill_values_and_packing_are_decoded():
    plain = X[0].round(2)
    packed = ((plain - 288) * 100).round().fillna(-32768).astype("i2")
    packed.attrs = {"scale_factor": 0.01, "add_offset": 288.0, "_FillValue": -32768}
    for stored in (packed, plain.fillna(9.969209968386869e36)):
        close(stored.mulstat.plot.map().collections[0].get_array().filled(np.nan), plain)


def test_a_station_without_a_position_is_not_dropped_in_silence():
    places = {"lon": ("site", [0.0, 1, 2]), "lat": ("site", [50, np.nan, 52])}
    with pytest.warns(xmulstat.MulstatWarning, match="lacks 1 of the 3 values"):
        xr.DataArray([1.0, 2, 3], places, "site").mulstat.plot()


@pytest.mark.parametrize(
    ("empty", "dim"),
    [
        (lambda: X.mulstat.cor(Y).sel(lat=slice(10, -10)), "lat"),
        (lambda: X[0].sel(lon=slice(-170, -120)), "lon"),
        (lambda: X.mulstat.eof(2).sel(time=slice("2050", None)), "time"),
    ],
)
def test_an_empty_selection_is_named(empty, dim):
    with pytest.raises(xmulstat.MulstatError, match=f"'{dim}' is empty"):
        empty().mulstat.plot()


def test_a_misspelt_output_lists_the_others():
    with pytest.raises(xmulstat.MulstatError, match=r"'corr'.*\['cor', 'cov'"):
        X.mulstat.cor(Y).mulstat.plot(output="corr")
    with pytest.raises(xmulstat.MulstatError, match="'x_pattern_cor'.*'homogeneous'"):
        X.mulstat.mca(X, 1).mulstat.plot(output="pattern_cor")


@pytest.mark.parametrize("ends", [slice(18, None), slice(24)], ids=["later", "longer"])
@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.mulstat.trend(),
        lambda x: x.mulstat.cor(Y),
        lambda x: x.mulstat.climatology().isel(month=[0]),
        lambda x: x.mulstat.eof(1),
    ],
    ids=["trend", "cor", "climatology", "eof"],
)
def test_results_that_were_joined_as_the_manual_says_claim_no_period(call, ends, capsys):
    parts = [call(X[:16]), call(X[ends])]
    joined = xr.concat(parts, "part", data_vars="all", join="outer", combine_attrs="drop_conflicts")
    second = joined.isel(part=1)
    text = summary(second, capsys) + second.mulstat.plot().get_suptitle()
    assert "2000" not in text and "16 samples" not in text


def test_a_summary_gives_no_ends_of_places_and_tells_close_values_apart(capsys):
    text = summary(X.mulstat.cor(X[0, ::-1], dim=["lat", "lon"]), capsys)
    assert "Paired 20 samples along lat and lon (missing ones included) Left" in text
    cycle = 301 + 0.01 * X.time.dt.month
    assert "mean 301.01 to 301.12" in summary(cycle.mulstat.climatology(), capsys)
