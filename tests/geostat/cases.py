"""Known models, and data drawn from them, that the geostatistical tests share."""

import numpy as np
import xarray as xr
from support import figures

import xmulstat

# What R's gstat gives for the Jura data.
GSTAT = figures("gstat_jura")
JURA_COORDS = ("Xloc", "Yloc")

# The variables a and b rise together at the short scale, and oppose each other at the long one.
SILLS = np.array(
    [
        [[1, 0.8, 0], [0.8, 1, 0.2], [0, 0.2, 2]],
        [[2, -1, 0.5], [-1, 1, 0], [0.5, 0, 1]],
    ]
)
STRUCTURES = [("spherical", 2), ("exponential", 8)]
TWO_SCALES = xmulstat.lmc(STRUCTURES, SILLS, list("abc"))
INTRINSIC = xmulstat.lmc([("exponential", 3)], SILLS[:1], list("abc"))

XY = ("x", "y")
GRID = xr.Dataset(coords={"x": [3.0, 9], "y": [1.0, 5, 20]})


def survey(model=TWO_SCALES, n_sites=60, seed=0, gaps=0.0):
    """A draw at random sites in a square of side 30, with this share of its values missing."""
    rng = np.random.default_rng(seed)
    sites = {"x": 30 * rng.random(n_sites), "y": 30 * rng.random(n_sites)}
    drawn = model.mulstat.simulate(sites, seed=seed)
    return drawn.where(rng.random(drawn.shape) >= gaps)
