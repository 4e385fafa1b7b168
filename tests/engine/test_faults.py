import concurrent.futures
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from dask.callbacks import Callback
from support import close, counting, field, index, same, with_peak_bytes

import xmulstat

X = field(60, (6, 8), gaps=0.01)
Y = index(X)
CALLS = {
    "cor": lambda x: x.mulstat.cor(Y).compute(),
    "cor_test": lambda x: x.mulstat.cor_test(Y, method="phase", seed=0).compute(),
    "eof": lambda x: x.mulstat.eof(2),
    "mca": lambda x: x.mulstat.mca(X, 2, solver="krylov"),
}


def blas_threads():
    import scipy.linalg  # noqa: F401

    return {lib["filepath"]: lib["num_threads"] for lib in threadpoolctl.threadpool_info()}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_unreadable_chunk_is_an_error(call, tmp_path):
    X.to_dataset().chunk(time=20).to_zarr(tmp_path / "x.zarr", zarr_format=2)
    (tmp_path / "x.zarr" / "t" / "1.0.0").write_bytes(b"damaged" * 9)
    damaged = xr.open_zarr(tmp_path / "x.zarr").t
    with pytest.raises(RuntimeError, match="decompression") as plain_read:
        damaged.compute()
    # The codec's own error comes through, not one of ours about what the chunk would have held.
    with pytest.raises(plain_read.type, match=re.escape(str(plain_read.value))):
        call(damaged)


INTERRUPTED = """
import os, signal, time
import numpy as np, scipy.linalg, threadpoolctl, xarray as xr, xmulstat
from xmulstat.engine import plans
from xmulstat.numerics import moments

real, calls, plans.BLOCK_BYTES = moments.column_pairs, [], 100_000

def interrupting(*args):
    calls.append(None)
    if len(calls) == 4:
        os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.05)
    return real(*args)

def settings():
    return dict(xmulstat.options.OPTIONS), threadpoolctl.threadpool_info()

signal.signal(signal.SIGINT, signal.default_int_handler)
x = xr.DataArray(np.random.default_rng(0).normal(size=(400, 4000)), dims=("time", "cell"))
x[:, :9].mulstat.eof(2)
moments.column_pairs, before = interrupting, settings()
for given in (x, x.chunk(cell=40)):
    calls.clear()
    try:
        with xmulstat.set_options(memory_limit="20MB"):
            given.mulstat.eof(2)
    except KeyboardInterrupt:
        print(settings() == before, len(calls) < 50)
"""


def test_ctrl_c_stops_a_call_in_memory_or_on_dask_and_restores_everything():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True)
    assert done.stdout.split() == 4 * ["True"], done.stderr


def test_calls_from_several_threads():
    x = field(60, (100, 200))
    before = blas_threads()
    jobs = [(call, given) for call in CALLS.values() for given in (x, x.chunk(lat=30))]
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda job: job[0](job[1]), jobs))
    assert blas_threads() == before
    expected = {call: call(x) for call in CALLS.values()}
    for result, (call, _) in zip(found, jobs, strict=True):
        same(result, expected[call], 1e-8)


READ_ONLY = """
import xarray as xr, xmulstat
import xmulstat.correlation.lagcov_kernels
import xmulstat.geostat.variogram_kernels
import xmulstat.rotation.orthomax_kernels

x = xr.DataArray([1.0, 2, 4])
print(xmulstat.__file__, float(x.mulstat.cor(-x).cor))
"""


