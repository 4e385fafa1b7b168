"""Cloud stores and many files."""

import json

import pytest
import xarray as xr
from support import field, index, same, without_cell_covariances

from xmulstat.cli.main import main

X = field(60, (6, 8), gaps=0.01)
Y = index(X)


@pytest.fixture(scope="module")
def s3():
    """The storage options of a bucket on a server of our own."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    _, port = server.get_host_and_port()
    options = {
        "key": "test",
        "secret": "test",
        "endpoint_url": f"http://127.0.0.1:{port}",
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("no_proxy", "127.0.0.1")
        s3fs.S3FileSystem(**options).mkdir("climate")
        yield options
    server.stop()


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_on_s3(s3, version, tmp_path):
    url = f"s3://climate/v{version}.zarr"
    X.to_dataset().chunk(time=25, lat=4).to_zarr(url, zarr_format=version, storage_options=s3)
    x = xr.open_zarr(url, storage_options=s3).t
    same(x.mulstat.cor(Y), X.mulstat.cor(Y))
    same(x.mulstat.eof(2), X.mulstat.eof(2))

    status = main(["eof", url, "--storage-options", json.dumps(s3), "-o", f"{tmp_path}/o.nc"])
    assert status == 0
    same(xr.load_dataset(tmp_path / "o.nc"), X.mulstat.eof())


def test_many_files(tmp_path):
    for year, part in X.groupby("time.year"):
        part.to_netcdf(tmp_path / f"{year}.nc")
    with xr.open_mfdataset(f"{tmp_path}/*.nc") as files:
        same(files.t.mulstat.lagcov(Y, lags=14), X.mulstat.lagcov(Y, lags=14))
        same(files.t.mulstat.eof(2, compute=False), without_cell_covariances(X.mulstat.eof(2)))


def test_a_file_opened_without_chunks_is_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr("xmulstat.labels.inputs._STREAM_BYTES", 4000)
    X.to_netcdf(tmp_path / "x.nc")
    with xr.open_dataarray(tmp_path / "x.nc") as x:
        maps = x.mulstat.cor(Y)
        model = x.mulstat.eof(2)
        assert not maps.chunks
        assert not x.variable._in_memory
    same(maps, X.mulstat.cor(Y))
    same(model, X.mulstat.eof(2))
