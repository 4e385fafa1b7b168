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


def test_a_pattern_correlation_keeps_the_bounds_of_its_times(capsys):
    ends = DATES.shift(1)
    x = with_bounds(X.assign_coords(time=ends), DATES, ends)
    found = x.mulstat.cor(X[5].drop_vars("time"), dim=["lat", "lon"])
    assert "largest in size at time=2000-06" in summary(found, capsys)
    close(abscissa(found.mulstat.plot().axes[0]), (days(DATES) + days(ends)) / 2)
    assert found.v_cor.mulstat.cor(Y).first_pair == "2000-01-01/2000-02-01 with 2000-01-01"


def test_a_regression_cut_to_one_index_is_still_the_fit_to_all(capsys):
    fit = X.mulstat.regress(xr.Dataset({"a": Y, "b": index(X, seed=2)}))
    for cut in (fit.sel(variable="b"), fit.sel(variable=["b"])):
        assert cut.mulstat.plot().get_suptitle().endswith("on b given the other indices")
        assert cut.mulstat.plot(output="r2").get_suptitle().endswith("of t on a and b")
        assert summary(cut, capsys).startswith("Regression of t on a and b")


def test_samples_within_one_second_or_minute_stay_apart(capsys):
    tenths = ("time", np.arange(36) / 10, {"units": "seconds since 2000-01-01"})
    close(abscissa(X[:, 1, 1].assign_coords(time=tenths).mulstat.plot().axes[0]), tenths[1])
    x = X.assign_coords(time=pd.date_range("2000", periods=36, freq="10s"))
    assert "to 2000-01-01 00:05:50" in summary(x.mulstat.cor(x[:, 1, 1]), capsys)


def test_dates_as_text_give_a_curve_that_does_not_reach_down_to_zero():
    ax = X[:, 1, 1].assign_coords(time=DATES.strftime("%Y-%m-%d")).mulstat.plot().axes[0]
    close(abscissa(ax), days(DATES))
    assert ax.get_ylim()[0] > 200


@pytest.mark.parametrize("time", [DATES, 10_000.0 * DATES.year + 100 * DATES.month + 1])
def test_a_sample_without_a_label_is_left_out_with_a_warning(time):
    x = X[:, 1].assign_coords(time=time.where(np.arange(36) != 5))
    with pytest.warns(xmulstat.MulstatWarning, match="1 of the 36 labels"):
        curve = abscissa(x[:, 1].mulstat.plot().axes[0])
        mesh = x.mulstat.plot.map().collections[0]
    assert set(days(DATES.delete(5))) <= set(curve)
    close(mesh.get_array().filled(np.nan), x.where(x.time.notnull()))


def test_a_summary_names_stacked_cells_and_takes_a_missing_label(capsys):
    lat, lon = abs(X.mulstat.cor(Y).cor).to_series().idxmax()
    stacked = X.stack(cell=["lat", "lon"]).mulstat.cor(Y)
    assert f"at lat={lat:g}, lon={lon:g}" in summary(stacked, capsys)
    starts = pd.DatetimeIndex([None, "2000-01-01"], name="init")
    runs = xr.concat([X, 2 * X], starts).mulstat.trend("time")
    assert "at init=2000-01-01" in summary(runs, capsys)


def test_a_forecast_names_its_lead():
    ahead = X.mulstat.pop(2).mulstat.forecast(X[-1], [6]).isel(lead=0)
    assert ahead.mulstat.plot.map().get_title() == "2002-12-01, lead 6"


def test_a_field_behind_the_globe_is_refused():
    import cartopy.crs

    with pytest.raises(xmulstat.MulstatError, match="behind the globe"):
        X[0, 1:3].mulstat.plot(projection=cartopy.crs.Orthographic(200, 0))


def test_variables_that_came_with_x_are_not_taken_for_indices(capsys):
    both = xr.Dataset({"u": X, "v": -X}).to_dataarray()
    found = both.mulstat.cor(Y)
    assert found.mulstat.plot().get_suptitle() == "Correlation with soi"
    assert found.sel(variable="v").mulstat.plot.map().get_title() == "Correlation of v with soi"
    assert summary(both.mulstat.cor(Y.values), capsys).startswith("Correlation of x with y")
    of_one = both.sel(variable="u").rename("u").mulstat.cor(xr.Dataset({"a": Y, "b": -Y}))
    assert of_one.mulstat.plot.map(index="b").get_title() == "Correlation of u with b"


def test_indices_along_any_dimension_are_fitted_together():
    regions = xr.concat([Y, index(X, seed=2)], pd.Index(["east", "west"], name="region"))
    plot = X.mulstat.regress(regions).mulstat.plot
    assert plot().get_suptitle() == "Regression of t on each index given the other indices"
    assert plot(output="r2").get_suptitle().endswith("of t on east and west")
