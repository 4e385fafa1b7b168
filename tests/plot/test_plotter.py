import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import close, field, flat, index

import xmulstat

# matplotlib fails on this name if it reads it as mathematics.
BAD = r"$\nosuch{$"
X = field(60, gaps=0.02).rename(BAD).assign_attrs(units=BAD)
Y = index(X)
GRIDS = {
    "regular": X,
    "curvilinear": X.rename(lat="y", lon="x").assign_coords(
        nav_lat=lambda grid: grid.y + grid.x / 9, nav_lon=lambda grid: grid.x + grid.y / 9
    ),
    "stations": X.stack(site=["lat", "lon"]).reset_index("site"),
    "names": xr.DataArray(flat(X)[:, 1:5], {"time": X.time, "metal": ["a", BAD, "c", "d"]}),
    "360-day": X.assign_coords(
        time=xr.date_range("2000", periods=60, freq="MS", calendar="360_day", use_cftime=True)
    ),
    "dataset": xr.Dataset({BAD: X, "zonal": X.mean("lon")}),
}


@pytest.mark.parametrize("x", GRIDS.values(), ids=GRIDS)
def test_every_overview_draws_on_every_grid(x, request):
    if x is not X:
        request.getfixturevalue("unfitted")
    model = x.mulstat.eof(3)
    results = [x.mulstat.lagcov(Y, lags=[1]), model.sel(mode=[1])]
    if x is X or isinstance(x, xr.Dataset) or "metal" in x.dims:
        matrix = x.mulstat.matrix_moments().mulstat.finalize(kind="cov")
        results += [x.mulstat.cor(Y), matrix, x.mulstat.mca(Y, 1), model.mulstat.outliers()]
    for result in results:
        figure = result.mulstat.plot()
        figure.draw_without_rendering()
        assert any(ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize("grid", ["names", "360-day", "dataset"])
def test_the_figures_without_a_map_draw(grid):
    model = GRIDS[grid].mulstat.eof(3)
    for kind in ("scree", "circle", "cloud", "cloud3d"):
        ax = getattr(model.mulstat.plot, kind)()
        ax.figure.draw_without_rendering()
        assert ax.has_data()


def test_curves_bars_and_the_circle_show_the_results_values():
    lagged = Y.mulstat.cor(X[:, 1, 1], lags=4)
    model = GRIDS["names"].mulstat.eof(3)

    curve = lagged.mulstat.plot.lags().lines[0]
    close(curve.get_ydata(), lagged.cor)

    # A bar reaches one error up and one down, in percent.
    bars = model.mulstat.plot.scree().collections[0].get_segments()
    heights = [np.ptp(bar[:, 1]) for bar in bars]
    close(heights, 200 * model.variance_error / model.total_variance)

    points = model.mulstat.plot.circle().collections[0].get_offsets()
    close(points, model.pattern_cor.sel(mode=[2, 1]).T)
    points = model.mulstat.plot.circle((1, 3)).collections[0].get_offsets()
    close(points, model.pattern_cor.sel(mode=[1, 3]).T)


def test_mistakes_are_explained():
    plot = X.mulstat.cor(Y, groupby="time.season").mulstat.plot
    with pytest.raises(xmulstat.MulstatError, match="season='DJF'"):
        plot.map()
    with pytest.raises(xmulstat.MulstatError, match="result of eof or mca"):
        plot.scree()
    with pytest.raises(xmulstat.MulstatError, match="fdr"):
        plot.map(season="DJF", stipple="q")
    with pytest.raises(xmulstat.MulstatError, match="4 × 1 panels"):
        plot(ax=plt.gca())


def test_a_name_in_the_circle_is_nearest_to_its_own_point_or_has_a_line_to_it():
    x = field(60, (1, 12)).squeeze(drop=True).dropna("lon")
    ax = (x + 3 * x.mean("lon")).mulstat.eof(2).mulstat.plot.circle()
    ax.figure.draw_without_rendering()
    points = ax.transData.transform(ax.collections[0].get_offsets())
    with_line = [tuple(note.xy) for note in ax.texts if not note.get_text()]
    names = [note for note in ax.texts if note.get_text()]
    assert len(names) == len(points) > len(with_line) > 0
    for own, note in enumerate(names):
        box = note.get_window_extent()
        distances = np.hypot(*(points - np.clip(points, box.min, box.max)).T)
        assert tuple(note.xy) in with_line or distances.argmin() == own


@pytest.mark.usefixtures("unfitted")
def test_figures_of_modes_say_what_their_errors_and_correlations_are():
    x = field(60)
    for n_effective, words in ((None, "independent samples"), (20, "20 effective samples")):
        legend = x.mulstat.eof(2, n_effective=n_effective).mulstat.plot.scree().get_legend()
        assert words in legend.get_texts()[0].get_text()
    model = x.mulstat.mca(field(60, seed=1), 1)
    for output in ("homogeneous", "heterogeneous"):
        bar = model.mulstat.plot.pattern(output=output).collections[0].colorbar
        assert f"{output} correlation" in bar.ax.get_ylabel() + bar.ax.get_xlabel()
