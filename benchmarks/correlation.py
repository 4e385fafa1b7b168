"""cor, cormat, cor_test and lagcov."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr

import xmulstat

from . import fields
from .measuring import Run, measure, row

CHUNKS = {"time": 120}


def _total(*arrays):
    """dask's plain sum: the cost of touching the data."""
    return measure(lambda: [float(array.sum(skipna=False)) for array in arrays] and None)


def _cor(x, y):
    return measure(lambda: xmulstat.cor(x, y).compute().cor)


def cor():
    import xskillscore

    x = fields.field(1800, gaps=0.05)
    y, lazy = fields.index(x), x.chunk(CHUNKS)
    exact = xr.corr(x[:, ::10].astype(float), y.astype(float), "time")

    def error(found):
        return float(abs(found[::10] - exact).max())

    runs = {}
    for name, given, target in (("in memory", x, 30), ("in chunks", lazy, 50)):
        runs[name] = ours = _cor(given, y)
        peer = measure(lambda given=given: xr.corr(given, y, "time").compute())
        row(f"`cor` 1800×180×360 {name}", "xarray.corr", ours, peer, faster=target, error=error)
        lagged = measure(lambda given=given: xmulstat.lagcov(given, y, lags=12).compute())
        row(f"`lagcov`, 25 lags, {name}", "`cor`", lagged, ours, within=8)
    row("`cor` in chunks", "dask's sum", _cor(lazy, y), _total(lazy), within=2.5)
    peer = measure(lambda: xskillscore.pearson_r(x, y.broadcast_like(x), "time", skipna=True))
    row("`cor` in memory", "xskillscore", runs["in memory"], peer, error=error)


def layouts():
    x = fields.field(1800, gaps=0.05)
    y, last = fields.index(x), x.transpose(..., "time")
    for name, given in (
        ("time last", last.copy(data=np.ascontiguousarray(last))),
        ("float64", x.astype(float)),
    ):
        given = given.chunk(CHUNKS)
        row(f"`cor` in chunks, {name}", "dask's sum", _cor(given, y), _total(given), within=4)
    a, b = x.chunk(CHUNKS), fields.field(1800, gaps=0.05, seed=2).chunk(CHUNKS)
    row("`cor` in chunks, field with field", "dask's sums", _cor(a, b), _total(a, b), within=4)


def files():
    x = fields.field(1800, gaps=0.05)
    y = fields.index(x)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        x.chunk(CHUNKS).to_zarr(folder / "x.zarr")
        x.to_netcdf(folder / "x.nc", encoding={"t": {"_FillValue": np.float32(-999)}})
        for kind, path in (("compressed Zarr", "x.zarr"), ("NetCDF", "x.nc")):
            stored = xr.open_dataarray(folder / path, chunks=CHUNKS)
            ours = _cor(stored, y)
            row(f"`cor` from {kind}", "read and sum", ours, _total(stored), within=1.3)
        y.to_netcdf(folder / "y.nc")
        if shutil.which("cdo"):
            command = ["cdo", "-s", "timcor", "x.nc", "-enlarge,x.nc", "y.nc", "out.nc"]
            peer = measure(
                lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)
            )
            row("`cor` from NetCDF", "cdo timcor", ours, Run(peer.seconds))
        if shutil.which("ncl"):
            (folder / "cor.ncl").write_text(
                'f = addfile("x.nc", "r")\ng = addfile("y.nc", "r")\nt = f->t\n'
                "x = t(lat|:, lon|:, time|:)\ny = g->index\nstart = get_cpu_time()\n"
                'r = escorc(x, y)\nprint("seconds " + (get_cpu_time() - start))\n'
            )
            said = subprocess.run(
                ["ncl", "-Qn", "cor.ncl"], cwd=folder, check=True, capture_output=True, text=True
            )
            row(
                "`cor` in memory",
                "NCL's escorc",
                _cor(x, y),
                Run(float(said.stdout.split("seconds")[1].split()[0])),
            )


def family():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((5000, 1000)) < 0.1, np.nan, rng.normal(size=(5000, 1000)))
    x, frame = xr.DataArray(table, dims=("time", "site")), pd.DataFrame(table)
    peer = measure(lambda: frame.corr().values)
    ours = measure(lambda: xmulstat.cormat(x).matrix.values)
    row(
        "`cormat` 5000×1000, 10% gaps",
        "pandas",
        ours,
        peer,
        faster=12,
        error=lambda r: abs(r - peer.result).max(),
    )

    x, y = xr.DataArray(rng.normal(size=(600, 500)), dims=("time", "site")), rng.normal(size=600)
    method = scipy.stats.PermutationMethod(n_resamples=999, batch=50)
    ours = measure(lambda: xmulstat.cor_test(x, y, method="permutation", seed=0))
    peer = measure(lambda: scipy.stats.pearsonr(x.values.T, y, axis=1, method=method))
    row("999 permutations, 600×500", "scipy", ours, peer, faster=20)
