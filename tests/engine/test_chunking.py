"""Every lazy result can be written to Zarr, and chunks of unknown size are explained."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import field, index, nothing_computes

import xmulstat
from xmulstat.engine import plans

X = field(48, (5, 6), gaps=0.01).assign_coords(
    depth=(("lat", "lon"), np.arange(30.0).reshape(5, 6)), run=("time", np.arange(48.0))
)
Y = index(X)
UNEVEN = {"time": (5, 20, 23), "lat": (2, 3), "lon": (1, 3, 2)}
SPHERICAL = xmulstat.lmc([("spherical", 5000)], [[[1]]])


def both(x):
    return xr.Dataset({"t": x, "u": x.isel(lat=1, drop=True).drop_vars("depth") ** 2})


def lazy_eof(x):
    return x.mulstat.eof(2, compute=False)


def rebuilt(x):
    model = X.mulstat.eof(2)
    return model.mulstat.reconstruct(pc=model.mulstat.project(x))


CALLS = {
    "average_like": lambda x: x.mulstat.average_like(Y.resample(time="YS").mean()),
    "cor": lambda x: x.mulstat.cor(Y, lags=1),
    "cor of a Dataset": lambda x: both(x).mulstat.cor(Y),
    "fdr": lambda x: x.mulstat.cor(Y).mulstat.fdr(),
    "cor_test": lambda x: x.mulstat.cor_test(Y, method="phase", n_resamples=39, seed=0),
    "cormat": lambda x: x[:, 1].mulstat.cormat(),
    "packed": lambda x: x[:, 1].mulstat.cormat(packed=True),
    "lagcov": lambda x: x.mulstat.lagcov(Y, lags=2),
    "merge": lambda x: x[:24].mulstat.moments(Y).mulstat.merge(x[24:].mulstat.moments(Y)),
    "finalize": lambda x: x[:, 1].mulstat.matrix_moments().mulstat.finalize(),
    "eof": lambda x: lazy_eof(x).mulstat.flip(1),
    "outliers": lambda x: lazy_eof(x).mulstat.outliers(),
    "mca": lambda x: x.mulstat.mca(x[:, 1:3], 2, compute=False),
    "project": lambda x: X.mulstat.eof(2).mulstat.project(x),
    "reconstruct": rebuilt,
    "variogram": lambda x: x[:, 1].mulstat.variogram(lags=3),
    "covariogram": lambda x: x[:, 1].mulstat.covariogram(lags=2),
    "cokrige": lambda x: SPHERICAL.mulstat.cokrige(X[0], x[1]),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_results_of_uneven_chunks_are_written(call, tmp_path):
    lazy = call(X.chunk(UNEVEN))
    lazy = lazy.to_dataset(name="result") if isinstance(lazy, xr.DataArray) else lazy
    lazy.to_zarr(tmp_path / "out.zarr", zarr_format=2)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out.zarr"), lazy.compute())


def test_a_selection_of_a_saved_result_is_written_again(tmp_path):
    X.chunk(lat=2).mulstat.cor(Y).to_zarr(tmp_path / "cor.zarr", zarr_format=2)
    part = xr.open_zarr(tmp_path / "cor.zarr").isel(lat=slice(1, None))
    part.mulstat.fdr().to_zarr(tmp_path / "fdr.zarr", zarr_format=2)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "fdr.zarr"), part.compute().mulstat.fdr())
    # The argument is left as it was.
    assert part.cor.chunksizes["lat"] == (1, 2, 1)
    assert part.cor.encoding["chunks"] == (2, 6)


def test_tiles_of_our_own_making_are_written(tmp_path):
    x = field(30, (7, 11), land=False)
    with xmulstat.set_options(memory_limit="2MB"), nothing_computes():
        lazy = x.chunk(time=15).mulstat.cormat()
    assert lazy.matrix.data.npartitions > 1
    lazy[["matrix"]].to_zarr(tmp_path / "out.zarr", zarr_format=2)
    found = xr.load_dataset(tmp_path / "out.zarr").matrix.values.reshape(77, 77)
    np.testing.assert_allclose(found, np.corrcoef(x.values.reshape(30, 77).T), atol=1e-12)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=4), st.integers(1, 70))
def test_pieces_are_short_enough_and_cross_no_border(lengths, max_length):
    pieces = plans.split(lengths, max_length)
    assert max(pieces) <= max_length
    assert sum(pieces) == sum(lengths)
    assert set(np.cumsum(lengths)) <= {0, *np.cumsum(pieces)}


def test_equal_chunks_are_split_into_equal_pieces():
    assert plans.split([101], 30) == (26, 26, 26, 23)
    assert plans.split([100, 100, 30], 34) == (25,) * 9 + (5,)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.mulstat.eof(2),
        lambda x: x.mulstat.cor(np.arange(24.0)),
        lambda x: x.to_dataset(name="t").mulstat.cormat(),
        lambda x: x.mulstat.lagcov(lags=1),
        lambda x: x.mulstat.variogram(lags=2),
        lambda x: xmulstat.mca(X[::2].drop_vars("time"), y=x, n_modes=1),
        lambda x: X[::2].mulstat.cor(x.data[:, 0]),
        lambda x: X[::2].mulstat.cor(Y[::2], sample_weights=abs(x.data[:, 0])),
    ],
)
def test_unknown_chunk_sizes_are_explained(call):
    values = da.from_array(np.random.default_rng(0).normal(size=(48, 3)), chunks=(12, 3))
    selected = values[da.arange(48, chunks=12) % 2 == 0]
    with pytest.raises(xmulstat.MulstatError, match="compute_chunk_sizes"):
        call(xr.DataArray(selected, dims=("time", "cell")))
    result = call(xr.DataArray(selected.compute_chunk_sizes(), dims=("time", "cell")))
    assert result.compute().data_vars
