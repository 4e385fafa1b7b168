"""Small calls, the import and the first call."""

import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

import xarray as xr
from eofs.xarray import Eof

import xmulstat

from . import fields
from .measuring import Run, measure, row

# Run in a new process, with a call in place of the braces. It prints the fields of `_StartTimes`.
_START = """
import time
t0 = time.perf_counter()
import xarray as xr
t1 = time.perf_counter()
import xmulstat
t2 = time.perf_counter()
import numpy as np
x = xr.DataArray(np.random.rand(400, 20, 50).astype("f4"), dims=("time", "lat", "lon"))
t3 = time.perf_counter()
{}
print(t1 - t0, t2 - t1, time.perf_counter() - t3)
"""


class _StartTimes(NamedTuple):
    """The seconds that a new process spends on each step."""

    import_xarray: float
    import_xmulstat: float
    first_call: float


def small():
    x = fields.field(400, (20, 50))
    y = fields.index(x)
    ours = measure(lambda: xmulstat.cor(x, y))
    peer = measure(lambda: xr.corr(x, y, "time"))
    row("`cor` 400×20×50", "xarray.corr", ours, peer, faster=1)
    ours = measure(lambda: xmulstat.eof(x, 10))
    peer = measure(lambda: Eof(x).eofs(neofs=10))
    row("`eof(10)` 400×20×50", "eofs", ours, peer, faster=1)


def _new_process(call, cache):
    # Bytecode must be kept, as it is for an installed package.
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, "-c", _START.format(call)],
        env=environment,
        check=True,
        capture_output=True,
    )
    return _StartTimes(*map(float, done.stdout.split()))


def start():
    starts = [_new_process(call="", cache="") for _ in range(7)]
    ours = min(times.import_xmulstat for times in starts)
    theirs = min(times.import_xarray for times in starts)
    row("`import xmulstat`", "`import xarray`", Run(ours), Run(theirs), within=0.25)
    for name, call in (("cor", "x.mulstat.cor(x[:, 0, 0])"), ("eof", "x.mulstat.eof(10)")):
        with tempfile.TemporaryDirectory() as cache:
            # The first process fills the cache that the second finds.
            for state in ("without", "with"):
                times = _new_process(call, cache)
                work = f"first `{name}` of a process, {state} numba's cache"
                row(work, "", Run(times.first_call))
