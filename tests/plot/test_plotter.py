import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import close, field, flat, index, reopened

import xmulstat

BAD = r"$\nosuch{$"
X = field(60, gaps=0.02).rename(BAD).assign_attrs(units=BAD)
Y = index(X)
GRIDS = {
    "regular": X,
    "curvilinear": X.rename(lat="y", lon="x").assign_coords(
        nav_lat=lambda a: a.y + a.x / 9, nav_lon=lambda a: a.x + a.y / 9
    ),
    "stations": X.stack(site=["lat", "lon"]).reset_index("site"),
    "names": xr.DataArray(flat(X)[:, 1:5], {"time": X.time, "metal": ["a", BAD, "c", "d"]}),
    "360-day": X.assign_coords(
        time=xr.date_range("2000", periods=60, freq="MS", calendar="360_day", use_cftime=True)
    ),
    "dataset": xr.Dataset({BAD: X, "zonal": X.mean("lon")}),
}


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("x", GRIDS.values(), ids=GRIDS)
def test_every_overview_draws_on_every_grid(x):
    model = x.mulstat.eof(3)
    for result in (
        x.mulstat.cor(Y),
        x.mulstat.lagcov(Y, lags=1),
        x.mulstat.matrix_moments(),
        model,
        x.mulstat.mca(Y, 1),
        model.mulstat.outliers(),
    ):
        if result.mulstat_kind == "matrix_moments":
            result = result.mulstat.finalize(kind="cov")
        figure = result.mulstat.plot()
        figure.draw_without_rendering()  # Mathematics in a name would fail here.
        assert any(ax.has_data() for ax in figure.axes)
    for kind in ("scree", "circle", "cloud", "cloud3d"):
        ax = getattr(model.mulstat.plot, kind)()
        ax.figure.draw_without_rendering()
        assert ax.has_data()


def test_a_map_is_centred_has_units_and_dots_the_significant_cells(tmp_path):
    maps, (_, given) = (
        field(60).mulstat.cor(index(field(60, seed=1)) + Y).mulstat.fdr(),
        plt.subplots(),
    )
    assert reopened(maps, tmp_path).mulstat.plot.map("slope", alpha=0.01, ax=given) is given
    mesh, dots = given.collections[:2]
    close(mesh.get_array().filled(np.nan), maps.slope)
    close(mesh.get_clim(), abs(maps.slope).max().item() * np.array([-1, 1]))
    assert len(dots.get_offsets()) == (maps.qvalue < 0.01).sum() > 0
    assert "K" in mesh.colorbar.ax.get_ylabel() and "q < 0.01" in given.get_title()


def test_a_region_across_the_meridian_is_drawn_whole():
    x = field().assign_coords(lon=[0, 10, 20, 340, 350])
    close(x.mulstat.eof(1).mulstat.plot.pattern().get_xlim(), [-25, 25])


def test_curves_bars_and_the_circle_show_the_results_values():
    lagged, model = Y.mulstat.cor(X[:, 1, 1], lags=4), GRIDS["names"].mulstat.eof(3)
    close(lagged.mulstat.plot.lags().lines[0].get_ydata(), lagged.cor)
    bars = model.mulstat.plot.scree().collections[0].get_segments()
    close([np.ptp(bar[:, 1]) for bar in bars], 200 * model.variance_error / model.total_variance)
    close(
        model.mulstat.plot.circle().collections[0].get_offsets(),
        model.pattern_cor.sel(mode=[2, 1]).T,
    )
    close(
        model.mulstat.plot.circle((1, 3)).collections[0].get_offsets(),
        model.pattern_cor.sel(mode=[1, 3]).T,
    )


def test_coastlines_come_from_cartopys_own_files(tmp_path, monkeypatch):
    import cartopy
    import cartopy.crs
    import shapefile

    folder = tmp_path / "shapefiles" / "natural_earth" / "physical"
    folder.mkdir(parents=True)
    with shapefile.Writer(str(folder / "ne_110m_coastline")) as file:
        file.field("name", "C")
        file.line([[[5, -20], [25, 40]]])
        file.record("coast")
    monkeypatch.setitem(cartopy.config, "pre_existing_data_dir", tmp_path)
    for given in (None, plt.figure().add_subplot(projection=cartopy.crs.Robinson())):
        ax = X.mulstat.eof(1).mulstat.plot.pattern(ax=given)
        ax.figure.draw_without_rendering()
        assert [[5, -20], [25, 40]] in [line.tolist() for line in ax.collections[-1].get_segments()]


def test_mistakes_are_explained():
    maps = X.mulstat.cor(Y, groupby="time.season")
    for call, message in [
        (maps.mulstat.plot.map, "season='DJF'"),
        (maps.mulstat.plot.scree, "result of eof or mca"),
        (lambda: maps.mulstat.plot.map(season="DJF", stipple="q"), "fdr"),
        (lambda: maps.mulstat.plot(ax=plt.gca()), "4 × 1 panels"),
    ]:
        with pytest.raises(xmulstat.MulstatError, match=message):
            call()