def test_an_install_where_nothing_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops root too."""
    shutil.copytree(
        Path(xmulstat.__file__).parent,
        tmp_path / "xmulstat",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for kernels in (tmp_path / "xmulstat").rglob("*_kernels.py"):
        (kernels.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    said = subprocess.run(
        [sys.executable, "-c", READ_ONLY],
        cwd=tmp_path,
        env=os.environ | homes,
        capture_output=True,
        text=True,
    )
    assert said.stdout.startswith(str(tmp_path)), said.stderr
    close(float(said.stdout.split()[-1]), -1)


FULL_DISK = """
import resource, numpy as np
from xmulstat.numerics.tile_kernels import is_one_run
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(is_one_run(np.arange(3)))
"""


def test_a_cache_folder_that_is_full(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.run(
        [sys.executable, "-c", FULL_DISK], env=environment, capture_output=True, text=True
    )
    assert said.returncode == 0, said.stderr
    assert said.stdout.split() == ["True"]


SECONDS_AND_A_HOLE = np.datetime64("2000", "ns") + np.timedelta64(1, "s") * np.r_[:59, 10**9]
MILLION = xr.DataArray(np.broadcast_to(np.arange(5.0)[:, None], (5, 10**6)), dims=("time", "cell"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: MILLION.mulstat.cormat(),
        lambda: MILLION.mulstat.matrix_moments(),
        lambda: X.mulstat.cor_test(Y, method="phase", n_resamples=10**9),
        lambda: X.mulstat.cor(Y, lags=10**9),
        lambda: X.mulstat.lagcov(lags=range(10**9)),
        lambda: X[:0].mulstat.cor(Y[:0], period=10**9),
        lambda: (
            X.assign_coords(time=SECONDS_AND_A_HOLE).mulstat.eof(2).mulstat.intrinsic_test(lags=2)
        ),
        lambda: xr.DataArray(da.zeros((10**5, 10**8)), dims=("time", "cell")).mulstat.eof(),
    ],
)
def test_the_impossible_is_refused_before_it_allocates(call):
    def refused():
        with pytest.raises(xmulstat.MemoryLimitError, match=r"needs [\d.]+ [GTP]B, .* or raise"):
            call()

    with xmulstat.set_options(memory_limit="2GB"):
        _, peak = with_peak_bytes(refused)
    assert peak < 50e6


@pytest.mark.parametrize(
    "call",
    [
        lambda n: X.mulstat.cor(Y, lags=n),
        lambda n: X.mulstat.lagcov(lags=range(n, 0, -1)),
        lambda n: X[:, 1].mulstat.variogram(lags=n),
        lambda n: X[:, 1].mulstat.covariogram(lags=n),
        lambda n: X[:0].mulstat.moments(Y[:0], period=n),
        lambda n: X.mulstat.cor_test(Y, method="phase", n_resamples=n),
        lambda n: X.mulstat.eof(2).mulstat.intrinsic_test(lags=n),
        lambda n: X.mulstat.eof(2).mulstat.intrinsic_test(lags=2, n_resamples=n),
    ],
)
def test_counts_beyond_64_bits_are_refused(call):
    with pytest.raises(xmulstat.MemoryLimitError):
        call(10**19)


def test_progress_keeps_the_callbacks_of_the_user():
    x, reads = counting(X, {"time": 20})
    tasks = []
    with xmulstat.set_options(progress=True), Callback(pretask=lambda key, *_: tasks.append(key)):
        x.mulstat.eof(2)
    assert len(tasks) >= len(reads) == 3


def test_the_graph_has_at_most_four_tasks_a_chunk():
    for chunks in ((10, 400, 500), (100, 100, 100), (20_000, 10, 10)):
        x = xr.DataArray(da.zeros((20_000, 400, 500), chunks=chunks), dims=("time", "lat", "lon"))
        added = len(x.mulstat.cor(np.arange(20_000)).__dask_graph__()) - x.data.npartitions
        assert added <= 4 * x.data.npartitions


def test_in_memory_input_is_not_copied():
    x = field(500, (60, 100)).astype(np.float32).transpose("lon", "time", "lat")
    x[:2].mulstat.cor(np.arange(500))
    _, peak = with_peak_bytes(lambda: x.mulstat.cor(np.arange(500)))
    assert peak < x.nbytes / 3


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_but_not_in_a_log(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("xmulstat.engine.progress._DELAY", 0)
    X.mulstat.eof(2)
    if terminal:
        assert "eof" in stream.getvalue()
    else:
        assert stream.getvalue() == ""
