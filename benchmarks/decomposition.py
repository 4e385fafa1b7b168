"""eof, mca and rotate."""

import numpy as np
import scipy.linalg
import xeofs

import xmulstat

from . import fields
from .measuring import measure, row


def _relative_to(exact):
    return lambda found: float(np.abs(np.asarray(found) / exact - 1).max())


def _eof(x):
    return measure(lambda: xmulstat.eof(x, 10).variance)


def _beside_xeofs(name, x, target, chunked=False):
    z = fields.anomalies(x)
    gram = z @ z.T if len(z) < z.shape[1] else z.T @ z
    error = _relative_to(scipy.linalg.eigvalsh(gram)[:-11:-1] / (len(z) - 1))
    del z
    for where, given in [("in memory", x), ("in chunks", x.chunk(time=120))][: 1 + chunked]:
        ours = _eof(given)
        peer = measure(
            lambda given=given: xeofs.single.EOF(10).fit(given, "time").explained_variance().values
        )
        row(f"`eof(10)` {name} {where}", "xeofs", ours, peer, faster=target, error=error)


def eof():
    _beside_xeofs("900×180×360", fields.field(900), 3)
    _beside_xeofs("1800×180×360", fields.field(1800), 8, chunked=True)
    _beside_xeofs("40000×36×72", fields.field(40000, (36, 72)), 5)


def gaps():
    x, rng = fields.field(900), np.random.default_rng(0)
    gappy = x.copy()
    cells = gappy.values.reshape(900, -1)
    chosen = rng.choice(np.flatnonzero(np.isfinite(cells[0])), 3000, replace=False)
    cells[:, chosen] = np.where(rng.random((900, 3000)) < 0.2, np.nan, cells[:, chosen])
    row("`eof(10)` 900×180×360, gaps in 3,000 cells", "no gaps", _eof(gappy), _eof(x), within=5)


def mca():
    x, y = fields.field(900), fields.field(900, (90, 180), seed=2)
    triangles = [np.linalg.qr(fields.anomalies(side).T, "r") for side in (x, y)]
    error = _relative_to(np.linalg.svd(triangles[0] @ triangles[1].T, compute_uv=False)[:10] / 899)
    ours = measure(lambda: xmulstat.mca(x, y, 10).singular_value)
    peer = measure(lambda: xeofs.cross.MCA(10).fit(x, y, "time").data["singular_values"].values)
    row("`mca(10)` 900×180×360 with 900×90×180", "xeofs", ours, peer, faster=10, error=error)


def varimax():
    """Twenty regional patterns. Random ones have no simple structure to converge to."""
    rng = np.random.default_rng(0)
    lat, lon = np.meshgrid(np.linspace(0, 1, 400), np.linspace(0, 1, 500), indexing="ij")
    patterns = [np.exp(-((lat - a) ** 2 + (lon - b) ** 2) / 0.02) for a, b in rng.random((20, 2))]
    data = np.tensordot(rng.normal(size=(100, 20)), patterns, 1) + 0.1 * rng.normal(
        size=(100, 400, 500)
    )
    x = fields.labelled(data.astype(np.float32))
    model, theirs = xmulstat.eof(x, 20), xeofs.single.EOF(20).fit(x, "time")
    ours = measure(lambda: xmulstat.rotate(model))
    peer = measure(lambda: xeofs.single.EOFRotator(20).fit(theirs))
    row("varimax of 20 modes on 200,000 cells", "xeofs", ours, peer, faster=1)
