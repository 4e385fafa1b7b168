"""Worker processes on loopback."""

import contextlib
import os
import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import field, index, same

import xmulstat
from xmulstat.cli.main import main

X, OTHER = field(60, (6, 8), gaps=0.01), field(60, (3, 4), seed=1)
Y = index(X)
CALLS = {
    "cor": lambda x: x.mulstat.cor(
        Y, lags=2, groupby="time.season", missing="available"
    ).mulstat.fdr(),
    "cor_test": lambda x: x.mulstat.cor_test(Y, method="block", n_resamples=49, seed=0),
    "effective": lambda x: x.mulstat.cor_test(Y, method="effective"),
    "cormat": lambda x: x.mulstat.cormat(packed=True),
    "lagcov": lambda x: x.mulstat.lagcov(Y, lags=5),
    "moments": lambda x: (
        x[:30].mulstat.moments(Y).mulstat.merge(x[30:].mulstat.moments(Y)).mulstat.finalize()
    ),
    "decompose": lambda x: x.mulstat.matrix_moments().mulstat.finalize().mulstat.decompose(2),
    "eof": lambda x: (
        x.mulstat.eof(3, weights="coslat", solver="gram").mulstat.rotate().mulstat.orient(Y)
    ),
    "lazy eof": lambda x: x.mulstat.eof(3, compute=False).mulstat.flip(1).mulstat.outliers(),
    "krylov": lambda x: x.mulstat.eof(3, solver="krylov"),
    "fill": lambda x: x.mulstat.eof(1, missing="fill"),
    "mca": lambda x: x.mulstat.mca(OTHER, 2),
    "variogram": lambda x: x[:, 1].mulstat.variogram(lags=4).mulstat.fit_lmc([("exponential", 2)]),
    "covariogram": lambda x: x[:, 1].mulstat.covariogram(lags=2),
    "sites": lambda x: x[:2].mulstat.variogram(bins=[0, 3000, 6000]),
    "cokrige": lambda x: xmulstat.lmc([("spherical", 5000)], [[[1]]]).mulstat.cokrige(x[0], OTHER),
    "project": lambda x: (
        (m := X.mulstat.eof(2)).mulstat.reconstruct(pc=m.mulstat.project(x)).to_dataset()
    ),
}


@contextlib.contextmanager
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options, silence_logs=50) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster() as client:
        yield client


@contextlib.contextmanager
def on(client):
    import dask

    with dask.config.set(scheduler=client), client.as_current(), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        yield


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_same_result(client, call):
    expected = call(X)
    with on(client), xmulstat.set_options(progress=True):
        found = call(X.chunk(time=25, lat=4)).compute()
    same(found, expected, 1e-7)


def test_large_constants_raise_no_warning_and_fields_stay_on_the_workers(client, monkeypatch):
    rng = da.random.default_rng(0)
    data = rng.normal(size=(300, 2), chunks=100) @ rng.normal(size=(2, 80_000), chunks=40_000)
    x = xr.DataArray(data + rng.normal(size=data.shape, chunks=data.chunks), dims=("time", "cell"))
    gathered, gather = [], client.gather

    def watched(*args, **kwargs):
        result = gather(*args, **kwargs)
        gathered.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(client, "gather", watched)
    with on(client):
        found = x.mulstat.eof(2, solver="krylov")
        x[:, :50].mulstat.cor_test(np.arange(300) % 7, method="phase", n_resamples=9999).compute()
    assert 0 < max(gathered) < x.nbytes / 10
    same(found, x.compute().mulstat.eof(2), 1e-8)


def test_the_command_takes_a_scheduler(client, tmp_path):
    X.to_netcdf(tmp_path / "x.nc")
    assert (
        main(
            [
                "eof",
                f"{tmp_path}/x.nc",
                "--scheduler",
                client.scheduler.address,
                "-o",
                f"{tmp_path}/o.nc",
            ]
        )
        == 0
    )
    same(xr.load_dataset(tmp_path / "o.nc"), X.mulstat.eof())


@pytest.mark.parametrize(
    ("name", "fatal_read"), [("cor", 3), ("cor_test", 3), ("eof", 8), ("krylov", 20)]
)
def test_a_killed_worker_changes_nothing(client, name, fatal_read, tmp_path, monkeypatch):
    def read(block):
        for number in range(1, 10_000):
            with contextlib.suppress(FileExistsError):
                (tmp_path / str(number)).touch(exist_ok=False)
                break
        if number == fatal_read:
            os._exit(1)
        return block

    monkeypatch.setattr("xmulstat.engine.passes._SCATTER_BYTES", 0)
    x = X.chunk(time=25, lat=4)
    client.wait_for_workers(2, timeout=60)
    with on(client):
        found = CALLS[name](x.copy(data=x.data.map_blocks(read, meta=x.data._meta))).compute()
    assert (tmp_path / str(fatal_read + 1)).exists()
    same(found, CALLS[name](X), 1e-7)
