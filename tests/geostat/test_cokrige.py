import numpy as np
import pytest
import xarray as xr
from geostat.cases import GRID, GSTAT, INTRINSIC, JURA_COORDS, SILLS, TWO_SCALES, XY, survey
from support import close, nothing_computes, same

import xmulstat


def test_cokriging_agrees_with_gstat(jura):
    expected = GSTAT["ordinary_cokriging"]
    model = xmulstat.lmc(expected["structures"], expected["sills"], expected["variables"])
    targets = dict(zip(JURA_COORDS, np.transpose(expected["targets"]), strict=True))
    found = model.mulstat.cokrige(jura, targets, coords=JURA_COORDS)
    np.testing.assert_allclose(found.estimate.T, expected["estimate"], rtol=1e-8)
    np.testing.assert_allclose(found.variance.T, expected["variance"], rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"neighbours": 9}, {"mean": [1, 2, 3]}])
def test_the_mean_and_the_components_add_up(options):
    data = survey(gaps=0.2)

    def estimate(**estimand):
        return TWO_SCALES.mulstat.cokrige(data, GRID, coords=XY, **options, **estimand).estimate

    parts = [estimate(component=component) for component in ("mean", 1, 2)]
    close(sum(parts), estimate())

    modes = TWO_SCALES.mulstat.decompose().sel(structure=2)
    loadings = modes.eigenvector * modes.variance**0.5
    factors = estimate(component=2, factors=True)
    close(xr.dot(loadings, factors, dim="mode"), estimate(component=2))


def test_simple_cokriging_a_moving_neighbourhood_and_duplicates():
    data = survey(INTRINSIC)
    target = {"x": [10], "y": [10]}
    x = data.x.values
    y = data.y.values
    between_sites = np.hypot(x[:, None] - x, y[:, None] - y)
    to_target = np.hypot(x - 10, y - 10)

    # Under intrinsic correlation and without gaps, each variable is kriged from itself alone.
    weights = np.linalg.solve(np.exp(-between_sites / 3), np.exp(-to_target / 3))
    simple = INTRINSIC.mulstat.cokrige(data, target, mean=[0, 0, 0], coords=XY)
    close(simple.estimate[:, 0], weights @ data.values)

    with nothing_computes():
        moving = TWO_SCALES.mulstat.cokrige(data.chunk(target=7), target, neighbours=8, coords=XY)
    nearest = data[np.argsort(to_target)[:8]]
    same(moving, TWO_SCALES.mulstat.cokrige(nearest, target, coords=XY))

    twice = xr.concat([data + 1, data - 1], "target")
    at_sites = TWO_SCALES.mulstat.cokrige(twice, data[:4], coords=XY)
    close(at_sites.estimate.T, data[:4])

    too_smooth = xmulstat.lmc([("gaussian", 90)], SILLS[:1])
    equal_variables = xmulstat.lmc([("spherical", 9)], np.ones((1, 3, 3)))
    for model in (too_smooth, equal_variables):
        with pytest.raises(xmulstat.MulstatError, match="singular"):
            model.mulstat.cokrige(data, {"x": [80], "y": [10]}, coords=XY)
