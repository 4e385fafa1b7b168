"""Variables along one dimension, and the places of their sites."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..engine import driver
from ..engine.steps import Step
from ..errors import MulstatValueError
from ..labels import cf, inputs
from . import sites_math
from .variables import Variables, table

Coords = Sequence[str] | None


def located(holder: Any, coords: Coords, owner: str) -> tuple[list[xr.DataArray], bool]:
    """The coordinates, broadcast together, and whether they are longitude and latitude."""
    if isinstance(holder, Mapping) and not isinstance(holder, xr.Dataset):
        holder = xr.Dataset(
            {
                k: v if isinstance(v, xr.DataArray) else ("target", np.ravel(v))
                for k, v in holder.items()
            }
        )
    if not isinstance(holder, xr.Dataset | xr.DataArray):
        raise MulstatValueError(
            f"{owner} must be a Dataset, a DataArray or a dict that has the coordinates."
        )
    every = holder.set_coords(list(holder.data_vars)) if isinstance(holder, xr.Dataset) else holder
    lon, lat = (cf.find(every, signs) for signs in (cf.LONGITUDE, cf.LATITUDE))
    names: list[Any] = [coords] if isinstance(coords, str) else list(coords or lon[:1] + lat[:1])
    if not 1 <= len(names) <= 3 or not set(names) <= set(every.coords):
        raise MulstatValueError(
            f"coords must name 1 to 3 coordinates of {owner}, such as coords=('x', 'y'), but it is "
            f"{coords!r} and {owner} has {list(every.coords)}."
        )
    spherical = len(names) == 2 and any(n in lon for n in names) and any(n in lat for n in names)
    arrays = [
        every[name] for name in (sorted(names, key=lambda n: n in lat) if spherical else names)
    ]
    for array in arrays:
        inputs.require_real(array, f"The coordinate {array.name!r}")
    return list(xr.broadcast(*arrays)), spherical


def places(
    arrays: list[xr.DataArray], sizes: Mapping[Hashable, int], spherical: bool
) -> np.ndarray:
    """A row for each site, in C order of `sizes`. It is lazy if the coordinates are."""
    if set(arrays[0].dims) != set(sizes):
        raise MulstatValueError(
            f"The coordinates lie along {arrays[0].dims}, but the samples along {tuple(sizes)}. "
            "They must be the same."
        )
    function = functools.partial(sites_math.site_places, tuple(sizes), spherical)
    new = {"mulstat site": math.prod(sizes.values()), "mulstat axis": 3}
    return driver.map_blocks(Step(function, tuple(map(inputs.operand, arrays)), new), ()).data


def scattered(
    data: Any, coords: Coords, dim: inputs.Dim, owner: str
) -> tuple[xr.DataArray, Variables, np.ndarray, dict[str, Any]]:
    """The table of the sites, its variables, their places, and the attributes of the space."""
    arrays, spherical = located(data, coords, owner)
    names = [str(array.name) for array in arrays]
    data = data.set_coords(names) if isinstance(data, xr.Dataset) else data
    array, variables = table(inputs.with_samples(inputs.read(data, owner), dim or arrays[0].dims))
    sizes = {d: array.sizes[d] for d in array.dims[:-1]}
    return (
        array,
        variables,
        places(arrays, sizes, spherical),
        {"site_coords": names, "spherical": spherical},
    )


def bin_edges(bins: Any, sites: np.ndarray) -> np.ndarray:
    """A count of bins, by default 15, reaches a third of the sites' extent."""
    if bins is None or (isinstance(bins, int) and 0 < bins <= 10_000):
        sites = np.asarray(sites)
        extent = np.linalg.norm(np.nanmax(sites, axis=0) - np.nanmin(sites, axis=0))
        bins = np.linspace(0, extent / 3, (bins or 15) + 1)
    edges = np.asarray(bins)
    if (
        edges.dtype.kind not in "fiu"
        or edges.ndim != 1
        or len(edges) < 2
        or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all())
    ):
        raise MulstatValueError(
            f"bins must be a count or rising edges, for sites at different places, not {bins!r}."
        )
    return edges.astype(float)
