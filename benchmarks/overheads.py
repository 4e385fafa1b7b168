"""Small calls, the import and the first call."""

import os
import subprocess
import sys
import tempfile

import xarray as xr
from eofs.xarray import Eof

import xmulstat

from . import fields
from .measuring import Run, measure, row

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


def small():
    x = fields.field(400, (20, 50))
    y = fields.index(x)
    row(
        "`cor` 400×20×50",
        "xarray.corr",
        measure(lambda: xmulstat.cor(x, y)),
        measure(lambda: xr.corr(x, y, "time")),
        faster=1,
    )
    row(
        "`eof(10)` 400×20×50",
        "eofs",
        measure(lambda: xmulstat.eof(x, 10)),
        measure(lambda: Eof(x).eofs(neofs=10)),
        faster=1,
    )


def _new_process(call, cache):
    # Bytecode must be kept, as it is for an installed package.
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, "-c", _START.format(call)],
        env=environment,
        check=True,
        capture_output=True,
    )
    return [float(word) for word in done.stdout.split()]


def start():
    theirs, ours, _ = map(min, zip(*(_new_process("", "") for _ in range(7)), strict=True))
    row("`import xmulstat`", "`import xarray`", Run(ours), Run(theirs), within=0.25)
    for name, call in (("cor", "x.mulstat.cor(x[:, 0, 0])"), ("eof", "x.mulstat.eof(10)")):
        with tempfile.TemporaryDirectory() as cache:
            for state in ("without", "with"):
                row(
                    f"first `{name}` of a process, {state} numba's cache",
                    "",
                    Run(_new_process(call, cache)[2]),
                )
