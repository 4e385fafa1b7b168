"""Gaussian draws from a model of coregionalization, at time steps or at sites.

The draws are unconditional: they honour no data. Each structure's component is drawn on its own,
as `simulate_math` describes, and the components are added.
"""

from collections.abc import Hashable
from typing import cast

import numpy as np
import xarray as xr

from .. import checks
from ..engine import resources
from ..errors import MulstatValueError
from ..labels import results
from . import simulate_math, sites, sites_math
from .models import Model

# The memory that is allowed: six float64 arrays of the circle's length for each series in time,
# and five matrices of the pairs of sites in space.
_BYTES_PER_CIRCLE_VALUE = 48
_BYTES_PER_SITE_PAIR = 40


@checks.public
def simulate(
    model: xr.Dataset,
    targets: int | sites.Located,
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
    parsed = Model.from_result(model, "simulate()")
    seed = checks.seed(seed)
    rng = np.random.default_rng(seed)
    sizes: dict[Hashable, int]
    labels: results.Coords
    if np.isscalar(targets):
        n_steps = checks.whole_number("targets", targets, 1)
        sizes = {"time": n_steps}
        labels = {}
        values = _simulate_in_time(parsed, n_steps, rng)
    else:
        coordinates = _target_coordinates(model, cast(sites.Located, targets), coords)
        sizes = dict(coordinates.template.sizes)
        labels = results.coords_on(coordinates.template, coordinates.template.dims)
        values = _simulate_at_sites(parsed, coordinates, rng)

    variable_dim = parsed.variables.dims[0]
    return xr.DataArray(
        values.reshape(*sizes.values(), parsed.n_variables),
        coords=labels | parsed.variables.coords_along(variable_dim),
        dims=(*sizes, variable_dim),
        name="simulated",
        attrs={"long_name": "simulated values", "units": parsed.variables.units, "seed": seed},
    )


def _target_coordinates(
    model: xr.Dataset, targets: sites.Located, coords: sites.Coords
) -> sites.Coordinates:
    """Those that `coords` names, else the model's own, else all the entries of a dict."""
    names = coords or results.list_attribute(model, "site_coords") or None
    if names is None and isinstance(targets, dict):
        names = list(targets)
    return sites.find_coordinates(targets, names, "targets")


def _count_series(model: Model) -> int:
    """The real series that one structure needs. A complex factor takes two."""
    return 2 * model.n_variables if model.bilinear else model.n_variables


def _simulate_in_time(model: Model, n_steps: int, rng: np.random.Generator) -> np.ndarray:
    n_series = _count_series(model)
    total = np.zeros(())
    for structure, sill in zip(model.structures, model.sills, strict=True):
        resources.require_memory(
            _BYTES_PER_CIRCLE_VALUE * simulate_math.circle_length(structure, n_steps) * n_series,
            f"Simulating {n_steps:,} steps at the range {structure.range:g}",
            "Ask for fewer",
        )
        factors = simulate_math.draw_in_time(structure, n_steps, n_series, rng)
        if model.bilinear:
            factors = simulate_math.as_waves(factors, structure.frequency, np.arange(n_steps))
        total = total + simulate_math.mix(factors, sill)
    return total


def _simulate_at_sites(
    model: Model, coordinates: sites.Coordinates, rng: np.random.Generator
) -> np.ndarray:
    n_sites = coordinates.template.size
    resources.require_memory(
        _BYTES_PER_SITE_PAIR * n_sites**2, f"Simulating {n_sites:,} places", "Use fewer"
    )
    xyz = np.asarray(coordinates.xyz(coordinates.template.sizes))
    # A delay needs an order, which only a line has.
    lacks_order = model.bilinear and len(coordinates.arrays) > 1
    if not np.isfinite(xyz).all() or lacks_order:
        raise MulstatValueError(
            "targets needs finite coordinates, and for a BMC just one, in time steps."
        )
    h = sites_math.distances(xyz, xyz, coordinates.spherical)
    total = np.zeros(())
    for structure, sill in zip(model.structures, model.sills, strict=True):
        factors = simulate_math.draw_at_sites(structure, h, _count_series(model), rng)
        if model.bilinear:
            factors = simulate_math.as_waves(factors, structure.frequency, xyz[:, 0])
        total = total + simulate_math.mix(factors, sill)
    return total
