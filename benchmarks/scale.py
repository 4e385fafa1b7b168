"""Data larger than memory, growth with size, and the size of the graph."""

import functools
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import xmulstat

from . import fields
from .measuring import Run, measure, row, seconds

_SHAPE = (8000, 360, 720)
_CHUNKINGS = {"time": (50, 360, 720), "space": (8000, 40, 40), "both": (400, 180, 180)}
# Run in a process of its own, whose peak resident memory is the figure.
_JOB = """
import json, sys, time, xarray as xr, xmulstat
x = xr.open_zarr(sys.argv[1]).t
xmulstat.set_options(memory_limit="1GB")
start = time.perf_counter()
model = x.mulstat.eof(10) if sys.argv[2] == "eof" else x[:, :180].mulstat.mca(x[:, 180:], 10)
peak = [int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")]
values = model["variance" if sys.argv[2] == "eof" else "singular_value"].values.tolist()
print(json.dumps([time.perf_counter() - start, 1024 * peak[0], values, model.solver, model.passes]))
"""


def large():
    """It needs Linux, 10 GB of memory to make the field, and 9 GB of disk."""
    whole, first = fields.values(_SHAPE[0], _SHAPE[1:]), {}
    with tempfile.TemporaryDirectory() as folder:
        for name, chunks in _CHUNKINGS.items():
            path = Path(folder) / "x.zarr"
            fields.labelled(whole).to_zarr(
                path, encoding={"t": {"chunks": chunks, "compressors": None}}
            )
            for call in ("eof", "mca"):
                done = subprocess.run(
                    [sys.executable, "-c", _JOB, path, call], check=True, stdout=subprocess.PIPE
                )
                time, peak, values, solver, passes = json.loads(done.stdout)
                reference = first.setdefault(call, np.array(values))
                row(
                    f"`{call}(10)`, 8.3 GB Zarr chunked by {name}, 1 GB limit",
                    f"({solver}, {passes} passes)",
                    Run(time, peak, values),
                    most_memory=1.5e9,
                    error=lambda v, r=reference: np.abs(v / r - 1).max(),
                )
            shutil.rmtree(path)


def _tiled(tile, samples, cells):
    """A lazy field whose chunks are new copies of one tile, as if read from a store."""

    def read(block_id=None):
        return np.roll(tile, block_id[0] * 7 + block_id[1], axis=0) * np.float32(
            1 + block_id[0] / 100
        )

    chunks = ((len(tile),) * samples, (tile.shape[1],) * cells, tile.shape[2:])
    return fields.labelled(da.map_blocks(read, chunks=chunks, meta=tile[:0]))


def growth():
    tile = fields.values(120, (45, 90))
    calls = {
        "cor": lambda x: xmulstat.cor(x, fields.index(x)).compute(),
        "eof(10)": lambda x: xmulstat.eof(x, 10),
    }
    with xmulstat.set_options(memory_limit="120MB"):
        for name, call in calls.items():
            base = measure(functools.partial(call, _tiled(tile, 40, 1)))
            for what, x in (("samples", _tiled(tile, 400, 1)), ("cells", _tiled(tile, 40, 10))):
                row(
                    f"`{name}`, 10× the {what}",
                    "4800×45×90",
                    measure(functools.partial(call, x)),
                    base,
                    within=12,
                )


def graph():
    shapes = {
        "time": ((2_500_000, 1000, 1000), (25, 1000, 1000)),
        "both": ((250_000, 2500, 4000), (250, 250, 400)),
        "space": ((25_000, 10_000, 10_000), (25_000, 25, 40)),
    }
    for name, (shape, chunks) in shapes.items():
        x = xr.DataArray(da.zeros(shape, chunks=chunks, dtype="f4"), dims=("time", "lat", "lon"))
        y, results = np.random.default_rng(0).normal(size=shape[0]), []
        time = seconds(lambda x=x, y=y, results=results: results.append(xmulstat.cor(x, y)))
        tasks = (len(results[0].__dask_graph__()) - x.data.npartitions) / x.data.npartitions
        verdict = "≤ 4" + ", **missed**" * (tasks > 4)
        row(
            f"graph of `cor`, 10 TB in 100,000 chunks by {name}",
            f"({tasks:.1f} tasks a chunk; {verdict})",
            Run(time),
        )
