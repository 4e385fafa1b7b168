import pytest
import xarray as xr
from support import close, field, nothing_computes, same

import xmulstat


def test_reconstruct():
    x = field()
    model = x.mulstat.eof("all", weights="coslat", standardize=True)
    rebuilt = model.mulstat.reconstruct()
    xr.testing.assert_allclose(rebuilt, x)
    assert rebuilt.name == "t"
    assert rebuilt.units == "K"
    for modes, chosen in ((2, [1, 2]), ([3, 1], [3, 1])):
        expected = (model.pc * model.pattern).sel(mode=chosen).sum("mode") + model.center
        close(model.mulstat.reconstruct(modes), expected)
        close(model.mulstat.reconstruct(pc=model.pc.sel(mode=chosen)), expected)
    close(model.sel(mode=2).mulstat.reconstruct(), model.mulstat.reconstruct([2]))


def test_a_large_reconstruction_is_lazy():
    model = field(200, (20, 30)).mulstat.eof(2)
    with xmulstat.set_options(memory_limit="1MB"), nothing_computes():
        lazy = model.mulstat.reconstruct()
    assert lazy.data.npartitions > 4
    close(lazy, model.mulstat.reconstruct())


def test_a_dataset_model_round_trip():
    both = xr.Dataset({"a": field(), "b": field(seed=2).mean("lon")})
    model = both.mulstat.eof("all", standardize=True)
    pc = model.mulstat.project(both.chunk(time=9))
    same(model.mulstat.reconstruct(pc=pc), both, 1e-8)
    with pytest.raises(xmulstat.MulstatError, match="same variables"):
        model.mulstat.project(both.a)
