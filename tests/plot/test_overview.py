"""The overviews of statistics that each cell has: their panels, colours and words."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from support import close, counting, field, index, reopened

import xmulstat

X = field(72, gaps=0.02)
CELL = X[:, 1, 1].drop_vars(["lat", "lon"])
Y = index(X).rename("a")
INDICES = xr.Dataset({"a": Y, "b": (100 * index(X, seed=2)).assign_attrs(units="m")})


def panels(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def titles(figure):
    return [ax.get_title() for ax in panels(figure)]


def caption(figure):
    return figure.get_supxlabel().replace("\n", " ")


def colours(ax):
    return ax.collections[0].get_array().filled(np.nan)


def bar_label(ax):
    bar = ax.collections[0].colorbar.ax
    return (bar.get_ylabel() or bar.get_xlabel()).replace("\n", " ")


@pytest.mark.parametrize(
    "x",
    [
        CELL,
        X.stack(site=["lat", "lon"]).reset_index("site"),
        xr.Dataset({r"$\nosuch{$": X, "zonal": X.mean("lon"), "cell": CELL}),
    ],
    ids=["series", "stations", "dataset"],
)
@pytest.mark.usefixtures("unfitted")
def test_every_result_is_drawn_on_every_grid(x):
    for result in (
        x.mulstat.trend().mulstat.fdr(),
        x.mulstat.regress(INDICES, lags=[0, 1]),
        x.mulstat.composite(INDICES),
        x.mulstat.climatology().isel(month=[0, 6]),
        x.mulstat.moments(Y, remove="cycle"),
    ):
        figure = result.mulstat.plot()
        figure.set_layout_engine("none")
        figure.draw_without_rendering()
        assert all(ax.has_data() for ax in panels(figure))


@pytest.mark.usefixtures("unfitted")
def test_a_trend_has_its_seasons_in_order_on_one_centred_scale(tmp_path):
    fit = X.mulstat.trend(groupby="time.season")
    figure = reopened(fit, tmp_path).mulstat.plot()
    assert titles(figure) == ["DJF", "MAM", "JJA", "SON"]
    limit = abs(fit.slope).max().item()
    for ax in panels(figure):
        close(colours(ax), fit.slope.sel(season=ax.get_title()))
        close(ax.collections[0].get_clim(), [-limit, limit])
    assert bar_label(panels(figure)[-1]) == "trend [K decade⁻¹]"


@pytest.mark.usefixtures("unfitted")
def test_each_index_has_its_panel_scale_units_and_dots():
    fit = X.to_dataset().mulstat.regress(INDICES)
    figure = fit.mulstat.plot()
    assert titles(figure) == ["t on a", "t on b"]
    for ax, name, units in zip(panels(figure), "ab", ["hPa", "m"], strict=True):
        own = fit.sel(variable=name)
        close(colours(ax), own.t_slope)
        close(ax.collections[0].get_clim()[1], abs(own.t_slope).max())
        assert bar_label(ax) == f"slope [K per {units}]"
        assert len(ax.collections[1].get_offsets()) == (own.t_pvalue < 0.05).sum()
    close(colours(fit.mulstat.plot.map(index="b")), fit.t_slope.sel(variable="b"))

    ax = fit.mulstat.plot.map("r2")
    assert "F-test" in caption(ax.figure)
    assert len(ax.collections[1].get_offsets()) == (fit.t_f_pvalue < 0.05).sum()


def test_correlations_with_several_indices_have_a_panel_each_on_one_scale():
    maps = X.mulstat.cor(INDICES)
    figure = maps.mulstat.plot()
    assert titles(figure) == ["a", "b"] and len(figure.axes) == 3
    for ax in panels(figure):
        close(ax.collections[0].get_clim()[1], abs(maps.cor).max())


@pytest.mark.parametrize(
    ("call", "heading", "test"),
    [
        (lambda: X.mulstat.trend(), "Trend of t, 2000", "p < 0.05, t-test with effective"),
        (lambda: X.mulstat.trend(test="independent").mulstat.fdr("by"), "Trend", "Yekutieli"),
        (lambda: X.mulstat.trend(method="theil-sen"), "Theil-Sen", "Mann-Kendall"),
        (lambda: X.mulstat.cor(Y, statistic="kendall"), "Kendall's τ", "Kendall's test"),
        (
            lambda: X.mulstat.cor(Y, given=INDICES[["b"]]),
            "correlation of t with a given b",
            "independent",
        ),
        (lambda: X.mulstat.cor_test(Y, method="phase", seed=0), "Correlation", "random-phase"),
        (lambda: X.mulstat.composite(Y, high=0.5), "a > +0.5σ minus a < −1σ", "Welch"),
        (lambda: X.mulstat.composite(Y, low=None, test="block", seed=0), "the rest", "block"),
        (lambda: X.mulstat.composite(Y > 0), "a true minus a false", "Welch"),
        (lambda: X.mulstat.moments(Y, remove="trend"), "trend removed", "t-test"),
    ],
)
@pytest.mark.usefixtures("unfitted")
def test_the_words_name_the_statistic_and_the_test(call, heading, test):
    figure = call().mulstat.plot()
    assert heading in figure.get_suptitle()
    assert test in caption(figure)


@pytest.mark.usefixtures("unfitted")
def test_panels_that_are_left_out_are_named_and_can_be_asked_for():
    maps = X.mulstat.cor(Y, lags=3, groupby="time.season")
    figure = maps.mulstat.plot()
    assert len(panels(figure)) == 20 and "lag: 5 of 7 shown" in caption(figure)

    figure = maps.mulstat.plot(lag=[-3, -2, -1, 0, 1, 2], season="JJA")
    assert titles(figure) == [
        f"JJA, {words}"
        for words in (
            *("a leads t by 3 months", "a leads t by 2 months", "a leads t by 1 month", "no lag"),
            *("t leads a by 1 month", "t leads a by 2 months"),
        )
    ]
    assert "shown" not in caption(figure)

    _, axes = plt.subplots(6, 2)
    maps.mulstat.plot(ax=axes)
    assert all(ax.has_data() for ax in axes.flat) and "lag: 3 of 7" in axes[0, 0].get_title()


def test_the_trend_of_a_series_has_its_confidence_interval():
    series = CELL.fillna(288)
    (ax,) = series.mulstat.trend(per="step", test="independent").mulstat.plot().axes
    line = scipy.stats.linregress(np.arange(72), series)
    close(ax.collections[1].get_offsets()[0, 0], line.slope)
    (whisker,) = ax.collections[0].get_segments()
    close(whisker[:, 0], scipy.stats.t.interval(0.95, 70, line.slope, line.stderr))


@pytest.mark.usefixtures("unfitted")
def test_a_climatology_has_a_map_for_each_month_or_a_curve():
    normals = X.mulstat.climatology()
    figure = normals.mulstat.plot()
    assert titles(figure)[::11] == ["Jan", "Dec"]
    # Temperatures in K would all be one red on a centred scale.
    extremes = [normals["mean"].min(), normals["mean"].max()]
    close(panels(figure)[0].collections[0].get_clim(), extremes)

    (ax,) = CELL.mulstat.climatology().mulstat.plot().axes
    close(ax.lines[0].get_ydata(), CELL.groupby("time.month").mean())


@pytest.mark.usefixtures("unfitted")
def test_a_climatology_of_days_and_hours_says_which_it_shows():
    hours = pd.date_range("2001", "2003", freq="12h", inclusive="left")
    figure = field(len(hours), dates=hours).mulstat.climatology().mulstat.plot(hour=12)
    assert len(panels(figure)) == 12 and "dayofyear: 12 of 36" in caption(figure)


@pytest.mark.usefixtures("unfitted")
def test_a_lazy_result_is_read_once():
    x, reads = counting(X, {"time": 36})
    x.mulstat.regress(INDICES, groupby="time.season").mulstat.fdr().mulstat.plot()
    assert sum(reads) == X.size


def test_mistakes_are_explained():
    with pytest.raises(ValueError, match="no option 'lag'"):
        X.mulstat.trend().mulstat.plot(lag=1)
    with pytest.raises(xmulstat.MulstatError, match="stipple=None"):
        X.mulstat.climatology().mulstat.plot(stipple="p")
    with pytest.raises(xmulstat.MulstatError, match="variable='a'"):
        X.mulstat.regress(INDICES).mulstat.plot.map()


@pytest.mark.usefixtures("unfitted")
def test_a_mean_does_not_get_the_dots_of_the_difference():
    composite = X.mulstat.composite(Y)
    assert "dots" not in caption(composite.mulstat.plot(output="high_mean"))
    assert "dots" in caption(composite.mulstat.plot(output="high_mean", stipple="p"))


@pytest.mark.usefixtures("unfitted")
def test_a_step_of_several_hours_is_named_in_full():
    hours = {"time": pd.date_range("2001", periods=len(X), freq="6h")}
    lagged = CELL.assign_coords(hours).mulstat.cor(Y.assign_coords(hours), lags=3)
    assert lagged.mulstat.plot.lags().get_xlabel().startswith("lag in steps of 6 hours")


@pytest.mark.usefixtures("unfitted")
def test_lags_from_a_later_season_do_not_claim_a_lead():
    winters = X.mulstat.seasonal_mean("DJF")
    summers = Y.mulstat.seasonal_mean("JJA")
    figure = winters.mulstat.cor(summers, align="later", lags=1).mulstat.plot()
    assert figure.get_suptitle() == "Correlation of t with the next a"
    assert titles(figure) == [
        f"the next a{end}" for end in (", taken 1 year earlier", "", ", taken 1 year later")
    ]


@pytest.mark.usefixtures("unfitted")
def test_a_trend_does_not_claim_years_that_are_missing():
    assert "values" not in X.mulstat.trend(groupby="time.season").mulstat.plot().get_suptitle()
    late = field(72).where(X.time.dt.year > 2002).chunk()
    assert "at most 36 values within 2000" in late.mulstat.trend().mulstat.plot().get_suptitle()


@pytest.mark.usefixtures("unfitted")
def test_headings_of_a_series_with_itself_and_of_one_class():
    figure = X.mulstat.lagcov(lags=[1]).mulstat.plot()
    assert figure.get_suptitle() == "Correlation of t with itself"
    assert "leads" not in caption(figure)
    figure = X.mulstat.composite(Y).mulstat.plot(output="low_mean")
    assert figure.get_suptitle() == "Composite of t, mean for a < −1σ"


@pytest.mark.usefixtures("unfitted")
def test_a_partial_slope_says_so():
    figure = X.mulstat.regress(INDICES).mulstat.plot(index="b")
    assert figure.get_suptitle() == "Regression of t on b given the other indices"
    assert X.mulstat.regress(INDICES[["b"]]).mulstat.plot().get_suptitle() == "Regression of t on b"
    for data in (X, CELL):
        figure = data.mulstat.regress(INDICES).mulstat.plot()
        assert figure.get_suptitle() == "Regression of t on each index given the other indices"
        assert data.mulstat.cor(INDICES).mulstat.plot().get_suptitle().endswith("with each index")
