import matplotlib.pyplot as plt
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
