import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from geostat.cases import GRID, STRUCTURES, TWO_SCALES, XY, survey
from support import close, reopened


def test_every_result_is_saved_reopened_and_drawn(tmp_path):
    x = TWO_SCALES.mulstat.simulate(300, seed=0)
    variogram = x.mulstat.variogram(lags=9)
    covariogram = x.mulstat.covariogram(lags=4)
    fitted = reopened(variogram, tmp_path, "zarr").mulstat.fit_lmc(STRUCTURES)
    model = reopened(fitted, tmp_path)
    results = [
        variogram,
        covariogram,
        model,
        covariogram.mulstat.fit_bmc([("exponential", 3, 0.1)]),
        model.mulstat.decompose(),
        x.mulstat.eof().mulstat.intrinsic_test(lags=4, seed=0),
        model.mulstat.cokrige(survey(), GRID, coords=XY),
    ]
    for result in results:
        figure = reopened(result, tmp_path).mulstat.plot()
        figure.draw_without_rendering()
        assert figure.axes[0].has_data()

    # A panel's first line marks 0, and its second holds the observed values.
    dots = model.mulstat.plot.codispersion().axes[0].lines[1]
    close(dots.get_ydata(), variogram.codispersion[:, 0, 1])
    plt.close("all")


def test_lags_are_named_by_the_step_of_the_dates(tmp_path):
    x = TWO_SCALES.mulstat.simulate(60, seed=0)
    x["time"] = pd.date_range("2000", periods=60, freq="MS")
    model = reopened(x.mulstat.variogram(lags=9).mulstat.fit_lmc(STRUCTURES), tmp_path)
    tested = x.mulstat.eof(2).mulstat.intrinsic_test(lags=4, seed=0)
    for figure in (model.mulstat.plot(variables=["a"]), tested.mulstat.plot()):
        assert figure.axes[0].get_xlabel() == "lag in months"
    plt.close("all")


def test_a_model_in_space_is_drawn_at_signed_distances_and_its_estimates_at_their_places():
    data = survey()
    covariogram = data.mulstat.covariogram(bins=[0, 1e-3, 4, 8, 12], coords=XY, azimuth=45)
    model = covariogram.mulstat.fit_bmc([("exponential", 4, 0.2)])
    panel = model.mulstat.plot(variables=["a", "b"]).axes[2]
    odd_dots, odd_curve = panel.lines[3:]
    close(odd_dots.get_xydata().T, [covariogram.distance, covariogram.odd[:, 0, 1]])
    fitted_odd = (model.fitted[-1, 0, 1] - model.fitted[-1, 1, 0]) / 2
    close(odd_curve.get_ydata()[-1], fitted_odd, 0.02)
    assert panel.get_xlabel() == "distance towards 45°"

    found = model.mulstat.cokrige(data[5:], data[:5])
    (dots,) = found.mulstat.plot(variables=["c"]).axes[0].collections
    close(dots.get_offsets().T, [found.x, found.y])
    close(dots.get_array(), found.estimate.sel(variable="c"))
    plt.close("all")


def test_the_circle_of_a_bilinear_model_keeps_opposite_variables_apart():
    a, b, _ = (
        TWO_SCALES.mulstat.simulate(300, seed=0).transpose("variable", ...).drop_vars("variable")
    )
    covariogram = xr.Dataset({"a": a, "b": 0.1 * b - a}).mulstat.covariogram(lags=4)
    factors = covariogram.mulstat.fit_bmc(["exponential"]).mulstat.decompose()
    points = factors.mulstat.plot().axes[0].collections[0].get_offsets()
    close(sorted(points[:, 1]), [-1, 1], 0.05)
    plt.close("all")


def test_the_caption_says_truly_which_of_a_pair_leads():
    x = TWO_SCALES.mulstat.simulate(300, seed=0).isel(variable=0, drop=True)
    pair = xr.Dataset({"early": x, "late": x.shift(time=2)}).dropna("time").to_dataarray()
    figure = pair.mulstat.covariogram(lags=4).mulstat.plot()
    assert figure.get_supxlabel() == "positive lag: the first of a pair leads"
    assert figure.axes[2].get_title() == "early and late"
    lag, odd = figure.axes[2].lines[2].get_xydata().T
    assert lag[odd.argmax()] == 2

    tested = pair.mulstat.eof(2).mulstat.intrinsic_test(lags=4, seed=0)
    figure = tested.mulstat.plot()
    assert "the first of a pair leads" in figure.get_supxlabel()
    first, second = pair.mulstat.eof(2).pc.transpose("mode", "time").values
    lag, cross = figure.axes[0].lines[1].get_xydata().T
    close(cross[lag == 2], (first[:-2] * second[2:]).mean(), 0.02)
    assert pair.mulstat.variogram(lags=4).mulstat.plot().get_supxlabel() == ""
    plt.close("all")
