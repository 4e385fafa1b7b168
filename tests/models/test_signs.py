import numpy as np
import pytest
import xarray as xr
from support import close, field, index, same

import xmulstat


@pytest.mark.parametrize("kind", ["eof", "mca"])
def test_flip_changes_signs_and_nothing_else(kind):
    x = field()
    if kind == "eof":
        model = x.mulstat.eof(3).mulstat.rotate("promax")  # Only an oblique one has a pc_cormat.
        prefix = ""
    else:
        model = x.mulstat.mca(field(seed=1), 3)
        prefix = "x_"
    flipped = model.mulstat.flip(2)
    close(flipped[prefix + "pc"], model[prefix + "pc"] * [1, -1, 1])
    close(flipped[prefix + "pc_cormat"], np.corrcoef(flipped[prefix + "pc"].T))
    xr.testing.assert_allclose(flipped.mulstat.reconstruct(), model.mulstat.reconstruct())
    xr.testing.assert_identical(flipped.mulstat.flip([2]), model)


def test_orient_by_an_index_a_map_or_a_model():
    x = field()
    model = x.mulstat.eof(3)
    for y in (index(x), -index(x).to_series()):
        oriented = model.mulstat.orient(y)
        assert (oriented.pc.mulstat.cor(y).cor > 0).all()

    pattern = x[0] - x.mean("time")
    oriented = model.mulstat.orient(pattern)
    assert ((oriented.pattern * pattern).sum(["lat", "lon"]) > 0).all()

    for reference in (model, model.pattern, model.pc):
        same(model.mulstat.flip([1, 3]).mulstat.orient(reference), model)

    with pytest.raises(xmulstat.MulstatError, match="map on"):
        model.mulstat.orient(x)
