"""Gaussian draws from a coregionalization model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import resources
from ..errors import MulstatValueError
from ..labels import results
from ..labels.inputs import Data
from ..numerics import linalg
from . import models_math, sites, sites_math
from .models import Model
from .models_math import Structure


def _series(structure: Structure, n: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Exact draws at n steps, by embedding their correlation in a long enough circle."""
    size = 2 * (n + int(30 * structure.range))
    resources.require_memory(
        48 * size * count,
        f"Simulating {n:,} steps at the range {structure.range:g}",
        "Ask for fewer",
    )
    spectrum = np.fft.rfft(
        structure.correlation(np.minimum(np.arange(size), size - np.arange(size)))
    ).real
    noise = np.fft.rfft(rng.standard_normal((size, count)), axis=0)
    return np.fft.irfft(noise * np.sqrt(np.maximum(spectrum, 0))[:, None], size, axis=0)[:n]


@checks.public
def simulate(
    model: xr.Dataset,
    targets: int | Data | Mapping[str, Any],
    *,
    coords: sites.Coords = None,
    seed: int | np.random.Generator | None = None,
) -> xr.DataArray:
    """Draw zero-mean Gaussian variables that have the model's covariances.

    Parameters
    ----------
    model : Dataset
        A result of `fit_lmc`, `lmc` or `fit_bmc`.
    targets : int, Dataset, DataArray or dict
        A number of time steps, or places as in `cokrige`. Places cost 40 bytes for each pair
        of them, and a BMC's have one coordinate.
    coords : sequence of str, optional
        The names of the places' coordinates.
    seed : int or numpy Generator, optional

    Examples
    --------
    >>> xmulstat.lmc([("exponential", 5)], [[[2, 1], [1, 1]]]).mulstat.simulate(100, seed=0).dims
    ('time', 'variable')
    """
    known, seed = Model.from_result(model, "simulate()"), checks.seed(seed)
    rng, count, bilinear = np.random.default_rng(seed), known.sills.shape[1], known.kind == "bmc"
    sizes: dict[Any, int]
    if np.isscalar(targets):
        sizes, labels, h = (
            {"time": checks.whole_number("targets", targets, 1)},
            results.Coords(),
            None,
        )
    else:
        names = (
            coords
            or results.list_attribute(model, "site_coords")
            or (list(targets) if isinstance(targets, dict) else None)
        )
        arrays, spherical = sites.located(targets, names, "targets")
        sizes, labels = dict(arrays[0].sizes), results.coords_on(arrays[0], arrays[0].dims)
        resources.require_memory(
            40 * arrays[0].size ** 2, f"Simulating {arrays[0].size:,} places", "Use fewer"
        )
        places = np.asarray(sites.places(arrays, sizes, spherical))
        if not np.isfinite(places).all() or (bilinear and len(arrays) > 1):
            raise MulstatValueError(
                "targets needs finite coordinates, and for a BMC just one, in time steps."
            )
        h = sites_math.distances(places, places, spherical)
    total: Any = 0.0
    for structure, sill in zip(known.structures, known.sills, strict=True):
        if h is None:
            noise = _series(structure, sizes["time"], count * (1 + bilinear), rng)
        else:
            root = linalg.pivoted_cholesky(structure.correlation(h), linalg.EPS)
            noise = root @ rng.standard_normal((root.shape[1], count * (1 + bilinear)))
        if bilinear:
            time = np.arange(len(noise)) if h is None else places[:, 0]
            noise = (
                (noise[:, :count] + 1j * noise[:, count:])
                * np.exp(-1j * structure.frequency * time)[:, None]
                / np.sqrt(2)
            )
        values, vectors = models_math.factors(sill)
        total = total + (noise @ (vectors * np.sqrt(values)).T).real
    dim = known.variables.dims[0]
    labels |= {k: v for k, v in known.variables.coords.items() if v.dims == (dim,)}
    attrs = {"long_name": "simulated values", "units": known.variables.units, "seed": seed}
    return xr.DataArray(
        total.reshape(*sizes.values(), count), labels, (*sizes, dim), "simulated", attrs
    )
