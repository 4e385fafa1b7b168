import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import close, field, figures, flat, nothing_computes, rearranged, reopened, same

import xmulstat

GSTAT, XY = figures("gstat_jura"), ("Xloc", "Yloc")
SILLS = np.array(
    [[[1, 0.8, 0], [0.8, 1, 0.2], [0, 0.2, 2]], [[2, -1, 0.5], [-1, 1, 0], [0.5, 0, 1]]]
)
TWO_SCALES = xmulstat.lmc([("spherical", 2), ("exponential", 8)], SILLS, list("abc"))
INTRINSIC = xmulstat.lmc([("exponential", 3)], SILLS[:1], list("abc"))


@pytest.fixture
def jura(data):
    table = pd.read_csv(data / "jura.csv").rename_axis("site").to_xarray()
    return table.set_coords(XY)[["Cd", "Ni", "Zn"]]


def survey(model=TWO_SCALES, n=60, seed=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    drawn = model.mulstat.simulate({"x": 30 * rng.random(n), "y": 30 * rng.random(n)}, seed=seed)
    return drawn.where(rng.random(drawn.shape) >= gaps)


def test_variograms_agree_with_gstat(jura):
    found = jura.mulstat.variogram(bins=GSTAT["bin_edges"], coords=XY)
    close(found.npairs[:, 0, 1], GSTAT["npairs"])
    close(found.distance, GSTAT["distance"], 1e-8)
    for names, gamma in GSTAT["variogram"].items():
        close(found.gamma.sel(variable=names[:2], variable_2=names[-2:]), gamma, 1e-8)
    along = jura.Ni.mulstat.variogram(bins=GSTAT["bin_edges"], coords=XY, azimuth=45).squeeze()
    close(along.gamma, GSTAT["Ni,azimuth=45,tolerance=22.5"]["variogram"], 1e-8)
    close(along.npairs, GSTAT["Ni,azimuth=45,tolerance=22.5"]["npairs"])


def test_cokriging_agrees_with_gstat(jura):
    known = GSTAT["ordinary_cokriging"]
    model = xmulstat.lmc(known["structures"], known["sills"], known["variables"])
    found = model.mulstat.cokrige(
        jura, dict(zip(XY, np.transpose(known["targets"]), strict=True)), coords=XY
    )
    np.testing.assert_allclose(found.estimate.T, known["estimate"], rtol=1e-8)
    np.testing.assert_allclose(found.variance.T, known["variance"], rtol=1e-8)


@given(st.data(), st.sampled_from([0, 0.3]))
def test_time_variogram_and_covariogram_under_any_chunking(data, gaps):
    x = field(30, (1, 4), gaps, land=False).squeeze("lat", drop=True)
    given = data.draw(rearranged(x))
    with nothing_computes():
        found, both = given.mulstat.variogram(lags=3), given.mulstat.covariogram(lags=2)
    steps = flat(x)[2:] - flat(x)[:-2]
    close(found.gamma.sel(lag=2), np.nanmean(steps[:, :, None] * steps[:, None], axis=0) / 2)
    curve = x[:, 0].mulstat.lagcov(x[:, 1], lags=2).cov.values
    close(both.odd[:, 0, 1], (curve - curve[::-1]) / 2)
    close(both.even + both.odd, both.cov)


def test_grid_cells_on_the_sphere():
    x = field(2, (4, 5), 0.1).rename(time="variable")
    lat, lon = (np.deg2rad(v.values.ravel()) for v in xr.broadcast(x.lat, x.lon))
    cosine = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(
        lon[:, None] - lon
    )
    h, squares = 6371 * np.arccos(cosine.clip(-1, 1)), (flat(x)[0][:, None] - flat(x)[0]) ** 2
    with nothing_computes():
        found = x.chunk(lat=2).mulstat.variogram(bins=[10, 3000, 9000])
    close(
        found.gamma[:, 0, 0],
        [np.nanmean(squares[(h > a) & (h <= b)]) / 2 for a, b in ((10, 3000), (3000, 9000))],
    )
    north = x.mulstat.variogram(bins=[10, 6000], azimuth=0, tolerance=1)
    close(north.gamma[0, 0, 0], (x[0].diff("lat") ** 2).mean() / 2)


@pytest.mark.parametrize("options", [{}, {"neighbours": 9}, {"mean": [1, 2, 3]}])
def test_the_mean_and_the_components_add_up(options):
    data, grid = survey(gaps=0.2), xr.Dataset(coords={"x": [3.0, 9], "y": [1.0, 5, 20]})

    def estimate(**more):
        return TWO_SCALES.mulstat.cokrige(data, grid, coords=("x", "y"), **options, **more).estimate

    close(sum(estimate(component=c) for c in ("mean", 1, 2)), estimate())
    modes = TWO_SCALES.mulstat.decompose().sel(structure=2)
    close(
        xr.dot(
            modes.eigenvector * modes.variance**0.5, estimate(component=2, factors=True), dim="mode"
        ),
        estimate(component=2),
    )


def test_simple_cokriging_a_moving_neighbourhood_and_duplicates():
    data, options = survey(INTRINSIC), {"coords": ("x", "y")}
    h = np.hypot(*(np.subtract.outer(*[np.append(data[c], 10)] * 2) for c in "xy"))
    weights, target = (
        np.linalg.solve(np.exp(-h[:-1, :-1] / 3), np.exp(-h[-1, :-1] / 3)),
        {"x": [10], "y": [10]},
    )
    close(
        INTRINSIC.mulstat.cokrige(data, target, mean=[0, 0, 0], **options).estimate[:, 0],
        weights @ data.values,
    )
    with nothing_computes():
        moving = TWO_SCALES.mulstat.cokrige(data.chunk(target=7), target, neighbours=8, **options)
    same(moving, TWO_SCALES.mulstat.cokrige(data[np.argsort(h[-1, :-1])[:8]], target, **options))
    twice = xr.concat([data + 1, data - 1], "target")
    close(TWO_SCALES.mulstat.cokrige(twice, data[:4], **options).estimate.T, data[:4])
    for model in (
        xmulstat.lmc([("gaussian", 90)], SILLS[:1]),
        xmulstat.lmc([("spherical", 9)], np.ones((1, 3, 3))),
    ):
        with pytest.raises(xmulstat.MulstatError, match="singular"):
            model.mulstat.cokrige(data, {"x": [80], "y": [10]}, **options)


def test_known_sills_come_back_from_exact_curves_and_simulations():
    found = TWO_SCALES.mulstat.simulate(100_000, seed=0).mulstat.variogram(lags=30)
    close(found.mulstat.fit_lmc([("spherical", 2), ("exponential", 8)]).sill, SILLS, 0.06)
    h = found.distance.values[:, None, None]
    short = np.minimum(h / 4, 1)
    found["gamma"] = found.gamma.copy(
        data=SILLS[0] * (1.5 * short - 0.5 * short**3) + SILLS[1] * (1 - np.exp(-h / 8))
    )
    close(found.mulstat.fit_lmc([("spherical", 4), ("exponential", 8)]).sill, SILLS)
    free = found.mulstat.fit_lmc(["spherical", "exponential"])
    close(free.range, [4, 8], 1e-6)
    close(free.sill, SILLS, 1e-6)


def test_known_complex_sills_come_back(tmp_path):
    root = np.array([[1, 0.3j, 0], [0.5 + 0.6j, 1, 0], [0.2j, 0.4, 1]])
    sill, found = (
        root @ root.conj().T,
        INTRINSIC.mulstat.simulate(200, seed=0).mulstat.covariogram(lags=12),
    )
    h = found.lag.values[:, None, None]
    found["cov"] = found.cov.copy(
        data=np.exp(-abs(h) / 5) * (sill.real * np.cos(0.4 * h) - sill.imag * np.sin(0.4 * h)) / 2
    )
    model = reopened(found.mulstat.fit_bmc(["exponential"]), tmp_path)
    close([model.range, model.frequency], [[5], [0.4]], 1e-6)
    close([model.sill[0], model.sill_imag[0]], [sill.real, sill.imag], 1e-6)
    close(model.mulstat.decompose().variance[0], np.linalg.eigvalsh(sill)[::-1], 1e-6)
    again = (
        model.mulstat.simulate(100_000, seed=1)
        .mulstat.covariogram(lags=12)
        .mulstat.fit_bmc([("exponential", 5, 0.4)])
    )
    close([again.sill[0], again.sill_imag[0]], [sill.real, sill.imag], 0.04)


def test_jura_sills_are_valid(jura):
    model = jura.mulstat.variogram(bins=GSTAT["bin_edges"], coords=XY).mulstat.fit_lmc(
        GSTAT["ordinary_cokriging"]["structures"]
    )
    assert np.linalg.eigvalsh(model.sill).min() > -1e-9
    np.testing.assert_allclose(model.fitted[1:], model.gamma[1:], rtol=0.3)


def test_irish_winds_come_from_the_west(data):
    wind = xr.load_dataset(data / "irish_wind.nc").wind
    found, shapes = (
        wind.mulstat.covariogram(lags=5),
        [("nugget", 0), ("exponential", 1.5), ("exponential", 20)],
    )
    assert xr.corr(found.odd.sel(lag=1), found.lon_2 - found.lon) > 0.8
    model = found.mulstat.fit_bmc(shapes)
    even = found.mulstat.fit_bmc([(*shape, 0) for shape in shapes])
    assert ((model.fitted - model.cov) ** 2).sum() < 0.8 * ((even.fitted - even.cov) ** 2).sum()
    assert np.linalg.eigvalsh(model.sill + 1j * model.sill_imag).min() > -1e-9


def pvalue(x, space, seed=0):
    options = {"bins": [0, 2, 4, 7, 10], "coords": ("x", "y")} if space else {"lags": 6}
    model = x.mulstat.eof(dim="target" if space else "time")
    return float(model.mulstat.intrinsic_test(n_resamples=59, seed=seed, **options).pvalue)


@pytest.mark.parametrize("space", [False, True])
def test_intrinsic_test_is_calibrated_and_finds_two_scales(space):
    def draw(model, n, seed):
        return survey(model, n, seed) if space else model.mulstat.simulate(2 * n, seed=seed)

    assert (
        0.02
        <= np.mean([pvalue(draw(INTRINSIC, 150, seed), space, seed) <= 0.05 for seed in range(250)])
        <= 0.09
    )
    assert pvalue(draw(TWO_SCALES, 600, 0), space) <= 0.05


def test_intrinsic_test_finds_a_delayed_copy():
    x = INTRINSIC.mulstat.simulate(400, seed=0)
    x[:, 1] = np.roll(x[:, 0], 3)
    assert pvalue(x, False) <= 0.05


def test_reorder_puts_malis_groups_together():
    table = figures("wackernagel_tables")["mali"]
    order = np.random.default_rng(0).permutation(14)
    matrix = xr.DataArray(table["correlation"], {"a": table["names"], "b": table["names"]}).isel(
        a=order, b=order
    )
    names = list(matrix.mulstat.reorder().a.values)
    first = [name in table["first_mode_opposes"][0] for name in names]
    assert first in (sorted(first), sorted(first, reverse=True))


def test_every_result_is_saved_reopened_and_drawn(tmp_path):
    x = TWO_SCALES.mulstat.simulate(300, seed=0)
    gamma, cov = x.mulstat.variogram(lags=9), x.mulstat.covariogram(lags=4)
    model = reopened(
        reopened(gamma, tmp_path, "zarr").mulstat.fit_lmc([("spherical", 2), ("exponential", 8)]),
        tmp_path,
    )
    grid = xr.Dataset(coords={"x": [3.0, 9], "y": [1.0, 5, 20]})
    for result in (
        gamma,
        cov,
        model,
        cov.mulstat.fit_bmc([("exponential", 3, 0.1)]),
        model.mulstat.decompose(),
        x.mulstat.eof().mulstat.intrinsic_test(lags=4),
        model.mulstat.cokrige(survey(), grid, coords=("x", "y")),
    ):
        figure = reopened(result, tmp_path).mulstat.plot()
        figure.draw_without_rendering()
        assert figure.axes[0].has_data()
    close(
        model.mulstat.plot.codispersion().axes[0].lines[1].get_ydata(), gamma.codispersion[:, 0, 1]
    )
    plt.close("all")
